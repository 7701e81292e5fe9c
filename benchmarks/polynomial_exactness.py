"""Compare every route with enumeration, on seeded polynomials in binaries of degree up to five.

Where another solver gives the final answer on the user's own rows, its absolute tolerances apply.
So the routes `transformed` and `in-place` get units within a factor of 100. A proof covers only
linear rows, and dimod's polynomials have no rows, so those routes get the model without the others.
"""

import json
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pyscipopt
from click.testing import CliRunner

import qp01conv
from benchmarks import exactness
from benchmarks import polynomial_spellings as spellings
from benchmarks.mixed_routes import Answer, solve_with_cplex
from benchmarks.polynomial_models import PolynomialCase, draw
from qp01conv.cli import main as command_line
from qp01conv.plugins.scip import include_presolver

SECONDS = exactness.SECONDS
WRITERS = {"opb": spellings.write_opb, "pip": spellings.write_pip, "nl": spellings.write_nl}
BEST_POINTS = 5
_MILD_DECADES = 2
_CPLEX_GAP = 1e-4
_CPLEX_ABSOLUTE_GAP = 1e-6


def answer_of(case: PolynomialCase, found: Mapping[str, Any], shows_more: bool = False) -> Answer:
    """`found` has the keys of `solve --json`. A variable whose terms cancel may be missing."""
    values = found["values"]
    if not values:
        return Answer(found["status"], bound=found["bound"])
    point = np.array([values.get(name, 0) for name in case.names])
    shown = sorted(set(values) - set(case.names))
    fault = f"the answer shows {shown[0]}" if shown and not shows_more else None
    return Answer(found["status"], point, found["objective"], found["bound"], fault)


def from_minimum(case: PolynomialCase, answer: Answer) -> Answer:
    """The answer to a model that minimises `sign` times the objective without its constant."""
    value, bound = (
        None if x is None else case.sign * x + case.constant for x in (answer.value, answer.bound)
    )
    return replace(answer, value=value, bound=bound)


def by_solve(case: PolynomialCase, seed: int) -> Answer:
    return answer_of(case, vars(qp01conv.solve(case.model, solve_time_limit=SECONDS)))


def by_solver(solver: str, case: PolynomialCase, seed: int) -> Answer:
    options = {"method": "qcr"} if solver == "scip" else {}
    found = qp01conv.solve(
        case.model, solver=solver, solve_time_limit=SECONDS, threads=1, **options
    )
    return answer_of(case, vars(found))


def by_format(suffix: str, case: PolynomialCase, seed: int) -> Answer:
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[suffix](case, path := f"{folder}/in.{suffix}")
        answer = answer_of(case, vars(qp01conv.solve(path, solve_time_limit=SECONDS)))
    return from_minimum(case, answer) if suffix == "opb" else answer


def by_commands(steps: Callable[..., Answer], case: PolynomialCase, seed: int) -> Answer:
    """Run the steps on a file in each of the formats in turn."""
    suffix = list(WRITERS)[seed % len(WRITERS)]
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[suffix](case, source := f"{folder}/in.{suffix}")
        answer = steps(case, seed, source, folder)
    return from_minimum(case, answer) if suffix == "opb" else answer


def _run(*words: str) -> Any:
    return CliRunner().invoke(command_line, words, catch_exceptions=False)


def _prove(case: PolynomialCase, seed: int, source: str, folder: str) -> Answer:
    proof = f"{folder}/proof"
    solved = _run("solve", source, "--proof", proof, "--json", "-q")
    if not solved.stdout:
        return Answer("refused", fault=solved.stderr.strip())
    answer = answer_of(case, json.loads(solved.stdout))
    if answer.status == "infeasible" and "no proof was written" in solved.stderr:
        return answer  # presolve has settled it
    if (verdict := _run("verify", source, "--proof", proof)).exit_code:
        return Answer("unverified", fault=verdict.stderr.strip())
    return answer


def _convert(case: PolynomialCase, seed: int, source: str, folder: str) -> Answer:
    output = f"{folder}/out.{('lp', 'mps')[seed % 2]}"
    report = "--report", f"{folder}/report"
    found = f"{folder}/out.sol"
    flags = ["--reduce"] * (seed % 5 == 0)
    converted = _run("convert", source, "-o", output, *report, "--for", "cplex", *flags)
    if converted.exit_code:
        is_infeasible = "infeasible" in converted.stderr
        return Answer("infeasible", fault=None if is_infeasible else converted.stderr.strip())
    if (verdict := _run("verify", source, output, *report)).exit_code:
        return Answer("unverified", fault=verdict.stderr.strip())
    if not solve_with_cplex(output, found):
        return Answer("no point")
    back = _run("postsolve", source, found, *report, "--json")
    if back.exit_code:
        return Answer("point refused")
    answer = answer_of(case, json.loads(back.stdout))
    # `postsolve` cannot know that CPLEX has proved the point optimal, within CPLEX's own gaps.
    best = case.optimum or 0.0
    gap = _CPLEX_GAP * (abs(best) + abs(case.constant)) + _CPLEX_ABSOLUTE_GAP
    if case.sign * (case.value_at(answer.point) - best) > 2 * gap:
        return replace(answer, fault=f"CPLEX's optimum {case.value_at(answer.point)} for {best}")
    return answer


def by_best_points(case: PolynomialCase, seed: int) -> Answer:
    found = qp01conv.solve(case.model, solutions=BEST_POINTS, solve_time_limit=SECONDS)
    answer = answer_of(case, vars(found))
    if found.status != "optimal":
        return answer
    points = [tuple(each.values[name] for name in case.names) for each in found.solutions]
    costs = case.sign * np.array([case.value_at(np.array(point)) for point in points])
    best = np.sort(case.sign * case.values[~np.isnan(case.values)])[:BEST_POINTS]
    if len(set(points)) != len(best):
        return replace(answer, fault=f"{len(set(points))} different points for {len(best)}")
    if not np.allclose(costs, best, rtol=1e-6, atol=1e-9 * float(np.nanmax(abs(case.values)))):
        return replace(answer, fault=f"the costs {costs} for {best}")
    return answer


def by_hand(case: PolynomialCase, seed: int) -> Answer:
    model = spellings.reduced_by_hand(case, is_chained=seed % 2 == 0)
    return answer_of(case, vars(qp01conv.solve(model, solve_time_limit=SECONDS)), shows_more=True)


def by_pyomo(case: PolynomialCase, seed: int) -> Answer:
    import pyomo.environ as pyo

    import qp01conv.plugins.pyomo  # noqa: F401

    model, x = spellings.in_pyomo(case)
    results = pyo.SolverFactory("qp01conv").solve(model, time_limit=SECONDS)
    status = str(results.solver.termination_condition)
    if status != "optimal":
        return Answer(status)
    ends = results.problem.lower_bound, results.problem.upper_bound
    bound, value = ends[:: case.sign]
    return Answer(status, np.array([each.value for each in x]), value, bound)


def by_transformation(case: PolynomialCase, seed: int) -> Answer:
    import pyomo.environ as pyo

    import qp01conv.plugins.pyomo

    model, x = spellings.in_pyomo(case)
    try:
        pyo.TransformationFactory("qp01conv.ndqcr").apply_to(model)
    except qp01conv.InfeasibleError:
        return Answer("infeasible")
    for part in model.component_data_objects((pyo.Objective, pyo.Constraint), active=True):
        if part.expr.polynomial_degree() > 2:
            return Answer("transformed", fault=f"{part.name} is still of a higher degree")
    # Pyomo never returns if SCIP's log fills its pipe.
    quiet = {"display/verblevel": 0, "limits/time": SECONDS}
    results = pyo.SolverFactory("scip_direct").solve(model, load_solutions=False, options=quiet)
    status = str(results.solver.termination_condition)
    if status != "optimal":
        return Answer(status)
    model.solutions.load_from(results)
    point = np.array([each.value for each in x])
    value = pyo.value(model.qp01conv.objective)
    return _answer_of_another(case, status, point, value, model.qp01conv.bound.value)


def _answer_of_another(
    case: PolynomialCase, status: str, point: np.ndarray, value: float, bound: float
) -> Answer:
    """Another solver's value has its tolerance on every added row, so it need only be near."""
    exact = case.value_at(point) + case.constant
    largest = np.nanmax(abs(case.values), initial=0)
    is_far = abs(value - exact) > (1e-4 * largest or 1e-9)  # every value may be 0
    fault = f"the new objective is {value} for {exact}" if is_far else None
    return Answer(status, point, exact, bound, fault)


def by_gurobipy(case: PolynomialCase, seed: int) -> Answer:
    from qp01conv.plugins import gurobi

    model, _ = spellings.in_gurobipy(case, has_carrier=seed % 3 == 0)
    found = gurobi.solve(model, solver=("gurobi", "scip")[seed % 2], TimeLimit=SECONDS, Threads=1)
    return answer_of(case, vars(found), shows_more=seed % 3 == 0)


def by_in_place(case: PolynomialCase, seed: int) -> Answer:
    from gurobipy import GRB

    from qp01conv.plugins import gurobi

    model, x = spellings.in_gurobipy(case, has_carrier=seed % 3 == 0)

    def outline() -> tuple[int, int, str]:
        return model.NumVars, model.NumConstrs + model.NumQConstrs, str(model.getObjective())

    before = outline()
    model.Params.Threads = 1
    model.Params.MIPGap = model.Params.MIPGapAbs = 0
    change = gurobi.reformulate(model)
    model.optimize()
    # A model that we find infeasible is left as it is, so a point would be by Gurobi's tolerance.
    if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD) or case.sign * change.bound == np.inf:
        answer = Answer("infeasible")
    else:
        point = np.array([each.X for each in x])
        status = "optimal" if model.Status == GRB.OPTIMAL else "limit"
        answer = _answer_of_another(case, status, point, model.ObjVal, change.bound)
    change.undo()
    return answer if outline() == before else replace(answer, fault="undo left a change")


def by_plugin(case: PolynomialCase, seed: int) -> Answer:
    suffix = ("opb", "pip", None)[seed % 3]
    if suffix is None:
        scip = spellings.in_pyscipopt(case)
        scip.hideOutput()
    else:
        scip = pyscipopt.Model()
        scip.hideOutput()
        with tempfile.TemporaryDirectory() as folder:
            WRITERS[suffix](case, path := f"{folder}/in.{suffix}")
            scip.readProblem(path)
    if suffix == "opb":
        scip.setParam("misc/usesymmetry", 0)  # with pseudo-Boolean rows, it can crash SCIP 10 alone
    scip.setParam("limits/time", SECONDS)
    summary = include_presolver(scip, **({"method": "ndqcr"} if seed % 4 == 0 else {}))
    scip.optimize()
    if not summary.applied:
        is_internal = "internal error" in summary.reason
        return Answer("stepped aside", fault=summary.reason if is_internal else None)
    answer = _answer_of_scip(case, scip)
    return from_minimum(case, answer) if suffix == "opb" else answer


def _answer_of_scip(case: PolynomialCase, scip: pyscipopt.Model) -> Answer:
    if not scip.getNSols():
        return Answer(scip.getStatus())
    values = {x.name: scip.getVal(x) for x in scip.getVars()}
    point = np.array([values.get(name, 0) for name in case.names])
    return Answer(scip.getStatus(), point, scip.getObjVal(), scip.getDualbound())


def by_dimod(case: PolynomialCase, seed: int) -> Answer:
    from qp01conv.plugins.dimod import Sampler

    found = Sampler().sample_poly(spellings.in_dimod(case, ("BINARY", "SPIN")[seed % 2]))
    return _answer_of_dimod(case, found)


def by_make_quadratic(case: PolynomialCase, seed: int) -> Answer:
    import dimod

    from qp01conv.plugins.dimod import Sampler

    polynomial = spellings.in_dimod(case, ("BINARY", "SPIN")[seed % 2])
    strength = 2 * sum(map(abs, polynomial.values()))  # so no broken product pays
    reduced = dimod.make_quadratic(polynomial, strength, polynomial.vartype)
    return _answer_of_dimod(case, Sampler().sample(reduced, time_limit=SECONDS))


def _answer_of_dimod(case: PolynomialCase, found: Any) -> Answer:
    point = np.array([found.first.sample.get(name, 0) > 0 for name in case.names], dtype=float)
    answer = Answer(found.info["status"], point, found.first.energy, found.info["bound"])
    return from_minimum(case, answer)


ROUTES: dict[str, Callable[[PolynomialCase, int], Answer]] = {
    "solve": by_solve,
    **{solver: partial(by_solver, solver) for solver in exactness.SOLVERS},
    **{suffix: partial(by_format, suffix) for suffix in WRITERS},
    "proof": partial(by_commands, _prove),
    "file": partial(by_commands, _convert),
    "best-points": by_best_points,
    "by-hand": by_hand,
    "pyomo": by_pyomo,
    "transformed": by_transformation,
    "gurobipy": by_gurobipy,
    "in-place": by_in_place,
    "plugin": by_plugin,
    "dimod": by_dimod,
    "make-quadratic": by_make_quadratic,
}


def _case_for(route: str, seed: int, drawn: PolynomialCase) -> PolynomialCase:
    if route in ("transformed", "in-place"):
        return draw(seed, _MILD_DECADES)
    if route == "proof":
        return drawn.with_rows([row for row in drawn.rows if row.is_linear])
    return drawn.with_rows([]) if route in ("dimod", "make-quadratic") else drawn


def compare(
    seed: int, routes: tuple[str, ...] = tuple(ROUTES)
) -> list[tuple[str, str, str | None]]:
    """For each route its name, the status, and the fault if there is one."""
    drawn = draw(seed)
    results = []
    for route in routes:
        case = _case_for(route, seed, drawn)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", qp01conv.ModelWarning)
                answer = ROUTES[route](case, seed)
        except qp01conv.Error as error:
            answer = Answer("refused", fault=str(error))
        fault = exactness.fault_of(case, answer)
        results.append((route, answer.status, fault and f"{route}, {case.label}: {fault}"))
    return results


if __name__ == "__main__":
    exactness.tabulate(compare, exactness.parser(__doc__, list(ROUTES), models=1000).parse_args())
