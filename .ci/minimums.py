"""Print a pin for the declared minimum of each dependency, the users' extras included."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [needs for extra, needs in project["optional-dependencies"].items() if extra != "dev"]
for needs in [project["dependencies"], *extras]:
    for requirement in needs:
        if not re.fullmatch(r"[\w\[\]-]+>=[\w.]+", requirement):
            sys.exit(f"pyproject.toml: expected NAME>=VERSION, found {requirement!r}")
        print(requirement.replace(">=", "=="))
