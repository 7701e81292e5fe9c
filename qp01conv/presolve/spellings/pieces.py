"""The affine functions of binaries that a variable's rows put below and above it.

Each such function is a piece. A side is one inequality of a row or an indicator. Its guard, if it
has one, is the indicator's binary.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import Condition, Indicator, indicator_rows, located, plainest
from qp01conv.core.units import Units
from qp01conv.model import Model
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.usage import entry_rows

NO_GUARD = -1  # for a side that holds whatever the binaries are
NO_ROW = -1  # for a side that comes from an indicator
_TOLERATED = 0.9  # the share of a tolerance that is used; the rest is left for rounding


@dataclass(frozen=True, eq=False)
class Sides:
    """Inequalities A x <= limit from the linear rows and the indicators.

    Each holds where the binary `guard` has the value `on`, with the tolerance `give`.
    """

    A: sp.csr_array
    limit: np.ndarray
    give: np.ndarray
    guard: np.ndarray
    on: np.ndarray
    row: np.ndarray  # the model's row for each side, or NO_ROW
    blocked: np.ndarray  # a mask of the variables in any condition but a simple indicator

    @cached_property
    def side_of(self) -> np.ndarray:
        """The side to which each entry of A belongs."""
        return entry_rows(self.A)

    @classmethod
    def of(cls, survey: Survey, wanted: np.ndarray) -> Self:
        """The sides of the rows in the mask `wanted`, and of all indicators."""
        model = survey.model
        n = model.num_variables
        A, limit, give, row = _one_sided(survey, wanted)
        guard = np.full(len(row), NO_GUARD)
        on = np.zeros(len(row), int)
        if not model.conditions:
            return cls(A, limit, give, guard, on, row, blocked=np.zeros(n, dtype=bool))

        binaries = {model.variable_names[i] for i in np.flatnonzero(survey.binary)}
        plain = model.replace(conditions=[plainest(c, binaries) for c in model.conditions])
        rows, guards, values = indicator_rows(plain)
        switched = Survey(rows, granted=_tolerances_in(model, rows))
        B, bound, slack, source = _one_sided(switched, switched.linear)
        guards = guards[source]
        values = values[source]
        # An indicator on binaries alone becomes a row with a big M and no guard. That is exact, and
        # lets its binary stand for a product. M is 0 for the other indicators.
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
            np.r_[row, np.full(len(M), NO_ROW)],
            _blocked(survey, plain),
        )


def _blocked(survey: Survey, plain: Model) -> np.ndarray:
    """A mask of the variables in any condition but a simple indicator."""
    blocked = np.zeros(plain.num_variables, dtype=bool)
    for condition, columns in located(plain):
        if not _is_simple_indicator(survey, condition, columns):
            blocked[columns] = True
    return blocked


def _is_simple_indicator(survey: Survey, condition: Condition, columns: np.ndarray) -> bool:
    """Whether each variable shows once in the indicator's row, and at most one is not binary."""
    if not isinstance(condition, Indicator) or not survey.binary[columns[0]]:
        return False
    are_distinct = len(set(columns[1:])) == len(columns) - 1
    return are_distinct and all(condition.coefficients) and survey.others[columns].sum() <= 1


def switches(survey: Survey, sides: Sides) -> tuple[np.ndarray, np.ndarray]:
    """By entry, whether it is its side's switch, and the least value of its term.

    A switch is a binary with one value that forces every other term of its row to its least, as x
    is in y1 + y2 <= 2 x.
    """
    side = sides.side_of
    x = sides.A.indices
    a = sides.A.data
    count = len(sides.limit)
    least = a * np.where(a > 0, survey.box[0][x], survey.box[1][x])
    room = (sides.limit.astype(float) - np.bincount(side, least, count))[side]
    fills_the_room = abs(room - abs(a)) <= 1e-4 * abs(a)
    forces = survey.binary[x] & (sides.row != NO_ROW)[side] & fills_the_room
    # If several binaries qualify, the switch is the only one with its sign, as x in y1 + y2 <= x.
    positives = np.bincount(side, forces & (a > 0), count)[side]
    negatives = np.bincount(side, forces & (a < 0), count)[side]
    is_alone = np.where(a > 0, (positives == 1) & (negatives != 1), negatives == 1)
    return forces & is_alone, least


def _tolerances_in(model: Model, rows: Model) -> np.ndarray:
    """By side, the least tolerance of these rows, at the sizes that the whole model suggests."""
    point = np.zeros(model.num_variables)
    limits = tolerances.row_limits(rows, units=Units.of(model), point=point)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num([rows.row_lower - limits.lower, limits.upper - rows.row_upper])


def _one_sided(
    survey: Survey, wanted: np.ndarray
) -> tuple[sp.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """A, limit, give and row, as in Sides, of the wanted rows. Exact rows get whole numbers."""
    limits = survey.limits
    m = survey.model.num_rows
    accepted = np.r_[limits.upper, -limits.lower]
    typed = np.r_[survey.model.row_upper, -survey.model.row_lower]
    chosen = np.flatnonzero(np.isfinite(typed) & np.tile(survey.linear & wanted, 2))
    row = chosen % max(m, 1)
    sign = np.where(chosen < m, 1.0, -1.0)
    A = sp.csr_array(survey.A[row], copy=True)
    factor = sign * limits.scale[row]
    lengths = np.diff(A.indptr)
    A.data = A.data * np.repeat(factor, lengths)
    A.data = np.where(np.repeat(limits.exact[row], lengths), A.data.round(), A.data)
    shifts = factor * survey.shifts[row]
    limit = np.where(limits.discrete[row], accepted[chosen], typed[chosen])
    give = _TOLERATED * (accepted[chosen] - limit)
    shifts = np.where(limits.exact[row], shifts.round(), shifts)
    return A, limit - shifts, give, row


@dataclass(frozen=True, eq=False)
class Pieces:
    """sign y >= (B x + constant) / weight for y = `variable`, where `guard` has the value `on`.

    They are sorted by variable. A bound is a piece too.

    Here x is the vector of binaries. `sign` is 1 for a piece below y, and -1 for one above it.
    """

    variable: np.ndarray
    sign: np.ndarray
    B: sp.csr_array
    constant: np.ndarray
    weight: np.ndarray
    give: np.ndarray  # the piece's tolerance, in the variable's units
    guard: np.ndarray
    on: np.ndarray

    @classmethod
    def of(cls, survey: Survey, sides: Sides, own: np.ndarray, derived: np.ndarray) -> Self:
        """The pieces for the entries of `sides.A` in two masks, and those for all bounds.

        The side of an `own` entry has only binaries beside it. That of a `derived` one has a
        switch, and its other terms are taken at their least.
        """
        A = sides.A
        lower, upper = survey.box
        entries = np.flatnonzero(own | derived)
        side = sides.side_of[entries]
        y = A.indices[entries]
        a = A.data[entries]
        is_derived = derived[entries]
        rest = np.zeros(len(entries))
        if is_derived.any():
            is_switch, least = switches(survey, sides)
            only_switches = sp.csr_array(
                (A.data * is_switch, A.indices, A.indptr), A.shape, copy=True
            )
            only_switches.eliminate_zeros()
            least = np.where(is_switch | np.isinf(least), 0, least)
            others = np.bincount(sides.side_of, least, A.shape[0])[side] - least[entries]
            rest = is_derived * others
            A = sp.vstack([A, only_switches], "csr")
        # A derived entry takes its side from the second half of A.
        B = A[np.where(is_derived, side + len(sides.limit), side)]
        B.data[B.indices == y[entry_rows(B)]] = 0
        B.eliminate_zeros()
        from_rows = cls(
            variable=y,
            sign=-np.sign(a),
            B=B,
            constant=rest - sides.limit[side],
            weight=abs(a),
            give=sides.give[side] / abs(a),
            guard=sides.guard[side],
            on=sides.on[side],
        )
        return from_rows.joined(cls._bounds(lower, upper, survey.model.integer))

    @classmethod
    def _bounds(cls, lower: np.ndarray, upper: np.ndarray, integer: np.ndarray) -> Self:
        n = len(lower)
        ends = np.r_[lower, -upper]
        finite = np.flatnonzero(np.isfinite(ends))
        variable = finite % n
        count = len(finite)
        give = _TOLERATED * tolerances.FEASIBILITY * np.maximum(1, abs(ends[finite]))
        return cls(
            variable=variable,
            sign=np.where(finite < n, 1.0, -1.0),
            B=sp.csr_array((count, n)),
            constant=ends[finite],
            weight=np.ones(count),
            give=give * ~integer[variable],  # an integer's bound has no tolerance
            guard=np.full(count, NO_GUARD),
            on=np.zeros(count, int),
        )

    def joined(self, other: "Pieces") -> Self:
        stacked = []
        for field in fields(self):
            pair = getattr(self, field.name), getattr(other, field.name)
            stacked.append(sp.vstack(pair, "csr") if field.name == "B" else np.concatenate(pair))
        both = type(self)(*stacked)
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
        n = self.B.shape[1]
        guarded = self.guard != NO_GUARD
        owners = np.r_[np.repeat(self.variable, np.diff(self.B.indptr)), self.variable[guarded]]
        places = owners, np.r_[self.B.indices, self.guard[guarded]]
        return sp.csr_array((np.ones(len(owners), dtype=bool), places), (n, n))
