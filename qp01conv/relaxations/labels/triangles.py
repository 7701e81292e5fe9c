"""Triangle inequalities on regions.

The *spin* of a group's region is 1 if the group's label is in the region, and -1 if not. It is
linear in the binaries. Any three spins have 1 + ab + ac + bc >= 0, also with signs changed.

Spin g * regions + r belongs to region r of group g. A *code* is twice a spin, plus 1 for its
negative. A triangle has the codes of spins of three groups, from the largest down.
"""

from dataclasses import dataclass

import numpy as np

from qp01conv.relaxations.contract import Stop
from qp01conv.relaxations.labels._loops import sweep, violated, weights_of
from qp01conv.relaxations.labels.structure import Program

_LEAST_VIOLATION = 0.01
_ADDED_PER_SPIN = 15  # triangles in one round
_TRIPLES_BETWEEN_STOPS = 50_000_000  # of spins; they take under a tenth of a second


@dataclass(frozen=True, eq=False)
class Triangles:
    codes: np.ndarray
    multipliers: np.ndarray

    @classmethod
    def none(cls) -> "Triangles":
        return cls(np.zeros((0, 3), np.intc), np.zeros(0, np.float32))

    def __len__(self) -> int:
        return len(self.codes)

    def active(self, scale: float = 1.0) -> "Triangles":
        """Those with a multiplier, which is multiplied by `scale`."""
        is_active = self.multipliers > 0
        return Triangles(self.codes[is_active], self.multipliers[is_active] * scale)

    def among(self, is_kept: np.ndarray, regions: int) -> "Triangles":
        """Those whose groups are all kept, with the groups numbered anew."""
        groups = self.codes // (2 * regions)
        dropped_before = np.cumsum(~is_kept)[groups]
        codes = (self.codes - 2 * regions * dropped_before).astype(np.intc)
        survives = is_kept[groups].all(axis=1)
        return Triangles(codes[survives], self.multipliers[survives])

    def with_violated(self, moments: np.ndarray, regions: int, stop: Stop) -> "Triangles":
        """The active ones, and those that the spins' moments violate most."""
        kept = self.active()
        added = _ADDED_PER_SPIN * len(moments)
        codes, violations = _most_violated(moments, regions, added + len(kept), stop)
        as_number = (2 * len(moments)) ** np.arange(3, dtype=np.int64)
        is_new = ~np.isin(codes @ as_number, kept.codes @ as_number)
        worst_first = np.argsort(-violations[is_new], kind="stable")
        new = codes[is_new][worst_first[:added]]
        zeros = np.zeros(len(new), np.float32)
        return Triangles(np.vstack([kept.codes, new]), np.append(kept.multipliers, zeros))


def _most_violated(
    moments: np.ndarray, regions: int, count: int, stop: Stop
) -> tuple[np.ndarray, np.ndarray]:
    """The codes and violations of the `count` worst triangles and their ties, or after a stop of
    the worst so far."""
    spins = len(moments)
    codes = Triangles.none().codes
    violations = np.zeros(0, np.float32)
    least = _LEAST_VIOLATION
    length = 1 + _TRIPLES_BETWEEN_STOPS // spins**2
    for first in range(0, spins, length):
        if first and stop():
            break
        new_codes, new = violated(moments, regions, least, first, min(first + length, spins))
        codes = np.vstack([codes, new_codes])
        violations = np.append(violations, new)
        if len(violations) > count:
            last_kept = np.partition(violations, -count)[-count]
            codes = codes[violations >= last_kept]
            violations = violations[violations >= last_kept]
            # Only a worse triangle can still get in, and a higher floor makes the search quicker.
            least = float(last_kept)
    return codes, violations


class Spins:
    """The linear map from the variables' moments to the spins', and its transpose.

    Both work on the blocks below the diagonal, group by group.
    """

    def __init__(self, program: Program, coefficients: np.ndarray) -> None:
        """Row r of `coefficients` has those of every group's spin r."""
        self.regions = len(coefficients)
        self.count = self.regions * program.groups
        self._parts = [
            (span, slice(g * self.regions, (g + 1) * self.regions), coefficients[:, span].copy())
            for g, span in enumerate(program.spans)
        ]
        self._grams = np.array([own @ own.T for _, _, own in self._parts])
        self._halfway = np.zeros((self.count, program.order), coefficients.dtype)
        self._moments = np.zeros((self.count, self.count), coefficients.dtype)

    def moments(self, of_variables: np.ndarray) -> np.ndarray:
        halfway = self._halfway
        for span, spins, own in self._parts[1:]:
            earlier = slice(1, span.start)
            np.matmul(own, of_variables[span, earlier], out=halfway[spins, earlier])
        for span, spins, own in self._parts[:-1]:
            later = slice(spins.stop, None)
            np.matmul(halfway[later, span], own.T, out=self._moments[later, spins])
        return self._moments

    def write_products(self, triangles: Triangles, out: np.ndarray) -> None:
        """Write the matrix of the sum of ab + ac + bc, times each triangle's multiplier."""
        multipliers = triangles.multipliers.astype(float)
        weights = weights_of(triangles.codes, multipliers, self.count).astype(out.dtype)
        halfway = self._halfway
        for span, spins, own in self._parts[:-1]:
            later = slice(spins.stop, None)
            np.matmul(weights[later, spins], own, out=halfway[later, span])
        for span, spins, own in self._parts[1:]:
            earlier = slice(1, span.start)
            np.matmul(own.T, halfway[spins, earlier], out=out[span, earlier])

    def enforce(self, triangles: Triangles, of_variables: np.ndarray) -> None:
        """Change the multipliers in place, so that their push brings these moments nearer to
        meeting the triangles."""
        moments = self.moments(of_variables)
        sweep(moments, self._grams, triangles.codes, triangles.multipliers)
