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

_PATIENCE, _WINDOW = 30.0, 4  # rounds are cheap, and some gain nothing before the next one does
_SHARE_OF_TRIAL = 0.03  # on a sparse model, the semidefinite search seldom needs more than its root


class CycleBounds(Relaxation):
    NAME = "cycles"
    GIVES_LEMMAS = True

    def __init__(self, problem: Problem) -> None:
        from qp01conv.relaxations.cycles.program import CycleProgram

        super().__init__(problem)
        self._program, self._wants_proof = CycleProgram(problem.model), problem.wants_proof

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model = problem.model
        if not problem.is_binary or not model.Q.nnz or model.quadratic_rows:
            return None
        degree = model.Q.nnz / model.num_variables
        if not (share := promise(degree)):
            return None
        reason = f"it has {degree:.1f} products for each binary"
        return Offer(
            reason,
            share * _SHARE_OF_TRIAL * trial_budget(problem),
            may_go_on=problem.wants_proof or not model.num_rows,
        )

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        program, graph, n = self._program, self._program.graph, len(box[0])
        program.fix(box)
        stalled = until_stalled(_PATIENCE, _WINDOW)

        def enough(bound: float) -> bool:
            self.work = program.work
            return stalled(bound, min(target, self.listener(Relaxed(bound))))

        found = program.tightened(enough, stop)
        doubt = abs(graph.weights) * found.z * (1 - found.z) * program.used_edges
        scores = np.bincount(np.r_[graph.tails, graph.heads], np.tile(doubt, 2))[1:]
        own, margin = program.evidence(found) if self._wants_proof else (None, 0.0)
        children = by_reduced_costs(bound := found.bound - margin, found.reduced[:n])
        lemma = partial(linear_lemma, "cycles", box, bound, children, own) if own else None
        point = graph.rounded(found.z, program.used_edges)
        return Relaxed(bound, point, children, scores, lemma=lemma)
