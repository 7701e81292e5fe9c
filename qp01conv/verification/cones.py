"""Second-order cones: is a row one as written, and which linear rows does it imply?

A cone is z'Mz <= c u v, for z = (1, x), a convex M, and u, v >= 0, which may be one variable. For
any point p and any number r > 0, the inequalities of Cauchy and Schwarz and of the means give

    p'Mz  <=  sqrt(p'Mp) sqrt(z'Mz)  <=  sqrt(p'Mp) sqrt(c) (r u + v / r) / 2.

So a poor p or r weakens that row, and never falsifies it.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.curvature import concave_variable, rounding_share, sure_curvature
from qp01conv.verification.rows import Rows

_SPARE = 4  # M may lack this many times the rounding that `convert` allows, which is charged


@dataclass(frozen=True, eq=False)
class Cone:
    sign: int  # 1 for a row with an upper side, and -1 for one with a lower side
    side: float
    head: np.ndarray  # the columns of u and v
    directions: np.ndarray  # -1 where a variable of the head is never positive, and else 1
    weight: float
    columns: np.ndarray
    matrix: sp.csr_array  # over (1, x[columns])
    shift: np.ndarray  # adding this to the diagonal makes the matrix convex

    @classmethod
    def of(cls, model: Model, row: int) -> Self | None:
        has_upper = np.isfinite(model.row_upper[row])
        if has_upper == np.isfinite(model.row_lower[row]):
            return None
        sign = 1 if has_upper else -1
        side = model.row_upper[row] if has_upper else model.row_lower[row]
        P = sign * model.quadratic_rows[row].tocsr()
        slopes = sign * model.A[[row]]
        used = np.union1d(P.indices, slopes.indices)
        has_square = P.diagonal()[used] > 0
        columns = used[has_square]
        others = used[~has_square]
        # The variables without a square must be the head, and be in just that one term.
        entries = P[others].tocoo()
        if len(others) not in (1, 2) or entries.nnz != len(others) or slopes[:, others].nnz:
            return None
        if not np.array_equal(entries.col, others[::-1][entries.row]):
            return None
        head = others[[0, -1]]
        directions = np.select([model.lower[head] >= 0, model.upper[head] <= 0], [1, -1], 0)
        weight = -entries.data.sum() * directions.prod()
        border = slopes[:, columns] / 2
        corner = sp.csr_array([[-sign * side]])
        matrix = sp.block_array(
            [[corner, border], [border.T, P[columns][:, columns]]], format="csr"
        )
        filled = np.flatnonzero(abs(matrix).sum(axis=1))
        block = matrix[filled][:, filled]
        if weight <= 0 or not len(filled) or (2 * border != slopes[:, columns]).nnz:
            return None
        rounding = _SPARE * rounding_share(block)
        if concave_variable(block, rounding) is not None:
            return None
        is_regular = concave_variable(block, -rounding) is None
        shift = matrix.diagonal() * (0.0 if is_regular else 2 * rounding)
        return cls(sign, side, head, directions, weight, columns, matrix, shift)

    def with_sure_shift(self, is_fixed: np.ndarray) -> Self:
        """The cone with a shift that no error in an eigenvalue can have left too small."""
        # A lack costs least in the corner, whose factor is the number 1, and on a fixed variable.
        lack = -sure_curvature(self.matrix, np.r_[False, ~is_fixed[self.columns]])
        last_digits = tolerances.EPSILON * (self.matrix.diagonal() + lack)
        return replace(self, shift=np.where(lack > 0, lack + last_digits, 0))

    def implied_rows(
        self, points: sp.csr_array, ratios: np.ndarray, side: float, reach: np.ndarray
    ) -> Rows:
        """A row for each p among the `points`, with its r, if the cone's side is moved to `side`.

        Rounding is charged at each variable's `reach`. If that is infinite, so is a row's side.
        """
        sizes = np.r_[1, reach[self.columns]]
        matrix = self.matrix + sp.diags_array(self.shift)
        rounding = rounding_share(self.matrix) + tolerances.ROUNDING
        rounding += tolerances.EPSILON * len(sizes)
        slopes = points @ matrix
        slope_errors = rounding * (abs(points) @ abs(matrix))
        squares = (slopes * points + slope_errors * abs(points)).sum(axis=1)
        squares = squares.clip(min=0) + np.finfo(float).tiny  # which covers an underflow
        norms = np.sqrt(squares) * (1 + rounding)
        # The root of a sum is at most the sum of the roots.
        is_shifted = self.shift > 0
        with np.errstate(over="ignore", invalid="ignore"):
            excess = max(0.0, self.sign * (side - self.side))
            excess += self.shift[is_shifted] @ sizes[is_shifted] ** 2
            limits = norms * np.sqrt(excess) + slope_errors @ sizes
        limits = np.where(np.isnan(limits), np.inf, limits) - slopes[:, [0]].toarray()[:, 0]
        pick = sp.eye_array(len(reach), format="csr")
        on_head = np.c_[ratios, 1 / ratios] * self.directions * np.sqrt(self.weight) / 2
        A = slopes[:, 1:] @ pick[self.columns]
        A = A - sp.csr_array(norms[:, None] * on_head) @ pick[self.head]
        return Rows(sp.csr_array(A), np.full(len(limits), -np.inf), limits)
