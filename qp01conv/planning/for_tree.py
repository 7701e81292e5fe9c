"""The stages of our branch and bound on a problem, and whether a solver is likely to beat it."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import connected_parts
from qp01conv.planning import settings
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.active_set.bounds import ActiveSetBounds
from qp01conv.relaxations.contract import Offer, Relaxation
from qp01conv.relaxations.registry import RELAXATIONS
from qp01conv.search import enumeration
from qp01conv.search.orders import ORDERS
from qp01conv.search.rules import RULES
from qp01conv.search.stage import Stage


def tree_stages(problem: Problem) -> tuple[Stage, ...]:
    """The tree's stages in order, or none if the tree cannot take the problem.

    All but the last are *trials*, which give way once their budget of work is spent. The last stage
    has no limit.
    """
    is_continuous = problem.model.num_variables and not problem.integers
    if is_continuous or problem.standard.nonconvex:
        return ()
    trials: list[Stage] = []
    unlimited: list[Stage] = []
    extendable: list[Stage] = []  # trials that may go on if nothing else can
    certain: tuple[Stage, float] | None = None  # a stage whose work is known, with that work
    for relaxation in RELAXATIONS:
        if problem.wants_proof and not relaxation.GIVES_LEMMAS:
            continue
        offer = relaxation.offer(problem)
        if offer is None:
            continue
        stage = _stage(relaxation, offer)
        if offer.known_work is not None:
            certain = stage, offer.known_work
        elif offer.budget == math.inf:
            unlimited.append(stage)
        else:
            trials.append(stage)
        if offer.may_go_on:
            extendable.append(stage)

    candidates = unlimited + extendable
    if certain and (stages := _ending_with(*certain, [*trials, *unlimited[:1]])):
        return stages
    if not candidates:
        return ()
    last = candidates[0]
    if _is_enumerable(problem):
        trials = []
    return (*(trial for trial in trials if trial is not last), replace(last, budget=math.inf))


def _ending_with(last: Stage, work: float, others: list[Stage]) -> tuple[Stage, ...]:
    """The stages in which the others are trials for a share of the last one's known work.

    A search of the convex model cannot be a trial. If it may be far quicker, there are no stages.
    """
    needs_convex_model = any(stage.relaxation.CONVEX_FORM for stage in others)
    if needs_convex_model and work > settings.MOST_WORK_UNCOMPARED:
        return ()
    budget = settings.SHARE_OF_KNOWN_WORK * work
    if needs_convex_model or budget < settings.LEAST_TRIAL_WORK:
        return (last,)
    return (*(replace(stage, budget=min(stage.budget, budget)) for stage in others), last)


def stage_on_the_convex_model(problem: Problem) -> Stage | None:
    """A search by the convex model's own QP, for dense products of binaries among linear variables.

    SCIP would bound that model's squares by tangents, at a hundred times the cost for each node.
    """
    if problem.is_binary or not problem.others_are_linear or not _is_dense(problem):
        return None
    if _has_independent_parts(problem) or not ActiveSetBounds.takes(problem):
        return None
    return _stage(ActiveSetBounds, Offer("the convex model's nodes are cheap"))


def _stage(relaxation: type[Relaxation], offer: Offer) -> Stage:
    rule = next(rule for rule in RULES if rule.suits(relaxation))
    order = next(order for order in ORDERS if order.suits(relaxation))
    return Stage(
        relaxation,
        rule,
        order,
        offer.reason,
        offer.budget,
        enumeration.MOST_ENUMERATED,
        known_work=offer.known_work,
        may_lose_to_cuts=offer.may_lose_to_cuts,
    )


def why_a_solver_is_quicker(problem: Problem, last: Stage) -> str | None:
    """The reason to expect an outside solver to beat a tree with this `last` stage, or None if the
    tree should win."""
    is_quick = last.known_work is not None and last.known_work <= settings.QUICK_ELIMINATION
    if is_quick or _is_enumerable(problem) or _is_polynomial_without_rows(problem):
        return None
    if problem.others_are_linear:
        return _doubt_about_binaries(problem)
    if problem.model.quadratic_rows and is_mostly_linear(problem):
        return "most variables have no square, so an LP with cuts does better"
    return None


def is_mostly_linear(problem: Problem) -> bool:
    """Whether under a third of the variables, leaving FEW_VARIABLES aside, are non-binaries with a
    square. A solver's cuts may then do more than cheap nodes."""
    model = problem.model
    squares = (model.Q.diagonal()[problem.binaries :] > 0).sum()
    squares += sum((matrix.row == matrix.col).sum() for matrix in model.quadratic_rows.values())
    return bool(3 * squares < model.num_variables - settings.FEW_VARIABLES)


def _is_polynomial_without_rows(problem: Problem) -> bool:
    """Whether every row only defines a helper."""
    form = problem.polynomial
    return form is not None and not form.A.shape[0]


def _is_enumerable(problem: Problem) -> bool:
    return problem.is_binary and problem.binaries <= enumeration.MOST_ENUMERATED


def _is_dense(problem: Problem) -> bool:
    Q = problem.model.Q
    products = Q.count_nonzero() - np.count_nonzero(Q.diagonal())
    return bool(products and products >= settings.SPARSE_DEGREE * problem.binaries)


def _has_independent_parts(problem: Problem) -> bool:
    binaries = problem.binaries
    if binaries <= settings.FEW_VARIABLES:
        return False
    largest_part = np.bincount(connected_parts(problem.model)[:binaries]).max()
    return bool(largest_part < binaries / 2)


def _doubt_about_binaries(problem: Problem) -> str | None:
    """Any reason to prefer a solver, for a model in which only binaries are in products."""
    model = problem.model
    binaries = problem.binaries
    products = model.Q - sp.diags_array(model.Q.diagonal())
    if not products.count_nonzero() and not model.quadratic_rows:
        return "the model is linear"
    if _has_independent_parts(problem):
        return "a search would multiply the nodes of its independent parts, which a solver adds"

    is_dense = _is_dense(problem)
    is_mostly_binary = model.num_variables < 2 * binaries
    # Variables with no cost are left to an LP beside the tree's bound, however many they are.
    others_are_cheap = is_mostly_binary or not model.q[binaries:].any()
    if not problem.is_binary and not (is_dense and others_are_cheap):
        return "much of the model is linear, in other variables than its binaries"
    if is_dense or model.num_rows:
        return None
    # This is the gradient where every binary is 1/2. A variable with a large slope there leans to 0
    # or to 1. In a max-cut problem every slope is zero.
    slopes_at_centre = model.q + model.Q.sum(axis=1)
    if slopes_at_centre @ slopes_at_centre < settings.WEAK_LEANING * products.power(2).sum():
        return None
    return "it is sparse and its variables lean one way, so its linear form is nearly exact"
