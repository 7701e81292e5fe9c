"""What follows from the linear rows on binaries that a claim leaves as they are."""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import whole_rows_of
from qp01conv.verification.rows import AcceptedRows, Rows
from qp01conv.verification.spellings.claim import Claim
from qp01conv.verification.whole_rows import whole_limits, whole_multiple

_MOST_POINTS = 20_000  # enumeration stops past this, and only the other proofs are tried

Range = tuple[float, float]


class KeptRows:
    """The rows that a claim keeps, written as B x <= b, and the bounds that they prove."""

    def __init__(self, claim: Claim) -> None:
        accepted = AcceptedRows.of(claim.model)
        is_changed = claim.dropped.copy()
        is_changed[claim.rewritten] = True
        lower = np.where(is_changed, -np.inf, accepted.lower)
        upper = np.where(is_changed, np.inf, accepted.upper)
        kept = AcceptedRows(accepted.polynomials, lower, upper, accepted.exact)
        rows = kept.linear(*claim.box, claim.binary)
        weight_of_others = abs(rows.A) @ (~claim.binary).astype(float)
        self._rows = rows[weight_of_others == 0]
        # An LP would gain from the tolerance on an inexact row, so add the row's whole form too.
        is_inexact = abs(self._rows.A - self._rows.A.rint()).sum(axis=1) > 0
        whole, _ = whole_rows_of(self._rows[is_inexact])
        B, b = Rows.join([self._rows, whole]).one_sided()
        self._unrounded = B, b
        self._B = B.astype(float)
        self._b = b.astype(float)
        self._one = claim.one
        self._columns = self._B.tocsc()
        noise = tolerances.ROUNDING * abs(self._B).sum(axis=1)
        least_activity = self._B.minimum(0).sum(axis=1)
        self._room = self._b - least_activity + noise

    def points(self, columns: np.ndarray) -> np.ndarray | None:
        """By point and column, the 0-1 points that no single row rules out. None if too many."""
        local = self._columns[:, columns]
        rows, counts = np.unique(local.indices, return_counts=True)
        rows = rows[counts > 1]
        a = local[rows].toarray()
        points = np.zeros((1, 0), dtype=bool)
        room = self._room[rows][None]
        for k in range(len(columns)):
            # Each point is continued twice, with this column at 0 and at 1.
            room_at_zero = room + a[:, k].clip(max=0)
            room_at_one = room - a[:, k].clip(min=0)
            room = np.vstack([room_at_zero, room_at_one])
            new_column = np.arange(len(room)) >= len(points)
            points = np.c_[np.vstack([points, points]), new_column]
            fits = (room >= 0).all(axis=1)
            points = points[fits]
            room = room[fits]
            if len(points) > _MOST_POINTS:
                return None
        return points

    def most(
        self, columns: np.ndarray, a: np.ndarray, enough: float, given: dict[int, int]
    ) -> float:
        """An upper bound on a'x over these columns, where the binaries in `given` are fixed.

        A linear program is only solved if the bound over the box is above `enough`.
        """
        bound = a.clip(min=0).sum()
        if bound <= enough or not len(self._b) or not a.any():
            return bound
        from scipy.optimize import linprog

        used = np.union1d(self._B.indices, columns)
        B = self._B[:, used]
        costs = np.zeros(len(used), Long)
        box = np.tile([0.0, 1.0], (len(used), 1))
        costs[np.searchsorted(used, columns)] = a
        for x, value in given.items():
            box[used == x] = value
        unit = abs(costs).max()
        sizes = abs(B).sum(axis=1).clip(min=1e-300)
        scaled = (-costs / unit).astype(float)
        result = linprog(scaled, sp.diags_array(1 / sizes) @ B, self._b / sizes, bounds=box)
        if not result.success:
            return bound
        # Any multipliers that are not negative prove a bound, so the solver is not trusted.
        duals = (-unit * result.ineqlin.marginals / sizes).clip(min=0).astype(Long)
        unrounded_B, unrounded_b = self._unrounded
        slopes = costs - unrounded_B[:, used].T @ duals
        most_over_box = (slopes[:, None] * box).max(axis=1).sum()
        return min(bound, duals @ unrounded_b + most_over_box)

    def range_within(self, row: Polynomials, lower: float, upper: float) -> Range | None:
        """Bounds on a collected polynomial on binaries, or None if they pass the limits."""
        columns = np.setdiff1d(np.r_[row.first, row.second], self._one)
        first, second = np.searchsorted(columns, [row.first, row.second])
        M = sp.coo_array((row.value, (first, second)), (len(columns) + 1,) * 2)
        points = self.points(columns)
        if points is not None:
            x = np.c_[points, np.ones(len(points))]
            values = (x[:, first] * x[:, second]) @ row.value
            if ((lower <= values) & (values <= upper)).all():
                return values.min(initial=upper), values.max(initial=lower)
        return self._by_cases(columns, M, lower, upper) or self._as_square(columns, M, lower, upper)

    def _by_cases(
        self, columns: np.ndarray, M: sp.coo_array, lower: float, upper: float
    ) -> Range | None:
        """The polynomial may be affine once one variable is fixed, and then LPs bound it."""
        cases = affine_cases(M, common_factors(M)[:1])
        if not cases:
            return None
        ends = {1: -np.inf, -1: -np.inf}  # the greatest value, and minus the least
        for given, affine in cases:
            fixed = {columns[k]: value for k, value in given.items()}
            for sign, side in ((1, upper), (-1, lower)):
                limit = sign * (side - affine[-1])
                most = self.most(columns, sign * affine[:-1], limit, fixed)
                if most > limit:
                    return None
                ends[sign] = max(ends[sign], most + sign * affine[-1])
        return -ends[-1], ends[1]

    def _as_square(
        self, columns: np.ndarray, M: sp.coo_array, lower: float, upper: float
    ) -> Range | None:
        """The polynomial may be nearly c t^2 + d t + e, for a whole t that one row limits."""
        n = len(columns)
        A = self._rows.A
        has_few_terms = 2 * M.nnz < n * (n - 1)  # a square has all n (n - 1) / 2 products
        if has_few_terms or n < 2:
            return None
        dense = M.toarray()
        has_just_these = (np.diff(A.indptr) == n) & (np.diff(A[:, columns].indptr) == n)
        for row in np.flatnonzero(has_just_these):
            typed = A[[row]][:, columns].toarray()[0]
            whole = whole_multiple(typed)
            if whole is None:
                continue
            box = np.outer([0, 1], np.ones(n))
            limits = self._rows.lower[row], self._rows.upper[row]
            (low, high), _ = whole_limits(typed, limits, whole, box)
            low = max(low, whole[whole < 0].sum())
            high = min(high, whole[whole > 0].sum())
            least, most = _range_as_square(dense, whole.astype(Long), low, high)
            if lower <= least and most <= upper:
                return least, most
        return None


def _range_as_square(M: np.ndarray, w: np.ndarray, low: float, high: float) -> tuple[float, float]:
    """Bound the polynomial by fitting c t^2 + d t + e to it, for a whole t = w'x in low..high."""
    n = len(w)
    # c and d are read from the first product and the first linear term, with x^2 = x.
    c = M[0, 1] / (2 * w[0] * w[1])
    d = M[0, n] / w[0] - c * w[0]
    error = abs(M[:n, :n] - 2 * c * np.triu(np.outer(w, w), 1)).sum()
    error += abs(M[:n, n] - c * w**2 - d * w).sum()
    # The extremes are at the ends, or at the whole numbers next to the vertex.
    vertex = -d / (2 * c) if c else 0
    t = np.clip(np.r_[low, high, np.floor(vertex) + np.arange(2)], low, high)
    values = c * t**2 + d * t + M[n, n]
    return values.min() - error, values.max() + error


def common_factors(M: sp.coo_array) -> list[int]:
    """The variables that are in every product of a polynomial, whose last variable is 1."""
    is_product = M.col < M.shape[0] - 1
    counts = np.bincount(np.r_[M.row[is_product], M.col[is_product]])
    return np.flatnonzero(counts == is_product.sum()).tolist()


def affine_cases(M: sp.coo_array, given: list[int]) -> list[tuple[dict[int, int], np.ndarray]]:
    """The polynomial's slopes and constant, for each value of the `given` variable.

    With no variable given there is one case. The list is empty if some case is not affine.
    """
    one = M.shape[0] - 1
    fixings = [{k: value} for k in given for value in (0, 1)] if given else [{}]
    cases = []
    for values in fixings:
        factor = np.ones(one + 1)
        place = np.arange(one + 1)
        for variable, value in values.items():
            factor[variable] = value
            place[variable] = one
        first, second = np.sort([place[M.row], place[M.col]], axis=0)
        if (second < one).any():
            return []
        affine = np.zeros(one + 1, Long)
        np.add.at(affine, first, M.data * factor[M.row] * factor[M.col])
        cases.append((values, affine))
    return cases
