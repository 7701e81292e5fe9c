"""The polynomial in binaries that a quadratic model stands for, if rows define its helpers.

A *helper* is a gate's output, or an integer that an equation defines by binaries. The other
variables are the *originals*. Putting in each helper's definition leaves a cost and rows that are
linear in monomials of the originals.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import row_terms
from qp01conv.core.gates import Gate, gates_of
from qp01conv.core.propagation import Box
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.tolerances import EPSILON, ROUNDING

_Monomial = frozenset[int]
_Terms = dict[_Monomial, float]
_ONE: _Monomial = frozenset()
_MOST_PRODUCTS = 3_000_000  # of two terms, in multiplying out; they take about two seconds
_MOST_SPIN_TERMS = 500_000  # which take half a second
_EXACT_SUMS = 2**51  # whole numbers add up exactly while they stay well within a double's 53 bits


@dataclass(frozen=True, eq=False)
class PolynomialForm:
    """Minimise costs'z with A z between the sides, where z holds the values of the monomials.

    Row k of `factors` has a 1 for each original in monomial k. An empty row is the constant 1. The
    sides allow for rounding, and `noise` is the most by which it can change a sum of the costs.
    """

    originals: np.ndarray  # their columns in the model
    factors: sp.csr_array
    costs: np.ndarray
    A: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    definitions: sp.csr_array  # each variable of the model, in terms of z
    noise: float

    def completed(self, point: np.ndarray) -> np.ndarray:
        """The model's point for these values of the originals."""
        return self.definitions @ self._monomials_at(point)

    def has_point(self, point: np.ndarray, box: Box) -> bool:
        """Whether these values of the originals meet the rows, and the model's box."""
        z = self._monomials_at(point)
        values = np.r_[self.A @ z, self.definitions @ z]
        meets_lower = values >= np.r_[self.row_lower, box[0]]
        meets_upper = values <= np.r_[self.row_upper, box[1]]
        return bool((meets_lower & meets_upper).all())

    def _monomials_at(self, point: np.ndarray) -> np.ndarray:
        return (self.factors @ (1 - point) == 0).astype(float)

    @cached_property
    def row_scopes(self) -> sp.csr_array:
        """For each row, a 1 at each of its originals."""
        return sp.csr_array(abs(self.A) @ self.factors != 0, dtype=float)

    @cached_property
    def is_even(self) -> bool:
        """Whether x and 1 - x have the same values of all rows, and costs within the noise."""
        if (2.0 ** np.diff(self.factors.indptr)).sum() > _MOST_SPIN_TERMS:
            return False
        x = np.random.default_rng(0).integers(2, size=len(self.originals))
        change = self._monomials_at(x) - self._monomials_at(1 - x)
        if abs(self.costs @ change) > 2 * self.noise:
            return False
        monomials = [frozenset(each.tolist()) for each in _rows_of(self.factors)]

        def odd_part(numbers: np.ndarray, values: np.ndarray) -> float:
            spin_terms = _in_spins({monomials[k]: v for k, v in zip(numbers, values, strict=True)})
            return sum(abs(value) for spins, value in spin_terms.items() if len(spins) % 2)

        if 2 * odd_part(np.arange(len(monomials)), self.costs) > self.noise:
            return False
        return not any(odd_part(*row_entries(self.A, row)) for row in range(self.A.shape[0]))


_FOUND: WeakKeyDictionary[Model, PolynomialForm | None] = WeakKeyDictionary()


def polynomial_form(model: Model) -> PolynomialForm | None:
    """The form of a model in standard form, with no fixed variable.

    It is None unless helpers hide a product of three or more binaries, and all other variables are
    binary. It is also None if multiplying out takes too long.
    """
    if model not in _FOUND:
        try:
            _FOUND[model] = _recovered(model)
        except _TooLongError:
            _FOUND[model] = None
    return _FOUND[model]


def qubo_form(model: Model) -> PolynomialForm:
    """The form of an all-binary model with no rows, in which every variable is an original."""
    n = model.num_variables
    products = sp.triu(model.Q, 1, "coo")
    variables = sp.eye_array(n, format="csr")
    factors = sp.vstack([variables, variables[products.row] + variables[products.col]], "csr")
    costs = np.r_[model.q + model.Q.diagonal(), 2 * products.data]
    no_rows = sp.csr_array((0, len(costs)))
    definitions = sp.eye_array(n, len(costs), format="csr")
    noise = _noise(costs, abs(costs).sum(), len(costs))
    return PolynomialForm(
        np.arange(n), factors, costs, no_rows, np.zeros(0), np.zeros(0), definitions, noise
    )


class _TooLongError(Exception):
    pass


@dataclass(frozen=True)
class _Sum:
    terms: _Terms
    noise: float  # the most by which rounding can change its value


def _recovered(model: Model) -> PolynomialForm | None:
    if model.conditions or not model.num_rows or not model.integer.all():
        return None
    equations = _defining_equations(model)
    if equations is None:
        return None
    gates = gates_of(model)
    if not gates and not any(row in model.quadratic_rows for row in equations.values()):
        return None
    is_original = model.binary.copy()
    is_original[[gate.output for gate in gates]] = False
    originals = np.flatnonzero(is_original)
    substitution = _Substitution(model, originals)
    for gate in gates:
        substitution.define_by_gate(gate)
    for variable, row in equations.items():
        substitution.define_by_equation(variable, row)

    objective = substitution.objective()
    absorbed = {*equations.values(), *(row for gate in gates for row in gate.rows)}
    rows = [
        (substitution.row(row), model.row_lower[row], model.row_upper[row])
        for row in range(model.num_rows)
        if row not in absorbed
    ]
    rows += [
        (_Sum(substitution.values[variable], 0.0), model.lower[variable], model.upper[variable])
        for variable in equations
    ]
    rows = [row for row in rows if _may_be_broken(*row)]
    sums = [objective, *(each for each, _, _ in rows)]
    if not any(len(monomial) > 2 for each in sums for monomial in each.terms):
        return None
    return _assembled(originals, objective, rows, substitution.values)


def _defining_equations(model: Model) -> dict[int, int] | None:
    """For each general integer, an equation that makes it a polynomial in binaries with whole
    coefficients. None if some integer has no such equation."""
    if model.binary.all():
        return {}
    row, coefficient, first, second = row_terms(model)
    is_general = np.r_[~model.binary, False]
    has_general = is_general[first] | is_general[second]
    is_usable = model.row_lower == model.row_upper
    is_usable &= np.bincount(row, has_general, model.num_rows) == 1
    is_linear = second < 0
    defining = is_usable[row] & has_general & is_linear
    divisors = np.ones(model.num_rows)
    divisors[row[defining]] = coefficient[defining]
    # A product of two binaries is stored as two halves.
    whole = coefficient * np.where(is_linear | (first == second), 1, 2)
    has_fraction = np.bincount(row, whole % divisors[row] != 0, model.num_rows) > 0
    has_fraction |= np.where(is_usable, model.row_upper, 0) % divisors != 0
    defining &= ~has_fraction[row]
    equations = dict(zip(first[defining].tolist(), row[defining].tolist(), strict=True))
    return equations if len(equations) == is_general.sum() else None


class _Substitution:
    """Multiplies out the model's expressions. `values` has each variable in the originals."""

    def __init__(self, model: Model, originals: np.ndarray) -> None:
        self._model = model
        self._products_left = _MOST_PRODUCTS
        self.values: list[_Terms] = [{} for _ in range(model.num_variables)]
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

    def objective(self) -> _Sum:
        columns = np.flatnonzero(self._model.q)
        return self._sum(_listed(columns, self._model.q[columns], self._model.Q.tocoo()))

    def row(self, row: int) -> _Sum:
        return self._sum(self._row_terms(row))

    def _define(self, variable: int, value: _Sum) -> None:
        if value.noise:  # its coefficients are too large to be exact
            raise _TooLongError
        self.values[variable] = value.terms

    def _row_terms(self, row: int) -> list[tuple[float, list[int]]]:
        return _listed(*row_entries(self._model.A, row), self._model.quadratic_rows.get(row))

    def _sum(self, terms: Iterable[tuple[float, list[int]]]) -> _Sum:
        """The sum of terms, each of which is a coefficient and the variables that it multiplies."""
        total: defaultdict[_Monomial, float] = defaultdict(float)
        parts = []
        for coefficient, factors in terms:
            product = self.values[factors[0]] if factors else {_ONE: 1.0}
            for variable in factors[1:]:
                product = self._product(product, self.values[variable])
            self._spend(len(product))
            for monomial, value in product.items():
                total[monomial] += coefficient * value
                parts.append(coefficient * value)
        noise = _noise(parts, sum(map(abs, parts)), len(parts))
        return _Sum({monomial: value for monomial, value in total.items() if value}, noise)

    def _product(self, left: _Terms, right: _Terms) -> _Terms:
        self._spend(len(left) * len(right))
        product: defaultdict[_Monomial, float] = defaultdict(float)
        for first, first_value in left.items():
            for second, second_value in right.items():
                product[first | second] += first_value * second_value
        if sum(map(abs, left.values())) * sum(map(abs, right.values())) >= _EXACT_SUMS:
            raise _TooLongError
        return product

    def _spend(self, products: int) -> None:
        self._products_left -= products
        if self._products_left < 0:
            raise _TooLongError


def _listed(
    columns: np.ndarray, values: np.ndarray, matrix: sp.coo_array | None
) -> list[tuple[float, list[int]]]:
    """The terms of a linear part and a symmetric matrix, with each product once."""
    terms = [(value, [i]) for value, i in zip(values.tolist(), columns.tolist(), strict=True)]
    if matrix is not None:
        entries = zip(matrix.data.tolist(), matrix.row.tolist(), matrix.col.tolist(), strict=True)
        terms += [(value if i == j else 2 * value, [i, j]) for value, i, j in entries if i <= j]
    return terms


def _noise(parts: Iterable[float], size: float, count: int) -> float:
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


def _in_spins(terms: _Terms) -> dict[tuple[int, ...], float]:
    """The same function of the spins s = 2 x - 1. A coefficient is 0 only if it is exactly so."""
    parts = defaultdict(list)
    for monomial, value in terms.items():
        factors = sorted(monomial)
        share = value / 2 ** len(factors)
        for size in range(len(factors) + 1):
            for spins in combinations(factors, size):
                parts[spins].append(share)
    return {spins: math.fsum(shares) for spins, shares in parts.items()}


def _may_be_broken(row: _Sum, lower: float, upper: float) -> bool:
    """False if the row's terms cannot pass its sides, either in binaries or in spins."""
    varying = [value for monomial, value in row.terms.items() if monomial]
    constant = row.terms.get(_ONE, 0.0)
    least = constant + sum(value for value in varying if value < 0)
    most = constant + sum(value for value in varying if value > 0)
    has_products = any(len(monomial) > 1 for monomial in row.terms)
    if has_products and sum(2 ** len(monomial) for monomial in row.terms) <= 8 * len(row.terms):
        spin_terms = _in_spins(row.terms)
        mean = spin_terms.pop(())
        spread = sum(map(abs, spin_terms.values()))
        least = max(least, mean - spread)
        most = min(most, mean + spread)
    return least < lower or most > upper


def _assembled(
    originals: np.ndarray,
    objective: _Sum,
    rows: list[tuple[_Sum, float, float]],
    values: list[_Terms],
) -> PolynomialForm:
    polynomials = [objective.terms, *(row.terms for row, _, _ in rows), *values]
    numbers: dict[_Monomial, int] = {}
    columns = [numbers.setdefault(each, len(numbers)) for terms in polynomials for each in terms]
    coefficients = [value for terms in polynomials for value in terms.values()]
    starts = np.cumsum([0, *map(len, polynomials)])
    matrix = sp.csr_array((coefficients, columns, starts), (len(polynomials), len(numbers)))
    members = [factor for monomial in numbers for factor in sorted(monomial)]
    starts = np.cumsum([0, *map(len, numbers)])
    factors = sp.csr_array((np.ones(len(members)), members, starts), (len(numbers), len(originals)))
    return PolynomialForm(
        originals,
        factors,
        costs=matrix[:1].toarray()[0],
        A=matrix[1 : 1 + len(rows)],
        row_lower=np.array([lower - 2 * row.noise for row, lower, _ in rows]),
        row_upper=np.array([upper + 2 * row.noise for row, _, upper in rows]),
        definitions=matrix[1 + len(rows) :],
        noise=objective.noise,
    )


def _rows_of(matrix: sp.csr_array) -> list[np.ndarray]:
    return np.split(matrix.indices, matrix.indptr[1:-1])
