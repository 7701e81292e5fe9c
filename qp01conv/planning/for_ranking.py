"""Presolve and plan a solve for the K best points.

Our tree lists them in one search. An *exclusion* attempt takes any model, but solves it once for
each point, with the earlier points cut off.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qp01conv.errors import UnsupportedError
from qp01conv.formats.general_constraints import is_helper
from qp01conv.model import Model, own_part
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.for_solve import Request, plan_solve
from qp01conv.planning.plan import Plan, PlannedAttempt
from qp01conv.planning.prepare import PreparedSolve
from qp01conv.presolve.chain import Presolved, barely_presolved, presolve
from qp01conv.presolve.implied_integers import ImpliedIntegers
from qp01conv.presolve.integer_bits import IntegerBits
from qp01conv.presolve.norm_equations import NormEquations
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.problem import Problem, Wanted
from qp01conv.presolve.spellings import Spellings

Stop = Callable[[], bool]


def users_integers(model: Model) -> np.ndarray:
    """A mask of the variables in which two of the K best points must differ."""
    is_ours = np.array([is_helper(name) for name in model.variable_names], dtype=bool)
    return model.integer & ~is_ours


def prepare_ranking(
    given: Model, options: Options, request: Request, count: int, stop: Stop
) -> PreparedSolve:
    """The counterpart of `prepare_solve`, for `count` points."""
    implied = ImpliedIntegers.find(given)
    presolved = _presolved(implied.after if implied else given, options, stop)
    if not stop():
        presolved = presolved.scaled()
    names = {given.variable_names[i] for i in np.flatnonzero(users_integers(given))}
    # A polynomial's helpers follow from the user's binaries, so they tell no two points apart.
    names.update(given.variable_names[own_part(given).num_variables :])
    distinct = np.array([name in names for name in presolved.model.variable_names], dtype=bool)
    problem = Problem.of(presolved.standard_form())
    problem = replace(problem, wanted=Wanted(count, distinct))
    plan = _plan(presolved, problem, options, request, stop)
    return PreparedSolve(given, implied, presolved, problem, plan)


def _presolved(model: Model, options: Options, stop: Stop) -> Presolved:
    """The steps that keep every point, after those that only give variables their best values.

    Where such a variable is one of the user's integers, the ranking attempt tries its other values.
    """
    if options.method == "none":
        return barely_presolved(model)
    first = Presolved(model).then(ObjectiveRow.find(model))
    for kind in (Spellings, NormEquations):
        if not stop():
            first = first.then(kind.find(first.model, options))
    rest = presolve(first.model, options, stop, keeps_points=True)
    return Presolved(model, first.steps + rest.steps)


def _plan(
    presolved: Presolved, problem: Problem, options: Options, request: Request, stop: Stop
) -> Plan:
    """The plan for the best point alone says whether the tree takes the model, and how well."""
    is_named = request.solver not in ("scip", "auto") and not request.flag_for_the_tree
    with_tree = replace(request, solver="scip") if is_named else request
    exclusion = PlannedAttempt("exclusion", "it takes any model", options, request.solver)
    try:
        plain = plan_solve(presolved, problem, options, with_tree, stop)
    except UnsupportedError:  # a solve with all of presolve may still take the model
        return Plan(main=(exclusion,))
    tree = plain.find("tree")
    if tree is None:
        return Plan(main=(exclusion,))

    # Every relaxation needs more work for more points, so a trial gets more too.
    assert problem.wanted is not None
    factor = math.log2(2 * problem.wanted.count)
    stages = tuple(replace(stage, budget=factor * stage.budget) for stage in tree.stages)
    ranking = replace(tree, kind="ranking", stages=stages)
    has_hidden_integers = _has_hidden_integers(presolved, problem)
    if has_hidden_integers:  # a symmetry might exchange them with the user's
        ranking = replace(ranking, options=replace(options, break_symmetry=False))
    if request.flag_for_the_tree:
        return Plan(main=(ranking, exclusion))
    if has_hidden_integers or plain.favourite.kind != "tree":
        return Plan(main=(exclusion,), beside=(replace(ranking, share=settings.RANKING_SHARE),))
    heuristics = tuple(attempt for attempt in plain.beside if attempt.kind == "neighbourhoods")
    original = plain.find("original")
    if original is None:
        return Plan((ranking, exclusion), heuristics)
    if is_named:
        return Plan((ranking,), (replace(exclusion, share=original.share), *heuristics))
    unchanged = replace(options, method="none", reduce=False, break_symmetry=False)
    on_the_original = replace(original, kind="exclusion", options=unchanged)
    return Plan((ranking, exclusion), (on_the_original, *heuristics))


def _has_hidden_integers(presolved: Presolved, problem: Problem) -> bool:
    """Whether the tree branches on integers that the user's do not decide, such as the switch of a
    semi-continuous variable. It may then meet one solution many times."""
    assert problem.wanted is not None
    is_decided = problem.wanted.distinct.copy()
    if bits := presolved.step(IntegerBits):
        is_users = is_decided[bits.variables].all()
        is_decided[bits.before.num_variables : bits.after.num_variables] = is_users
    return not is_decided[problem.columns[: problem.integers]].all()
