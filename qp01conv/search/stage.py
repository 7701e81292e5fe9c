"""One attempt at a search, as plain data."""

from dataclasses import dataclass

import numpy as np

from qp01conv.relaxations.contract import Relaxation
from qp01conv.search.orders.best_first import BestFirst
from qp01conv.search.rules.contract import Rule


@dataclass(frozen=True)
class Stage:
    """How to search. A finite `budget` of work makes the stage a trial: if it does not finish, the
    next stage starts afresh."""

    relaxation: type[Relaxation]
    rule: type[Rule]
    order: type[BestFirst]
    reason: str = ""
    budget: float = np.inf
    enumerated: int = 0  # an all-binary node with at most this many free binaries is enumerated
    uses_heuristics: bool = True
    # These two are as the relaxation's `Offer` gives them.
    known_work: float | None = None
    may_lose_to_cuts: bool = False
