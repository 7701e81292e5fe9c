"""Multiply out a model's expressions, with each helper's definition in the helper's place.

Unlike in core/polynomial.py, every factor is a binary, so a monomial is a set. Each sum also keeps
track of its rounding, since bounds rest on it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from qp01conv.core.gates import Gate
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.tolerances import EPSILON, ROUNDING

FactorSet = frozenset[int]
SetTerms = dict[FactorSet, float]
ONE: FactorSet = frozenset()
_MOST_PRODUCTS = 3_000_000  # of two terms, in multiplying out; they take about two seconds
_EXACT_SUMS = 2**51  # whole numbers add up exactly while they stay well within a double's 53 bits


class TooLongError(Exception):
    """Multiplying out takes too long, or gives a definition too many digits to be exact."""


@dataclass(frozen=True)
class Sum:
    terms: SetTerms
    noise: float  # the most by which rounding can change its value


class Substitution:
    """Multiplies out the model's expressions. `values` has each variable in the originals.

    `tick` is called for each term, and may raise an error to give up.
    """

    def __init__(self, model: Model, originals: np.ndarray, tick: Callable[[], None]) -> None:
        self._tick = tick
        self._model = model
        self._products_left = _MOST_PRODUCTS
        self.values: list[SetTerms] = [{} for _ in range(model.num_variables)]
        for k, variable in enumerate(originals.tolist()):
            self.values[variable] = {frozenset([k]): 1.0}

    def define_by_gate(self, gate: Gate) -> None:
        terms = [
            (coefficient, [gate.inputs[place] for place in places])
            for coefficient, places in _interpolated(gate.table)
        ]
        self._define(gate.output, self._sum(terms))

    def define_by_equation(self, variable: int, row: int) -> None:
        terms = self._row_terms(row)
        (divisor,) = (coefficient for coefficient, factors in terms if variable in factors)
        rest = [(-value / divisor, factors) for value, factors in terms if variable not in factors]
        self._define(variable, self._sum([*rest, (self._model.row_upper[row] / divisor, [])]))

    def objective(self) -> Sum:
        columns = np.flatnonzero(self._model.q)
        return self._sum(_listed(columns, self._model.q[columns], self._model.Q.tocoo()))

    def row(self, row: int) -> Sum:
        return self._sum(self._row_terms(row))

    def _define(self, variable: int, value: Sum) -> None:
        if value.noise:  # its coefficients are too large to be exact
            raise TooLongError
        self.values[variable] = value.terms

    def _row_terms(self, row: int) -> list[tuple[float, list[int]]]:
        return _listed(*row_entries(self._model.A, row), self._model.quadratic_rows.get(row))

    def _sum(self, terms: Iterable[tuple[float, list[int]]]) -> Sum:
        """The sum of terms, each of which is a coefficient and the variables that it multiplies."""
        total: defaultdict[FactorSet, float] = defaultdict(float)
        parts = []
        for coefficient, factors in terms:
            self._tick()
            product = self.values[factors[0]] if factors else {ONE: 1.0}
            for variable in factors[1:]:
                product = self._product(product, self.values[variable])
            self._spend(len(product))
            for monomial, value in product.items():
                total[monomial] += coefficient * value
                parts.append(coefficient * value)
        noise = rounding_of_sum(parts, sum(map(abs, parts)), len(parts))
        return Sum({monomial: value for monomial, value in total.items() if value}, noise)

    def _product(self, left: SetTerms, right: SetTerms) -> SetTerms:
        self._spend(len(left) * len(right))
        product: defaultdict[FactorSet, float] = defaultdict(float)
        for first, first_value in left.items():
            for second, second_value in right.items():
                product[first | second] += first_value * second_value
        if sum(map(abs, left.values())) * sum(map(abs, right.values())) >= _EXACT_SUMS:
            raise TooLongError
        return product

    def _spend(self, products: int) -> None:
        self._products_left -= products
        if self._products_left < 0:
            raise TooLongError


def _listed(
    columns: np.ndarray, values: np.ndarray, matrix: sp.coo_array | None
) -> list[tuple[float, list[int]]]:
    """The terms of a linear part and a symmetric matrix, with each product once."""
    terms = [(value, [i]) for value, i in zip(values.tolist(), columns.tolist(), strict=True)]
    if matrix is not None:
        entries = zip(matrix.data.tolist(), matrix.row.tolist(), matrix.col.tolist(), strict=True)
        terms += [(value if i == j else 2 * value, [i, j]) for value, i, j in entries if i <= j]
    return terms


def rounding_of_sum(parts: Iterable[float], size: float, count: int) -> float:
    """What rounding can do to a sum of some of these parts, in any order."""
    if size < _EXACT_SUMS and all(map(float.is_integer, parts)):
        return 0.0
    return (ROUNDING + EPSILON * count) * size


@cache
def _interpolated(table: tuple[int, ...]) -> list[tuple[float, list[int]]]:
    """The multilinear polynomial with these values, as coefficients and the places of factors."""
    inputs = range(len(table).bit_length() - 1)
    coefficients = np.array(table, dtype=float)
    for bit in inputs:
        halves = coefficients.reshape(-1, 2, 2**bit)
        halves[:, 1] -= halves[:, 0]
    return [
        (coefficients.item(k), [bit for bit in inputs if k >> bit & 1])
        for k in np.flatnonzero(coefficients).tolist()
    ]
