"""The rows that bound one added variable each, as affine floors and ceilings on it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long, exact_products, sum_of_products
from qp01conv.verification.region import Region


@dataclass(frozen=True, eq=False)
class Envelopes:
    """Row k keeps column owner[k] between slopes[k] x + floor[k] and slopes[k] x + ceiling[k]."""

    owner: np.ndarray
    slopes: sp.csr_array
    floor: np.ndarray
    ceiling: np.ndarray
    weight: np.ndarray  # the size of the owner's coefficient
    fixed_sizes: np.ndarray  # of the fixed terms that the floor and the ceiling include
    rows: np.ndarray  # where each is in the converted model

    @classmethod
    def of(cls, converted: Model, rows: np.ndarray, region: Region) -> Self:
        """Solve each of the rows for its one added variable."""
        is_void = (converted.row_lower[rows] == np.inf) | (converted.row_upper[rows] == -np.inf)
        if is_void.any():
            name = converted.row_names[rows[is_void.argmax()]]
            raise CheckError(f"row {name} must be infinite, so it leaves no point")
        is_crossed = converted.row_lower[rows] > converted.row_upper[rows]
        if is_crossed.any():
            name = converted.row_names[rows[is_crossed.argmax()]]
            raise CheckError(f"row {name} has sides that cross, so it leaves no point")
        A = converted.A[rows]
        n = region.size
        own = A[:, n:]
        coefficient = own.data.astype(Long)
        slopes, fixed_terms = region.split_fixed(A[:, :n])
        row_of = np.repeat(np.arange(len(rows)), np.diff(slopes.indptr))
        typed = slopes.data
        slopes.data = typed / -coefficient[row_of]
        product, lost = exact_products(slopes.data, -coefficient[row_of])
        is_blurred = region.wide[slopes.indices] & ((product != typed) | (lost != 0))
        if is_blurred.any():
            k = is_blurred.argmax()
            raise CheckError(
                f"row {converted.row_names[rows[row_of[k]]]} cannot be checked over the wide range "
                f"of {region.names[slopes.indices[k]]}, unless its added variable has a power of "
                "two as its coefficient"
            )
        sides = np.stack([converted.row_lower[rows], converted.row_upper[rows]])
        ends = _less_fixed_terms(sides, fixed_terms, region.lower) / coefficient
        floor, ceiling = np.where(coefficient > 0, ends, ends[::-1])
        weight = abs(coefficient)
        fixed_sizes = abs(fixed_terms) @ region.reach / weight
        return cls(own.indices + n, slopes, floor, ceiling, weight, fixed_sizes, rows)

    def most_overlap(self, count: int) -> np.ndarray:
        """How far each column can pass a floor or a ceiling before that breaks the tolerance."""
        heaviest = np.ones(count, Long)
        np.maximum.at(heaviest, self.owner, self.weight)
        return tolerances.FEASIBILITY / heaviest

    def rounding(self, rows: np.ndarray, region: Region) -> np.ndarray:
        """How far our floors of these rows can be off. The slope of a wide variable is exact."""
        return OWN_ROUNDING * (abs(self.floors(rows)) @ np.append(region.reach * ~region.wide, 1))

    def floors(self, rows: np.ndarray) -> sp.csr_array:
        """The floors of these rows, each as a row [c, d] for c'x + d."""
        return sp.hstack([self.slopes[rows], self.floor[rows, None]], format="csr")


def _less_fixed_terms(sides: np.ndarray, terms: sp.csr_array, values: np.ndarray) -> np.ndarray:
    """The sides less the terms at these values. Huge terms that cancel swallow no small one."""
    result = sides.astype(Long)
    has_terms = abs(terms) @ (values != 0) > 0
    for side, row in np.argwhere(np.isfinite(sides) & has_terms).tolist():
        columns, coefficients = row_entries(terms, row)
        taken = zip(-coefficients, values[columns], strict=True)
        result[side, row] = sum_of_products([[sides[side, row]], *taken])
    return result
