"""Carry the end of a node's solve over to a descendant, which then needs far fewer steps."""

from dataclasses import dataclass

import numpy as np

from qp01conv.inequalities import FAMILIES
from qp01conv.inequalities.family import Fixing
from qp01conv.sdp.cuts import Cuts

_DAMPING = 1.0  # of the fixed spins' covariance; with less, the start overshoots


@dataclass(frozen=True, eq=False)
class WarmStart:
    """`spins` and `rows` list the node's own by their numbers at the root."""

    spins: np.ndarray
    rows: np.ndarray
    cuts: Cuts
    diagonal: np.ndarray
    moments: np.ndarray
    stiffness: float
    bound: float

    @property
    def nbytes(self) -> int:
        return self.moments.nbytes + 16 * len(self.cuts)

    def handed_down(self, values: np.ndarray, rows: np.ndarray) -> "WarmStart":
        """For the node with these values of the root's spins, and these of its rows."""
        fixing = fixing_between(values[self.spins], self.rows, rows)
        cuts, absorbed = inherited(self.cuts, fixing)
        free = fixing.values == 0
        diagonal = self.diagonal[free[1:]] - absorbed[1:]
        moments = _conditioned(self.moments.astype(float), fixing.values[1:])
        spins = np.r_[0, self.spins[free]]
        return WarmStart(spins, rows, cuts, diagonal, moments, self.stiffness, self.bound)


def fixing_between(values: np.ndarray, old_rows: np.ndarray, new_rows: np.ndarray) -> Fixing:
    stays = np.isin(old_rows, new_rows)
    return Fixing(values, np.where(stays, np.searchsorted(new_rows, old_rows), -1))


def inherited(cuts: Cuts, fixing: Fixing) -> tuple[Cuts, np.ndarray]:
    """The cuts after the fixing, and by spin what the diagonal takes over from the others."""
    keys, absorbed = np.full(len(cuts), -1), np.zeros(fixing.numbers.max() + 1)
    for family in FAMILIES:
        if len(own := cuts[span := cuts.span_of(family)]):
            result = family.inherited(own, fixing)
            keys[span] = result.keys
            absorbed += result.absorbed
    return Cuts.summed(keys[keys >= 0], cuts.multipliers[keys >= 0]), absorbed


def _conditioned(moments: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The moments given the nonzero values, as if the spins were normally distributed.

    With gain G = cov(free, given) / cov(given), the means move by G times the surprise, and the
    covariance loses G cov(given, free).
    """
    means = moments[0, 1:]
    covariance = moments[1:, 1:] - np.outer(means, means)
    given, free = values != 0, values == 0
    across = covariance[given][:, free]
    gain = np.linalg.solve(covariance[given][:, given] + _DAMPING * np.eye(given.sum()), across).T
    first = np.r_[1, (means[free] + gain @ (values - means)[given]).clip(-1, 1)]
    result = np.outer(first, first)
    result[1:, 1:] += covariance[free][:, free] - gain @ across
    return result
