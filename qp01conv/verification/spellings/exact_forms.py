"""Polynomials and rows in fractions, over symbols that keep their numbers from claim to claim.

A symbol is a variable, or a *noise*: an unknown number in -1..1. A rounding error that enters two
rows as one noise cancels where those rows do, which a bound on its size would not.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.exact_terms import fraction
from qp01conv.verification.kernel import Limit
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import extents

Monomial = tuple[int, ...]  # its symbols, in order
Form = dict[Monomial, Fraction]  # no coefficient is 0

_PASSES = 60  # over the user's rows; presolve follows no longer chain of definitions
_MOST_WORK = 10**7  # products of two terms, which take about a minute


class ExactRow(NamedTuple):
    form: Form
    lower: Limit
    upper: Limit

    def without_constant(self) -> "ExactRow":
        form = dict(self.form)
        constant = form.pop((), 0)
        return ExactRow(form, self.lower - constant, self.upper - constant)


class Symbols:
    """The first are the user's variables. `present` has the symbols of the model as it is now."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._count = model.num_variables
        lower, upper = tolerances.variable_bounds(model)
        self._binaries = set(np.flatnonzero(model.integer & (lower == 0) & (upper == 1)).tolist())
        self._noises: set[int] = set()
        self._work = 0
        self._by_name = {name: symbol for symbol, name in enumerate(model.variable_names)}
        self.present: list[int] = []

    def turn_to(self, model: Model, bits: int = 0) -> None:
        """Make this the present model. Its last variables are so many new binaries."""
        for name in model.variable_names[model.num_variables - bits :]:
            self._by_name[name] = self._count
            self._binaries.add(self._count)
            self._count += 1
        self.present = [self._by_name[name] for name in model.variable_names]

    def noise(self, size: Limit) -> Form:
        """An unknown amount of at most this size."""
        if not size:
            return {}
        if size == math.inf:
            raise OverflowError("a rounded term has a variable with no known range")
        self._noises.add(self._count)
        self._count += 1
        return {(self._count - 1,): Fraction(size)}

    def blurred(self, form: Form, share: Fraction) -> Form:
        """An unknown multiple of the form, of at most this share."""
        return {
            monomial + noise: size * coefficient
            for noise, size in self.noise(share).items()
            for monomial, coefficient in form.items()
        }

    def only_variable(self, monomial: Monomial) -> int | None:
        """The factor that is no noise, if there is just one."""
        variables = [s for s in monomial if s not in self._noises]
        return variables[0] if len(variables) == 1 else None

    def slopes(self, form: Form) -> dict[int, Fraction]:
        """By variable, how large its linear coefficient can be with any noise."""
        slopes: dict[int, Fraction] = defaultdict(Fraction)
        for monomial, coefficient in form.items():
            if (variable := self.only_variable(monomial)) is not None:
                slopes[variable] += abs(coefficient)
        return slopes

    def forms(self, terms: Polynomials) -> dict[int, Form]:
        """The present model's polynomials, by owner."""
        factors = [*((symbol,) for symbol in self.present), ()]
        found: dict[int, Form] = defaultdict(dict)
        places = terms.owner.tolist(), terms.first.tolist(), terms.second.tolist()
        for owner, i, j, value in zip(*places, terms.value, strict=True):
            monomial = self._monomial(factors[i] + factors[j])
            _add(found[owner], monomial, Fraction(*value.as_integer_ratio()))
        return found

    def put_in(self, form: Form, values: Mapping[int, Form]) -> Form:
        """The form with these values in the place of their symbols."""
        result: Form = {}
        for monomial, coefficient in form.items():
            terms = [(tuple(s for s in monomial if s not in values), coefficient)]
            for value in (values[s] for s in monomial if s in values):
                self._work += len(terms) * len(value)
                if self._work > _MOST_WORK:
                    raise OverflowError("following the spellings exactly takes too long")
                terms = [(own + other, a * b) for own, a in terms for other, b in value.items()]
            for symbols, product in terms:
                _add(result, self._monomial(symbols), product)
        return result

    def size(self, form: Form, sizes: Mapping[int, Limit] | None = None) -> Limit:
        """How large the form can be. The `sizes` stand in for their symbols' extents."""
        total: Limit = 0
        for monomial, coefficient in form.items():
            factors = [sizes[s] if sizes and s in sizes else self.extent(s) for s in monomial]
            if all(factors):
                total += abs(coefficient) * math.prod(factors)
        return total

    def extent(self, symbol: int) -> Limit:
        """How large the symbol can be at any point of the user's model."""
        if symbol in self._binaries or symbol >= self._model.num_variables:
            return 1
        extent: Limit = fraction(self._extents[symbol])
        return extent

    @cached_property
    def _extents(self) -> np.ndarray:
        return extents(self._model, np.inf, _PASSES)

    def _monomial(self, symbols: Monomial) -> Monomial:
        if len(symbols) < 2:
            return symbols
        others = [s for s in symbols if s not in self._binaries]
        return tuple(sorted([*others, *self._binaries.intersection(symbols)]))


def combined(parts: Iterable[tuple[Fraction | int, Form]]) -> Form:
    """The sum of the forms, each times its weight."""
    result: Form = {}
    for weight, form in parts:
        for monomial, coefficient in form.items():
            _add(result, monomial, weight * coefficient)
    return result


def difference(first: Form, second: Form) -> Form:
    return {} if first == second else combined([(1, first), (-1, second)])


def without_unsure(
    symbols: Symbols, form: Form, changes: Form, removed: set[int], sure: set[int]
) -> Form:
    """The form, with a noise for each change that has a removed symbol, but for sure slopes."""
    unsure = {
        monomial: change
        for monomial, change in changes.items()
        if not removed.isdisjoint(monomial) and symbols.only_variable(monomial) not in sure
    }
    return difference(form, unsure) | symbols.noise(symbols.size(unsure))


def distance(
    symbols: Symbols, true: ExactRow, present: ExactRow, sizes: Mapping[int, Limit]
) -> Limit:
    """How far a point of the true row can be past a side of the present one."""
    true = true.without_constant()
    sides = (-true.lower, -present.lower), (true.upper, present.upper)
    moved = max([0, *(old - new for old, new in sides if new < math.inf)])
    return moved + symbols.size(difference(true.form, present.form), sizes)


def as_equation(symbols: Symbols, row: ExactRow, multiples: list[ExactRow]) -> ExactRow:
    """A row with one side, once the nearest of these rows has given it the other."""
    is_upper = row.upper < math.inf
    side = row.upper if is_upper else row.lower
    choices = []
    for other in multiples:
        factor = _factor(symbols, row.form, other.form)
        end = factor * (other.lower if is_upper == (factor > 0) else other.upper)
        rest = combined([(1, row.form), (-factor, other.form)])
        apart = math.fabs(end - side) + sum(map(math.fabs, rest.values()))
        choices.append((apart, end, rest))
    _, end, rest = min(choices, key=lambda choice: choice[0])
    # The form is between its side, and that end plus the rest.
    return ExactRow(row.form | symbols.blurred(rest, Fraction(1)), *sorted([side, end]))


def _factor(symbols: Symbols, form: Form, other: Form) -> Fraction:
    """What `other` is multiplied by to match the form's largest term, which may have no end."""
    shared = (monomial for monomial in form if monomial in other)
    lead = max(shared, key=lambda own: symbols.size({own: form[own]}), default=None)
    return Fraction(1) if lead is None else form[lead] / other[lead]


def implied_limits(symbols: Symbols, row: ExactRow, form: Form) -> tuple[Limit, Limit]:
    """The limits that the row implies for a form that is nearly a multiple of it."""
    factor = _factor(symbols, form, row.form)
    error = symbols.size(combined([(1, form), (-factor, row.form)]))
    low, high = sorted([factor * row.lower, factor * row.upper])
    return (-math.inf, math.inf) if error == math.inf else (low - error, high + error)


def _add(form: Form, monomial: Monomial, amount: Fraction) -> None:
    if total := form.pop(monomial) + amount if monomial in form else amount:
        form[monomial] = total
