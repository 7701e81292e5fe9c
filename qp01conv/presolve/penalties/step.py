"""The step: a penalty becomes a row, with one binary for each unit by which it may be broken.

Those binaries are called units. Each costs what the penalty adds at its distance. These costs rise,
so an optimum uses the first few units and pays just the penalty. Most rows are proved to hold, and
need no units.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.model import Model, extended_names
from qp01conv.options import Options
from qp01conv.presolve.extension import NewRow, extended
from qp01conv.presolve.implied_bounds import implied_box
from qp01conv.presolve.penalties.bound import good_point, limit_by_bound
from qp01conv.presolve.penalties.limits import OVER, UNDER, Limits
from qp01conv.presolve.penalties.recognition import readings
from qp01conv.presolve.penalties.repair import descended, limit_by_repair
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.squares import Squares, reduced_rows
from qp01conv.presolve.step import Step
from qp01conv.presolve.usage import with_objective_on

_VISIBLE_TIE = 16 * tolerances.ROUNDING  # as a share of the sum of the coefficients' sizes

_MOST_UNITS = 32  # for one row; all rows together get no more than the model has variables


@dataclass(frozen=True, eq=False)
class Penalties(Step):
    """`after` has the variables that are `kept`, then the units above sides, then those below."""

    NAME = "penalties"

    split: Split
    tie: float  # the small cost of each 1, which chooses among equal optima
    excess: np.ndarray  # how far an optimum can break each row, as in Limits
    rows: np.ndarray  # the penalties that became rows; the others stay in the objective
    kept: np.ndarray
    point: np.ndarray | None  # the good point on which the proof relies, if any
    proof: list[dict[str, Any]]

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        if not options.reduce:
            return None
        step = None
        for squares, is_clear in readings(model):
            proved = cls._proved(model, squares, is_clear)
            if proved is None:
                continue
            step = proved
            if len(step.rows):
                break
        return step

    @classmethod
    def _proved(cls, model: Model, squares: Squares, is_clear: bool) -> Self | None:
        """The step for one reading. A step with no rows still serves to warn of a weak penalty."""
        precision = tolerances.Precision.of(model)
        n = model.num_variables
        grid = precision.step / 2  # a conflict's weight is half a coefficient
        if grid:
            units = np.where(squares.lower < squares.upper, grid, precision.step)
            weights = (squares.weights / units).round().clip(1) * units
            squares = Squares(squares.A, weights, squares.lower, squares.upper)
        split = Split.of(model, squares, grid)
        # The objective's own rounding must cover ours, and leave its step intact.
        magnitude = min(precision.magnitude, 4 * _magnitude_left(model, precision))
        allowed = 4 * tolerances.ROUNDING * magnitude
        if grid:
            allowed = min(allowed, grid / 2)
        # Each point's cost has moved by at most `moved`, so a difference of two by twice that.
        if 2 * split.moved > 0.9 * allowed:
            return None
        # The tie is so small that those of all n variables take only 1/16 of what is allowed.
        tie = allowed / (16 * n)
        limits = Limits(split, max(tie, _harmless_tie(split, precision.magnitude)))
        point = _prove_limits(limits)
        all_rows_hold = not limits.excess.any()
        point_meets_rows = point is not None and not split.excess(point).any()
        rows = _worthwhile(split, limits.excess)
        is_confirmed = len(rows) > 0 and (all_rows_hold or point_meets_rows)
        if not limits.proof or not (is_clear or is_confirmed):
            return None

        step = cls._of(split, limits.tie, limits.excess, rows, point, limits.proof)
        new = tolerances.Precision.of(step.after)
        loses_precision = precision.is_strict and new.magnitude and not new.is_strict
        return None if loses_precision else step

    @classmethod
    def _of(
        cls,
        split: Split,
        tie: float,
        excess: np.ndarray,
        rows: np.ndarray,
        point: np.ndarray | None,
        proof: list[dict[str, Any]],
    ) -> Self:
        is_removed = split.is_slack & (abs(split.squares.A[rows]).sum(axis=0) > 0)
        kept = np.flatnonzero(~is_removed)
        after = _with_rows(split, excess, rows, kept) if len(rows) else split.model
        return cls(split.model, after, split, tie, excess, rows, kept, point, proof)

    def forward(self, point: np.ndarray) -> np.ndarray:
        """If the point breaks a row by more than an optimum can, a better point takes its place."""
        split = self.split
        whole = tolerances.rounded(self.before, point)
        if (split.excess(whole) > self.excess)[:, self.rows].any():
            starts = [whole] if self.point is None else [whole, self.point]
            whole = descended(split, self.tie, min(starts, key=split.value))
            point = split.with_best_slack(whole, np.arange(len(split.squares)))
        side, row, distance = _units(self.excess, self.rows)
        units = split.excess(whole)[side, row] >= distance
        return np.r_[point[self.kept], units]

    def back(self, point: np.ndarray) -> np.ndarray:
        full = np.zeros(self.before.num_variables)
        full[self.kept] = point[: len(self.kept)]
        return self.split.with_best_slack(full, self.rows)

    def summary(self) -> str:
        squares = len(self.split.squares)
        breakable = self.excess[:, self.rows].any(axis=0).sum()
        parts = [f"{len(self.rows):,} of {squares:,} turned into rows"]
        if removed := self.before.num_variables - len(self.kept):
            parts.append(f"{removed:,} slack {'bit' if removed == 1 else 'bits'} removed")
        if breakable:
            parts.append(f"{breakable:,} may still be broken at the penalty's price")
        return ", ".join(parts)

    def record(self) -> dict[str, Any]:
        split = self.split
        names = self.before.variable_names
        squares = split.squares
        ones = None if self.point is None else [names[i] for i in np.flatnonzero(self.point)]
        entries: list[dict[str, Any]] = []
        for k in range(len(squares)):
            columns, values = row_entries(squares.A, k)
            entries.append(
                {
                    "terms": {names[i]: int(a) for i, a in zip(columns, values, strict=True)},
                    "weight": float(squares.weights[k]),
                    "roots": [int(squares.lower[k]), int(squares.upper[k])],
                    "excess": self.excess[:, k].astype(np.int64).tolist(),
                    "row": None,
                }
            )
        for k, name in zip(self.rows, self.after.row_names[self.before.num_rows :], strict=True):
            entries[k]["row"] = name
        return {
            "squares": entries,
            "slack": [names[i] for i in np.flatnonzero(split.is_slack)],
            "units": list(self.after.variable_names[len(self.kept) :]),
            "grid": split.grid,
            "tie": self.tie,
            "point": ones,
            "proof": self.proof,
        }

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        number = {name: i for i, name in enumerate(model.variable_names)}
        try:
            entries = record["squares"]
            squares = _recorded_squares(entries, number)
            excess = np.array([entry["excess"] for entry in entries], dtype=float).T
            rows = np.flatnonzero([entry["row"] is not None for entry in entries])
            if excess[:, rows].sum() != len(record["units"]):
                raise ValueError
            is_slack = _recorded_mask(record["slack"], number)
            point = None
            if record["point"] is not None:
                point = _recorded_mask(record["point"], number).astype(float)
            split = Split.of(model, squares, float(record["grid"]), is_slack)
            return cls._of(split, float(record["tie"]), excess, rows, point, list(record["proof"]))
        except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
            raise CheckError("the report's penalties are damaged, or not this model's") from None


def _magnitude_left(model: Model, precision: tolerances.Precision) -> float:
    """The objective's size once the rows have fixed what they can, as `verify` measures it."""
    if not model.num_rows:
        return precision.magnitude
    lower, upper = implied_box(model)
    if (lower == upper).sum() == (model.lower == model.upper).sum():
        return precision.magnitude
    return tolerances.Precision.of(model.replace(lower=lower, upper=upper)).magnitude


def _harmless_tie(split: Split, magnitude: float) -> float:
    """A tie that doubles do not round away, if the grid leaves room for one.

    Costs that differ do so by at least the grid's lowest bit, so smaller ties change no order.
    """
    if not split.grid:
        return 0.0
    lowest_bit = 1 / Fraction(split.grid).denominator
    return min(_VISIBLE_TIE * magnitude, lowest_bit / (4 * split.model.num_variables))


def _prove_limits(limits: Limits) -> np.ndarray | None:
    """Tighten the limits by every argument. Returns the point on which the proof relies, if any."""
    limit_by_repair(limits)
    if not limits.excess.any():
        return None
    point = good_point(limits.split, limits.tie)
    if point is not None:
        limit_by_bound(limits, point)
        limit_by_repair(limits)
    return point


def _recorded_squares(entries: list[dict[str, Any]], number: dict[str, int]) -> Squares:
    terms = []
    for k, entry in enumerate(entries):
        for name, coefficient in entry["terms"].items():
            terms.append((k, number[name], coefficient))
    row, column, value = np.array(terms, dtype=np.int64).T
    A = sp.csr_array((value.astype(float), (row, column)), (len(entries), len(number)))
    weights = np.array([entry["weight"] for entry in entries], dtype=float)
    lower, upper = np.array([entry["roots"] for entry in entries], dtype=float).T
    return Squares(A, weights, lower, upper)


def _recorded_mask(names: list[str] | None, number: dict[str, int]) -> np.ndarray:
    return np.isin(np.arange(len(number)), [number[name] for name in names or []])


def _worthwhile(split: Split, excess: np.ndarray) -> np.ndarray:
    """The penalties to turn into rows; none if the largest couplings would stay anyway."""
    A = split.squares.A
    units = excess.sum(axis=0)
    is_taken = units <= min(_MOST_UNITS, A.shape[1])
    if units[is_taken].sum() > A.shape[1]:
        is_weighted = reduced_rows(np.maximum, A, abs(A.data)) > 1
        is_taken &= (units == 0) | is_weighted
    sizes = split.squares.weights * A.power(2).sum(axis=1) / np.diff(A.indptr)
    removes_the_largest = sizes[~is_taken].max(initial=0) < sizes.max() / 2
    return np.flatnonzero(is_taken & removes_the_largest)


def _units(excess: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each added binary: its side, its penalty, and the distance at which it is 1."""
    counts = excess[:, rows].astype(int).ravel()
    count_of_unit = np.repeat(np.arange(len(counts)), counts)
    side, place = np.divmod(count_of_unit, max(1, len(rows)))
    starts = counts.cumsum() - counts
    distance = 1 + np.arange(len(side)) - starts[count_of_unit]
    return side, rows[place], distance


def _with_rows(split: Split, excess: np.ndarray, rows: np.ndarray, kept: np.ndarray) -> Model:
    """The model with these penalties as rows, and with a binary for each unit of excess."""
    model = split.model
    sign = 1 if model.sense == "min" else -1
    others = np.delete(np.arange(len(split.squares)), rows)
    cost = split.rest.plus(split.squares[others].expanded())
    Q = (sign * cost.couplings[kept][:, kept] / 2).astype(float)
    smaller = with_objective_on(model, kept, Q, sign * cost.linear[kept], sign * cost.constant)

    side, row, distance = _units(excess, rows)
    signs = np.where(side == OVER, -1.0, 1.0)
    places = (row, np.arange(len(row)))
    units = sp.csr_array((signs, places), (len(split.squares), len(row)))
    A = sp.hstack([split.A[:, kept], units], "csr")
    # A side that no point can pass is left out, so a knapsack has only one.
    is_range = split.lower < split.upper
    lower_is_idle = is_range & (split.lower <= split.least)
    upper_is_idle = is_range & (split.upper >= split.greatest) & ~lower_is_idle
    lower = np.where(lower_is_idle, -np.inf, split.lower)
    upper = np.where(upper_is_idle, np.inf, split.upper)
    new_rows = [NewRow(*row_entries(A, k), float(lower[k]), float(upper[k])) for k in rows]
    counts = {"over": int(excess[OVER, rows].sum()), "under": int(excess[UNDER, rows].sum())}
    names = extended_names(model.variable_names, **counts)[model.num_variables :]
    after = extended(smaller, names, new_rows, "penalty", model.conditions)
    unit_costs = split.cost_at(row, distance) - split.cost_at(row, distance - 1)
    return after.replace(q=np.r_[smaller.q, sign * unit_costs])
