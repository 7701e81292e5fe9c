"""Save a search as a checkpoint, and restore its nodes from one."""

import math
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.errors import CheckError, WriteError, warn
from qp01conv.formats.checkpoint import FIXINGS, Checkpoint, write_checkpoint
from qp01conv.formats.reduction_record import reduction_record
from qp01conv.formats.report import fingerprint
from qp01conv.planning.prepare import PreparedSolve
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.problem import Problem
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node
from qp01conv.solving.proving import ProofWriter

# A kill loses the work since the last save. Saving more often takes time from the search.
_LEAST_SECONDS = 5.0
_SHARE_OF_TIME = 0.02

Range = tuple[float | None, float | None]


class Saver:
    """A save that fails keeps the last checkpoint, and sets `failure` until a save succeeds."""

    def __init__(self, path: str, prepared: PreparedSolve, proof: ProofWriter | None) -> None:
        if not os.path.isdir(os.path.dirname(os.path.abspath(path))):
            raise WriteError(f"cannot write {path}: its folder does not exist")
        self.failure: str | None = None
        self._proof = proof
        self._path = path
        self._prepared = prepared
        self._fingerprint = fingerprint(prepared.given)
        self._due = -math.inf

    def now_and_then(self, search: Search) -> None:
        if time.monotonic() < self._due:
            return
        had_failed = self.failure is not None
        self.save(search)
        if self.failure and not had_failed:
            warn(f"{self.failure}; the search goes on, and will try again")

    def save(self, search: Search) -> None:
        started = time.monotonic()
        place = self._proof.place() if self._proof else None
        # After a failed write of the proof, only the checkpoint saved before still matches it.
        if self._proof and place is None:
            return
        checkpoint = self._checkpoint(search, place)
        name = self._prepared.given.name
        try:
            write_checkpoint(checkpoint, name, self._fingerprint, self._path)
            self.failure = None
        except WriteError as error:
            self.failure = str(error)
        self._due = started + max(_LEAST_SECONDS, (time.monotonic() - started) / _SHARE_OF_TIME)

    def _checkpoint(self, search: Search, place: tuple[int, int] | None) -> Checkpoint:
        incumbent = search.incumbent
        problem = incumbent.problem
        nodes = search.nodes
        checkpoint = Checkpoint(
            presolve=reduction_record(self._prepared.given) | self._prepared.records(),
            variables=list(problem.model.variable_names[: problem.binaries]),
            constant=problem.precision.constant,
            best=None,
            closed_bound=incumbent.least_pruned,
            nodes=[(_word(problem, *node.box), node.bound) for node in nodes],
            searched=search.count,
            is_ordered=all(node.is_ordered for node in nodes),
            proof=place,
        )
        point = incumbent.point
        if problem.is_binary:
            best = None if point is None else _word(problem, point, point)
            return replace(checkpoint, best=best, paths=[list(node.path) for node in nodes])

        root = Node.root(problem)
        checkpoint = replace(checkpoint, ranges=[_ranges(problem, node, root) for node in nodes])
        if point is None:
            return checkpoint
        values = self._prepared.presolved.back(problem.whole_point(point)).tolist()
        names = self._prepared.given.variable_names
        return replace(checkpoint, point=dict(zip(names, values, strict=True)))


def _word(problem: Problem, lower: np.ndarray, upper: np.ndarray) -> str:
    """A letter for each binary: at 0, free, or at 1."""
    n = problem.binaries
    # The sum of a binary's bounds is 0, 1 or 2, which is the index of its letter in FIXINGS.
    states = (lower[:n] + upper[:n]).astype(int)
    letters = np.frombuffer(FIXINGS.encode(), np.uint8)
    return letters[states].tobytes().decode()


def _ranges(problem: Problem, node: Node, root: Node) -> dict[str, Range]:
    """The bounds of the general integers that branching has changed."""
    changed = np.flatnonzero((node.lower != root.lower) | (node.upper != root.upper))
    general = changed[changed >= problem.binaries]
    return {problem.model.variable_names[i]: (node.lower[i], node.upper[i]) for i in general}


def restored_nodes(
    checkpoint: Checkpoint, presolved: Presolved, incumbent: Incumbent, use_symmetry: bool
) -> list[Node]:
    """The stored open nodes. The incumbent gets the best point and the closed nodes' bound."""
    problem = incumbent.problem
    all_ranges = checkpoint.ranges or [{}] * len(checkpoint.nodes)
    stored_names = chain(checkpoint.variables, *all_ranges)
    if not set(presolved.model.variable_names).issuperset(stored_names):
        raise CheckError("the checkpoint is damaged: it has a variable that the model lacks")
    boxes = _StoredBoxes(checkpoint.variables, problem)
    # Stored bounds are costs, which leave out a constant. That constant may be different now.
    shift = problem.precision.cost(checkpoint.constant)

    if checkpoint.best is not None:
        best = boxes.box(checkpoint.best, {})[0].astype(float)
        _warn_if_infeasible(presolved, problem.whole_point(best))
        incumbent.offer(best)
    if checkpoint.point:
        point = [checkpoint.point.get(name, 0.0) for name in presolved.original.variable_names]
        incumbent.offer(presolved.forward(np.array(point))[problem.columns])
    if checkpoint.closed_bound is not None:
        incumbent.least_pruned = checkpoint.closed_bound + shift

    nodes = []
    for (word, stored_bound), ranges in zip(checkpoint.nodes, all_ranges, strict=True):
        bound = -np.inf if stored_bound is None else stored_bound + shift
        nodes.append(Node(*boxes.box(word, ranges), bound, may_be_symmetric=use_symmetry))
    has_same_binaries = sorted(checkpoint.variables) == sorted(problem.model.variable_names)
    if checkpoint.paths is None or not problem.is_binary or not has_same_binaries:
        return nodes
    # A path lists its branches as 2 * variable + value. Map the stored numbers to the current ones.
    literals = [2 * boxes.number[name] + value for name in checkpoint.variables for value in (0, 1)]
    is_ordered = checkpoint.is_ordered and use_symmetry
    return [
        replace(node, path=tuple(literals[x] for x in path), is_ordered=is_ordered)
        for node, path in zip(nodes, checkpoint.paths, strict=True)
    ]


def _warn_if_infeasible(presolved: Presolved, best: np.ndarray) -> None:
    """An earlier release gave some rows a wider tolerance, and closed nodes against such points."""
    violation = presolved.original.violation(presolved.back(best))
    if violation:
        warn(
            f"the checkpoint's best point is not feasible, since {violation}; its closed nodes "
            "may leave a gap, so name a new checkpoint to search them again"
        )


class _StoredBoxes:
    """Turns stored nodes into bounds on the current problem's integers.

    Variables are matched by name, since a later release may order or fix them differently.
    """

    def __init__(self, stored_binaries: Sequence[str], problem: Problem) -> None:
        names = problem.model.variable_names
        self.number = {name: i for i, name in enumerate(names[: problem.integers])}
        place = {name: k for k, name in enumerate(stored_binaries)}
        # A binary that was not stored gets place -1, where `box` appends the letter for "free".
        self._places = np.array([place.get(name, -1) for name in names[: problem.binaries]], int)
        self._root = Node.root(problem)

    def box(self, word: str, ranges: Mapping[str, Range]) -> Box:
        # State 0 is fixed at 0, state 1 is free, and state 2 is fixed at 1.
        states = np.array([FIXINGS.index(letter) for letter in word + "-"])[self._places]
        lower = self._root.lower.copy()
        upper = self._root.upper.copy()
        lower[: len(states)] = states == 2
        upper[: len(states)] = states > 0
        for name in ranges.keys() & self.number.keys():
            low, high = ranges[name]
            if low is not None:
                lower[self.number[name]] = low
            if high is not None:
                upper[self.number[name]] = high
        return lower, upper
