"""The tree on several cores: its gain over one core, and a long run's bound against time."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks import common, proofs

MODELS = ("pm1d_100.0", "tai15a", "kcluster160_050_40_1")  # with trees of some hundreds of nodes


def speed_up(data: Path, names: list[str], threads: int) -> None:
    common.heading("Model", "One core", f"{threads} cores", "Ratio")
    for name in names:
        path = data / "hard" / f"{name}.lp.gz"
        one, many = (proofs.solve(path, 600, "--threads", count) for count in (1, threads))
        if not (one.proved and many.proved and one.value == many.value):
            raise SystemExit(f"{name}: {one.value} and {many.value}")
        common.row(name, one, many, f"{one.seconds / many.seconds:.2f}")


def long_run(path: Path, seconds: float, threads: int, every: float) -> None:
    """The figures are read from the checkpoint, as a user might."""
    common.heading("Seconds", "Nodes", "Open", "Bound")
    with tempfile.TemporaryDirectory() as folder:
        saved, started = Path(folder) / "search.json", time.monotonic()
        flags = "--threads", threads, "--solve-time-limit", seconds, "--checkpoint", saved, "-q"
        with subprocess.Popen([*common.COMMAND, "solve", str(path), *map(str, flags)]) as process:
            while process.poll() is None:
                try:
                    process.wait(every)
                except subprocess.TimeoutExpired:
                    _show(saved, time.monotonic() - started)


def _show(saved: Path, seconds: float) -> None:
    state = json.loads(saved.read_text())
    bounds = [bound for _, bound in state["nodes"]]
    least = state["constant"] + min(bounds) if bounds and None not in bounds else float("nan")
    common.row(f"{seconds:.0f}", f"{state['searched']:,}", f"{len(bounds):,}", f"{least:,.0f}")


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument(
        "--tai256c", type=float, metavar="SECONDS", help="make the long run instead"
    )
    parser.add_argument("--every", type=float, default=30, help="seconds between its figures")
    arguments = parser.parse_args()
    if arguments.tai256c:
        path = arguments.data / "qaplib" / "tai256c.dat"
        long_run(path, arguments.tai256c, arguments.threads, arguments.every)
    else:
        speed_up(arguments.data, arguments.models, arguments.threads)


if __name__ == "__main__":
    main()
