"""What the search writes into a proof about one node. docs/proofs.md has the format."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qp01conv.formats.proof import frame
from qp01conv.relaxations.contract import Lemma
from qp01conv.search.node import Node


class Record:
    """It goes to the list of `frames` when it ends. With none, it does nothing."""

    def __init__(self, node: Node, frames: list[bytes] | None) -> None:
        self._path, self._frames, self._steps = node.path, frames, list[Any]()
        self._lemma: tuple[int, Lemma] | None = None
        self._probes: set[int] = set()

    def lemma(self, lemma: Lemma | None) -> None:
        """It is written at the end, with only those of its children's bounds that were used."""
        if lemma:
            self._end_lemma()
            self._lemma = len(self._steps), lemma
            self._steps.append(None)

    def use(self, literals: Iterable[int]) -> None:
        self._probes.update(map(int, literals))

    def exclude(self, literals: np.ndarray) -> None:
        self.use(literals)
        self._steps.append({"exclude": literals.tolist()})

    def by_symmetry(self, images: Mapping[int, np.ndarray]) -> None:
        if images and self._frames is not None:
            permutations = np.array([*images.values()], dtype=np.uint32)
            self._steps.append({"zeros": [*images], "permutations": permutations})

    def end(self, then: str | int) -> None:
        """The node is then "open", "closed", or split on the binary of this number."""
        if self._frames is not None and (self._steps or then != "open"):
            self._end_lemma()
            self._frames.append(frame({"node": self._path, "steps": self._steps, "then": then}))

    def _end_lemma(self) -> None:
        if self._lemma and self._frames is not None:
            place, lemma = self._lemma
            self._steps[place] = lemma(np.array(sorted(self._probes), dtype=int))
        self._lemma, self._probes = None, set()
