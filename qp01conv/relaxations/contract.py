"""What the search asks of a relaxation. A new one is a subclass, listed in registry.py.

The *target* is the bound at which the search can drop a node. A *lemma* is a step of a proof file.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp

from qp01conv.core.propagation import Box
from qp01conv.formats.proof import word
from qp01conv.presolve.problem import Problem

Stop = Callable[[], bool]
# Writes the step of a proof that shows the node's bound, and the bounds of the given children.
# The child in which integer k has some value is numbered 2 k + value.
Lemma = Callable[[np.ndarray], dict[str, Any]]
# Tries to pass each point of a node that is below a cutoff to a function, which returns the new
# cutoff. It gets that cutoff, the function, and a limit on its work. It returns a bound on all the
# points that it has not passed, or None if it could not finish.
Listing = Callable[[float, Callable[[np.ndarray], float], float], float | None]
# The semidefinite search tends to need about fifty nodes. This is the work of all of them, for each
# entry of the matrix.
_WORK_PER_ENTRY = 5e-4


@dataclass(frozen=True, eq=False)
class BranchingRows:
    """Ways to branch with many children: one for each binary of a row `sum = 1`."""

    rows: sp.csr_array
    efforts: np.ndarray  # for each binary, the likely work on the child in which it is 1


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A relaxation's answer. No point of the node costs less than `bound`, which is infinite if
    the node has no point."""

    bound: float
    point: np.ndarray | None = None  # of all variables
    # For each integer, the bound with that integer at its lower end (row 0) and upper end (row 1).
    children: np.ndarray | None = None
    scores: np.ndarray | None = None  # for each integer; a higher score is better to branch on
    state: Any = None  # handed to the children; it is pickled for workers, and has `nbytes`
    moments: Callable[[], np.ndarray] | None = None  # of the spins (1, 2x - 1), for rounding
    has_failed: bool = False  # the relaxation is unbounded, or its solver gave no answer
    lemma: Lemma | None = None  # given only if the problem wants a proof
    listing: Listing | None = None  # given only if the problem wants several points
    choices: BranchingRows | None = None  # if given, the search branches on one of them


@dataclass(frozen=True)
class Offer:
    """A relaxation's claim that it suits a problem."""

    reason: str
    # A limit on the work. A finite budget makes this a *trial*, after which the next relaxation
    # takes over.
    budget: float = np.inf
    may_go_on: bool = False  # whether it may pass its budget if no other relaxation follows
    # The work of the whole search, if that is known beforehand. The others then get short trials.
    known_work: float | None = None
    may_lose_to_cuts: bool = False  # whether a solver's cuts may do more, so that one runs beside


@dataclass(frozen=True, eq=False)
class OpenNode:
    """A node as a relaxation sees it, when it searches a subtree."""

    box: Box
    bound: float
    state: Any


@dataclass(frozen=True)
class Slice:
    """The limits of one search below a node. The node itself is expanded in any case."""

    cutoff: float  # a node with this bound is dropped
    nodes: int
    work: float


@dataclass(frozen=True, eq=False)
class Searched:
    """What a slice has made of a node."""

    nodes: list[OpenNode]  # those still open; the first is the next in depth-first order
    count: int  # how many it expanded
    least_closed: float  # the least bound among those that it dropped
    failures: int  # the latest nodes in a row that got no bound


def unheard(so_far: Relaxed) -> float:
    """The default listener, which ignores the progress and never lowers the target."""
    return np.inf


class Relaxation:
    """A way to bound the nodes of one problem.

    `work` adds up its effort, counted from iterations and sizes and never from the clock. One
    unit is about a second of a core.
    """

    NAME: ClassVar[str]
    GIVES_LEMMAS: ClassVar[bool] = False  # for a proof file
    GIVES_SCORES: ClassVar[bool] = True  # for branching
    GIVES_CHOICES: ClassVar[bool] = False  # for branches with many children
    STARTS_FROM_PARENT: ClassVar[bool] = False  # a node is far slower without its parent's state
    RESUMES_LAST_SOLVE: ClassVar[bool] = False  # a node is cheap if it is near the last node solved
    SEARCHES_SUBTREES: ClassVar[bool] = False  # it has `search`, since its nodes are cheap
    CUTS_OFF_LISTED: ClassVar[bool] = False  # its bound can pass the points in `listed`
    # The form in which the relaxation needs `problem.convex`, or None if it does not read that.
    CONVEX_FORM: ClassVar[str | None] = None
    # The heuristics search for points after 0, 1, 4, 9, ... times this many nodes.
    NODES_PER_SEARCH: ClassVar[int] = 1
    # A trial spends this share of its budget in any case, since the first nodes predict badly.
    SURE_SHARE: ClassVar[float] = 0.03

    def __init__(self, problem: Problem) -> None:
        self.work = 0.0
        # A long solve calls the listener after each round. The listener returns the latest target,
        # which may have fallen.
        self.listener: Callable[[Relaxed], float] = unheard
        # In a search for several points, this gives those in a box that are listed already. A bound
        # need not hold for them.
        self.listed: Callable[[Box], list[np.ndarray]] = lambda _: []

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        """Return None if the relaxation cannot bound this problem, or is not worth trying."""
        raise NotImplementedError

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        """Raise the bound until it reaches `target`, or until branching is the quicker way. `box`
        holds the integers' bounds, and `state` is the parent's, or None."""
        raise NotImplementedError

    def can_search(self) -> bool:
        """Whether `search` is still the quicker way."""
        return self.SEARCHES_SUBTREES

    def search(
        self, node: OpenNode, piece: Slice, offer: Callable[[np.ndarray], float], stop: Stop
    ) -> Searched:
        """Branch and bound below the node, until the slice is spent. `offer` takes each point that
        may beat the cutoff, and returns the new cutoff."""
        raise NotImplementedError


def trial_budget(problem: Problem) -> float:
    """The work for which a cheap relaxation would still beat the semidefinite one."""
    return _WORK_PER_ENTRY * problem.binaries**2


def by_reduced_costs(bound: float, reduced: np.ndarray) -> np.ndarray:
    """The children's bounds. `bound` takes each binary at its cheaper end, so the child at the
    other end is higher by the size of the reduced cost."""
    return bound + np.stack([-reduced, reduced]).clip(0)


def linear_lemma(
    kind: str,
    box: Box,
    bound: float,
    children: np.ndarray,
    evidence: dict[str, Any],
    probes: np.ndarray,
) -> dict[str, Any]:
    """A step of a proof, whose `evidence` shows the bound and those of the children `probes`."""
    integers, values = np.divmod(probes, 2)
    return {
        "lemma": kind,
        "word": word(*box),
        "bound": bound,
        "probes": probes,
        "probe_bounds": children[values, integers],
        **evidence,
    }


def until_stalled(patience: float, window: int) -> Callable[[float, float], bool]:
    """A test that takes each round's bound and target, and says when to stop: at the target, or
    when it is more than `patience` rounds away at the pace of the last `window` rounds."""
    history: list[float] = []

    def enough(bound: float, target: float) -> bool:
        history.append(bound)
        if bound >= target:
            return True
        if len(history) <= window:
            return False
        pace = (bound - history[-1 - window]) / window
        return pace * patience < target - bound

    return enough
