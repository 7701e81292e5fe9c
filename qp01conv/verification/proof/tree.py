"""Follow a proof's tree, whose lemmas and permutations have been checked already.

The splits part all 0-1 points into leaves, with the child that sets a binary to 1 first. Take an
optimal point in the earliest leaf that has one. A step may drop points that break a row, or that
have an image in an earlier leaf, since it is none of those. Any other point that is dropped or
closed counts with a bound, and so does each open node. The least of these bounds the optimum.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qp01conv.verification.proof.problem import Problem, indices, require

Path = tuple[int, ...]  # the literals 2 k + value of the splits that lead to a node


@dataclass
class _Node:
    word: np.ndarray | None  # its box; None once it has no point that matters
    bound: float


class Tree:
    """It holds only the open nodes."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.model
        self._root = (model.lower + model.upper - 1).astype(np.int8)
        self._open = {Path(): _Node(self._root, -np.inf)}
        self._closed: tuple[float, Path] = np.inf, ()
        self._before_trial: tuple[Path, _Node, tuple[float, Path]] | None = None
        self.nodes = 0

    def weakest(self) -> tuple[float, str]:
        """The bound on the optimum, and in words the node that sets it."""
        least = min(((node.bound, path) for path, node in self._open.items()), default=self._closed)
        bound, path = min(least, self._closed)
        return bound, f"{'closed' if least >= self._closed else 'open'} {name_of(path)}"

    def follow(self, record: dict[str, Any]) -> None:
        if "trial" in record:
            self._begin_trial() if record["trial"] == "begin" else self._end_trial()
            return
        problem, path = self._problem, tuple(indices(record["node"], 2 * self._problem.n).tolist())
        require(path in self._open, "it is not an open node")
        node, children = self._open[path], np.full(2 * problem.n, -np.inf)
        for step in record["steps"]:
            if node.word is None or (word := problem.propagated(node.word)) is None:
                node.word = None
            elif "lemma" in step:
                node.word = word
                self._apply(step, node, children)
            elif "exclude" in step:
                literals = indices(step["exclude"], 2 * problem.n)
                self._close(max(node.bound, children[literals].min()), path)
                node.word = _without(word, literals)
            else:
                require(self._before_trial is None, "a trial uses a symmetry")
                zeros = indices(step["zeros"], problem.n)
                for k, g in zip(zeros.tolist(), step["permutations"], strict=True):
                    is_inside = ((word[g] == self._root) | (self._root == 0)).all()
                    is_earlier = is_inside and _has_earlier_image(word, k, g, path)
                    require(is_earlier, f"its permutation does not show that binary {k} may be 0")
                node.word = _without(word, 2 * zeros + 1)
        if record["then"] == "open":
            return
        del self._open[path]
        self.nodes += 1
        word = None if node.word is None else problem.propagated(node.word)
        if record["then"] == "closed":
            self._close(np.inf if word is None else node.bound, path)
            return
        k = int(indices(record["then"], problem.n))
        require(2 * k not in path and 2 * k + 1 not in path, "it splits on a binary again")
        for literal in (2 * k, 2 * k + 1):
            own = None if word is None else _without(word, np.array([literal ^ 1]))
            bound = np.inf if own is None else max(node.bound, children[literal])
            self._open[*path, literal] = _Node(own, bound)

    def _apply(self, lemma: dict[str, Any], node: _Node, children: np.ndarray) -> None:
        word = self._problem.spins(lemma["word"])
        require(((word == node.word) | (word == 0)).all(), "a lemma's box does not hold the node")
        literals = indices(lemma.get("probes", []), len(children))
        np.maximum.at(children, literals, lemma.get("probe_bounds", []))
        either = children.reshape(-1, 2).min(axis=1).max(initial=-np.inf)
        node.bound = max(node.bound, float(lemma["bound"]), float(either))

    def _close(self, bound: float, path: Path) -> None:
        self._closed = min(self._closed, (float(bound), path))

    def _begin_trial(self) -> None:
        require(
            len(self._open) == 1 and not self._before_trial, "a trial begins beside other nodes"
        )
        ((path, node),) = self._open.items()
        self._before_trial = path, _Node(node.word, node.bound), self._closed
        self._closed = np.inf, path

    def _end_trial(self) -> None:
        """Its node is open again, with the bound that the trial has reached."""
        require(self._before_trial, "a trial ends that has not begun")
        assert self._before_trial
        bound, (path, node, self._closed) = self.weakest()[0], self._before_trial
        self._open, self._before_trial = {path: _Node(node.word, max(node.bound, bound))}, None

    def check_ended(self) -> None:
        require(self._before_trial is None, "it ends within a trial")


def name_of(path: Any) -> str:
    splits = ", ".join(f"{literal // 2}={literal % 2}" for literal in path)
    return f"node {splits}" if splits else "root"


def _without(word: np.ndarray, literals: np.ndarray) -> np.ndarray | None:
    """The box in which these literals are false."""
    word = word.copy()
    for literal in literals.tolist():
        if word[literal // 2] == 2 * (literal % 2) - 1:
            return None
        word[literal // 2] = 1 - 2 * (literal % 2)
    return word


def _has_earlier_image(word: np.ndarray, k: int, g: np.ndarray, path: Path) -> bool:
    """Whether x[g] leaves the path for an earlier child, for each x of the box with x_k = 1."""
    for literal in path:
        source = g[literal // 2]
        is_one = source == k or word[source] > 0
        if is_one != literal % 2:
            return bool(is_one) or word[k] < 0
    return bool(word[k] < 0)
