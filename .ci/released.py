"""Run the tests of each earlier release against the installed package.

    python .ci/released.py [pytest's arguments]

They are taken from git. A test is skipped as soon as it touches a private name, but for the few
that only set the stage, such as the paper's test matrices and the entry point of the command.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
RELEASES = {  # each with the files that test only its private parts
    "f2d7163": ("test_fast_paths.py", "test_kernels.py", "test_tables.py"),
    "ac7a544": ("kernels/*.py", "steps/*.py"),
    "a442d96": ("kernels/*.py", "steps/*.py", "drivers/test_margin.py", "base/test_machine.py"),
}
CURRENT = ("docs/api.md", "CITATION.cff", ".ci/recipe/recipe.yaml")  # with new names and version
PRIVATE_TESTS = (
    "test_ctrl_c_stops_the_compiled_loops_before_they_finish",  # it calls kernels in a subprocess
    "check_traffic_follows_the_model_whatever_m",  # it counts the calls that carried each message
    "test_ctrl_c_stops_a_batch",  # it replaces a kernel in a subprocess
    "test_one_pass_reads_each_entry_once_in_whole_chunks",  # it replaces a private method
    "check_the_bound_on_w",  # it replaces a step in an MPI job
    "test_every_source_file_is_installed",  # it lists the private modules
)
PRIVATE_IMPORT = re.compile(r"^( *)from cyarp(?:\._[\w.]+ import| import(?= _)) (.*)", re.M)
STAGE = {
    "_gallery": "from cyarp._cli import gallery as _gallery",
    "gallery": "from cyarp._cli import gallery",
    "main": "from cyarp._cli.main import main",
    "KERNELS": "from cyarp._api.kernels import KERNELS",
    "small": "from cyarp._engine import block as small",
    "qr": "from cyarp._engine import block as qr",
    "tiled": "from cyarp._sources import tiled",
}
MOVED = {  # the switches by which small matrices are made to take the route of large ones
    r"\._drivers\.(small|qr)\b": "._engine.block",
    r'.*setattr\("cyarp.interpolative._PIVOTED_ENTRIES".*\n': "",
}


def without_private_names(line: re.Match[str]) -> str:
    return line[1] + "; ".join(
        STAGE.get(name, f"from released_plugin import PRIVATE as {name.split()[-1]}")
        for name in line[2].split(", ")
    )


def run(release: str) -> int:
    archive = subprocess.run(
        ["git", "archive", release], cwd=HERE.parent, capture_output=True, check=True
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree,
    ):
        root = Path(folder)
        tree.extractall(root, filter="data")
        for name in CURRENT:
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(HERE.parent / name, root / name)
        shutil.copy(HERE / "released_plugin.py", root / "tests")  # MPI jobs have only that path
        for path in [x for pattern in RELEASES[release] for x in (root / "tests").glob(pattern)]:
            path.unlink()
        for path in (root / "tests").rglob("*.py"):
            text = PRIVATE_IMPORT.sub(without_private_names, path.read_text(encoding="utf-8"))
            for name in PRIVATE_TESTS:
                text = text.replace(f"def {name}", f"def _{name}")
            for old, new in MOVED.items():
                text = re.sub(old, new, text)
            path.write_text(text, encoding="utf-8")
        environment = os.environ | {"PYTHONPATH": str(HERE), "CYARP_RELEASE": release}
        environment.setdefault("CYARP_DATA", str(HERE.parents[1] / "shared" / "data"))
        command = [sys.executable, "-P", "-m", "pytest", "-p", "released_plugin", *sys.argv[1:]]
        return subprocess.run(command, cwd=root, env=environment).returncode


if __name__ == "__main__":
    sys.exit(max(map(run, RELEASES)))
