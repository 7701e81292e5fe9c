"""The bound that `verify` prints. It rests on no estimated size, and forgives no rounding.

Only points whose cost is below a ceiling can beat a bound. That gives most variables a finite
range, at which each rounding and each concavity is charged. If one that matters has none, nothing
is proved.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model, linear_rows
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long, sum_of_products
from qp01conv.verification.certificate import certified_bound
from qp01conv.verification.cones import Cone
from qp01conv.verification.curvature import sure_curvature
from qp01conv.verification.directed import doubles_outside, widened_by
from qp01conv.verification.dualised_rows import Multipliers, with_rows_dualised
from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.forcing import Box
from qp01conv.verification.proved_ranges import within_level, within_rows
from qp01conv.verification.rows import Rows

_NARROW = 1e3  # over a range up to this, the last digits of a square cost little
_ROUNDS = 2  # the ranges from the cost and from quadratic rows help each other


@dataclass(frozen=True, eq=False)
class _Curved:
    """One side of a quadratic row, as Σ (a x + d x²) <= the limit, plus a cone's c u v."""

    row: int
    sign: int
    columns: np.ndarray
    slopes: np.ndarray
    curvature: np.ndarray
    limit: float


@dataclass(frozen=True, eq=False)
class _Relaxed:
    """A program with linear rows, whose least cost plus the offset bounds that of the model."""

    program: Program
    curvature: np.ndarray
    offset: np.longdouble
    ceiling: float


class Prover:
    """Proves bounds on the cost of a model without its constant, over the given rows and box.

    The cones must have their sure shifts.
    """

    def __init__(
        self,
        model: Model,
        rows: Rows,
        box: Box,
        cones: Mapping[int, Cone],
        multipliers: Multipliers | None,
    ) -> None:
        self._sign = 1 if model.sense == "min" else -1
        # A file holds its constant on a fixed column, where it would swell every rounding.
        is_fixed = box[0] == box[1]
        self._fixed_terms = list(zip(self._sign * model.q[is_fixed], box[0][is_fixed], strict=True))
        self._model = model.replace(q=model.q * ~is_fixed)
        self._rows = rows
        self._box = box
        self._cones = cones
        self._multipliers = multipliers
        self._relaxed: _Relaxed | None = None

    def bound(self, guess: Guess, expected: float, constants: list[float]) -> np.longdouble:
        """What the guess proves of the cost plus the constants. It should be near `expected`."""
        constant = sum_of_products([*self._fixed_terms, *([value] for value in constants)])
        cost = float(expected - constant)
        if self._relaxed is None or self._relaxed.ceiling < cost:
            self._relaxed = self._below(max(2 * cost, 0.0) + tolerances.ROUNDING * abs(expected))
        relaxed = self._relaxed
        least = certified_bound(relaxed.program, relaxed.curvature, guess) + relaxed.offset
        least = min(least, Long(relaxed.ceiling))
        return least + constant - OWN_ROUNDING * (abs(relaxed.offset) + abs(constant) + abs(least))

    def _below(self, ceiling: float) -> _Relaxed:
        """The relaxation of the points whose cost is at most the ceiling."""
        model = self._model
        box = self._ranges(ceiling)
        rows = self._linear_parts(box)
        curvature = self._curvature
        if self._multipliers is not None:
            lower, upper = doubles_outside(self._rows.lower, self._rows.upper)
            model, tangents = with_rows_dualised(
                model.replace(row_lower=lower, row_upper=upper),
                self._cones,
                self._multipliers,
                np.maximum(-box[0], box[1]),
            )
            rows = Rows.join([rows, *tangents])
            curvature = sure_curvature(self._sign * model.Q, _is_wide(box))
        program = Program(self._sign * model.Q, self._sign * model.q, rows, *box)
        return _Relaxed(program, curvature, Long(self._sign * model.constant), ceiling)

    def _ranges(self, ceiling: float) -> Box:
        box = self._box
        for _ in range(_ROUNDS):
            if self._multipliers is None and not (box[1] - box[0] > 2).any():
                break
            box = within_rows(self._linear_parts(box), box)
            box = within_level(self._sign * self._model.q, self._curvature, ceiling, box)
            lower, upper = box = within_rows(self._linear_parts(box), box)
            for side in self._curved_sides:
                level = side.limit
                if cone := self._cones.get(side.row):
                    heads = np.maximum(-lower[cone.head], upper[cone.head]).astype(Long)
                    level = max(level, 0) + (cone.weight * heads.prod() if heads.all() else 0)
                own = lower[side.columns], upper[side.columns]
                narrowed = within_level(side.slopes, side.curvature, level, own)
                lower[side.columns], upper[side.columns] = narrowed
        return box

    def _linear_parts(self, box: Box) -> Rows:
        """The rows without their squares, which moves a side by all that they can fall below 0."""
        is_linear = linear_rows(self._model)
        lower = np.where(is_linear, self._rows.lower, -np.inf)
        upper = np.where(is_linear, self._rows.upper, np.inf)
        reach = np.maximum(-box[0], box[1]).astype(Long)
        for side in self._curved_sides:
            if side.row not in self._cones:
                is_concave = side.curvature < 0
                lack = -side.curvature[is_concave] @ reach[side.columns[is_concave]] ** 2
                _, limit = widened_by(np.array(0), np.array(side.limit), 2 * lack)
                (upper if side.sign > 0 else lower)[side.row] = side.sign * limit
        return Rows(self._rows.A, lower, upper)

    @cached_property
    def _curvature(self) -> np.ndarray:
        return sure_curvature(self._sign * self._model.Q, _is_wide(self._box))

    @cached_property
    def _curved_sides(self) -> list[_Curved]:
        model = self._model
        is_wide = _is_wide(self._box)
        sides = []
        for row, matrix in model.quadratic_rows.items():
            cone = self._cones.get(row)
            linear = model.A[[row]]
            columns = cone.columns if cone else np.union1d(matrix.row, linear.indices)
            block = sp.csr_array(matrix)[columns][:, columns]
            slopes = linear[:, columns].toarray()[0]
            for sign, side in ((1, self._rows.upper[row]), (-1, self._rows.lower[row])):
                if np.isfinite(side):
                    find = _curvature_for_ranges if cone else sure_curvature
                    curvature = find(sign * block, is_wide[columns])
                    sides.append(_Curved(row, sign, columns, sign * slopes, curvature, sign * side))
        return sides


def _curvature_for_ranges(matrix: sp.csr_array, is_wide: np.ndarray) -> np.ndarray:
    """A sure curvature in which the narrow variables give up whole squares for the wide ones."""
    given_up = np.where(is_wide, 0, matrix.diagonal().clip(min=0))
    curvature = sure_curvature(sp.csr_array(matrix + sp.diags_array(given_up)), is_wide)
    return np.where(is_wide, curvature, 2 * curvature.clip(max=0) - 2 * given_up)


def _is_wide(box: Box) -> np.ndarray:
    return box[1] - box[0] > _NARROW
