"""What the original's rows and bounds say about every point that it accepts."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, WIDE, Long, least_over_box, sums
from qp01conv.verification.decimals import room_for_decimals
from qp01conv.verification.forcing import narrowed_bounds
from qp01conv.verification.limits import accepted_sides, typed_sides
from qp01conv.verification.pinning import Pins
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, Rows, without_fixed
from qp01conv.verification.whole_rows import whole_limits, whole_multiple

_ENTRIES_AT_ONCE = 2**22  # larger chunks take more memory, and smaller ones more calls
_LARGEST_EXACT = 2.0 ** np.finfo(Long).nmant  # every whole number up to this is a Long


class Region:
    """The bounds and rows that hold at every point that the model accepts.

    Literals are numbered: 2i is x_i, and 2i + 1 is 1 - x_i.
    """

    def __init__(
        self, model: Model, tolerance: float = tolerances.FEASIBILITY, room: Any = 0.0
    ) -> None:
        """The rows get `room` besides their tolerance, by side and row."""
        self.size = model.num_variables
        self.names = model.variable_names
        self.binary = model.binary
        self.model = model
        self._tolerance = tolerance
        decimals = np.zeros((2, model.num_rows)) if tolerance else room_for_decimals(model)
        accepted = AcceptedRows.of(model, tolerance).widened_by(decimals + room)
        pins = Pins.of(model, accepted, decimals.max(axis=0))
        pinned = pins.lower, pins.upper
        self.drifts = pins.drifts
        self.accepted = pins.widened(accepted)
        rows = self.accepted.linear(*pinned, self.binary)
        self.lower, self.upper = narrowed_bounds(rows, *pinned, model.integer)
        self.fixed = self.lower == self.upper
        rows = self.accepted.linear(self.lower, self.upper, self.binary)
        self.rows = Rows.join([rows, _through_definitions(rows, self.binary)])
        # A variable is wide if its size can pass WIDE. Its reach is the largest size for which
        # rounding is charged.
        extent = np.maximum(-self.lower, self.upper)
        self.wide = ~self.fixed & (extent > WIDE)
        self.reach = np.where(self.wide, WIDE, extent)
        # A sum over the box has terms this large, unless it is infinite.
        ends = abs(np.stack([self.lower, self.upper]))
        self.finite_extent = np.where(np.isfinite(ends), ends, 0).max(axis=0)
        self.bounded_integer = model.integer & np.isfinite(extent)

    @cached_property
    def unbounded(self) -> np.ndarray:
        """A mask of the variables with an infinite range."""
        return np.isinf(self.upper - self.lower)

    @cached_property
    def as_typed(self) -> "Region | None":
        """The region in which only rows on integers have a tolerance; None if it is plainly empty.

        Without theirs, the last digit of a side could shut out a point that needs none.
        """
        model = self.model
        limits = tolerances.row_limits(model, self._tolerance)
        lower, upper = np.where(limits.discrete, accepted_sides(limits), typed_sides(model))
        try:
            return Region(model.replace(row_lower=lower, row_upper=upper), 0.0)
        except CheckError:
            return None

    def simplify(self, polynomials: Polynomials) -> Polynomials:
        """The same functions on feasible points, with no fixed variable and no binary squared."""
        return without_fixed(polynomials, self.lower, self.upper).collect(self.binary)

    def centred(self, polynomials: Polynomials) -> Polynomials:
        """The same functions of s in -1..1, where x = centre + radius * s. A binary's s is a spin.

        The polynomials are simplified, and their variables bounded.
        """
        bounded = np.isfinite(self.upper - self.lower)
        lower = np.where(bounded, self.lower, 0).astype(Long)
        upper = np.where(bounded, self.upper, 0).astype(Long)
        centred = polynomials.substitute((lower + upper) / 2, (upper - lower) / 2)
        return centred.collect(np.zeros(self.size, dtype=bool))

    def split_fixed(self, rows: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
        """The rows' terms in variables that are not fixed, and their other terms."""
        return _columns(rows, ~self.fixed), _columns(rows, self.fixed)

    @cached_property
    def binary_rows(self) -> Rows:
        """What the rows say about the free binaries, whatever the other variables do.

        A row that is nearly a multiple of a whole row is kept, and that whole row is added.
        """
        others = _columns(self.rows.A, ~self.binary)
        low, high = self.rows.lower, self.rows.upper
        rows = Rows(
            _columns(self.rows.A, self.binary),
            _least_for_certain(Rows(-others, low, high), self.lower, self.upper),
            -_least_for_certain(Rows(others, -high, -low), self.lower, self.upper),
        )
        least = least_over_box(rows.A, self.lower, self.upper)
        most = -least_over_box(-rows.A, self.lower, self.upper)
        can_be_broken = (rows.lower > least) | (rows.upper < most)
        rows = rows[can_be_broken & (least < most)]
        whole, is_whole = whole_rows_of(rows)
        return Rows.join([whole, rows[~is_whole]])

    @cached_property
    def equalities(self) -> Rows:
        """The equations over the free binaries. All are whole, as a tolerance widens the rest."""
        return self.binary_rows[self.binary_rows.lower == self.binary_rows.upper]

    @cached_property
    def conflicts(self) -> sp.csr_array:
        """Entry (l, r) is the share of one-sided row r's slack that literal l takes when true.

        A row forbids two literals together if their shares sum past 1.
        """
        sides, limits = self.binary_rows.one_sided()
        slack = limits - least_over_box(sides, self.lower, self.upper)
        slack += tolerances.EPSILON * (abs(sides).sum(axis=1) + abs(limits))
        entries = sides.tocoo()
        literal = 2 * entries.col + (entries.data < 0)  # 1 - x where the coefficient is negative
        row = entries.row
        share = abs(entries.data) / slack[row]
        # Two shares can only sum past 1 in a row that has one above a half.
        tight = np.isin(row, row[share > 0.5]) & (share > 0)
        shape = 2 * self.size, max(1, len(limits))
        return sp.csr_array((share[tight], (literal[tight], row[tight])), shape)

    def forbids(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each pair of literals, whether a single row rules out that both are true."""
        degree = np.diff(self.conflicts.indptr)
        forbidden = np.zeros(len(first), dtype=bool)
        possible = np.flatnonzero((degree[first] > 0) & (degree[second] > 0))
        step = max(1, _ENTRIES_AT_ONCE // max(1, degree.max(initial=0)))
        for start in range(0, len(possible), step):
            pairs = possible[start : start + step]
            shares = self.conflicts[first[pairs]] + self.conflicts[second[pairs]]
            forbidden[pairs] = shares.max(axis=1).toarray().ravel() > 1
        return forbidden


def _through_definitions(rows: Rows, binary: np.ndarray) -> Rows:
    """The rows that change when variables are replaced by the binaries that define them."""
    terms = rows.A.tocoo()
    is_other = ~binary[terms.col] & (terms.data != 0)
    # A definition is an equation with one variable that is no binary, at a coefficient of 1 or -1.
    has_one_other = np.bincount(terms.row, is_other, len(rows)) == 1
    usable = (rows.lower == rows.upper) & has_one_other
    defining = usable[terms.row] & is_other & (abs(terms.data) == 1)
    variables, first = np.unique(terms.col[defining], return_index=True)
    definitions = rows[terms.row[defining][first]]
    signs = terms.data[defining][first]
    factors = sp.csr_array(rows.A[:, variables] @ sp.diags_array(signs))
    shifts = factors @ definitions.lower
    A = sp.csr_array(rows.A - factors @ definitions.A)
    changed = (np.diff(factors.indptr) > 0) & (np.diff(A.indptr) > 0)
    # Each binary's new coefficient is a sum of products, and so is each side.
    own = abs(rows.A) @ binary + _side_sizes(rows)
    sizes = own + abs(factors) @ (abs(definitions.A) @ binary + abs(definitions.lower))
    is_whole = _is_whole(rows) & (abs(factors) @ ~_is_whole(definitions) == 0)
    room = _rounding(sizes, is_whole) * (1 + np.diff(factors.indptr))
    return Rows(A, rows.lower - shifts - room, rows.upper - shifts + room)[changed]


def _least_for_certain(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Each row's lower side plus the least of its terms over the box, less our rounding."""
    terms = rows.A.tocoo()
    ends = np.where(terms.data > 0, lower[terms.col], upper[terms.col])
    ends = np.where(np.isfinite(ends), ends, 0)  # an infinite sum has no rounding
    sizes = sums(terms.row, abs(terms.data * ends), len(rows))
    sizes += _side_sizes(rows) * (sizes > 0)
    has_whole_ends = np.bincount(terms.row, ends != ends.round(), len(rows)) == 0
    room = _rounding(sizes, _is_whole(rows) & has_whole_ends)
    return rows.lower + least_over_box(rows.A, lower, upper) - room


def _rounding(sizes: np.ndarray, is_whole: np.ndarray) -> np.ndarray:
    """The error in sums of these sizes. Sums of whole numbers have none, while they fit."""
    return np.where(is_whole & (sizes < _LARGEST_EXACT), 0, OWN_ROUNDING * sizes)


def _is_whole(rows: Rows) -> np.ndarray:
    terms = rows.A.tocoo()
    has_whole_terms = np.bincount(terms.row, terms.data != terms.data.round(), len(rows)) == 0
    return has_whole_terms & (rows.lower == rows.lower.round()) & (rows.upper == rows.upper.round())


def _side_sizes(rows: Rows) -> np.ndarray:
    return np.nan_to_num(abs(np.stack([rows.lower, rows.upper])), posinf=0).max(axis=0)


def _columns(rows: sp.csr_array, kept: np.ndarray) -> sp.csr_array:
    """The matrix with zeros in the other columns."""
    result = sp.csr_array(rows, dtype=Long, copy=True)
    result.data *= kept[result.indices]
    result.eliminate_zeros()
    result.sort_indices()
    return result


def whole_rows_of(rows: Rows) -> tuple[Rows, np.ndarray]:
    """The whole rows that rows on binaries imply, and a mask of those that were whole already.

    Each is in lowest terms and starts with a positive number, so that parallel rows merge.
    """
    is_whole = np.zeros(len(rows), dtype=bool)
    # The tightest limits found so far, by a row's columns and coefficients.
    found: dict[tuple[tuple[int, ...], tuple[int, ...]], tuple[float, float]] = {}
    for row in range(len(rows)):
        columns, a = rows.terms(row)
        low = rows.lower[row]
        high = rows.upper[row]
        is_whole[row] = (a == a.round()).all()
        whole = a if is_whole[row] else whole_multiple(a)
        if whole is None:
            continue
        if not is_whole[row]:
            box = np.outer([0, 1], np.ones(len(a)))
            (low, high), _ = whole_limits(a, (low, high), whole, box)
        numbers = [int(number) for number in whole]
        divisor = math.gcd(*numbers)
        if numbers[0] <= 0:
            divisor = -divisor
        sides = [low, high] if divisor > 0 else [high, low]
        low, high = np.array(sides, Long) / Long(divisor)
        key = tuple(columns.tolist()), tuple(number // divisor for number in numbers)
        known_low, known_high = found.get(key, (-np.inf, np.inf))
        found[key] = max(known_low, np.ceil(low)), min(known_high, np.floor(high))
    starts = np.cumsum([0, *(len(support) for support, _ in found)])
    columns = np.array([column for support, _ in found for column in support], dtype=int)
    values = np.array([Long(value) for _, numbers in found for value in numbers], dtype=Long)
    A = sp.csr_array((values, columns, starts), (len(found), rows.A.shape[1]))
    lower, upper = np.array([*found.values()], dtype=Long).reshape(-1, 2).T
    return Rows(A, lower, upper), is_whole
