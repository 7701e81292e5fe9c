"""The best bound so far on one QAP: the classic bounds at once, and then those of an ascent."""

from dataclasses import dataclass

import numpy as np

from qp01conv.core.qap import Qap
from qp01conv.relaxations.kronecker.ascent import Ascent, Split
from qp01conv.relaxations.kronecker.linear import LinearCosts, gilmore_lawler
from qp01conv.relaxations.kronecker.squares import Squares, hermitian_pair

_ROUNDS_PER_BOUND = 5  # an assignment problem costs about as much as a round
# Either matrix may be the one that is split. The ascent that is behind gets this share of the
# rounds, since it may yet end higher.
_LEAST_SHARE = 0.3
# The share of the flows that the squares start with, if they or the linear costs bound better.
_MOSTLY_SQUARES = 0.75
_MOSTLY_LINEAR = 0.15
_WARM_AGE = 400  # the steps from a warm start are as short as after this many rounds
# The bound has stalled when the second half of its rounds has closed less than this share of the
# gap, divided by the size. Placing one item gains more, but takes two nodes for each location.
_LEAST_GAIN = 0.1
_LEAST_ROUNDS = 300
_MOST_ROUNDS_PER_ITEM = 100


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


def _work_of_a_round(qap: Qap) -> float:
    is_complex = np.iscomplexobj(hermitian_pair(qap.flow, qap.distance)[0])
    return 3.5e-4 + 3.2e-7 * qap.size**2 + (5e-9 if is_complex else 5e-10) * qap.size**3


class BestBound:
    """The QAP has zero diagonals and linear costs. `best` holds the costs with the best bound."""

    def __init__(self, qap: Qap, allowed: np.ndarray, start: Start | None = None) -> None:
        self._size = qap.size
        self._round_work = _work_of_a_round(qap)
        classic = [gilmore_lawler(qap)] if start else classic_costs(qap)
        classic = [LinearCosts(np.where(allowed, x.costs, np.inf), x.constant) for x in classic]
        self.best = max(classic, key=lambda costs: costs.bound)
        self._history = [self.bound]  # the best bound after each round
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
    def rounds(self) -> int:
        return len(self._history) - 1

    @property
    def work(self) -> float:
        return len(self._history) * self._round_work

    @property
    def has_risen(self) -> bool:
        return self.bound > self._history[0]

    @property
    def can_rise(self) -> bool:
        return bool(self._ascents)

    @property
    def reached(self) -> Start:
        """Where the better ascent stands."""
        is_swapped = max(self._ascents, key=self._bounds.__getitem__)
        return Start(self._ascents[is_swapped].split, is_swapped)

    def has_stalled(self, target: float) -> bool:
        """Whether more rounds would bring the bound little nearer to the target."""
        gain = self.bound - self._history[self.rounds // 2]
        is_slow = gain * self._size <= _LEAST_GAIN * (target - self.bound)
        return self.rounds >= (_LEAST_ROUNDS if is_slow else _MOST_ROUNDS_PER_ITEM * self._size)

    def step(self) -> None:
        """One round of one ascent."""
        is_swapped = self._next_ascent()
        ascent = self._ascents[is_swapped]
        found = ascent.round()
        if ascent.age % _ROUNDS_PER_BOUND == 0:
            if is_swapped:
                found = LinearCosts(found.costs.T, found.constant)
            self._bounds[is_swapped] = max(self._bounds[is_swapped], found.bound)
            self.best = max(self.best, found, key=lambda costs: costs.bound)
        self._history.append(self.bound)

    def _next_ascent(self) -> bool:
        leader = self.reached.is_swapped
        other = self._ascents.get(not leader)
        if other and other.age < _LEAST_SHARE * self.rounds:
            return not leader
        return leader
