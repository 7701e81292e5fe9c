"""Symmetry at a node: of all the images of a point, the search needs only the first in the tree.

A node's *path* lists the literals 2 k + value that it has branched on, and the child that sets a
binary to 1 comes first. An image comes earlier than a point of the node if it has a 1 where the
path has a 0, and every 1 that the path has before that. This is lexicographic reduction (van
Doornmalen and Hojny), and orbital branching is the case of a symmetry that keeps the node's box.
"""

from functools import cached_property

import numpy as np

from qp01conv.presolve.automorphisms import Group, automorphisms, symmetry_group
from qp01conv.presolve.problem import Problem
from qp01conv.search.node import Node

# The most entries in a list of all permutations. Of a larger group, only the orbits are used.
_MOST_LISTED = 3_000_000


class Symmetries:
    """The image of x under a permutation g is x[g]."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _listed(self) -> np.ndarray | None:
        """Every permutation of the group, on the integers. None if there are too many."""
        integers = self._problem.integers
        group = symmetry_group(self._problem.model)
        if group.order * integers > _MOST_LISTED:
            return None
        generators = group.generators[:, :integers].astype(np.intc)
        identity = np.arange(integers, dtype=np.intc)
        known = {identity.tobytes(): identity}
        # Multiply the newest permutations by each generator, until that gives nothing new.
        newest = [identity]
        while newest:
            products = np.array(newest)[:, generators].reshape(-1, integers)
            newest = []
            for g in products:
                key = g.tobytes()
                if key not in known:
                    known[key] = g
                    newest.append(g)
        return np.array(list(known.values()))

    def keeping(self, node: Node) -> Group | None:
        """The symmetries that keep the node's box. None if they move no free integer."""
        model = self._problem.model
        integers = len(node.lower)
        # Two integers have the same colour if they have the same bounds.
        _, colours = np.unique(np.stack(node.box), axis=1, return_inverse=True)
        colours = colours.ravel()
        listed = self._listed if node.is_ordered else None
        if listed is not None:
            keeps_box = (colours[listed] == colours).all(axis=1)
            generators = listed[keeps_box]
        else:
            all_colours = np.pad(colours, (0, model.num_variables - integers))
            generators = automorphisms(model, all_colours).generators[:, :integers]
        is_moved = (generators != np.arange(integers)).any(axis=0)
        if not is_moved[node.lower < node.upper].any():
            return None
        # The group's order is not needed, so it is left unknown.
        return Group(generators, np.nan)

    def excluded(self, node: Node) -> dict[int, np.ndarray]:
        """The binaries that must be 0, each with the permutation that shows it.

        If such a binary were 1, the permutation would give an earlier image. So if the node has
        fixed it at 1 already, the node is not needed.
        """
        listed = self._listed if node.is_ordered and node.path else None
        if listed is None:
            return {}
        variables, values = np.divmod(node.path, 2)
        path_has_one = values == 1
        # The image under permutation g gives the path's p-th variable the value of sources[g, p].
        sources = listed[:, variables]
        is_one = node.lower[sources] == 1
        is_free = (node.lower < node.upper)[sources]
        # The fixings that each source needs to be 1: none if it is 1, and one if it is free. A
        # source fixed at 0 counts as two, so that no single fixing makes up for it.
        shortfall = np.where(is_free, 1, 2)
        shortfall[is_one] = 0
        shortfall_before = np.cumsum(shortfall * path_has_one, axis=1)
        # At a 0 of the path, the image comes earlier once at most one free binary is set to 1.
        is_nearly_earlier = (shortfall_before + shortfall <= 1) & ~path_has_one
        zeros = {}
        for g, place in zip(*np.nonzero(is_nearly_earlier), strict=True):
            missing = np.flatnonzero(is_free[g, :place] & path_has_one[:place])
            # The binary to exclude is the free source among the path's 1s, or else the source here.
            deciding_place = missing[0] if len(missing) else place
            zeros[int(sources[g, deciding_place])] = listed[g]
        return zeros


def transversal(group: Group, k: int) -> dict[int, np.ndarray]:
    """For each other variable j of the orbit of k, a permutation g of the group with g[k] = j."""
    found = {k: np.arange(group.generators.shape[1])}
    queue = [k]
    for j in queue:
        images, first = np.unique(group.generators[:, j], return_index=True)
        for image, generator in zip(images.tolist(), first.tolist(), strict=True):
            if image not in found:
                found[image] = group.generators[generator][found[j]]
                queue.append(image)
    del found[k]
    return found
