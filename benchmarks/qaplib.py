"""`solve` on the listed QAPLIB instances, on one thread: its point, its bound and any proof.

Points are given by their excess over the best known value, beside the best of SciPy's
`quadratic_assignment`, restarted for as long as `solve` ran. Bounds are given as a share of that
value, beside the two classic bounds. Both clocks start with the matrices in memory.
"""

import csv
import time
from pathlib import Path

import numpy as np
from scipy.optimize import quadratic_assignment
from threadpoolctl import threadpool_limits

import qp01conv
from benchmarks import common
from qp01conv.core.qap import Qap
from qp01conv.model import qap_of

CLASSIC_BOUNDS = "gilmore_lawler", "projected_eigenvalue"


def best_of_scipy(qap: Qap, seconds: float) -> float:
    """Its default start comes first, and then random ones."""
    end = time.monotonic() + seconds
    options = {"rng": np.random.default_rng(0), "P0": "barycenter"}
    best = np.inf
    with threadpool_limits(1):
        while best == np.inf or time.monotonic() < end:
            found = quadratic_assignment(qap.flow, qap.distance, options=options)
            best = min(best, qap.cost(found.col_ind))
            options["P0"] = "randomized"
    return best


def percent(value: float | None, best_known: float, digits: int) -> str:
    return "" if value is None else f"{100 * value / best_known:.{digits}f}%"


def measure(folder: Path, known: dict[str, str], seconds: float) -> list[str]:
    """Print one instance's row. Returns the ways in which `solve` is behind on it."""
    name = known["model"]
    best_known = float(known["value"])
    model = qp01conv.read(folder / f"{name}.dat")
    found = qp01conv.solve(model, total_time_limit=seconds, threads=1)
    ours = np.inf if found.objective is None else found.objective
    theirs = best_of_scipy(qap_of(model), found.seconds)
    classic = [float(known[key]) if known[key] else None for key in CLASSIC_BOUNDS]
    common.row(
        name,
        f"{best_known:,.0f}",
        *(percent(value - best_known, best_known, 2) for value in (ours, theirs)),
        *(percent(bound, best_known, 1) for bound in (found.bound, *classic)),
        f"{found.seconds:.1f}" if found.status == "optimal" else "limit",
    )
    misses = []
    if ours > theirs:
        misses.append(f"{name}: the point is worse than SciPy's")
    best_classic = max((bound for bound in classic if bound is not None), default=-np.inf)
    if found.bound is None or found.bound < best_classic:
        misses.append(f"{name}: the bound is below a classic one")
    return misses


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("models", nargs="*", help="names from models.csv; all by default")
    parser.add_argument("--seconds", type=float, default=15)
    arguments = parser.parse_args()
    folder = arguments.data / "qaplib"
    with open(folder / "models.csv") as table:
        listed = {row["model"]: row for row in csv.DictReader(table)}
    if unknown := set(arguments.models) - set(listed):
        parser.error(f"models.csv does not list {', '.join(sorted(unknown))}")
    common.heading(
        "Model",
        "Best known",
        "Our point",
        "SciPy's",
        "Our bound",
        "Gilmore-Lawler",
        "Projected eigenvalue",
        "Seconds to a proof",
    )
    misses = []
    for name in arguments.models or listed:
        misses += measure(folder, listed[name], arguments.seconds)
    print("\n" + ("\n".join(misses) or "No point or bound is behind."))


if __name__ == "__main__":
    main()
