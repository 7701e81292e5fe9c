"""The best bound so far on one QAP: the classic bounds at once, and then those of an ascent."""

from dataclasses import dataclass

import numpy as np

from qp01conv.core.qap import Qap
from qp01conv.relaxations.kronecker.ascent import Ascent, Split
from qp01conv.relaxations.kronecker.linear import LinearCosts, gilmore_lawler
from qp01conv.relaxations.kronecker.squares import Squares

_ROUNDS_PER_STEP = (
    5  # an assignment problem costs about as much as a round, so most rounds get none
)
# Either matrix may be the one that is split. Both are tried for this many rounds.
_TRIAL_ROUNDS = 40
# The share of the flows that the squares start with, if they or the linear costs bound better.
_MOSTLY_SQUARES = 0.75
_MOSTLY_LINEAR = 0.15
_WARM_AGE = 100  # the steps from a warm start are as short as after this many rounds


@dataclass(frozen=True, eq=False)
class Start:
    """A split of the flows or, if `is_swapped`, of the distances. Its X is then transposed."""

    split: Split
    is_swapped: bool


def classic_costs(qap: Qap) -> list[LinearCosts]:
    """Those of Gilmore and Lawler's bound, and of the projected eigenvalue bound."""
    if qap.size < 2:
        return [gilmore_lawler(qap)]
    squares = Squares.of(qap)
    return [gilmore_lawler(qap), LinearCosts(squares.linear, squares.constant - squares.error)]


def work_of_a_round(size: int) -> float:
    return 3.5e-4 + 3.2e-7 * size**2 + 4e-10 * size**3


class Climb:
    """The QAP has zero diagonals and linear costs. `best` holds the costs with the best bound."""

    def __init__(self, qap: Qap, allowed: np.ndarray, start: Start | None = None) -> None:
        self.rounds = 0
        classic = [gilmore_lawler(qap)] if start else classic_costs(qap)
        classic = [LinearCosts(np.where(allowed, x.costs, np.inf), x.constant) for x in classic]
        self.best = max(classic, key=lambda costs: costs.bound)
        # The ascents, and the best bound of each, by whether they are swapped.
        self._ascents: dict[bool, Ascent] = {}
        self._bounds = {False: -np.inf, True: -np.inf}
        if qap.size < 3 or self.bound == np.inf:
            return
        share = _MOSTLY_LINEAR if self.best is classic[0] else _MOSTLY_SQUARES
        for is_swapped in (start.is_swapped,) if start else (False, True):
            own_qap = qap.swapped() if is_swapped else qap
            split = start.split if start else Split.first(own_qap, share)
            own_allowed = allowed.T if is_swapped else allowed
            age = _WARM_AGE if start else 0
            self._ascents[is_swapped] = Ascent(own_qap, own_allowed, split, age)

    @property
    def bound(self) -> float:
        return self.best.bound

    @property
    def can_rise(self) -> bool:
        return bool(self._ascents)

    @property
    def reached(self) -> Start:
        """Where the better ascent stands."""
        is_swapped = max(self._ascents, key=self._bounds.__getitem__)
        return Start(self._ascents[is_swapped].split, is_swapped)

    def step(self) -> None:
        for is_swapped, ascent in self._ascents.items():
            for _ in range(_ROUNDS_PER_STEP):
                found = ascent.round()
            self.rounds += _ROUNDS_PER_STEP
            if is_swapped:
                found = LinearCosts(found.costs.T, found.constant)
            self._bounds[is_swapped] = max(self._bounds[is_swapped], found.bound)
            if found.bound > self.bound:
                self.best = found
        if len(self._ascents) == 2 and self.rounds >= 2 * _TRIAL_ROUNDS:
            del self._ascents[not self.reached.is_swapped]
