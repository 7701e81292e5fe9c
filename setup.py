"""The compiled loops. Everything else is declared in pyproject.toml."""

import os
from pathlib import Path

from setuptools import Extension, setup

FLAGS = [] if os.name == "nt" else ["-O3", "-fno-math-errno", "-fno-strict-aliasing", "-g0"]

setup(
    ext_modules=[
        Extension(".".join(path.with_suffix("").parts), [path.as_posix()], extra_compile_args=FLAGS)
        for path in sorted(Path("qp01conv").rglob("*.pyx"))
    ]
)
