"""Choose the attempts of a solve: the main ones in order, and those that run beside them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec

import numpy as np

from qp01conv.analysis.choices import Choices
from qp01conv.analysis.graph import Part, hanging_parts
from qp01conv.analysis.polynomial_form import polynomial_form
from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.for_assignment import ASSIGNMENT_STAGE, is_large_qap
from qp01conv.planning.for_file import plan_file
from qp01conv.planning.for_tree import (
    is_mostly_linear,
    stage_on_the_convex_model,
    tree_stages,
    why_a_solver_is_quicker,
)
from qp01conv.planning.nonconvex import able_licences, check_able, check_meant
from qp01conv.planning.plan import Plan, PlannedAttempt
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.integer_bits import IntegerBits
from qp01conv.presolve.problem import Problem
from qp01conv.reformulation.plan import NO_ROOM
from qp01conv.runtime.monitor import delayed
from qp01conv.solvers import catalogue
from qp01conv.solvers.licences import Licence


@dataclass(frozen=True)
class Request:
    """What the user asks of a solve, beyond the options."""

    solver: str = "scip"
    licences: tuple[Licence, ...] = ()  # for "auto": the installed solvers, with the best first
    has_parameters: bool = False  # whether the user has set parameters of the solver
    flag_for_the_tree: str | None = None  # a given flag that needs our tree to run alone
    wants_proof: bool = False
    has_all_rows: bool = True  # False if a host has constraints that we cannot read
    seconds: float = math.inf  # what is left of the total time limit


def plan_solve(
    presolved: Presolved,
    problem: Problem,
    options: Options,
    request: Request,
    stop: Callable[[], bool] = lambda: False,
) -> Plan:
    """`prepare_solve` calls this once presolve is done."""
    if not problem.wanted and is_solved_from_matrices(problem.model, options, request):
        # The search for symmetries needs the matrix of all products.
        options = replace(options, break_symmetry=False)
        tree = PlannedAttempt("tree", ASSIGNMENT_STAGE.reason, options, stages=(ASSIGNMENT_STAGE,))
        return Plan(main=(tree,))
    plan = _plan_by_route(presolved, problem, options, request, stop)
    is_qubo = problem.is_binary and not problem.model.num_rows  # annealing serves it better
    if options.method == "none" or is_qubo or not problem.integers:
        return plan
    if problem.assignment and problem.assignment.is_pure:  # tabu search serves it better
        return plan
    reason = "a MILP solver can move points along any rows"
    search = PlannedAttempt("neighbourhoods", reason, options, share=settings.NEIGHBOURHOOD_SHARE)
    return Plan(plan.main, (*plan.beside, search))


def is_solved_from_matrices(model: Model, options: Options, request: Request) -> bool:
    """Whether the model is a large QAP, and the user asks for nothing that needs its products."""
    is_left_to_us = request.solver in ("scip", "auto") and not request.wants_proof
    if not is_left_to_us or _why_the_convex_model_alone(options, request):
        return False
    return is_large_qap(model)


def _plan_by_route(
    presolved: Presolved,
    problem: Problem,
    options: Options,
    request: Request,
    stop: Callable[[], bool],
) -> Plan:
    if request.flag_for_the_tree:
        return _tree_alone(problem, options, request, stop)
    if problem.standard.nonconvex:
        # A stop cuts presolve short, which leaves products that it would have made convex.
        if options.method != "none" and not stop():
            check_meant(problem.standard)
            check_able(request.solver, problem.standard)
        request = replace(request, licences=able_licences(request.licences))
    if options.method == "none":
        solver = _solver_for_the_original(presolved.original, request)
        return Plan(main=(PlannedAttempt("original", "the method is none", options, solver),))

    convex = _convex_attempt(presolved.model, options, request)
    if reason := _why_the_convex_model_alone(options, request):
        return Plan(main=(replace(convex, reason=reason),))
    _recover_polynomial(problem, stop)
    if stop():
        return Plan(main=(convex,))

    beside = _on_the_original(presolved, problem, options, request)
    if request.solver not in ("scip", "auto"):
        reason = f"the solver is {request.solver}; --solver scip or auto selects the tree"
        main = [replace(convex, reason=reason)]
    else:
        main, second_choice = _tree_and_convex_model(problem, options, convex)
        beside += second_choice
        beside += _labelling(problem, options)
        if parts := _parts(problem):
            reason = f"its {len(parts):,} parts share one variable or none"
            main.insert(0, PlannedAttempt("parts", reason, options, parts=parts))

    has_main_tree = any(attempt.kind == "tree" for attempt in main)  # a tree anneals by itself
    has_binary_products = (problem.is_binary and problem.model.Q.nnz) or problem.polynomial
    if has_binary_products and not has_main_tree:
        reason = "a solver's own heuristics are weak on products"
        beside.append(PlannedAttempt("annealing", reason, options, share=settings.ANNEALING_SHARE))
    return Plan(tuple(main), tuple(beside))


def _recover_polynomial(problem: Problem, stop: Callable[[], bool]) -> None:
    """Find `problem.polynomial` where a stop is heard. A stopped run needs it for a good point."""
    if not stop():
        polynomial_form(problem.model, delayed(stop, settings.SECONDS_AFTER_A_STOP))


def _tree_alone(
    problem: Problem, options: Options, request: Request, stop: Callable[[], bool]
) -> Plan:
    """The plan for a flag that needs the tree. SCIP takes over only if a relaxation fails."""
    fallback = PlannedAttempt("convex", "the tree's relaxation may fail", options, "scip")
    _recover_polynomial(problem, stop)
    if stop():
        return Plan(main=(fallback,))
    if request.wants_proof:
        _check_provable(problem)
    reason = _why_the_convex_model_alone(options, request)
    if request.solver not in ("scip", "auto"):
        reason = f"the solver is {request.solver}; --solver scip selects the tree"
    stages = () if reason else tree_stages(problem)
    if not stages:
        reason = reason or _why_no_tree(problem)
        raise UsageError(
            f"{request.flag_for_the_tree} belongs to the built-in tree, which is not used: {reason}"
        )
    return Plan(main=(PlannedAttempt("tree", stages[-1].reason, options, stages=stages), fallback))


def _check_provable(problem: Problem) -> None:
    model = problem.standard.model
    others = np.flatnonzero(~model.binary & (model.lower < model.upper))
    if len(others):
        raise UnsupportedError(
            f"--proof covers models whose variables are all binary after presolve, and "
            f"{model.variable_names[others[0]]} is not"
        )
    if problem.standard.source.quadratic_rows or model.conditions:
        raise UnsupportedError("--proof covers only linear rows, and presolve leaves others")


def _why_the_convex_model_alone(options: Options, request: Request) -> str | None:
    if request.has_parameters:
        return "--set gives the work to the solver"
    if not options.leaves_bounds_to_us:
        return "the options name a relaxation for the solver"
    return None


def _why_no_tree(problem: Problem) -> str:
    if problem.standard.nonconvex:
        return "a solver must branch on the products that are not convex"
    if not problem.integers:
        return "no integer variable is free"
    return "no relaxation of ours takes a model of this kind and size"


def _tree_and_convex_model(
    problem: Problem, options: Options, convex: PlannedAttempt
) -> tuple[list[PlannedAttempt], list[PlannedAttempt]]:
    """The main attempts, and any that goes beside them as the second choice."""
    stages = tree_stages(problem)
    if not stages:
        return [replace(convex, reason=_why_no_tree(problem))], []
    tree = PlannedAttempt("tree", stages[-1].reason, options, stages=stages)
    is_commercial = convex.solver != "scip"

    doubt = why_a_solver_is_quicker(problem, stages[-1])
    has_cheap_nodes = stages[-1].relaxation.SEARCHES_SUBTREES
    has_conic_nodes = stages[-1].relaxation.CONVEX_FORM and not has_cheap_nodes
    if is_commercial and has_conic_nodes:
        doubt = "its nodes are cheaper than ours where continuous variables are in quadratic rows"
    fallback = replace(convex, reason="the tree's relaxation may fail")
    reason = "its cuts may do more than the tree's bounds"
    solver_beside = replace(convex, reason=reason, share=settings.SECOND_CHOICE_SHARE)
    if doubt:
        second_choice = replace(tree, share=settings.SECOND_CHOICE_SHARE)
        if stage := stage_on_the_convex_model(problem):
            quick_tree = replace(tree, reason=stage.reason, stages=(stage,))
            if is_commercial:
                return [quick_tree], [solver_beside, second_choice]
            return [quick_tree, fallback], [second_choice]
        return [replace(convex, reason=doubt)], [second_choice]

    is_large = problem.model.num_variables + problem.model.num_rows > settings.LARGE_FOR_SUBTREES
    subtrees_may_lose = has_cheap_nodes and (is_large or is_mostly_linear(problem))
    if is_commercial or stages[-1].may_lose_to_cuts or subtrees_may_lose:
        return [tree], [solver_beside]
    return [tree, fallback], []


def _convex_attempt(presolved: Model, options: Options, request: Request) -> PlannedAttempt:
    """The attempt of a solver on the convex model. The caller fills in its reason.

    For "auto", we take the solver whose licence leaves the convex model the most room.
    """
    if request.solver != "auto":
        fitted = catalogue.fitted(options, request.solver)
        return PlannedAttempt("convex", "", fitted, request.solver)
    for licence in sorted(request.licences, key=Licence.room, reverse=True):
        fitted = licence.fitted(options, presolved)
        if not licence.is_limited or _can_be_converted(presolved, fitted):
            return PlannedAttempt("convex", "", fitted, licence.solver)
    return PlannedAttempt("convex", "", options, "scip")


def _can_be_converted(presolved: Model, options: Options) -> bool:
    try:
        return plan_file(presolved, options).plan.reason != NO_ROOM
    except UnsupportedError:
        return False


def _solver_for_the_original(original: Model, request: Request) -> str:
    if request.solver != "auto":
        return request.solver
    return next((each.solver for each in request.licences if each.takes(original)), "scip")


def _on_the_original(
    presolved: Presolved, problem: Problem, options: Options, request: Request
) -> list[PlannedAttempt]:
    """An attempt on the original model, so that we are never much slower than the solver alone.

    The list is empty if the solver cannot take that model, has no hope on it, or would only repeat
    its other attempt.
    """
    original = presolved.original
    solver = _solver_for_the_original(original, request)
    is_linear = not original.Q.nnz and not original.quadratic_rows
    if is_linear and not presolved.steps and not problem.is_binary:
        return []  # the convex model is the same
    if catalogue.look_up(solver).linear_only and not is_linear:
        return []
    is_qap = problem.assignment is not None and problem.assignment.is_pure
    if solver == "scip" and is_qap and problem.model.Q.nnz > settings.MOST_QAP_ENTRIES_FOR_SCIP:
        return []

    share = settings.ORIGINAL_SHARE if solver == "scip" else settings.COMMERCIAL_ORIGINAL_SHARE
    if solver == "scip" and problem.is_binary and not presolved.step(IntegerBits):
        matrices = [problem.model.Q, *problem.model.quadratic_rows.values()]
        # The matrices hold each product twice.
        products = sum(matrix.nnz for matrix in matrices) / 2
        share = settings.BINARY_ORIGINAL_SHARE / (1 + products / settings.PRODUCTS_THAT_HALVE_IT)
        share = max(share, settings.LEAST_ORIGINAL_SHARE)
    reason = "the model as it stands may suit it better"
    return [PlannedAttempt("original", reason, options, solver, share)]


def _labelling(problem: Problem, options: Options) -> list[PlannedAttempt]:
    """A short attempt by toulbar2, if every row makes a group of binaries choose exactly one.

    A group's binaries are its *labels*, and a *table* holds the costs between two groups' labels.
    toulbar2's bounds are cheap, and strong where groups have many labels and few neighbours.
    """
    model = problem.model
    if not (problem.is_binary and model.num_rows and model.Q.nnz and find_spec("pytoulbar2")):
        return []
    choices = Choices.of(model)
    if len(choices.rows) < model.num_rows:
        return []
    labels_in_tables = choices.sizes[choices.tables()[0]].sum()
    nodes = 1 + int(settings.LABELLING_WORK / (1 + labels_in_tables))
    reason = "each group of binaries chooses one label"
    share = settings.LABELLING_SHARE
    return [PlannedAttempt("presolved", reason, options, "toulbar2", share, node_limit=nodes)]


def _parts(problem: Problem) -> tuple[Part, ...]:
    """The parts to solve one by one, or none if the problem has no split into small parts."""
    model = problem.model
    most_variables = settings.LARGEST_PART * problem.binaries
    if not problem.is_binary or most_variables < settings.SMALLEST_PART:
        return ()
    longest_row = np.diff(model.A.indptr).max(initial=0)
    if longest_row > most_variables or model.Q.nnz > most_variables**2:
        return ()  # some part must be too large, so we need not look for the parts
    parts = hanging_parts(model, settings.SMALLEST_PART)
    if any(len(part.variables) > most_variables for part in parts):
        return ()
    return tuple(parts)
