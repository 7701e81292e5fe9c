"""Node bounds from the linear program with cycle inequalities, for sparse models."""

from functools import partial
from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import (
    Offer,
    Relaxation,
    Relaxed,
    Stop,
    by_reduced_costs,
    linear_lemma,
    trial_budget,
    until_stalled,
)
from qp01conv.relaxations.cycles import promise

_PATIENCE = 30.0  # branch once the target is more than so many rounds away; rounds are cheap
_WINDOW = 4  # the gain is measured over so many rounds, since a single round may gain nothing
_SHARE_OF_TRIAL = 0.03  # on a sparse model, the semidefinite search seldom needs more than its root

# Cycles do not see what helpers mean. With a larger share of them, their bound is very weak.
_MOST_HELPERS = 0.1


class CycleBounds(Relaxation):
    NAME = "cycles"
    GIVES_LEMMAS = True
    CUTS_OFF_LISTED = True

    def __init__(self, problem: Problem) -> None:
        from qp01conv.relaxations.cycles.program import CycleProgram

        super().__init__(problem)
        self._program = CycleProgram(problem.model)
        self._wants_proof = problem.wants_proof

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model = problem.model
        if not problem.is_binary or not model.Q.nnz or model.quadratic_rows:
            return None
        degree = model.Q.nnz / model.num_variables
        share = promise(degree)
        if not share or (_has_many_helpers(problem) and not problem.wants_proof):
            return None
        reason = f"it has {degree:.1f} products for each binary"
        return Offer(
            reason,
            share * _SHARE_OF_TRIAL * trial_budget(problem),
            may_go_on=problem.wants_proof or not model.num_rows,
        )

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        program = self._program
        program.fix(box)
        stalled = until_stalled(_PATIENCE, _WINDOW)

        def enough(bound: float) -> bool:
            self.work = program.work
            latest_target = self.listener(Relaxed(bound))
            return stalled(bound, min(target, latest_target))

        def lone_point() -> np.ndarray | None:
            """Rows that cut off several points are met by their mean, so a branch parts them."""
            listed = self.listed(box)
            return listed[0] if len(listed) == 1 else None

        found = program.tightened(enough, stop, lone_point)
        point = program.graph.rounded(found.z, program.used_edges)
        listed = self.listed(box)
        scores = np.var(listed, axis=0) if len(listed) > 1 else self._scores(found.z)
        reduced_costs = found.reduced[: len(point)]  # the first edges are the variables
        if not self._wants_proof:
            return Relaxed(found.bound, point, by_reduced_costs(found.bound, reduced_costs), scores)
        evidence, margin = program.evidence(found)
        bound = found.bound - margin
        children = by_reduced_costs(bound, reduced_costs)
        lemma = partial(linear_lemma, "cycles", box, bound, children, evidence)
        return Relaxed(bound, point, children, scores, lemma=lemma)

    def _scores(self, z: np.ndarray) -> np.ndarray:
        """For each variable, the sum of its edges' weights, each times how fractional the edge
        is."""
        graph = self._program.graph
        by_edge = abs(graph.weights) * z * (1 - z) * self._program.used_edges
        by_node = np.bincount(np.r_[graph.tails, graph.heads], np.tile(by_edge, 2))
        return by_node[1:]  # node 0 is no variable


def _has_many_helpers(problem: Problem) -> bool:
    form = problem.polynomial
    return form is not None and len(form.originals) < (1 - _MOST_HELPERS) * problem.binaries
