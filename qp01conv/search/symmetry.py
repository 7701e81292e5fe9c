"""Symmetry at a node: of all the images of a point, the search needs only the first in the tree.

A node's *path* lists the literals 2 k + value that it has branched on, and the child that sets a
binary to 1 comes first. An image comes earlier than a point of the node if it has a 1 where the
path has a 0, and every 1 that the path has before that. This is lexicographic reduction (van
Doornmalen and Hojny), and orbital branching is the case of a symmetry that keeps the node's box.
"""

from functools import cached_property

import numpy as np

from qp01conv.presolve.automorphisms import Group, automorphisms
from qp01conv.presolve.problem import Problem
from qp01conv.search.node import Node

_MOST_LISTED = 3_000_000  # entries of all the permutations; a larger group only gives its orbits


class Symmetries:
    """The image of x under a permutation g is x[g]."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _listed(self) -> np.ndarray | None:
        model, k = self._problem.model, self._problem.integers
        group = automorphisms(model, np.zeros(model.num_variables))
        if group.order * k > _MOST_LISTED:
            return None
        generators, latest = group.generators[:, :k].astype(np.intc), [np.arange(k, dtype=np.intc)]
        known = {latest[0].tobytes(): latest[0]}
        while latest:
            products = {g.tobytes(): g for g in np.array(latest)[:, generators].reshape(-1, k)}
            latest = [known.setdefault(key, g) for key, g in products.items() if key not in known]
        return np.array([*known.values()])

    def keeping(self, node: Node) -> Group | None:
        """Those that keep the node's box, on the integers; None if they move no free one."""
        model, k = self._problem.model, len(node.lower)
        marks = np.unique(np.stack(node.box), axis=1, return_inverse=True)[1].ravel()
        if node.is_ordered and (listed := self._listed) is not None:
            generators = listed[(marks[listed] == marks).all(axis=1)]
        else:
            generators = automorphisms(
                model, np.pad(marks, (0, model.num_variables - k))
            ).generators
        is_moved = (generators[:, :k] != np.arange(k)).any(axis=0)
        return Group(generators[:, :k], np.nan) if is_moved[node.lower < node.upper].any() else None

    def excluded(self, node: Node) -> dict[int, np.ndarray]:
        """The binaries that must be 0, each with a permutation that gives an earlier image if it is
        1. One that the node has at 1 already shows that the node is not needed."""
        if not (node.is_ordered and node.path) or (listed := self._listed) is None:
            return {}
        variables, values = np.divmod(node.path, 2)
        sources, is_wanted = listed[:, variables], values == 1
        is_one, is_free = node.lower[sources] == 1, (node.lower < node.upper)[sources]
        # With a 0 of the path as the goal, count what the image lacks: a free binary 1, a 0 more.
        lacks = np.where(is_one, 0, np.where(is_free, 1, 2))
        before = np.cumsum(lacks * is_wanted, axis=1)
        found = {}
        for g, place in zip(*np.nonzero((before + lacks <= 1) & ~is_wanted), strict=True):
            missing = np.flatnonzero(is_free[g, :place] & is_wanted[:place])
            found[int(sources[g, missing[0] if len(missing) else place])] = listed[g]
        return found


def transversal(group: Group, k: int) -> dict[int, np.ndarray]:
    """For each other variable j of the orbit of k, a permutation g of the group with g[k] = j."""
    found, latest = {k: np.arange(group.generators.shape[1])}, [k]
    for j in latest:
        images, first = np.unique(group.generators[:, j], return_index=True)
        for image, generator in zip(images.tolist(), first.tolist(), strict=True):
            if image not in found:
                found[image] = group.generators[generator][found[j]]
                latest.append(image)
    del found[k]
    return found
