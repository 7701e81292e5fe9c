"""Bound nodes in other processes, on this machine or on a Dask cluster.

A job brings all that it needs, so any worker can take it, or take it again after another is lost.
"""

import hashlib
import os
import pickle
import threading
import time
from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.runtime.threads import borrowed_threads
from qp01conv.tree.branching import Brancher
from qp01conv.tree.node import Incumbent, Node
from qp01conv.tree.problem import BinaryProblem
from qp01conv.tree.semidefinite import SemidefiniteBounds

_latest = threading.local()  # each worker keeps the brancher of the problem that it saw last


@dataclass(frozen=True, eq=False)
class Parcel:
    """A problem, packed once for all its jobs."""

    digest: str
    content: bytes

    @classmethod
    def of(cls, problem: BinaryProblem) -> Self:
        content = pickle.dumps(problem)
        return cls(hashlib.sha256(content).hexdigest(), content)


@dataclass(frozen=True, eq=False)
class Expansion:
    children: list[Node]
    point: np.ndarray | None  # a better one, or None
    least_pruned: float


def expand(parcel: Parcel, node: Node, best_cost: float, seconds: float) -> Expansion:
    if getattr(_latest, "digest", None) != parcel.digest:
        problem = pickle.loads(parcel.content)
        _latest.brancher = Brancher(problem, SemidefiniteBounds(problem.model), os.getpid())
        _latest.digest, _latest.problem = parcel.digest, problem
        borrowed_threads().__enter__()  # for the worker's life; each core has a worker of its own
    incumbent, deadline = Incumbent(_latest.problem), time.monotonic() + seconds
    incumbent.cost = best_cost
    children = _latest.brancher.expand(node, incumbent, lambda: time.monotonic() >= deadline)
    return Expansion(children, incumbent.point, incumbent.least_pruned)
