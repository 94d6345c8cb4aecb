"""Print pip constraints that pin every lower bound in pyproject.toml."""

import tomllib
from itertools import chain
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
project = settings["project"]
groups = [settings["build-system"]["requires"], project["dependencies"]]
requirements = set(chain(*groups, *project["optional-dependencies"].values()))
print(*sorted(line.replace(">=", "==") for line in requirements if ">=" in line), sep="\n")
