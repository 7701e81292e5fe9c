"""The value of an added variable whose rows have few variables, from all their 0-1 points.

One variable need not be binary. It is tried at its ends and its middle: a maximum of affine
functions is convex, so if it is on one line at those three points, it is that line throughout.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE, Long, rounding_in
from qp01conv.verification.envelopes import Envelopes
from qp01conv.verification.exact_fit import exact_fit
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region

_POINTS_AT_ONCE = 2**19  # larger chunks take more memory, and smaller ones more calls
# A convex function that is within d of a line at its ends and its middle is within 3 d between.
_BETWEEN_POINTS = 3
_ROUNDINGS = 12  # in a floor at a point and in a change of variable, besides one for each variable
# A row may be off by a share of its terms at their variables' sizes, which are about 1. Our own
# rounding is a share of the terms at their bounds, and past this bound it takes too much of that.
_LOOSEST_BOUND = 64


@dataclass(frozen=True, eq=False)
class Fit:
    """Each column's value is within `slack` of the polynomial that it owns.

    It passes a floor or a ceiling by at most `overlap`.
    """

    columns: np.ndarray
    polynomials: Polynomials
    slack: np.ndarray
    overlap: np.ndarray


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Each added column takes the end of its range that its cost prefers.

    A `tied` column is in one of the original's rows, so its range must be a single value.
    """

    converted: Model
    envelopes: Envelopes
    tied: np.ndarray
    region: Region

    def fits(self, most_variables: np.ndarray) -> Iterator[Fit]:
        """Fit the columns with a quadratic value, and at most so many variables in their rows."""
        region = self.region
        owner = self.envelopes.owner
        rows = np.flatnonzero(most_variables[owner] >= 0)
        shape = len(most_variables), len(owner)
        rows_of = sp.csr_array((np.ones(len(rows)), (owner[rows], rows)), shape)
        # A column's support is the variables in its rows. Binaries come first, and any other last.
        order = np.argsort(~region.binary, kind="stable")
        supports = (rows_of @ (self.envelopes.slopes != 0))[:, order]
        supports.sort_indices()
        sizes = np.diff(supports.indptr)
        others = (supports != 0) @ (~region.binary[order]).astype(int)
        bounded = (supports @ region.unbounded[order]) == 0
        usable = (sizes <= most_variables) & bounded & (others <= 1)
        for size, mixed in itertools.product(np.unique(sizes[usable]).tolist(), (False, True)):
            # `others` counts the variables that are not binary: 1 if `mixed`, and else 0.
            alike = np.flatnonzero(usable & (sizes == size) & (others == mixed))
            step = _POINTS_AT_ONCE >> size  # each column has about 2^size points
            for start in range(0, len(alike), step):
                columns = alike[start : start + step]
                variables = order[supports[columns].indices].reshape(len(columns), size)
                yield self._fit(columns, variables, mixed)

    def _fit(self, columns: np.ndarray, variables: np.ndarray, mixed: bool) -> Fit:
        """Fit columns whose rows have these variables, of which the last is no binary if `mixed`.

        The work is done in u from 0 to 1, where x = start + width * u.
        """
        region = self.region
        size = variables.shape[1]
        varying = np.isfinite(region.upper - region.lower) & ~region.fixed
        start = np.where(varying, region.lower, 0).astype(Long)
        width = np.where(varying, region.upper - start, 1)
        levels: list[tuple[float, ...]] = [(0, 1)] * size
        if mixed:
            levels[-1] = (0, 1, 0.5)
        grid = np.array([(*point, 1) for point in itertools.product(*levels)], dtype=Long)
        low, high, scale, has_room = self._ends(columns, variables, start, width, grid)

        sign = 1 if self.converted.sense == "min" else -1
        value = np.where(sign * self.converted.q[columns, None] >= 0, low, high)
        finite = np.isfinite(value).all(axis=1)
        value[~finite] = 0
        first, second, terms = _interpolated(value, grid)
        monomials = grid[:, first] * grid[:, second]
        miss = abs(terms @ monomials.T - value).max(axis=1)
        miss += np.where(self.tied[columns], abs(high - low).max(axis=1), 0)
        overlap = (low - high).max(axis=1)  # positive where a floor is above a ceiling
        scale = np.maximum(scale, abs(value).max(axis=1))
        allowed = NEGLIGIBLE * scale
        fits = finite & has_room & (miss <= allowed)

        blur = rounding_in(size + _ROUNDINGS) * scale  # of each floor and each ceiling
        overlap += 2 * blur
        miss += np.where(self.tied[columns], 3, 1) * blur
        miss += rounding_in(len(first)) * abs(terms).sum(axis=1)
        most_overlap = self.envelopes.most_overlap(self.converted.num_variables)[columns]
        is_coarse = (8 * blur > most_overlap) | (
            8 * blur * self._magnifiers[columns] > tolerances.FEASIBILITY
        )
        is_loose = ~region.model.integer & (region.finite_extent > _LOOSEST_BOUND)
        is_coarse |= self.tied[columns] & is_loose[variables].any(axis=1)
        is_blurred = fits & (region.wide[variables].any(axis=1) | is_coarse)

        factors = np.c_[variables, np.full(len(columns), region.size)]
        fitted = Polynomials.of(
            columns[:, None], factors[:, first], factors[:, second], terms * ~is_blurred[:, None]
        )
        if mixed:
            fitted = fitted.substitute(-start / width, 1 / width)
        if is_blurred.any():
            exact, miss[is_blurred], overlap[is_blurred] = self._exact_fits(columns[is_blurred])
            fitted = Polynomials.join([fitted, exact])
        good = fits & (overlap <= np.minimum(allowed + 4 * blur, most_overlap))
        slack = miss * (_BETWEEN_POINTS if mixed else 1)
        fitted = fitted[np.isin(fitted.owner, columns[good])]
        return Fit(columns[good], fitted, slack[good], overlap.clip(min=0)[good])

    @cached_property
    def _magnifiers(self) -> np.ndarray:
        """By tied column, the most that one of its rows makes of an error in each added column."""
        terms = abs(self.converted.A[:, self.region.size :]).tocoo()
        totals = np.bincount(terms.row, terms.data)
        magnifiers = np.zeros(self.converted.num_variables)
        np.maximum.at(magnifiers, self.region.size + terms.col, totals[terms.row])
        return np.where(self.tied, magnifiers, 0)

    def _exact_fits(self, columns: np.ndarray) -> tuple[Polynomials, list[float], list[float]]:
        """The columns' polynomials, misses and overlaps, with no rounding of our own."""
        fits = []
        terms = []
        for column, places in zip(columns, _places(self.envelopes.owner, columns), strict=True):
            rows = self.envelopes.rows[places]
            fit = exact_fit(self.converted, int(column), rows, self.tied[column], self.region)
            fits.append(fit)
            terms += [(column, *term) for term in fit.terms]
        polynomials = Polynomials.of(*np.array(terms, Long).reshape(-1, 4).T)
        return polynomials, [fit.miss for fit in fits], [fit.overlap for fit in fits]

    def _ends(
        self,
        columns: np.ndarray,
        variables: np.ndarray,
        start: np.ndarray,
        width: np.ndarray,
        grid: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each column's least and greatest value at each grid point, and the size of its rows.

        The last is whether it has a value everywhere if each row may miss by its own rounding.
        """
        envelopes = self.envelopes
        converted = self.converted
        rows = np.flatnonzero(np.isin(envelopes.owner, columns))
        column_of = np.searchsorted(columns, envelopes.owner[rows])
        slopes = envelopes.slopes[rows].tocoo()
        _, place = np.nonzero(variables[column_of[slopes.row]] == slopes.col[:, None])
        in_u = np.zeros((len(rows), grid.shape[1]), Long)
        in_u[slopes.row, place] = slopes.data * width[slopes.col]
        in_u[:, -1] = envelopes.slopes[rows] @ start
        heights = in_u @ grid.T

        def ends(give: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            low = np.tile(converted.lower[columns, None].astype(Long), len(grid))
            high = np.tile(converted.upper[columns, None].astype(Long), len(grid))
            np.maximum.at(low, column_of, heights + (envelopes.floor[rows] - give)[:, None])
            np.minimum.at(high, column_of, heights + (envelopes.ceiling[rows] + give)[:, None])
            return low, high

        low, high = ends(np.zeros(len(rows)))
        row_sizes = abs(in_u).sum(axis=1)
        scale = np.where(np.isfinite(low), abs(low), 0).max(axis=1)
        np.maximum.at(scale, column_of, row_sizes)
        has_room = np.asarray((low <= high).all(axis=1))
        if not has_room.all():
            # Where two ends meet, the column's own term is as large as either.
            own_term = np.minimum(abs(low), abs(high)).clip(max=scale[:, None])
            least, most = ends(NEGLIGIBLE * (row_sizes + envelopes.fixed_sizes[rows]))
            has_room |= (least <= most + NEGLIGIBLE * own_term).all(axis=1)
        return low, high, scale, has_room


def _places(owners: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """For each column, the places at which it is the owner."""
    order = np.argsort(owners)
    ends = np.searchsorted(owners[order], [columns, columns + 1])
    return [order[start:end] for start, end in ends.T]


def _interpolated(value: np.ndarray, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factors and coefficients of the quadratics that have these values next to the origin.

    The coefficients are the first and second differences of the values v along the unit vectors.
    """
    one = grid.shape[1] - 1
    number = {
        tuple(np.flatnonzero(point[:one]).tolist()): k
        for k, point in enumerate(grid)
        if 0.5 not in point  # the middle points only test the fit
    }

    def v(*ones: int) -> np.ndarray:
        """The values at the corner where just these variables are 1."""
        return value[:, number[ones]]

    terms = {(one, one): v()}
    terms |= {(i, one): v(i) - v() for i in range(one)}
    terms |= {(i, j): v(i, j) - v(i) - v(j) + v() for i, j in itertools.combinations(range(one), 2)}
    first, second = np.array([*terms]).T
    return first, second, np.stack([*terms.values()], axis=1)
