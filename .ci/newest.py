"""Print the path of the newest Python on which every dependency has a wheel: newest.py FOLDER

One that is not on the path is installed in FOLDER, if micromamba is at hand.
"""

import shutil
import subprocess
import sys
import tomllib
from datetime import date
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
folder = Path(sys.argv[1])


def works(*command):
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def has_wheels(version):
    flags = "--dry-run", "--python-version", version, "--only-binary", ":all:", "--target", folder
    return works(sys.executable, "-m", "pip", "install", *flags, *project["dependencies"])


def interpreter(version):
    if works(f"python{version}", "-V"):
        return shutil.which(f"python{version}")
    if works("micromamba", "create", "-y", "-p", folder, "-c", "conda-forge", f"python={version}"):
        return folder / "bin" / "python"
    return None


# Python has a release each year, and 3.14 was that of 2025.
for minor in range(14 + date.today().year - 2025, sys.version_info.minor, -1):
    if has_wheels(f"3.{minor}") and (found := interpreter(f"3.{minor}")):
        print(found)
        break
else:
    print(sys.executable)
