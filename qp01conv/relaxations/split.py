"""Bounds in two parts: one of ours on the binaries that carry the cost, and an LP for the rest.

Flows and orderings can outnumber those binaries, and make a relaxation slow or rule it out. Once
presolve has learned what they imply, they add little to it. So the *core*, the binaries with a cost
or a product, is bounded under its own rows. An LP on all rows adds the least cost of the other
variables, and finds the nodes that have no point. What ties the two parts together is lost.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from qp01conv.analysis.slacks import finite_box
from qp01conv.analysis.submodels import binary_submodel
from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop, trial_budget
from qp01conv.relaxations.hulls.bounds import DantzigWolfeBounds, share_in_blocks
from qp01conv.relaxations.semidefinite.bounds import SemidefiniteBounds
from qp01conv.relaxations.semidefinite.linear_part import LinearPart
from qp01conv.tolerances import ROUNDING

_LARGEST_CORE = 0.7  # its share of the variables; a larger one is not even three times as quick
_LEAST_IN_BLOCKS = 0.9  # of the products' weight
_WORK_PER_LP = 5e-4


class _SplitBounds(Relaxation):
    OF_CORE: ClassVar[type[Relaxation]]

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._problem = problem
        self._core = np.flatnonzero(_is_core(problem))
        self._core_bounds = self.OF_CORE(_core_problem(problem))
        box = finite_box(problem.model)
        assert box is not None
        n = problem.binaries
        box = np.r_[np.zeros(n), box[0][n:]], np.r_[np.ones(n), box[1][n:]]
        self._linear_part = LinearPart(problem, box)

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model = problem.model
        if problem.is_binary or not problem.others_are_linear:
            return None
        if model.quadratic_rows or not model.Q.nnz:
            return None
        if _is_core(problem).sum() > _LARGEST_CORE * model.num_variables:
            return None
        offer = cls.OF_CORE.offer(_core_problem(problem))
        return None if offer is None or finite_box(model) is None else offer

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        self.work += _WORK_PER_LP
        if (box[0] == box[1])[self._core].all():
            return replace(self._linear_part.bound(box), state=state)
        rest = self._linear_part.least_cost(box)
        if rest.point is None:
            return rest
        core = self._core
        # Adding the two bounds rounds them.
        offset = rest.bound - ROUNDING * (abs(rest.bound) + self._problem.precision.magnitude)
        inner = self._core_bounds
        listener = self.listener
        counted = inner.work

        def in_all_variables(found: Relaxed) -> Relaxed:
            """The core's answer as ours, with its work counted."""
            nonlocal counted
            self.work += inner.work - counted
            counted = inner.work
            moments = found.moments and partial(self._moments, found.moments, rest.point)
            return Relaxed(found.bound + offset, moments=moments, has_failed=found.has_failed)

        inner.listener = lambda so_far: listener(in_all_variables(so_far)) - offset
        found = inner.bound((box[0][core], box[1][core]), state, target - offset, stop)
        if found.point is None or found.children is None:
            return in_all_variables(found)
        point = rest.point.copy()
        point[core] = found.point
        children = np.full((2, len(box[0])), -np.inf)
        children[:, core] = found.children + offset
        scores = np.full(len(box[0]), -1.0)  # below every score of the core
        scores[core] = found.scores
        answer = in_all_variables(found)
        return replace(answer, point=point, children=children, scores=scores, state=found.state)

    def _moments(self, of_core: Callable[[], np.ndarray], point: Any) -> np.ndarray:
        """The moments of all binaries. Those outside the core are taken as independent."""
        inner = of_core()
        spins = np.r_[0, 1 + self._core]
        means = np.r_[1.0, 2 * point[: self._problem.binaries] - 1]
        means[spins] = inner[0]
        moments = np.outer(means, means)
        np.fill_diagonal(moments, 1)
        moments[np.ix_(spins, spins)] = inner
        return moments


class SplitHullBounds(_SplitBounds):
    """A trial for a core whose blocks hold nearly all its products, as its hulls are then tight."""

    NAME = "split hulls"
    OF_CORE = DantzigWolfeBounds
    # The bound stands still at each point of the core that the other rows refuse, so its first
    # steps say nothing of the search's length.
    SURE_SHARE = 1.0

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        offer = super().offer(problem)
        if offer and share_in_blocks(_core_problem(problem)) >= _LEAST_IN_BLOCKS:
            return offer
        return None


class SplitSemidefiniteBounds(_SplitBounds):
    """A trial, since products of the other rows with binaries may be what closes the gap."""

    NAME = "split semidefinite"
    OF_CORE = SemidefiniteBounds
    STARTS_FROM_PARENT = True
    SURE_SHARE = 0.1  # about what the whole relaxation's root would take

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        if not super().offer(problem):
            return None
        # In the whole relaxation, which would follow, every variable has a spin.
        budget = trial_budget(problem) * (problem.model.num_variables / problem.binaries) ** 2
        reason = "only binaries are in products, and an LP may do for the other variables"
        return Offer(reason, budget, may_go_on=True)


def _is_core(problem: Problem) -> np.ndarray:
    model = problem.model
    return model.binary & ((model.q != 0) | (np.diff(model.Q.indptr) > 0))


def _core_problem(problem: Problem) -> Problem:
    """The core's cost, under the rows that have no other variable."""
    model = problem.model
    is_core = _is_core(problem)
    rows = np.flatnonzero(abs(model.A) @ ~is_core == 0)
    return replace(problem, model=binary_submodel(model, np.flatnonzero(is_core), rows))
