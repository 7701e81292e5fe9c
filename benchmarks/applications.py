"""The models of applications/, as their users wrote them, by every route and on one thread.

Seed 0 stands for the stored models, which have known values and some of them a plain twin. Any
other seed goes to the folder's generate.py, and then the routes must agree with one another.
"""

import csv
import signal
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks import common, proofs
from benchmarks.common import Attempt

LIMIT = 20
SPARE_SECONDS = 2  # beyond twice the twin's time


def by_solve(path: Path) -> Attempt:
    run = proofs.solve(path, LIMIT)
    return Attempt("proved" if run.proved else "limit", run.seconds, run.value)


def by_twin(path: Path) -> Attempt:
    twin = path.parent / "plain" / path.name
    return by_solve(twin) if twin.exists() else Attempt("refused", 0)


def by_file(path: Path) -> Attempt:
    return common.convert_and_solve("cplex", path, LIMIT, "--reduce", "--time-limit", LIMIT / 3)


def by_verify(path: Path) -> Attempt:
    """The seconds are those of `verify` alone."""
    with tempfile.TemporaryDirectory() as folder:
        converted, report = f"{folder}/converted.lp", ("--report", f"{folder}/report.json")
        flags = "--reduce", "--time-limit", LIMIT / 3, *report
        if common.run(
            *common.COMMAND, "convert", path, "-o", converted, *flags, one_thread=True
        ).status:
            return Attempt("refused", 0)
        verdict = common.run(*common.COMMAND, "verify", path, converted, *report, one_thread=True)
    return Attempt("limit" if verdict.status else "proved", verdict.seconds)


def by_plugin(path: Path) -> Attempt:
    """SCIP cannot read Gurobi's names, so the model is first written again, off the clock."""
    with tempfile.TemporaryDirectory() as folder:
        renamed = Path(folder) / "renamed.lp"
        common.checked(*common.COMMAND, "convert", path, "-o", renamed, "--method", "none")
        return common.solve_alone("plugin", renamed, LIMIT)


def by_gurobi(path: Path) -> Attempt:
    return common.solve_alone("gurobi", path, LIMIT)


ROUTES: dict[str, Callable[[Path], Attempt]] = {
    "solve": by_solve,
    "twin": by_twin,
    "file": by_file,
    "verify": by_verify,
    "plugin": by_plugin,
    "gurobi": by_gurobi,
}


def disagrees(model: dict[str, str], attempts: dict[str, Attempt], is_stored: bool) -> bool:
    """Whether a value that is called optimal is worse than one that is known."""
    sign = 1 if model["sense"] == "min" else -1
    valued = [
        (sign * a.value, a.outcome == "proved") for a in attempts.values() if a.value is not None
    ]
    valued += [(sign * float(model["value"]), model["proved"] == "yes")] * is_stored
    best = min((cost for cost, _ in valued), default=0)
    claims = (cost for cost, is_proved in valued if is_proved)
    return any(cost - best > 2 * common.GAP * abs(best) for cost in claims)


def measure(folder: Path, models: list[dict[str, str]], routes: list[str], seed: int) -> list[str]:
    """Prints the table, and returns the faults."""
    common.heading(f"Model, seed {seed}" if seed else "Model", *routes)
    table, faults = {}, []
    for model in models:
        name = model["model"]
        path = folder / (f"{name}.lp" if seed else f"{name}.lp.gz")
        table[name] = attempts = {route: ROUTES[route](path) for route in routes}
        common.row(name, *attempts.values())
        faults += [f"{name} has a wrong optimum"] * disagrees(model, attempts, not seed)
        faults += [f"{name} fails verify"] * (str(attempts.get("verify")) == "limit")
    proved = (sum(row[route].outcome == "proved" for row in table.values()) for route in routes)
    common.row(f"Proved, of {len(models)}", *proved)
    if {"solve", "twin"} <= set(routes):
        pairs = [(r["solve"], r["twin"]) for r in table.values() if r["twin"].outcome == "proved"]
        near = sum(
            a.outcome == "proved" and a.seconds <= 2 * b.seconds + SPARE_SECONDS for a, b in pairs
        )
        print(f"\nWithin twice the twin's time plus {SPARE_SECONDS} s: {near} of {len(pairs)}")
    return faults


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # in the background it is ignored
    parser = common.parser(__doc__)
    parser.add_argument("--models", nargs="+", help="all by default")
    parser.add_argument("--with-twins", action="store_true", help="only the models that have one")
    parser.add_argument("--routes", nargs="+", choices=list(ROUTES), default=list(ROUTES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 11, 12])
    arguments = parser.parse_args()
    stored, faults = arguments.data / "applications", []
    with open(stored / "models.csv") as table:
        models = [
            model
            for model in csv.DictReader(table)
            if model["model"] in (arguments.models or [model["model"]])
            and (model["release_plain_seconds"] or not arguments.with_twins)
        ]
    for seed in arguments.seeds:
        routes = [route for route in arguments.routes if route != "twin" or not seed]
        with tempfile.TemporaryDirectory() as folder:
            if seed:
                names = (model["model"] for model in models)
                common.checked(sys.executable, stored / "generate.py", folder, seed, *names)
            faults += measure(Path(folder) if seed else stored, models, routes, seed)
    if faults:
        raise SystemExit("\n".join(faults))
    print("\nNo value that is called optimal is worse than a known one.")


if __name__ == "__main__":
    main()
