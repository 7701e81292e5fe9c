"""Propagate and bound any box of a problem, for the node itself, for probes and for heuristics."""

from functools import cached_property
from typing import Any

import numpy as np

from qp01conv.core.propagation import Box, Propagation
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Relaxation, Relaxed, Stop

WHOLE = 1e-9  # a value this close to an integer is one


class Bounding:
    def __init__(self, problem: Problem, kind: type[Relaxation]) -> None:
        self._problem, self._kind = problem, kind
        self._propagation = Propagation(problem.model)

    @cached_property
    def relaxation(self) -> Relaxation:
        """Made when needed, since enumeration or a trial may settle everything."""
        return self._kind(self._problem)

    @property
    def work(self) -> float:
        return self.relaxation.work if "relaxation" in vars(self) else 0.0

    def tightened(self, lower: np.ndarray, upper: np.ndarray) -> Box | None:
        """A new box on the integers; None if it has no point."""
        model, k = self._problem.model, len(lower)
        whole = np.concatenate([lower, model.lower[k:]]), np.concatenate([upper, model.upper[k:]])
        if (box := self._propagation.tightened(*whole)) is None:
            return None
        return box[0][:k].astype(lower.dtype), box[1][:k].astype(lower.dtype)

    def solved(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        tight = self.tightened(*box)
        return (
            Relaxed(np.inf) if tight is None else self.relaxation.bound(tight, state, target, stop)
        )
