# What the scripts of this folder share. CYARP_SCRATCH names a folder to keep between runs.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
root=$PWD
scratch=${CYARP_SCRATCH:-$(mktemp -d)}
mkdir -p "$scratch"
trap 'kill $(jobs -p) 2>/dev/null || true; [ -n "${CYARP_SCRATCH:-}" ] || rm -rf "$scratch"' EXIT

step() { printf '\n=== %s (at %d s)\n' "$1" "$SECONDS"; }

debian() {  # install these packages, unless they are there
  dpkg -s "$@" >/dev/null 2>&1 && return
  local sudo
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" \
    >/dev/null
}

conda_forge() {  # a folder, and the packages and options of the environment to make there
  type micromamba >/dev/null 2>&1 || { echo "$0 needs micromamba on the PATH" >&2; exit 1; }
  [ -d "$1/conda-meta" ] || micromamba create -q -y --override-channels -c conda-forge -p "$@"
}

build_tools=(meson-python ninja Cython)

# The tests that tell most about a platform. They need no other package that is built on SciPy.
telling=(tests/{base,kernels,paper} tests/engine/test_{block,refine,sample,tolerance}.py
  tests/test_differential.py
  tests/api/test_{batch,decompositions,deim,hard_inputs,mirror,shared_results}.py)
