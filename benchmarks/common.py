"""What the benchmarks share: the data, whole processes under a clock, and Markdown tables."""

import argparse
import compileall
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

COMMAND = (sys.executable, "-m", "qp01conv")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# What each free edition takes of a model with a quadratic objective.
LICENCE_FLAGS = {
    "cplex": ("--max-rows", "1000", "--max-columns", "1000"),
    "gurobi": ("--max-rows", "2000", "--max-columns", "200"),
    "scip": (),
}
GAP = 1e-4


@dataclass(frozen=True)
class Finished:
    status: int
    output: str
    errors: str
    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Attempt:
    """`outcome` is proved, limit, or refused when the solver does not take the model."""

    outcome: str
    seconds: float
    value: float | None = None

    def __str__(self) -> str:
        return {"proved": f"{self.seconds:.1f}", "limit": "limit", "refused": "n/a"}[self.outcome]


def parser(description: str | None) -> argparse.ArgumentParser:
    # An installed package is compiled. A checkout may not be, and then every process pays for it.
    for package in ("qp01conv", "plugins"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--data", type=Path, default=Path("../shared/data"))
    return result


def reference_values(data: Path) -> dict[str, float]:
    with open(data / "reference.csv") as table:
        return {row["file"]: float(row["value"]) for row in csv.DictReader(table)}


def run(*command: object, one_thread: bool = False) -> Finished:
    """Wall time and peak memory of one process. Linux only."""
    environment = {**os.environ, **(ONE_THREAD if one_thread else {})}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.monotonic()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=errors, env=environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - started, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        return Finished(
            process.returncode, output.read(), errors.read(), seconds, usage.ru_maxrss / 1e3
        )


def checked(*command: object, one_thread: bool = False) -> Finished:
    finished = run(*command, one_thread=one_thread)
    if finished.status:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{finished.errors}")
    return finished


def bound(path: Path, *flags: object) -> tuple[dict[str, Any], Finished]:
    finished = checked(*COMMAND, "bound", path, "--json", "--quiet", *flags)
    return json.loads(finished.output), finished


def solve_alone(solver: str, path: Path, limit: float) -> Attempt:
    script = Path(__file__).with_name("solve_file.py")
    finished = checked(sys.executable, "-P", script, solver, path, limit, GAP, one_thread=True)
    outcome, value = json.loads(finished.output.splitlines()[-1])
    late = outcome == "proved" and finished.seconds > limit
    return Attempt("limit" if late else outcome, finished.seconds, value)


def convert_and_solve(solver: str, path: Path, limit: float, *flags: object) -> Attempt:
    with tempfile.TemporaryDirectory() as folder:
        converted = Path(folder) / "converted.lp"
        command = (*COMMAND, "convert", path, "-o", converted, "--threads", 1)
        first = run(*command, *LICENCE_FLAGS[solver], *flags, one_thread=True)
        if first.status == 3:
            return Attempt("refused", first.seconds)
        if first.status:
            raise SystemExit(first.errors)
        second = solve_alone(solver, converted, max(limit - first.seconds, 0.1))
    return Attempt(second.outcome, first.seconds + second.seconds, second.value)


def shifted_mean(attempts: Sequence[Attempt], limit: float) -> float:
    """The geometric mean shifted by 1 s, with the limit for a miss."""
    seconds = [a.seconds if a.outcome == "proved" else limit for a in attempts]
    return geometric_mean([s + 1 for s in seconds]) - 1


def geometric_mean(values: Sequence[float]) -> float:
    return math.exp(sum(map(math.log, values)) / len(values))


def heading(*titles: object) -> None:
    print()
    row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
