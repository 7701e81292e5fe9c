"""The rows that bound one added variable each, as floors and ceilings over the original's."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.region import Region


@dataclass(frozen=True, eq=False)
class Envelopes:
    """Row k keeps column owner[k] between slopes[k] x + floor[k] and slopes[k] x + ceiling[k]."""

    owner: np.ndarray
    slopes: sp.csr_array
    floor: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, converted: Model, rows: np.ndarray, region: Region) -> Self:
        """Each of the rows has one added variable."""
        A, n = converted.A[rows], region.size
        own = A[:, n:]
        coefficient = own.data.astype(Long)
        slopes, constant = region.split_fixed(A[:, :n])
        slopes.data /= -np.repeat(coefficient, np.diff(slopes.indptr))
        sides = np.stack([converted.row_lower[rows], converted.row_upper[rows]])
        ends = (sides - constant) / coefficient
        return cls(own.indices + n, slopes, *np.where(coefficient > 0, ends, ends[::-1]))

    def floors(self, rows: np.ndarray) -> sp.csr_array:
        """As rows [c, d] for c'x + d."""
        return sp.hstack([self.slopes[rows], self.floor[rows, None]], format="csr")
