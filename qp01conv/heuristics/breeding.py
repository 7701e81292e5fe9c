"""A population whose children are improved by short runs of tabu search: a memetic algorithm.

Left alone, a population soon gathers round one point, which on clustered data is often the wrong
one. So a child must beat every member that is near it, and the meaning of near shrinks from nearly
everything to nothing during the population's life. Each population lives longer than the last.

The effort is counted in work, so a seed always gives the same points.
"""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

# The first population's members, and its children for each member.
_FIRST_MEMBERS = 6
_FIRST_GENERATIONS = 3
# From each population to the next, these grow by factors that together double the work.
_MEMBERS_GROWTH = 1.12
_GENERATIONS_GROWTH = 1.65
_STEPS_GROWTH = 1.08
_MOST_WORK_PER_RUN = 0.1  # a stop is heard between runs
_FIRST_RADIUS = 0.9  # as a share of the distance between two random points
_BEST_JOINS_AT = 0.7  # after this share of its life, a population gets the best point so far
_SAME_COST = 1e-10  # fractional data give one point costs that differ by rounding


class Runs(Protocol):
    """A tabu search on one kind of point, and the way to mix two such points."""

    work: float
    work_per_step: float
    first_steps: int  # the length of a run in the first population
    spread: float  # the usual distance between two random points

    def random_start(self) -> np.ndarray: ...
    def child(self, first: np.ndarray, second: np.ndarray) -> np.ndarray: ...
    def distances(self, points: np.ndarray, point: np.ndarray) -> np.ndarray: ...

    def improved(self, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        """The best point within so many steps, after its cost, which is infinite if none of them
        is feasible."""


class Breeding:
    """`best` and `cost` are those of the best point so far.

    `repeats` counts the later populations that have reached that cost by themselves. It is the only
    sign that a heuristic has of being done.
    """

    def __init__(self, runs: Runs, random: np.random.Generator) -> None:
        self._runs = runs
        self._random = random
        self.best = runs.random_start()
        self.cost = math.inf
        self.repeats = 0
        self._is_independent = True  # whether this population has not yet met the best cost
        self._progress = self._populations()

    @property
    def work(self) -> float:
        return self._runs.work

    def search(
        self, work: float, stop: Callable[[], bool], enough_repeats: float = math.inf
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
        steps = float(self._runs.first_steps)
        while True:
            steps = min(steps, _MOST_WORK_PER_RUN / self._runs.work_per_step)
            yield from self._life(round(members), round(members * generations), round(steps))
            members *= _MEMBERS_GROWTH
            generations *= _GENERATIONS_GROWTH
            steps *= _STEPS_GROWTH

    def _life(self, size: int, children: int, steps: int) -> Iterator[None]:
        """Breed one population, and yield after each run."""
        runs = self._runs
        costs = np.zeros(size)
        members = np.zeros((size, len(self.best)), self.best.dtype)

        def admit(cost: float, point: np.ndarray, radius: float) -> None:
            """A point that beats all members within the radius replaces the worst of them. If there
            are none, it may replace the worst member of all."""
            nearby = np.flatnonzero(runs.distances(members, point) <= radius)
            if not len(nearby):
                nearby = np.array([costs.argmax()])
            if cost < costs[nearby].min():
                worst = nearby[costs[nearby].argmax()]
                costs[worst] = cost
                members[worst] = point

        self._is_independent = True
        for k in range(size):
            costs[k], members[k] = self._improved(runs.random_start(), steps)
            yield
        for born in range(children):
            radius = _FIRST_RADIUS * runs.spread * (1 - born / children)
            if born == round(_BEST_JOINS_AT * children):
                admit(self.cost, self.best, radius)
                self._is_independent = False
            first, second = self._random.permutation(size)[:2]
            cost, point = self._improved(runs.child(members[first], members[second]), steps)
            admit(cost, point, radius)
            yield

    def _improved(self, start: np.ndarray, steps: int) -> tuple[float, np.ndarray]:
        cost, point = self._runs.improved(start, steps)
        if math.isclose(cost, self.cost, rel_tol=_SAME_COST):
            if self._is_independent:
                self.repeats += 1
            self._is_independent = False
        elif cost < self.cost:
            self.repeats = 0
            self._is_independent = False
        if cost < self.cost:
            self.best = point
            self.cost = cost
        return cost, point
