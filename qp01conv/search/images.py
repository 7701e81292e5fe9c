"""The images of a point under the symmetries that a search relies on.

The search keeps one point of each orbit. Taking images again and again brings back the others.
"""

from collections.abc import Iterator

import numpy as np

from qp01conv.analysis.graph import connected_parts
from qp01conv.presolve.automorphisms import symmetry_group
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.symmetry import BrokenSymmetry


class Images:
    def __init__(self, problem: Problem, symmetry: BrokenSymmetry) -> None:
        self._problem = problem
        model = problem.model
        n = model.num_variables
        # Branching uses only subgroups of this group.
        self._permutations = symmetry_group(model).generators[:, :n]

        # The root's fixings rest on symmetries of the standard form, in its own variables.
        whole = problem.standard.model
        number = {name: i for i, name in enumerate(whole.variable_names)}
        self._whole_permutations: list[tuple[list[int], list[int]]] = []
        self._complemented: list[np.ndarray] = []
        for step in symmetry.proof:
            for generator in step.get("generators", ()):
                moved = [number[name] for name in generator]
                images = [number[name] for name in generator.values()]
                self._whole_permutations.append((moved, images))
            if step["rule"] == "complement":
                part = connected_parts(whole)[: whole.num_variables]
                for name in step["fixed"]:
                    self._complemented.append(np.flatnonzero(part == part[number[name]]))

    @property
    def has_permutations(self) -> bool:
        """If not, a node must not look for any: it might find some that cost too much here."""
        return len(self._permutations) > 0

    def of(self, point: np.ndarray) -> Iterator[np.ndarray]:
        """An image may be infeasible, since a later step's symmetries need the earlier fixings."""
        for permutation in self._permutations:
            yield point[permutation]
        columns = self._problem.columns
        whole = self._problem.whole_point(point)
        for moved, images in self._whole_permutations:
            image = whole.copy()
            image[images] = whole[moved]
            yield image[columns]
        for part in self._complemented:
            image = whole.copy()
            image[part] = 1 - whole[part]
            yield image[columns]
