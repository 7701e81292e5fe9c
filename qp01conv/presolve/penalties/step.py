"""The step: a penalty becomes a row, with one binary for each unit by which it may be broken.

Those binaries cost what the penalty adds at each unit, which rises, so an optimum uses the first
few and pays just the penalty. Most rows are proved to hold, and need none.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.model import Model, extended_names
from qp01conv.options import Options
from qp01conv.presolve.extension import NewRow, extended
from qp01conv.presolve.penalties.bound import good_point, limit_by_bound
from qp01conv.presolve.penalties.limits import OVER, UNDER, Limits
from qp01conv.presolve.penalties.recognition import readings
from qp01conv.presolve.penalties.repair import descended, limit_by_repair
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.squares import Squares, reduced_rows
from qp01conv.presolve.step import Step

_MOST_UNITS = 32  # for one row; all rows together get no more than the model has variables


@dataclass(frozen=True, eq=False)
class Penalties(Step):
    """`after` has the variables that are `kept`, then the units above sides, then those below."""

    NAME = "penalties"

    split: Split
    tie: float
    excess: np.ndarray  # as in Limits
    rows: np.ndarray  # the penalties that became rows; the others stay in the objective
    kept: np.ndarray
    point: np.ndarray | None  # the one on which the proof relies
    proof: list[dict[str, Any]]

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        step = None
        for squares, is_clear in readings(model) if options.reduce else ():
            step = cls._proved(model, squares, is_clear) or step
            if step and len(step.rows):
                break
        return step

    @classmethod
    def _proved(cls, model: Model, squares: Squares, is_clear: bool) -> Self | None:
        """A step with no rows still serves to tell the user of a weak penalty."""
        precision, n = tolerances.Precision.of(model), model.num_variables
        grid = precision.step / 2  # a conflict's weight is half a coefficient
        if grid:
            units = np.where(squares.lower < squares.upper, grid, precision.step)
            weights = (squares.weights / units).round().clip(1) * units
            squares = Squares(squares.A, weights, squares.lower, squares.upper)
        split = Split.of(model, squares, grid)
        # The objective's own rounding must cover ours, and leave its step intact.
        allowed = min(4 * tolerances.ROUNDING * precision.magnitude, grid / 2 or np.inf)
        if 2 * split.moved > 0.9 * allowed:
            return None
        limits = Limits(split, allowed / (16 * n))
        limit_by_repair(limits)
        point = good_point(split, limits.tie) if limits.excess.any() else None
        if point is not None:
            limit_by_bound(limits, point)
            limit_by_repair(limits)
        is_borne_out = not limits.excess.any() or (
            point is not None and not split.excess(point).any()
        )
        rows = _worthwhile(split, limits.excess)
        if not (limits.proof and (is_clear or (len(rows) and is_borne_out))):
            return None
        step = cls._of(split, limits.tie, limits.excess, rows, point, limits.proof)
        new = tolerances.Precision.of(step.after)
        return None if precision.is_strict and new.magnitude and not new.is_strict else step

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
        """A point that breaks a row by more than an optimum can gives way to a better one."""
        split, whole = self.split, tolerances.rounded(self.before, point)
        if (split.excess(whole) > self.excess)[:, self.rows].any():
            starts = [whole] if self.point is None else [whole, self.point]
            point = whole = descended(split, self.tie, min(starts, key=split.value))
            point = split.with_best_slack(point, np.arange(len(split.squares)))
        side, row, distance = _units(self.excess, self.rows)
        return np.r_[point[self.kept], split.excess(whole)[side, row] >= distance]

    def back(self, point: np.ndarray) -> np.ndarray:
        full = np.zeros(self.before.num_variables)
        full[self.kept] = point[: len(self.kept)]
        return self.split.with_best_slack(full, self.rows)

    def summary(self) -> str:
        squares, breakable = len(self.split.squares), self.excess[:, self.rows].any(axis=0).sum()
        parts = [f"{len(self.rows):,} of {squares:,} turned into rows"]
        if removed := self.before.num_variables - len(self.kept):
            parts.append(f"{removed:,} slack {'bit' if removed == 1 else 'bits'} removed")
        if breakable:
            parts.append(f"{breakable:,} may still be broken at the penalty's price")
        return ", ".join(parts)

    def record(self) -> dict[str, Any]:
        split, names, squares = self.split, self.before.variable_names, self.split.squares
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
            "point": None if self.point is None else [names[i] for i in np.flatnonzero(self.point)],
            "proof": self.proof,
        }

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        number, n = {name: i for i, name in enumerate(model.variable_names)}, model.num_variables
        try:
            entries = record["squares"]
            terms = [
                (k, number[x], a) for k, e in enumerate(entries) for x, a in e["terms"].items()
            ]
            row, column, value = np.array(terms, dtype=np.int64).T
            A = sp.csr_array((1.0 * value, (row, column)), (len(entries), n))
            weights, roots, excess = (
                np.array([entry[key] for entry in entries], dtype=float).T
                for key in ("weight", "roots", "excess")
            )
            rows = np.flatnonzero([entry["row"] is not None for entry in entries])
            if excess[:, rows].sum() != len(record["units"]):
                raise ValueError
            is_slack, is_one = (
                np.isin(np.arange(n), [number[name] for name in record[key] or []])
                for key in ("slack", "point")
            )
            split = Split.of(model, Squares(A, weights, *roots), float(record["grid"]), is_slack)
            point = None if record["point"] is None else 1.0 * is_one
            return cls._of(split, float(record["tie"]), excess, rows, point, list(record["proof"]))
        except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
            raise CheckError("the report's penalties are damaged, or not this model's") from None


def _worthwhile(split: Split, excess: np.ndarray) -> np.ndarray:
    """The penalties to turn into rows. None is, if the largest couplings would stay anyway."""
    A, units = split.squares.A, excess.sum(axis=0)
    is_taken = units <= min(_MOST_UNITS, A.shape[1])
    if units[is_taken].sum() > A.shape[1]:
        is_taken &= (units == 0) | (reduced_rows(np.maximum, A, abs(A.data)) > 1)
    sizes = split.squares.weights * A.power(2).sum(axis=1) / np.diff(A.indptr)
    return np.flatnonzero(is_taken & (sizes[~is_taken].max(initial=0) < sizes.max() / 2))


def _units(excess: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each added binary: its side, its penalty, and the distance at which it is 1."""
    counts = excess[:, rows].astype(int).ravel()
    side, place = np.divmod(np.repeat(np.arange(len(counts)), counts), max(1, len(rows)))
    return side, rows[place], 1 + np.arange(len(side)) - np.repeat(counts.cumsum() - counts, counts)


def _with_rows(split: Split, excess: np.ndarray, rows: np.ndarray, kept: np.ndarray) -> Model:
    model, sign = split.model, 1 if split.model.sense == "min" else -1
    others = np.delete(np.arange(len(split.squares)), rows)
    cost = split.rest.plus(split.squares[others].expanded())
    smaller = model.replace(
        Q=(sign * cost.couplings[kept][:, kept] / 2).astype(float),
        q=sign * cost.linear[kept],
        constant=sign * cost.constant,
        A=model.A[:, kept],
        quadratic_rows={r: P.tocsr()[kept][:, kept] for r, P in model.quadratic_rows.items()},
        lower=model.lower[kept],
        upper=model.upper[kept],
        integer=model.integer[kept],
        variable_names=[model.variable_names[i] for i in kept],
    )
    side, row, distance = _units(excess, rows)
    signs, places = np.where(side == OVER, -1.0, 1.0), (row, np.arange(len(row)))
    units = sp.csr_array((signs, places), (len(split.squares), len(row)))
    A = sp.hstack([split.A[:, kept], units], "csr")
    # A side that no point can pass is left out, and so a knapsack has one.
    is_range = split.lower < split.upper
    lower = np.where(is_range & (split.lower <= split.least), -np.inf, split.lower)
    upper = np.where(
        is_range & (split.upper >= split.greatest) & (lower > -np.inf), np.inf, split.upper
    )
    new_rows = [NewRow(*row_entries(A, k), float(lower[k]), float(upper[k])) for k in rows]
    counts = {"over": int(excess[OVER, rows].sum()), "under": int(excess[UNDER, rows].sum())}
    names = extended_names(model.variable_names, **counts)[model.num_variables :]
    after = extended(smaller, names, new_rows, "penalty", model.conditions)
    prices = split.price(row, distance) - split.price(row, distance - 1)
    return after.replace(q=np.r_[smaller.q, sign * prices])
