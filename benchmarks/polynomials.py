"""The models of polynomial/ on one thread: `solve`, SCIP alone, and CPLEX on the converted file.

A miss shows the best value that was found. CPLEX has n/a where its free edition does not take the
file. The exit status is 1 if a proved value or a bound is worse than the best known value.
"""

import signal
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks import common, proofs
from benchmarks.common import Attempt


def by_solve(path: Path, limit: float) -> tuple[Attempt, float | None]:
    run = proofs.solve(path, limit)
    return Attempt("proved" if run.proved else "limit", run.seconds, run.value), run.bound


# Each gives its attempt, and its bound if it has one.
ROUTES: dict[str, Callable[[Path, float], tuple[Attempt, float | None]]] = {
    "scip": lambda path, limit: (common.solve_alone("scip", path, limit), None),
    "solve": by_solve,
    "plugin": lambda path, limit: (common.solve_alone("plugin", path, limit), None),
    "cplex": lambda path, limit: (common.convert_and_solve("cplex", path, limit), None),
}
TITLES = {
    "scip": "SCIP alone",
    "solve": "`solve`",
    "plugin": "SCIP with the plugin",
    "cplex": "CPLEX after `convert`",
}


def cell(attempt: Attempt) -> str:
    if attempt.outcome != "limit" or attempt.value is None:
        return str(attempt)
    return f"limit, at {round(attempt.value):,}"


def main() -> int:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # in the background it is ignored
    parser = common.parser(__doc__)
    parser.add_argument("--models", nargs="+", help="all by default")
    parser.add_argument("--routes", nargs="+", choices=ROUTES, default=["scip", "solve", "cplex"])
    parser.add_argument("--limit", type=float, default=30)
    arguments = parser.parse_args()
    folder = arguments.data / "polynomial"
    models = proofs.models_of(folder, arguments.models)
    if unknown := sorted(set(arguments.models or ()) - {model["model"] for model in models}):
        parser.error(f"{folder} has no model {', '.join(unknown)}")

    proved = dict.fromkeys(arguments.routes, 0)
    remarks = []
    is_wrong = False
    common.heading("Model", "Binaries", "Best known", *(TITLES[route] for route in proved))
    for model in models:
        name = model["model"]
        known = float(model["value"])  # each is a minimum
        cells = []
        for route in proved:
            attempt, bound = ROUTES[route](folder / f"{name}.opb", arguments.limit)
            cells.append(cell(attempt))
            proved[route] += attempt.outcome == "proved"
            claim = attempt.value if attempt.outcome == "proved" else bound
            gap = 1e-9 if route == "solve" else 2 * common.GAP
            if claim is not None and claim - known > gap * abs(known):
                is_wrong = True
                remarks.append(f"{name}: {route} claims a bound of {claim:g}, which is wrong")
            if attempt.value is not None and attempt.value < known - 0.5:
                remarks.append(f"{name}: {route} has the better value {round(attempt.value):,}")
        common.row(name, model["variables"], f"{known:,.0f}", *cells)
    common.row(f"Proved, of {len(models)}", "", "", *proved.values())
    print("\n" + ("\n".join(remarks) or "No value or bound contradicts a known value."))
    return is_wrong


if __name__ == "__main__":
    sys.exit(main())
