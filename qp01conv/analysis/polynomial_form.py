"""The polynomial in binaries that a quadratic model stands for, if rows define its helpers.

A *helper* is a gate's output, or an integer that an equation defines by binaries. The other
variables are the *originals*. Putting in each helper's definition leaves a cost and rows that are
linear in monomials of the originals.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, count, pairwise

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.substitution import (
    ONE,
    FactorSet,
    SetTerms,
    Substitution,
    Sum,
    TooLongError,
    rounding_of_sum,
)
from qp01conv.core.data import row_terms
from qp01conv.core.gates import Gate, gates_of
from qp01conv.core.memo import all_arrays, remembered, remembered_by
from qp01conv.core.polynomial import Monomial
from qp01conv.core.propagation import Box
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model

_MOST_SPIN_TERMS = 500_000  # which take half a second
_TICKS_BETWEEN_STOPS = 2000  # scopes or terms, which take about a hundredth of a second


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
    def monomials(self) -> list[Monomial]:
        """The originals in each row of `factors`."""
        members = self.factors.indices.tolist()
        return [tuple(members[start:end]) for start, end in pairwise(self.factors.indptr.tolist())]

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
        monomials = [frozenset(each) for each in self.monomials]

        def odd_part(numbers: np.ndarray, values: np.ndarray) -> float:
            spin_terms = _in_spins({monomials[k]: v for k, v in zip(numbers, values, strict=True)})
            return sum(abs(value) for spins, value in spin_terms.items() if len(spins) % 2)

        if 2 * odd_part(np.arange(len(monomials)), self.costs) > self.noise:
            return False
        return not any(odd_part(*row_entries(self.A, row)) for row in range(self.A.shape[0]))


class _StoppedError(Exception):
    """The recovery was given up, so it tells nothing about the model."""


def polynomial_form(
    model: Model, stop: Callable[[], bool] = lambda: False
) -> PolynomialForm | None:
    """The form of a model in standard form, with no fixed variable.

    It is None unless helpers hide a product of three or more binaries, and all other variables are
    binary. It is also None if multiplying out takes too long, or is stopped.
    """
    ticks = count(1)

    def tick() -> None:
        if next(ticks) % _TICKS_BETWEEN_STOPS == 0 and stop():
            raise _StoppedError

    try:
        return _recovered(model, tick)
    except _StoppedError:
        return None


def qubo_form(model: Model) -> PolynomialForm:
    """The form of an all-binary model with no rows, in which every variable is an original."""
    n = model.num_variables
    products = sp.triu(model.Q, 1, "coo")
    variables = sp.eye_array(n, format="csr")
    factors = sp.vstack([variables, variables[products.row] + variables[products.col]], "csr")
    costs = np.r_[model.q + model.Q.diagonal(), 2 * products.data]
    no_rows = sp.csr_array((0, len(costs)))
    definitions = sp.eye_array(n, len(costs), format="csr")
    noise = rounding_of_sum(costs, abs(costs).sum(), len(costs))
    return PolynomialForm(
        np.arange(n), factors, costs, no_rows, np.zeros(0), np.zeros(0), definitions, noise
    )


# Most models show at once that they have no form, and need no digest of their objective.
@remembered
def _recovered(model: Model, tick: Callable[[], None]) -> PolynomialForm | None:
    if model.conditions or not model.num_rows or not model.integer.all():
        return None
    equations = _defining_equations(model)
    if equations is None:
        return None
    gates = gates_of(model, tick)
    if not gates and not any(row in model.quadratic_rows for row in equations.values()):
        return None
    return _multiplied_out_if_short(model, gates, equations, tick)


@remembered_by(all_arrays)
def _multiplied_out_if_short(
    model: Model, gates: list[Gate], equations: dict[int, int], tick: Callable[[], None]
) -> PolynomialForm | None:
    try:
        return _multiplied_out(model, gates, equations, tick)
    except TooLongError:
        return None


def _multiplied_out(
    model: Model, gates: list[Gate], equations: dict[int, int], tick: Callable[[], None]
) -> PolynomialForm | None:
    is_original = model.binary.copy()
    is_original[[gate.output for gate in gates]] = False
    originals = np.flatnonzero(is_original)
    substitution = Substitution(model, originals, tick)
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
        (Sum(substitution.values[variable], 0.0), model.lower[variable], model.upper[variable])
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


def _in_spins(terms: SetTerms) -> dict[tuple[int, ...], float]:
    """The same function of the spins s = 2 x - 1. A coefficient is 0 only if it is exactly so."""
    parts = defaultdict(list)
    for monomial, value in terms.items():
        factors = sorted(monomial)
        share = value / 2 ** len(factors)
        for size in range(len(factors) + 1):
            for spins in combinations(factors, size):
                parts[spins].append(share)
    return {spins: math.fsum(shares) for spins, shares in parts.items()}


def _may_be_broken(row: Sum, lower: float, upper: float) -> bool:
    """False if the row's terms cannot pass its sides, either in binaries or in spins."""
    varying = [value for monomial, value in row.terms.items() if monomial]
    constant = row.terms.get(ONE, 0.0)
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
    objective: Sum,
    rows: list[tuple[Sum, float, float]],
    values: list[SetTerms],
) -> PolynomialForm:
    polynomials = [objective.terms, *(row.terms for row, _, _ in rows), *values]
    numbers: dict[FactorSet, int] = {}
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
