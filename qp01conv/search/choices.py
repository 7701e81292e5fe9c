"""Pick the row `sum = 1` to branch on, such as an item or a location of a QAP."""

import numpy as np

from qp01conv.presolve.automorphisms import Group
from qp01conv.relaxations.contract import BranchingRows
from qp01conv.search.node import Node


def easiest_choice(choices: BranchingRows, node: Node, group: Group | None) -> list[int]:
    """The free binaries of the row whose children need the least work in all, the hardest first.

    Of the binaries that a symmetry maps to each other, only one gets a child.
    """
    is_free = node.lower < node.upper
    orbits = group.orbits if group else np.arange(len(is_free))
    options = []
    for members in np.split(choices.rows.indices, choices.rows.indptr[1:-1]):
        free = members[is_free[members]]
        if len(free):
            distinct = np.unique(orbits[free], return_index=True)[1]
            options.append((choices.efforts[free[distinct]].sum(), free))
    _, free = min(options, key=lambda option: option[0])
    return list(free[np.argsort(-choices.efforts[free], kind="stable")].tolist())
