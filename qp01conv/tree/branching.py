"""What happens at one node, whoever keeps the open ones."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qp01conv.heuristics.local_search import LocalSearch
from qp01conv.presolve.automorphisms import automorphisms
from qp01conv.tree import enumeration
from qp01conv.tree.bounds import Bounder, NodeBound
from qp01conv.tree.node import Incumbent, Node
from qp01conv.tree.problem import BinaryProblem
from qp01conv.tree.propagation import Propagation
from qp01conv.tree.warm_start import WarmStart


class Brancher:
    def __init__(self, problem: BinaryProblem, bounder: Bounder, seed: int = 1) -> None:
        self._model, self._bounder = problem.model, bounder
        self._local_search = LocalSearch(problem.model, seed)
        self._propagation = Propagation(problem.model)
        self._enumeration = enumeration.Enumeration(problem.model)
        self._bounded = 0

    def expand(self, node: Node, incumbent: Incumbent, stop: Callable[[], bool]) -> list[Node]:
        """Nodes that hold a point as good as any of this one that may beat the incumbent.

        A single point comes back as it is if the incumbent refuses it, or no bound settles it.
        """
        spins = self._propagation.tightened(node.spins)
        if spins is None or incumbent.prunes(node.bound):
            return []
        if (spins == 0).sum() <= enumeration.MOST_ENUMERATED:
            return self._enumerated(spins, incumbent)
        found = self._bounder.bound(replace(node, spins=spins), incumbent.target, stop)
        bound = max(found.bound, node.bound)
        if bound < incumbent.cutoff:
            self._look_for_points(found, spins, incumbent, stop)
        if incumbent.prunes(bound):
            return []
        orbits = self._orbits(spins) if node.may_be_symmetric else None
        children = _shared_by_orbits(np.maximum(found.children, bound), orbits)
        bound = children.min(axis=0).max()
        if incumbent.prunes(bound):
            return []

        spins = self._without_hopeless_values(spins, children, incumbent)
        if spins is None:
            return []
        if (spins == 0).sum() <= enumeration.MOST_ENUMERATED:
            return self._enumerated(spins, incumbent)
        orbit = _best_orbit(found.scores, spins, orbits)
        parent = Node(spins, bound, found.start, orbits is not None)
        return _split(parent, orbit, children[:, orbit[0]])

    def _orbits(self, spins: np.ndarray) -> np.ndarray | None:
        """A label for each variable under the symmetries that keep the node; None if none does."""
        labels = automorphisms(self._model, spins).orbits[: len(spins)]
        return labels if (np.bincount(labels[spins == 0]) > 1).any() else None

    def _without_hopeless_values(
        self, spins: np.ndarray, children: np.ndarray, incumbent: Incumbent
    ) -> np.ndarray | None:
        value, variable = np.nonzero((children >= incumbent.cutoff) & (spins == 0))
        if not len(variable):
            return spins
        incumbent.prunes(children[value, variable].min())
        spins[variable] = 1 - 2 * value
        return self._propagation.tightened(spins)

    def _enumerated(self, spins: np.ndarray, incumbent: Incumbent) -> list[Node]:
        bound, point = self._enumeration.best(spins, incumbent.cost)
        if point is not None:
            incumbent.offer(point)
        if incumbent.prunes(bound):
            return []
        if spins.all():
            return [Node(spins, bound)]
        return _split(Node(spins, bound), np.flatnonzero(spins == 0)[:1], np.full(2, bound))

    def _look_for_points(
        self, found: NodeBound, spins: np.ndarray, incumbent: Incumbent, stop: Callable[[], bool]
    ) -> None:
        """Rounding at every node, and a local search at ever longer intervals."""
        incumbent.offer(found.means.round())
        count, rest = divmod(self._bounded, self._bounder.nodes_per_search)
        self._bounded += 1
        if rest or math.isqrt(count) ** 2 != count:
            return
        if isinstance(found.start, WarmStart):
            point = self._local_search.from_moments(found.start.whole_moments(spins), stop)
        else:
            point = self._local_search.around(found.means.round(), 1.0, stop)
        if point is not None:
            incumbent.offer(point)


def _shared_by_orbits(children: np.ndarray, orbits: np.ndarray | None) -> np.ndarray:
    """A symmetry maps the child that fixes one variable to the child that fixes its image."""
    if orbits is None:
        return children
    best = np.full((2, orbits.max() + 1), -np.inf)
    for value in (0, 1):
        np.maximum.at(best[value], orbits, children[value])
    return best[:, orbits]


def _best_orbit(scores: np.ndarray, spins: np.ndarray, orbits: np.ndarray | None) -> np.ndarray:
    """The free variables to branch on. A larger orbit does more for the child that sets it to 0."""
    labels = np.arange(len(spins)) if orbits is None else orbits
    chosen = np.where(spins == 0, scores * np.sqrt(np.bincount(labels)[labels]), -np.inf).argmax()
    return np.flatnonzero((labels == labels[chosen]) & (spins == 0))


def _split(parent: Node, orbit: np.ndarray, bounds: np.ndarray) -> list[Node]:
    """Either the whole orbit is 0, or by symmetry its first variable may be taken as 1."""
    zero, one = parent.spins.copy(), parent.spins.copy()
    zero[orbit], one[orbit[0]] = -1, 1
    return [
        replace(parent, spins=spins, bound=max(parent.bound, float(bound)))
        for spins, bound in zip((zero, one), bounds, strict=True)
    ]
