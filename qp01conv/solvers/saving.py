"""Between a search and its checkpoint."""

import math
import time

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.formats.checkpoint import FIXINGS, Checkpoint, write_checkpoint
from qp01conv.formats.report import fingerprint
from qp01conv.presolve.chain import Presolved
from qp01conv.tree.node import Incumbent, Node
from qp01conv.tree.search import Search

# A kill loses the work since the last save. Saving more often takes time from the search.
_LEAST_SECONDS = 5.0
_SHARE_OF_TIME = 0.02


class Saver:
    def __init__(self, path: str, presolved: Presolved) -> None:
        self._path, self._presolved, self._due = path, presolved, -math.inf
        self._fingerprint = fingerprint(presolved.original)

    def now_and_then(self, search: Search) -> None:
        if time.monotonic() >= self._due:
            self.save(search)

    def save(self, search: Search) -> None:
        started, incumbent = time.monotonic(), search.incumbent
        letters = np.frombuffer(FIXINGS.encode(), np.uint8)

        def word(spins: np.ndarray) -> str:
            return letters[spins.astype(int) + 1].tobytes().decode()

        checkpoint = Checkpoint(
            presolve=self._presolved.records(),
            variables=[self._presolved.model.variable_names[i] for i in incumbent.problem.columns],
            constant=incumbent.problem.precision.constant,
            best=None if incumbent.point is None else word(2 * incumbent.point - 1),
            closed_bound=incumbent.least_pruned,
            nodes=[(word(node.spins), node.bound) for node in search.nodes],
            searched=search.count,
        )
        write_checkpoint(checkpoint, self._presolved.original.name, self._fingerprint, self._path)
        self._due = started + max(_LEAST_SECONDS, (time.monotonic() - started) / _SHARE_OF_TIME)


def restored_nodes(
    checkpoint: Checkpoint, presolved: Presolved, incumbent: Incumbent, use_symmetry: bool
) -> list[Node]:
    """The open nodes. The incumbent takes the best point and the bound of the closed ones."""
    problem, place = incumbent.problem, {name: k for k, name in enumerate(checkpoint.variables)}
    names = [presolved.model.variable_names[i] for i in problem.columns]
    if not place.keys() <= set(presolved.model.variable_names):
        raise CheckError("the checkpoint is damaged: it has a variable that the model lacks")
    places = np.array([place.get(name, -1) for name in names])
    shift = problem.precision.cost(checkpoint.constant)

    def spins(word: str) -> np.ndarray:
        return np.array([FIXINGS.index(letter) - 1 for letter in word + "-"], np.int8)[places]

    if checkpoint.best is not None:
        incumbent.offer(1.0 * (spins(checkpoint.best) > 0))
    if checkpoint.closed_bound is not None:
        incumbent.least_pruned = checkpoint.closed_bound + shift
    return [
        Node(spins(word), -np.inf if bound is None else bound + shift, None, use_symmetry)
        for word, bound in checkpoint.nodes
    ]
