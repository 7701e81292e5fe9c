"""Good permutations for a QAP: a population whose children are improved by tabu search.

Left alone, a population soon gathers round one point, which on clustered data is often the wrong
one. So a child must beat every member that is near it, and the meaning of near shrinks from nearly
everything to nothing during the population's life. Each population lives longer than the last.

The effort is counted in work, so a seed always gives the same permutations.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from qp01conv.core.qap import Qap
from qp01conv.heuristics.tabu_runs import TabuRuns

# The first population's members, its children for each member, and a run's steps for each item.
_FIRST_MEMBERS = 6
_FIRST_GENERATIONS = 3
_FIRST_STEPS = 0.6
# From each population to the next, they grow by these factors, which together double the work.
_MEMBERS_GROWTH = 1.12
_GENERATIONS_GROWTH = 1.65
_STEPS_GROWTH = 1.08
_LEAST_STEPS = 120  # a shorter run would take less time than breeding its start
_MOST_WORK_PER_RUN = 0.1  # a stop is heard between runs
_FIRST_RADIUS = 0.9  # at first, two points are near if at most this share of the items differ
_BEST_JOINS_AT = 0.7  # after this share of its life, a population gets the best point so far
_SAME_COST = 1e-10  # fractional data give one permutation costs that differ by rounding


class PermutationSearch:
    """`best` and `cost` are those of the best permutation so far.

    `repeats` counts the later populations that have reached that cost by themselves. It is the only
    sign that a heuristic has of being done.
    """

    def __init__(self, qap: Qap, seed: int = 0) -> None:
        self._random = np.random.default_rng(seed)
        self._runs = TabuRuns(qap, self._random)
        self.best = np.arange(qap.size)
        self.cost = np.inf
        self.repeats = 0
        self._is_independent = True  # whether this population has not yet met the best cost
        self._progress = self._populations()

    @property
    def work(self) -> float:
        return self._runs.work

    def search(
        self, work: float, stop: Callable[[], bool], enough_repeats: float = np.inf
    ) -> np.ndarray:
        """Go on for about this much work, and for one run at least. Returns `best`."""
        end = self.work + work
        while True:
            next(self._progress)
            if self.work >= end or self.repeats >= enough_repeats or stop():
                return self.best

    def _populations(self) -> Iterator[None]:
        members = float(_FIRST_MEMBERS)
        generations = float(_FIRST_GENERATIONS)
        steps = max(_FIRST_STEPS * self._runs.size, _LEAST_STEPS)
        most_steps = _MOST_WORK_PER_RUN / self._runs.work_per_step
        while True:
            yield from self._life(round(members), round(members * generations), round(steps))
            members *= _MEMBERS_GROWTH
            generations *= _GENERATIONS_GROWTH
            steps = min(steps * _STEPS_GROWTH, most_steps)

    def _life(self, size: int, children: int, steps: int) -> Iterator[None]:
        """Breed one population, and yield after each run."""
        leading = self._runs.leading
        members = _Members(size, len(leading))
        self._is_independent = True
        for k in range(size):
            cost, found = self._improved(self._random.permutation(self._runs.size), steps)
            members.put(k, cost, found[leading])
            yield
        for born in range(children):
            radius = _FIRST_RADIUS * len(leading) * (1 - born / children)
            if born == round(_BEST_JOINS_AT * children):
                members.admit(self.cost, self.best[leading], radius)
                self._is_independent = False
            first, second = self._random.permutation(size)[:2]
            start = self._child(members.locations[first], members.locations[second])
            cost, found = self._improved(start, steps)
            members.admit(cost, found[leading], radius)
            yield

    def _improved(self, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        cost, found = self._runs.improved(start, steps)
        if math.isclose(cost, self.cost, rel_tol=_SAME_COST):
            if self._is_independent:
                self.repeats += 1
            self._is_independent = False
        elif cost < self.cost:
            self.repeats = 0
            self._is_independent = False
        if cost < self.cost:
            self.best = found
            self.cost = cost
        return cost, found

    def _child(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Half of the leading items go where the first parent has them. The others follow the
        second parent if that location is free, and what remains is placed at random."""
        leading = self._runs.leading
        child = np.full(self._runs.size, -1)
        is_free = np.ones(self._runs.size, dtype=bool)
        follows_first = self._random.random(len(leading)) < 0.5
        child[leading[follows_first]] = first[follows_first]
        is_free[first[follows_first]] = False
        follows_second = ~follows_first & is_free[second]
        child[leading[follows_second]] = second[follows_second]
        is_free[second[follows_second]] = False
        child[child < 0] = self._random.permutation(np.flatnonzero(is_free))
        return child


class _Members:
    """A population: each member's cost, and the locations of its leading items."""

    def __init__(self, size: int, items: int) -> None:
        self._costs = np.zeros(size)
        self.locations = np.zeros((size, items), dtype=int)

    def put(self, k: int, cost: float, locations: np.ndarray) -> None:
        self._costs[k] = cost
        self.locations[k] = locations

    def admit(self, cost: float, locations: np.ndarray, radius: float) -> None:
        """A point that beats all members within the radius replaces the worst of them. If there are
        none, it may replace the worst member of all."""
        distances = np.count_nonzero(self.locations != locations, axis=1)
        near = np.flatnonzero(distances <= radius)
        if not len(near):
            near = self._costs.argmax(keepdims=True)
        if cost < self._costs[near].min():
            self.put(near[self._costs[near].argmax()], cost, locations)
