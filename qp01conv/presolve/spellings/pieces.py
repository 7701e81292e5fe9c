"""The affine functions of binaries that a variable's rows put below and above it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator, indicator_rows, located, plainest
from qp01conv.presolve.spellings.polynomials import mask
from qp01conv.presolve.spellings.survey import Survey

NO_GUARD = -1
_TOLERATED = 0.9  # of a tolerance, which leaves the rest for rounding


@dataclass(frozen=True, eq=False)
class Sides:
    """A x <= limit, where the binary `guard` has the value `on`. It may be passed by `give`.

    They come from the linear rows, and from the indicators, whose `row` is -1.
    """

    A: sp.csr_array
    limit: np.ndarray
    give: np.ndarray
    guard: np.ndarray
    on: np.ndarray
    row: np.ndarray
    blocked: np.ndarray  # the variables in a condition that is not among these

    @cached_property
    def side_of(self) -> np.ndarray:
        """By entry of A."""
        return np.repeat(np.arange(len(self.limit)), np.diff(self.A.indptr))

    @classmethod
    def of(cls, survey: Survey, wanted: np.ndarray) -> Self:
        """With only the wanted rows."""
        model, n = survey.model, survey.model.num_variables
        A, limit, give, row = _one_sided(survey, wanted)
        guard, on, blocked = np.full(len(row), NO_GUARD), np.zeros(len(row), int), mask(n, [])
        if not model.conditions:
            return cls(A, limit, give, guard, on, row, blocked)
        binaries = {model.variable_names[i] for i in np.flatnonzero(survey.binary)}
        plain = model.replace(conditions=[plainest(c, binaries) for c in model.conditions])
        for condition, columns in located(plain):
            is_simple = isinstance(condition, Indicator) and survey.binary[columns[0]]
            # Every variable of a condition must show in its row.
            is_simple &= all(getattr(condition, "coefficients", ()))
            is_simple &= len(set(columns[1:])) == len(columns) - 1
            blocked[columns] |= not is_simple or survey.others[columns].sum() > 1
        rows, guards, values = indicator_rows(plain)
        switched = Survey(rows)
        B, bound, slack, source = _one_sided(switched, switched.linear)
        guards, values = guards[source], values[source]
        # On binaries alone a big M is exact, and the guard may itself stand for a product.
        is_binary = switched.other_counts[source] == 0
        M = np.ceil(B.maximum(0).sum(axis=1) - bound).clip(min=1) * is_binary
        places = np.arange(len(M)), guards
        B = sp.csr_array(B + sp.csr_array((M * (2 * values - 1), places), B.shape))
        B.eliminate_zeros()
        return cls(
            sp.vstack([A, B], "csr"),
            np.r_[limit, bound + M * values.astype(np.longdouble)],
            np.r_[give, slack],
            np.r_[guard, np.where(is_binary, NO_GUARD, guards)],
            np.r_[on, values],
            np.r_[row, np.full(len(M), -1)],
            blocked,
        )


def switches(survey: Survey, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
    """By entry: whether it is a binary with one value that forces every other term of its row to
    its least, as x is in y1 + y2 <= 2 x. Then the least value of each term."""
    side, x, a, count = sides.side_of, sides.A.indices, sides.A.data, len(sides.limit)
    least = a * np.where(a > 0, survey.box[0][x], survey.box[1][x])
    room = (sides.limit.astype(float) - np.bincount(side, least, count))[side]
    forces = survey.binary[x] & (sides.row >= 0)[side] & (abs(room - abs(a)) <= 1e-4 * abs(a))
    # Of several, it is the one whose sign stands out, as in y1 + y2 <= x.
    rising, falling = (np.bincount(side, forces & own, count)[side] for own in (a > 0, a < 0))
    is_alone = np.where(a > 0, (rising == 1) & (falling != 1), falling == 1)
    return forces & is_alone, least


def _one_sided(
    survey: Survey, wanted: np.ndarray
) -> tuple[sp.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """With the exact rows in whole numbers."""
    limits, m = survey.limits, survey.model.num_rows
    accepted = np.r_[limits.upper, -limits.lower]
    typed = np.r_[survey.model.row_upper, -survey.model.row_lower]
    chosen = np.flatnonzero(np.isfinite(typed) & np.tile(survey.linear & wanted, 2))
    row, sign = chosen % max(m, 1), np.where(chosen < m, 1.0, -1.0)
    A, factor = sp.csr_array(survey.A[row], copy=True), sign * limits.scale[row]
    lengths = np.diff(A.indptr)
    A.data = A.data * np.repeat(factor, lengths)
    A.data = np.where(np.repeat(limits.exact[row], lengths), A.data.round(), A.data)
    shifts = factor * survey.shifts[row]
    limit = np.where(limits.discrete[row], accepted[chosen], typed[chosen])
    give = _TOLERATED * (accepted[chosen] - limit)
    return A, limit - np.where(limits.exact[row], shifts.round(), shifts), give, row


@dataclass(frozen=True, eq=False)
class Pieces:
    """sign y >= (B x + constant) / weight for y = `variable`, where `guard` has the value `on`.

    They are sorted by variable. A bound is a piece too.
    """

    variable: np.ndarray
    sign: np.ndarray
    B: sp.csr_array
    constant: np.ndarray
    weight: np.ndarray
    give: np.ndarray  # in the variable's units
    guard: np.ndarray
    on: np.ndarray

    @classmethod
    def of(cls, survey: Survey, sides: Sides, own: np.ndarray, derived: np.ndarray) -> Self:
        """From masks of the entries of `sides.A`. An `own` entry's side has only binaries beside
        it. A `derived` one's has a switch, and the rest of it is taken at its least."""
        A, (lower, upper) = sides.A, survey.box
        entries = np.flatnonzero(own | derived)
        side, y, a = sides.side_of[entries], A.indices[entries], A.data[entries]
        is_derived, rest = derived[entries], np.zeros(len(entries))
        if is_derived.any():
            is_switch, least = switches(survey, sides)
            heads = sp.csr_array((A.data * is_switch, A.indices, A.indptr), A.shape, copy=True)
            heads.eliminate_zeros()
            least = np.where(is_switch | np.isinf(least), 0, least)
            others = np.bincount(sides.side_of, least, A.shape[0])[side] - least[entries]
            A, rest = sp.vstack([A, heads], "csr"), is_derived * others
        B = A[side + is_derived * len(sides.limit)]
        B.data[B.indices == np.repeat(y, np.diff(B.indptr))] = 0
        B.eliminate_zeros()
        from_rows = (
            y,
            -np.sign(a),
            B,
            rest - sides.limit[side],
            abs(a),
            sides.give[side] / abs(a),
            sides.guard[side],
            sides.on[side],
        )
        return cls(*from_rows).joined(cls._bounds(lower, upper, survey.model.integer))

    @classmethod
    def _bounds(cls, lower: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> Self:
        n, ends = len(lower), np.r_[lower, -upper]
        k = np.flatnonzero(np.isfinite(ends))
        give = _TOLERATED * tolerances.FEASIBILITY * np.maximum(1, abs(ends[k])) * ~integer[k % n]
        rest = ends[k], np.ones(len(k)), give, np.full(len(k), NO_GUARD), np.zeros(len(k), int)
        return cls(k % n, np.where(k < n, 1.0, -1.0), sp.csr_array((len(k), n)), *rest)

    def joined(self, other: "Pieces") -> Self:
        parts = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        both = type(self)(
            *(
                sp.vstack(pair, "csr") if sp.issparse(pair[0]) else np.concatenate(pair)
                for pair in parts
            )
        )
        return both[np.argsort(both.variable, kind="stable")]

    def __getitem__(self, chosen: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.variable)

    def only(self, variables: np.ndarray) -> Self:
        return self[np.flatnonzero(variables[self.variable])]

    @cached_property
    def neighbours(self) -> sp.csr_array:
        """By variable, the binaries in its pieces."""
        n, guarded = self.B.shape[1], self.guard != NO_GUARD
        owners = np.r_[np.repeat(self.variable, np.diff(self.B.indptr)), self.variable[guarded]]
        places = owners, np.r_[self.B.indices, self.guard[guarded]]
        return sp.csr_array((np.ones(len(owners), dtype=bool), places), (n, n))
