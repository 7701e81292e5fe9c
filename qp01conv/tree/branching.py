"""What happens at one node, whoever keeps the open ones."""

from collections.abc import Callable

import numpy as np

from qp01conv.heuristics import local_search
from qp01conv.tree import enumeration
from qp01conv.tree.node import Incumbent, Node
from qp01conv.tree.problem import BinaryProblem
from qp01conv.tree.propagation import Propagation
from qp01conv.tree.semidefinite import NodeBound, NodeRelaxations, embedding_of


class Brancher:
    def __init__(self, problem: BinaryProblem) -> None:
        self._model = problem.model
        self._propagation = Propagation(problem.model)
        self._enumeration = enumeration.Enumeration(problem.model)
        self._relaxations = NodeRelaxations(problem.model)
        self._relaxed = 0

    def expand(self, node: Node, incumbent: Incumbent, stop: Callable[[], bool]) -> list[Node]:
        """Nodes that hold every point of this one that may beat the incumbent.

        A single point comes back as it is if the incumbent refuses it, or no bound settles it.
        """
        spins = self._propagation.tightened(node.spins)
        if spins is None or incumbent.prunes(node.bound):
            return []
        if (spins == 0).sum() <= enumeration.MOST_ENUMERATED:
            return self._enumerated(spins, incumbent)
        found = self._relaxations.bound(spins, node.start, incumbent.target, stop)
        bound = max(found.bound, node.bound)
        if bound < incumbent.cutoff:
            self._look_for_points(found, spins, incumbent, stop)
        if incumbent.prunes(bound):
            return []
        children = np.maximum(found.children, bound)
        bound = children.min(axis=0).max()
        if incumbent.prunes(bound):
            return []

        # Where one child is hopeless, the variable is fixed without branching.
        value, variable = np.nonzero((children >= incumbent.cutoff) & (spins == 0))
        incumbent.prunes(children[value, variable].min(initial=np.inf))
        spins[variable] = 1 - 2 * value
        spins = self._propagation.tightened(spins)
        if spins is None:
            return []
        if (spins == 0).sum() <= enumeration.MOST_ENUMERATED:
            return self._enumerated(spins, incumbent)
        chosen = int(np.where(spins == 0, found.means * (1 - found.means), -np.inf).argmax())
        return _split(spins, chosen, np.maximum(children[:, chosen], bound), found.start)

    def _enumerated(self, spins: np.ndarray, incumbent: Incumbent) -> list[Node]:
        bound, point = self._enumeration.best(spins, incumbent.cost)
        if point is not None:
            incumbent.offer(point)
        if incumbent.prunes(bound):
            return []
        if spins.all():
            return [Node(spins, bound)]
        return _split(spins, int(np.argmax(spins == 0)), np.full(2, bound), None)

    def _look_for_points(
        self, found: NodeBound, spins: np.ndarray, incumbent: Incumbent, stop: Callable[[], bool]
    ) -> None:
        """Rounding at every node, and a local search at ever longer intervals."""
        incumbent.offer(found.means.round())
        self._relaxed += 1
        if found.start is not None and np.sqrt(self._relaxed) % 2 == 1:
            embedding = embedding_of(spins)
            starts = local_search.rounded_starts(embedding @ found.start.moments @ embedding.T)
            point = local_search.tabu_search(self._model, starts, stop)
            if point is not None:
                incumbent.offer(point)


def _split(spins: np.ndarray, variable: int, bounds: np.ndarray, start: object) -> list[Node]:
    """The children with the variable at 0 and at 1."""
    children = np.tile(spins, (2, 1))
    children[:, variable] = -1, 1
    return [Node(own, float(bound), start) for own, bound in zip(children, bounds, strict=True)]
