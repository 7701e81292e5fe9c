"""What the native engine and the CVXPY back ends have in common."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qp01conv.sdp.certificate import Certificate
from qp01conv.sdp.cuts import Cuts


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a solve has ended."""

    certificate: Certificate
    moments: np.ndarray  # the matrix S
    converged: bool


@dataclass(frozen=True)
class Goal:
    """When a solve is to stop."""

    accuracy: Callable[[float], float]  # how far below the relaxation's value a bound may stay
    deadline: float
    # `watch` gets each new bound and an estimate of the relaxation's value. It returns True to
    # stop.
    watch: Callable[[float, float], bool]
    interrupted: Callable[[], bool]
    # A limit on the steps; with a limit, speed counts for more than accuracy.
    steps: int | None = None
    # Whether to end at once, with no certificate of the latest steps, and perhaps none at all.
    is_abandoned: Callable[[], bool] = lambda: False

    @property
    def out_of_time(self) -> bool:
        return self.interrupted() or time.monotonic() >= self.deadline


class Backend(Protocol):
    def solve(self, cuts: Cuts, families: Sequence[str], goal: Goal) -> Iterate:
        """Solve with these cuts, and with any violated linear row or member of `families`."""
        ...
