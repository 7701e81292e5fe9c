"""One attempt at a search, as plain data."""

from dataclasses import dataclass

import numpy as np

from qp01conv.relaxations.contract import Relaxation
from qp01conv.search.orders.best_first import BestFirst
from qp01conv.search.rules.contract import Rule


@dataclass(frozen=True)
class Stage:
    """A finite `budget` of work makes it a trial, after which the next stage starts afresh."""

    relaxation: type[Relaxation]
    rule: type[Rule]
    order: type[BestFirst]
    reason: str = ""
    budget: float = np.inf
    enumerated: int = 0  # a node with no more free binaries, and nothing else, is enumerated
    uses_heuristics: bool = True
