"""Follow the added rows in order, each of which must define one more variable.

A *form* is scale * u'Xv + offset, for a left vector u and a right vector v. A binary is a form,
with two unit vectors. A sum of forms that share one vector is a form again, and the rows repeat
a few hundred such sums. So each vector is kept once, and known by its number.
"""

from dataclasses import dataclass

import numpy as np

from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.qap.layout import Layout

EPSILON = np.finfo(Long).eps
_MOST_VECTORS = 16  # on each side, for each location; a converted model has up to 5
_CHUNK = 2048  # forms whose vectors are gathered at a time
_UNDEFINED, _FORM, _LAST = range(3)  # no row may rest on a variable of the last kind


class Vectors:
    """The vectors of one side. The first are the unit vectors."""

    def __init__(self, size: int) -> None:
        self._all = np.zeros((_MOST_VECTORS * size, size), Long)
        self._all[:size] = np.eye(size)
        self.lengths = np.ones(len(self._all), Long)
        self._count = size
        self._numbers: dict[tuple[bytes, bytes, bytes], int] = {}

    @property
    def rows(self) -> np.ndarray:
        return self._all[: self._count]

    def combined(self, numbers: np.ndarray, factors: np.ndarray) -> int:
        """The number of the sum of these vectors, each times its factor."""
        leading = factors.astype(float)
        key = numbers.tobytes(), leading.tobytes(), (factors - leading).astype(float).tobytes()
        if key not in self._numbers:
            if self._count == len(self._all):
                raise CheckError("the added rows do not repeat as those of a QAP's stages do")
            vector = factors @ self._all[numbers]
            self._all[self._count] = vector
            self.lengths[self._count] = np.sqrt(vector @ vector)
            self._numbers[key] = self._count
            self._count += 1
        return self._numbers[key]


@dataclass(frozen=True, eq=False)
class Hinge:
    """The variable is at least 0, and at least the form in its place + slope * binary."""

    variable: int
    binary: int
    slope: Long


class Definitions:
    """By column, the form that is within `slack` of the variable at every permutation.

    A variable that is a sum of two forms is listed in `sums` with them and their factors.
    """

    def __init__(self, model: Model, layout: Layout) -> None:
        self._model = model
        count = model.num_variables
        size = layout.grid.shape[1]
        self.lefts = Vectors(size)
        self.rights = Vectors(size)
        self.left = np.zeros(count, int)
        self.right = np.zeros(count, int)
        self.left[layout.grid], self.right[layout.grid] = np.indices(layout.grid.shape)
        self._is_binary = np.isin(np.arange(count), layout.grid)
        self.scale = self._is_binary.astype(Long)
        self.offset = np.zeros(count, Long)
        self.slack = np.zeros(count, Long)
        self.reach = self.scale.copy()  # no form is ever larger than this
        self.sums: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.hinges: list[Hinge] = []
        self._kind = np.select([self._is_binary, layout.continuous], [_FORM, _UNDEFINED], _LAST)
        for row in layout.defining_rows.tolist():
            self._follow(row)
        self.is_defined = layout.continuous & (self._kind != _UNDEFINED)

    def ranges(
        self, variables: np.ndarray, binaries: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on these forms over all permutations, or over those in which each one's binary
        is 1. A sum of products is least if one list rises as the other falls."""
        ends = np.zeros((2, len(variables)), Long)
        left = _Sorted(self.lefts.rows)
        right = _Sorted(self.rights.rows)
        for start in range(0, len(variables), _CHUNK):
            part = slice(start, start + _CHUNK)
            lefts = self.left[variables[part]]
            rights = self.right[variables[part]]
            if binaries is None:
                first = left.rows[lefts]
                second = right.rows[rights]
            else:
                first, on_item = left.without(lefts, self.left[binaries[part]])
                second, on_location = right.without(rights, self.right[binaries[part]])
                ends[:, part] = on_item * on_location
            ends[0, part] += np.einsum("ij,ij->i", first, second[:, ::-1])
            ends[1, part] += np.einsum("ij,ij->i", first, second)
        ends = ends * self.scale[variables] + self.offset[variables]
        rounding = (left.rows.shape[1] + 4) * EPSILON * self.reach[variables]
        slack = self.slack[variables] + rounding
        return ends.min(axis=0) - slack, ends.max(axis=0) + slack

    def _follow(self, row: int) -> None:
        model = self._model
        columns, values = row_entries(model.A, row)
        kinds = self._kind[columns]
        is_known = kinds == _FORM
        new = np.flatnonzero(~is_known)
        if len(new) != 1 or kinds[new[0]] != _UNDEFINED or len(columns) < 2:
            raise self._error(row, "does not define one added variable by earlier ones")
        variable = int(columns[new[0]])
        pivot = Long(values[new[0]])
        inputs = columns[is_known]
        # In this order, rows that repeat a sum list it alike, whatever the order of the columns.
        order = np.lexsort((self.right[inputs], self.left[inputs]))
        inputs = inputs[order]
        factors = values[is_known][order] / -pivot
        side = model.row_lower[row]
        if side == np.inf or model.row_upper[row] == -np.inf:
            raise self._error(row, "must be infinite, so it leaves no point")
        self._kind[variable] = _FORM
        if side != model.row_upper[row]:
            is_switch = self._is_binary[inputs]
            is_hinge = pivot > 0 and side > -np.inf and model.row_upper[row] == np.inf
            if not is_hinge or is_switch.sum() != 1 or is_switch.all():
                raise self._error(row, "is neither an equation nor a hinge on one binary")
            self.hinges.append(Hinge(variable, int(inputs[is_switch][0]), factors[is_switch][0]))
            self._kind[variable] = _LAST
            inputs = inputs[~is_switch]
            factors = factors[~is_switch]
        if self._define(variable, inputs, factors, side / pivot):
            return
        if len(inputs) > 2 or self._kind[variable] == _LAST:
            raise self._error(row, "mixes variables of several items and of several locations")
        self.sums[variable] = inputs, factors
        self._kind[variable] = _LAST

    def _define(self, variable: int, inputs: np.ndarray, factors: np.ndarray, side: Long) -> bool:
        """Make the variable side + the sum of the inputs times their factors. Returns whether that
        is a form; if not, only its offset, slack and reach are set."""
        sizes = abs(factors)
        terms = sizes @ self.reach[inputs] + abs(side)
        self.offset[variable] = side + factors @ self.offset[inputs]
        self.slack[variable] = sizes @ self.slack[inputs] + (len(inputs) + 8) * EPSILON * terms
        self.reach[variable] = terms

        lefts = self.left[inputs]
        rights = self.right[inputs]
        left = lefts[0]
        right = rights[0]
        scales = self.scale[inputs]
        scale = factors[0] * scales[0]
        if len(inputs) > 1:
            # Rows that differ only in their units, which are powers of 2, get the same vector.
            relative = factors * (scales / scales[0])
            unit = np.ldexp(Long(1), np.frexp(abs(relative).max())[1])
            scale = unit * scales[0]
            if (lefts == left).all():
                right = self.rights.combined(rights, relative / unit)
            elif (rights == right).all():
                left = self.lefts.combined(lefts, relative / unit)
            else:
                return False
        self.left[variable] = left
        self.right[variable] = right
        self.scale[variable] = scale
        lengths = self.lefts.lengths[left] * self.rights.lengths[right]
        self.reach[variable] = abs(scale) * lengths + abs(self.offset[variable])
        return True

    def _error(self, row: int, problem: str) -> CheckError:
        return CheckError(f"the added row {self._model.row_names[row]} {problem}")


class _Sorted:
    """Vectors with their entries in rising order."""

    def __init__(self, vectors: np.ndarray) -> None:
        self.rows = np.sort(vectors)
        self._ranks = vectors.argsort().argsort()

    def without(self, numbers: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These vectors, each less its entry at one place, and those entries."""
        rows = self.rows[numbers]
        is_out = np.arange(rows.shape[1]) == self._ranks[numbers, places][:, None]
        return rows[~is_out].reshape(len(rows), -1), rows[is_out]
