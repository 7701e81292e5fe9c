"""Compare every route with enumeration, on small seeded models in random spellings and units.

Near misses are among them: a missing row, a cost of the wrong sign, a big M too small, a weak
penalty. The routes are the presolve step alone, `solve`, `solve` with an outside solver, a reduced
file that CPLEX solves and `verify` and `postsolve` judge, and SCIP with the plugin, on our
search and on its own LP.
"""

import json
import os
import tempfile
import warnings
from collections.abc import Callable
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pyscipopt
from click.testing import CliRunner

import qp01conv
from benchmarks import exactness, penalty_models, spelled_models
from benchmarks.mixed_routes import Answer, answer_of_plugin, solve_with_cplex
from benchmarks.spelled_models import Case
from qp01conv import Model, tolerances
from qp01conv.cli import main as command_line
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.plugins.scip import include_presolver
from qp01conv.presolve.chain import plainly_spelled, replay
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings import respelled

Generator = Callable[[np.random.Generator, int], Case]  # given the decades that units may span
_MOST_ENUMERATED = 20


def best_binary_point(model: Model) -> np.ndarray | None:
    n, limits = model.num_variables, tolerances.row_limits(model)
    points = 1.0 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    values = points @ model.A.T
    for row, matrix in model.quadratic_rows.items():
        values[:, row] += ((points @ matrix) * points).sum(axis=1)
    values = np.where(limits.exact, (values * limits.scale).round(), values)
    points = points[((limits.lower <= values) & (values <= limits.upper)).all(axis=1)]
    points = points[((model.lower <= points) & (points <= model.upper)).all(axis=1)]
    costs = (((points @ model.Q) + model.q) * points).sum(axis=1)
    order = np.argsort(costs if model.sense == "min" else -costs)
    return next((points[k] for k in order if not model.violation(points[k])), None)


def all_binary(draw: Callable[[np.random.Generator], Model]) -> Generator:
    """The generator for a function that draws models with nothing but binaries."""

    def generate(random: np.random.Generator, decades: int) -> Case:
        model = draw(random)
        point = best_binary_point(model)
        optimum = None if point is None else model.objective(point)
        size = abs(model.Q).sum() + abs(model.q).sum() + abs(model.constant)
        return Case(model.name, model, optimum, 1e-6 * abs(optimum or 0) + 1e-14 * size)

    return generate


# The seeds take these in turn.
GENERATORS: list[Generator] = [*[spelled_models.draw] * 4, all_binary(penalty_models.draw)]


def fault_of(case: Case, answer: Answer) -> str | None:
    best, sign = case.optimum, 1 if case.model.sense == "min" else -1
    if answer.fault or (answer.status in ("infeasible", "unbounded") and best is not None):
        return answer.fault or f"called {answer.status}"
    if answer.point is None:
        return "optimal without a point" if answer.status == "optimal" else None
    found = case.model.objective(answer.point)
    if best is None or sign * (best - found) > case.accuracy:
        return f"the value {found:.12g} beats the optimum {best}"
    if answer.status == "optimal" and sign * (found - best) > case.accuracy:
        return f"optimal {found:.12g} for {best:.12g}"
    if answer.bound is not None and sign * (answer.bound - best) > case.accuracy:
        return f"the bound {answer.bound:.12g} passes the optimum {best:.12g}"
    if abs((answer.value or 0) - found) > case.accuracy:
        return f"the value {answer.value} is not that of the point"
    return None


def by_step(case: Case, seed: int) -> Answer:
    """The step's own record is proved and replayed, and what is left enumerated if it can be."""
    original = case.model
    records = json.loads(json.dumps(plainly_spelled(original).records()))
    try:
        respelled(original, Polynomials.objective(original), Report(content=records))
    except CheckError as error:
        return Answer("unverified", fault=str(error))
    presolved = replay(original, records)
    model = presolved.model
    if not model.binary.all() or model.num_variables > _MOST_ENUMERATED:
        return Answer("partly reduced" if presolved.steps else "unchanged")
    if (best := best_binary_point(model)) is None:
        return Answer("infeasible")
    point = presolved.back(best)
    again = presolved.forward(point)
    fault = original.violation(point) or model.violation(again)
    return Answer("optimal", point, model.objective(again), fault=fault)


def by_file(case: Case, seed: int) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        source, output, report, found = (
            f"{folder}/{name}" for name in ("in.lp", ("o.lp", "o.mps")[seed % 2], "r", "o.sol")
        )
        run = partial(CliRunner().invoke, command_line, catch_exceptions=False)
        qp01conv.write(case.model, source)
        converted = run(["convert", source, "-o", output, "--report", report, "--reduce"])
        if converted.exit_code:
            return Answer("infeasible" if "infeasible" in converted.stderr else "refused")
        if case.optimum is None:
            return Answer("no point")
        if (verdict := run(["verify", source, output, "--report", report])).exit_code:
            return Answer("unverified", fault=verdict.stderr.strip())
        if not solve_with_cplex(output, found):
            return Answer("no point")
        back = run(["postsolve", source, found, "--report", report, "--json"])
    if back.exit_code:  # rightly so, where CPLEX's absolute tolerance swallows a row in small units
        return Answer("point refused")
    return Answer.of(json.loads(back.stdout), case.model)


def by_plugin(case: Case, seed: int, **options: str) -> Answer:
    model = case.model
    matrices = [model.A, model.Q, *model.quadratic_rows.values()]
    terms = [a for c in model.conditions for a in getattr(c, "coefficients", ())]
    sizes = abs(np.concatenate([model.q, terms, *(matrix.data for matrix in matrices)]))
    if ((sizes > 0) & (sizes <= 1e-9)).any() or sizes.max() >= 1e19:
        return Answer("another model to SCIP")  # its reader drops or refuses such coefficients
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        qp01conv.write(model, f"{folder}/in.lp")
        scip.readProblem(f"{folder}/in.lp")
    scip.setParam("limits/time", exactness.SECONDS)
    return answer_of_plugin(scip, include_presolver(scip, **options), model)


def by_scips_lp(case: Case, seed: int) -> Answer:
    """With a method named, the plugin rewrites the model and leaves the search to SCIP."""
    return by_plugin(case, seed, method=("ndqcr", "qcr", "linear")[seed % 3])


ROUTES: dict[str, Callable[[Case, int], Answer]] = {
    "step": by_step,
    "solve": exactness.by_solve,
    "solver": exactness.by_solver,
    "file": by_file,
    "plugin": by_plugin,
    "plugin-lp": by_scips_lp,
}


def compare(
    seed: int, routes: tuple[str, ...] = tuple(ROUTES), decades: int = 8
) -> list[tuple[str, str, str | None]]:
    """For each route its name, the status, and the fault if there is one."""
    generator = GENERATORS[seed % len(GENERATORS)]
    case, results = generator(np.random.default_rng(seed), decades), []
    for route in routes:
        try:
            with warnings.catch_warnings(action="ignore", category=qp01conv.ModelWarning):
                answer = ROUTES[route](case, seed)
        except qp01conv.UnsupportedError:
            answer = Answer("refused")
        except Exception as error:  # one crash must not hide the other seeds' results
            answer = Answer("crashed", fault=repr(error))
        fault = fault_of(case, answer)
        results.append((route, answer.status, fault and f"{route}, {seed} ({case.label}): {fault}"))
    return results


def main() -> None:
    parser = exactness.parser(__doc__, list(ROUTES), models=2000)
    parser.add_argument("--decades", type=int, default=8, help="that the units may be away from 1")
    arguments = parser.parse_args()
    exactness.tabulate(partial(compare, decades=arguments.decades), arguments)


if __name__ == "__main__":
    main()
