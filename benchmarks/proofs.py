"""`solve` on the models of library/ or hard/, as whole processes that get Ctrl-C at the limit."""

import csv
import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks import common

LIMITS = {"library": 30, "hard": 60}
GRACE_SECONDS = 10  # after Ctrl-C, for the answer


@dataclass(frozen=True)
class Run:
    seconds: float
    proved: bool = False
    value: float | None = None
    bound: float | None = None

    def __str__(self) -> str:
        return f"{self.seconds:.1f}" if self.proved else "limit"


def solve(path: Path, limit: float, checkout: Path | None = None, *flags: object) -> Run:
    """With the package of another `checkout`, if one is given."""
    command = [*common.COMMAND, "solve", path.resolve(), "--json", "-q", "--threads", 1, *flags]
    started = time.monotonic()
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        cwd=checkout,
        env=os.environ | common.ONE_THREAD,
    ) as process:
        output = b""
        for seconds, next_signal in ((limit, signal.SIGINT), (GRACE_SECONDS, signal.SIGKILL)):
            try:
                output = process.communicate(timeout=seconds)[0]
                break
            except subprocess.TimeoutExpired:
                process.send_signal(next_signal)
    seconds = time.monotonic() - started
    if not output:
        return Run(seconds)
    answer = json.loads(output)
    proved = answer["status"] == "optimal" and seconds <= limit
    return Run(seconds, proved, answer["objective"], answer["bound"])


def excess(model: dict[str, str], value: float | None) -> float:
    """By what share a value is worse than the best known; absolute where that is zero."""
    known, sign = float(model["value"]), 1 if model["sense"] == "min" else -1
    return float("inf") if value is None else sign * (value - known) / (abs(known) or 1)


def is_wrong(model: dict[str, str], run: Run) -> bool:
    passes = run.bound is not None and excess(model, run.bound) > 1e-6
    return passes or (run.proved and excess(model, run.value) > 1e-6)


def summarise_library(models: list[dict[str, str]], runs: list[Run]) -> None:
    titles = "Class", "Models", "Proved", "Point within 1%", "Gurobi 11", "Best of seven"
    common.heading(*titles)
    for name in [*dict.fromkeys(model["class"] for model in models), "all"]:
        own = [(m, r) for m, r in zip(models, runs, strict=True) if name in (m["class"], "all")]
        published = [
            sum(float(m[column] or "inf") < LIMITS["library"] for m, _ in own)
            for column in ("gurobi_seconds", "best_seconds")
        ]
        near = sum(excess(m, r.value) <= 0.01 for m, r in own)
        common.row(name, len(own), sum(r.proved for _, r in own), near, *published)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("set", choices=list(LIMITS))
    parser.add_argument("--models", nargs="+", help="all by default")
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, one core each")
    parser.add_argument("--beside", type=Path, help="another checkout, for the models it proves")
    arguments = parser.parse_args()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # in the background it is ignored
    folder, limit = arguments.data / arguments.set, LIMITS[arguments.set]
    with open(folder / "models.csv") as table:
        models = [
            m for m in csv.DictReader(table) if m["model"] in (arguments.models or [m["model"]])
        ]

    def both(model: dict[str, str]) -> tuple[Run, Run | None]:
        path, compared = folder / f"{model['model']}.lp.gz", model["release_seconds"]
        ours = solve(path, limit)
        return ours, solve(path, limit, arguments.beside) if arguments.beside and compared else None

    common.heading(
        "Model", "Seconds", "Point off by", "Bound off by", *["Beside"] * bool(arguments.beside)
    )
    runs, ratios = [], []
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for model, (run, other) in zip(models, pool.map(both, models), strict=True):
            gaps = (f"{abs(excess(model, x)):.2%}" for x in (run.value, run.bound))
            common.row(model["model"], run, *gaps, *[other or ""] * bool(arguments.beside))
            runs.append(run)
            if other:
                ratios.append(min(other.seconds, limit) / min(run.seconds, limit))
    if arguments.set == "library":
        summarise_library(models, runs)
    print(f"\nProved: {sum(run.proved for run in runs)} of {len(runs)}")
    if ratios:
        print(f"Sooner than the other, on {len(ratios)}: {common.geometric_mean(ratios):.1f}x")
    if wrong := [m["model"] for m, run in zip(models, runs, strict=True) if is_wrong(m, run)]:
        raise SystemExit(f"A wrong optimum or bound: {', '.join(wrong)}")
    print("No bound passes a known value.")


if __name__ == "__main__":
    main()
