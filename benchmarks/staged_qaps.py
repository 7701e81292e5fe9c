"""Check the files of small QAPs in stages against enumeration, with three solvers.

    python -m benchmarks.staged_qaps 300

Each seed gives two matrices of some kind in some unit, a sense, a format and a form. One in two
arrives as a general model, often with fewer items than locations.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

import gurobipy as gp
import pyscipopt
from known import cplex_optimum
from staged_qaps import case

import qp01conv
from qp01conv.planning import settings

UNITS = (1.0, 1.0, 1.0, 1000.0, 1e5, 0.01, 1e-3 / 7)
GUROBIS_LIMIT = 200  # variables, under its free licence


def gurobi_optimum(path: Path) -> float:
    with gp.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 0}) as environment:
        model = gp.read(str(path), environment)
        model.optimize()
        return model.ObjVal


def scip_optimum(path: Path) -> float:
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/gap", 1e-9)
    model.setParam("limits/time", 30)
    model.optimize()
    return model.getObjVal() if model.getStatus() != "timelimit" else np.nan


def faults(seed: int, folder: Path) -> list[str]:
    random = np.random.default_rng([seed, 1])
    n = int(random.integers(3, 7))
    items = None if seed % 2 else int(random.choice([n, n, n - 1, max(2, n - 2)]))
    unit = float(random.choice(UNITS))
    drawn = case(seed, n, items=items, unit=unit, sense=str(random.choice(["min", "min", "max"])))
    method = str(random.choice(["auto", "kronecker", "kronecker", "linear"]))
    result = qp01conv.reformulate(drawn.model, method=method, time_limit=0)
    path = folder / f"staged.{random.choice(['lp', 'mps', 'nl'])}"
    qp01conv.write(result.model, path)
    qp01conv.verify(drawn.model, path)
    qp01conv.verify(drawn.model, result)

    optimum = drawn.optimum()
    allowed = min(0.5 * unit, 1e-5 * max(abs(optimum), 100 * unit))
    allowed += 2e-6  # SCIP moves the objective into a row, which has its tolerance
    found = []
    if drawn.sign * (result.bound - optimum) > 0:
        found.append(f"the bound {result.bound} passes {optimum}")
    if method == "auto" and drawn.sign * (drawn.classic_bound() - result.bound) > allowed:
        found.append(f"the bound {result.bound} is weaker than {drawn.classic_bound()}")
    solvers = {"SCIP": scip_optimum}
    if path.suffix != ".nl":
        solvers["CPLEX"] = cplex_optimum
        if result.model.num_variables < GUROBIS_LIMIT:
            solvers["Gurobi"] = gurobi_optimum
        relaxed = cplex_optimum(path, relaxed=True)
        if drawn.sign * (result.bound - relaxed) > allowed:
            found.append(f"the relaxation has {relaxed}, not {result.bound}")
    for name, solve in solvers.items():
        value = solve(path)
        if not abs(value - optimum) <= allowed:
            found.append(f"{name} has {value}, not {optimum}")
    return [f"{result.method}, size {n}, unit {unit:g}: {fault}" for fault in found]


def main() -> None:
    # Small QAPs then take the route of large ones.
    settings.WORK_FOR_A_SMALL_QAP = settings.MOST_COMPARED_PRODUCTS = 0
    count = int(sys.argv[1])
    wrong = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            try:
                found = faults(seed, Path(folder))
            except qp01conv.Error as error:
                found = [str(error)]
            wrong += bool(found)
            for fault in found:
                print(f"seed {seed}: {fault}", flush=True)
    print(f"{wrong} of {count} have a fault")


if __name__ == "__main__":
    main()
