"""What every way of bounding a node gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from qp01conv.tree.node import Node


@dataclass(frozen=True, eq=False)
class NodeBound:
    bound: float
    means: np.ndarray  # of every variable, between 0 and 1
    children: np.ndarray  # the bounds with each variable at 0 (row 0) and at 1 (row 1)
    scores: np.ndarray  # the higher, the better to branch on
    start: Any = None  # for the children


class Bounder(Protocol):
    # Local searches come at node counts that are squares, times this. Cheap nodes get fewer.
    nodes_per_search: int

    def bound(self, node: Node, target: float, stop: Callable[[], bool]) -> NodeBound:
        """Raise the bound until it reaches `target`, or until branching is the quicker way."""
        ...


def by_reduced_costs(bound: float, reduced: np.ndarray) -> np.ndarray:
    """The children's bounds, where the bound takes each variable at its cheaper end."""
    return bound + np.stack([-reduced, reduced]).clip(0)


def until_stalled(target: float, patience: float, window: int) -> Callable[[float], bool]:
    """Given each round's bound, tells when to stop: at the target, or when that is more than
    `patience` rounds away at the pace of the last `window` rounds."""
    history: list[float] = []

    def enough(bound: float) -> bool:
        history.append(bound)
        if bound >= target or len(history) <= window:
            return bound >= target
        pace = (bound - history[-1 - window]) / window
        return pace * patience < target - bound

    return enough
