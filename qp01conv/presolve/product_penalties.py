"""Turn the penalties that make a QUBO's helpers products, as dimod's `make_quadratic`, into rows.

For binaries, P (x y - 2 x z - 2 y z + 3 z) is 0 if z = x y, and else at least P. For spins it is
P (x + y + z + 2 a - b)^2, with b = 2 or 3 and a variable a that is in nothing else. At the best a,
that is 0 if x + y + z - b is even, and else P.

A wrong z can be flipped, together with the helpers that depend on it. If that changes the rest of
the cost by at most P, then some optimum has no penalty. Other helpers stay as they are.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.conditions import in_conditions
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.extension import NewRow, extended
from qp01conv.presolve.step import Step
from qp01conv.tolerances import MOST_NOISE, ROUNDING, Precision

_SAME = 4 * ROUNDING  # coefficients of one penalty differ by no more than this share

_Pair = tuple[int, int]  # a variable twice stands for its linear term


@dataclass(frozen=True)
class _Penalty:
    output: int
    inputs: _Pair
    weight: float
    spare: int | None = None  # the variable a of a product of spins
    side: int = 0  # and its b

    def terms(self) -> dict[_Pair, int]:
        """The penalty's coefficients, in units of its weight, without the constant b^2."""
        x, y = self.inputs
        z = self.output
        if self.spare is None:
            return {(x, y): 1, (x, z): -2, (y, z): -2, (z, z): 3}
        row = {x: 1, y: 1, z: 1, self.spare: 2}
        products = {(i, j): 2 * row[i] * row[j] for i, j in combinations(row, 2)}
        return products | {(i, i): a * (a - 2 * self.side) for i, a in row.items()}

    def rows(self) -> list[NewRow]:
        if self.spare is None:
            rows = [((-1, 0, 1), 0), ((0, -1, 1), 0), ((1, 1, -1), 1)]
        elif self.side == 2:
            rows = [((1, 1, 1), 2), ((1, -1, -1), 0), ((-1, 1, -1), 0), ((-1, -1, 1), 0)]
        else:
            rows = [((-1, -1, -1), -1), ((-1, 1, 1), 1), ((1, -1, 1), 1), ((1, 1, -1), 1)]
        columns = np.array([*self.inputs, self.output])
        return [NewRow(columns, np.array(row, float), -np.inf, side) for row, side in rows]

    def settle(self, point: np.ndarray) -> None:
        """Give the output, and any spare variable, the values that cost no penalty."""
        x, y = point[list(self.inputs)].round()
        if self.spare is None:
            point[self.output] = x * y
        else:
            point[self.output] = (self.side - x - y) % 2
            point[self.spare] = (self.side - x - y - point[self.output]) / 2


@dataclass(frozen=True, eq=False)
class ProductPenalties(Step):
    """Only `solve` takes this step, so no report needs it. The spare variables are fixed at 0."""

    NAME = "product_penalties"

    penalties: tuple[_Penalty, ...]  # each after those of its inputs

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        if not options.reduce or not model.binary.any():
            return None
        is_candidate = _candidates(model)
        if not is_candidate.any():
            return None
        cost = _Cost(model)
        penalties = cost.proved_penalties(is_candidate)
        if not penalties:
            return None
        after = cost.with_rows(penalties)
        precision = Precision.of(model)
        if precision.step and not Precision.of(after).step:
            after = _on_the_grid(after, precision)
        if precision.is_strict and not Precision.of(after).is_strict:
            return None
        return cls(model, after, tuple(reversed(penalties)))

    def forward(self, point: np.ndarray) -> np.ndarray:
        """The point with its helpers put right, which makes it no worse."""
        point = self.back(point)
        point[[each.spare for each in self.penalties if each.spare is not None]] = 0
        return point

    def back(self, point: np.ndarray) -> np.ndarray:
        point = point.astype(float)
        for penalty in self.penalties:
            penalty.settle(point)
        return point


def _on_the_grid(model: Model, given: Precision) -> Model:
    """The model without the rounding that large penalties have left in its small coefficients."""
    unit = given.step / 8  # a weight is a quarter of a coefficient, and Q holds halves
    most_moved = min(_SAME * given.largest, MOST_NOISE)

    def snapped(values: np.ndarray) -> np.ndarray:
        nearest = (values / unit).round() * unit
        return np.where(abs(nearest - values) <= most_moved, nearest, values)

    Q = model.Q.copy()
    Q.data = snapped(Q.data)
    return model.replace(Q=Q, q=snapped(model.q))


def _movable(model: Model) -> np.ndarray:
    """A mask of the free binaries that are in no row, and in products only with binaries."""
    is_movable = (model.lower == 0) & (model.upper == 1) & model.integer & ~in_conditions(model)
    is_movable[model.A.indices] = False
    for matrix in model.quadratic_rows.values():
        is_movable[matrix.row] = False
    if not model.binary.all():
        is_movable &= abs(model.Q) @ ~model.binary == 0
    return is_movable


def _candidates(model: Model) -> np.ndarray:
    """A quick test for the variables that may be a last z, or an a. Most QUBOs have none."""
    is_candidate = _movable(model)
    if not is_candidate.any():
        return is_candidate
    sign = 1 if model.sense == "min" else -1
    Q = model.Q
    lengths = np.diff(Q.indptr)
    linear = sign * (model.q + Q.diagonal())
    owners = np.repeat(np.arange(model.num_variables), lengths)
    couplings = 2 * sign * Q.data * (owners != Q.indices)
    sizes = np.bincount(owners, abs(couplings), len(linear))
    largest = np.zeros(len(linear))
    largest[lengths > 0] = np.maximum.reduceat(abs(couplings), Q.indptr[:-1][lengths > 0])
    is_largest = abs(couplings) >= (1 - _SAME) * largest[owners]
    negatives = np.bincount(owners, is_largest & (couplings < 0), len(linear))
    positives = np.bincount(owners, is_largest & (couplings > 0), len(linear))
    # A z has 3 P, -2 P twice, and others up to P. An a has 4 P three times, and -4 P or -8 P.
    may_be_output = (negatives == 2) & (linear >= largest) & (sizes <= 3 * largest)
    may_be_spare = (positives == 3) & (linear <= -(1 - _SAME) * largest) & (sizes < 3.1 * largest)
    return is_candidate & (may_be_output | may_be_spare)


class _Cost:
    """The cost, less the penalties that are proved so far. The last helpers are proved first."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._sign = 1 if model.sense == "min" else -1
        self._is_movable = _movable(model)
        self._is_output = np.zeros(model.num_variables, dtype=bool)
        # The penalties' parts of each coefficient. They are added up exactly, since they are large.
        self._taken: defaultdict[int, defaultdict[int, list[float]]] = defaultdict(
            lambda: defaultdict(list)
        )
        # The least and the most that a variable's helpers add to the cost when it goes from 0 to 1.
        self._passed_on = np.zeros((model.num_variables, 2))

    def proved_penalties(self, is_candidate: np.ndarray) -> list[_Penalty]:
        waiting = np.flatnonzero(is_candidate).tolist()
        spares_of = defaultdict(list)
        for spare in waiting:
            if len(neighbours := self._terms_of(spare).keys() - {spare}) == 3:
                for neighbour in neighbours:
                    spares_of[neighbour].append(spare)
        proved = []
        while waiting:
            for penalty in self._guesses(waiting.pop()):
                if self._take(penalty):
                    proved.append(penalty)
                    for variable in penalty.inputs:
                        waiting += [variable, *spares_of[variable]]
                    break
        return proved

    def with_rows(self, penalties: list[_Penalty]) -> Model:
        """The model with the rows of these penalties in their place."""
        model = self._model
        spares = [each.spare for each in penalties if each.spare is not None]
        is_changed = np.isin(np.arange(model.num_variables), list(self._taken))
        old = model.Q.tocoo()
        is_kept = ~(is_changed[old.row] & is_changed[old.col])
        entries = [*zip(old.row[is_kept], old.col[is_kept], old.data[is_kept], strict=True)]
        q = model.q * ~is_changed
        for i in set(self._taken) - set(spares):
            terms = self._terms_of(i)
            q[i] = self._sign * terms.pop(i)
            entries += [
                (i, j, self._sign * value / 2) for j, value in terms.items() if is_changed[j]
            ]
        rows, columns, values = np.reshape(entries, (-1, 3)).T
        upper = model.upper.copy()
        upper[spares] = 0
        # Each constant is weight * b^2, listed as b^2 copies so that the sum is exact.
        constants = [-self._sign * each.weight for each in penalties for _ in range(each.side**2)]
        unpenalised = model.replace(
            Q=sp.coo_array((values, (rows.astype(int), columns.astype(int))), model.Q.shape),
            q=q,
            constant=math.fsum([model.constant, *constants]),
            upper=upper,
        )
        new_rows = [row for each in reversed(penalties) for row in each.rows()]
        return extended(unpenalised, [], new_rows, "product", model.conditions)

    def _terms_of(self, i: int, less: _Penalty | None = None) -> dict[int, float]:
        """The coefficient of x_i times each other variable, and at i its linear one."""
        model = self._model
        columns, values = row_entries(model.Q, i)
        parts = defaultdict(list, {i: [self._sign * model.q.item(i)]})
        for j, value in zip(columns.tolist(), values.tolist(), strict=True):
            parts[j].append(self._sign * value * (1 if i == j else 2))
        for j, taken in self._taken.get(i, {}).items():
            parts[j] += taken
        for (first, second), taken in _parts_of(less) if less else ():
            if first == i:
                parts[second] += taken
        sums = {j: math.fsum(each) for j, each in parts.items()}
        # What a penalty leaves of a product that it should have cancelled is rounding.
        return {
            j: total
            for j, total in sums.items()
            if j == i or not _is_rounding(total, max(map(abs, parts[j])))
        }

    def _guesses(self, variable: int) -> Iterator[_Penalty]:
        """The penalties in which the variable could be z, or else a."""
        if self._is_output[variable] or not self._is_movable[variable]:
            return
        terms = self._terms_of(variable)
        linear = terms.pop(variable)
        if len(terms) < 2:
            return
        x, y, *others = sorted(terms, key=terms.__getitem__)
        is_in_a_product = bool(others) or self._passed_on[variable].any()
        if is_in_a_product and terms[y] < 0 and self._sign * self._model.Q[x, y] > 0:
            yield _Penalty(variable, (x, y), -terms[y] / 2)
        if len(terms) != 3 or terms[x] <= 0 or variable in self._taken:
            return
        coupling = terms[x]
        for side in (2, 3):
            misses = terms[others[0]] - coupling, linear - (1 - side) * coupling
            if all(_is_rounding(miss, coupling) for miss in misses):
                for z in sorted(terms, reverse=True):
                    first, second = terms.keys() - {z}
                    yield _Penalty(z, (first, second), coupling / 4, variable, side)

    def _take(self, penalty: _Penalty) -> bool:
        """Subtract the penalty, if some optimum does not pay it."""
        z = penalty.output
        if self._is_output[[z, *penalty.inputs]].any() or not self._is_movable[z]:
            return False
        terms = self._terms_of(z, less=penalty)
        linear = terms.pop(z)
        least = linear + sum(min(0, value) for value in terms.values()) + self._passed_on[z, 0]
        most = linear + sum(max(0, value) for value in terms.values()) + self._passed_on[z, 1]
        reach = max(-least, most)
        if reach > penalty.weight:
            return False
        # An input's rise may raise a product of binaries, and may move one of spins either way.
        passed = (min(0, least), max(0, most)) if penalty.spare is None else (-reach, reach)
        self._passed_on[list(penalty.inputs)] += passed
        self._is_output[[z] if penalty.spare is None else [z, penalty.spare]] = True
        for (i, j), taken in _parts_of(penalty):
            self._taken[i][j] += taken
        return True


def _is_rounding(error: float, size: float) -> bool:
    return abs(error) <= min(_SAME * size, MOST_NOISE)


def _parts_of(penalty: _Penalty) -> Iterator[tuple[_Pair, list[float]]]:
    """For each ordered pair, numbers whose exact sum is minus the penalty's coefficient."""
    for (i, j), multiple in penalty.terms().items():
        for pair in {(i, j), (j, i)}:
            yield pair, [math.copysign(penalty.weight, -multiple)] * abs(multiple)
