"""Follow the spellings a second time with no rounding, and bound what their rounding has cost.

Each claim may change the last digits of a row with a continuous variable. A later claim takes a
value from that row, and a chain of them can magnify those digits to any size. So for a proof, such
a row is also kept in its *true* form, which an optimum of the user's model meets exactly.

A variable that an equation removes gets its value from the true row. Any other moves to its claimed
value, but for a noise. Once a row has only integers, it must accept all that its true form does,
and its `Drift` holds the later claims to that.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.exact_terms import fraction, rounded_up
from qp01conv.verification.kernel import Limit
from qp01conv.verification.limits import (
    OUTWARDS,
    accepted_sides,
    loses_points,
    side_tolerances,
    typed_sides,
)
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, row_polynomials
from qp01conv.verification.spellings.claim import Claim, extents
from qp01conv.verification.spellings.drift import Drift
from qp01conv.verification.spellings.exact_forms import (
    ExactRow,
    Form,
    Symbols,
    as_equation,
    combined,
    difference,
    distance,
    implied_limits,
    without_unsure,
)
from qp01conv.verification.spellings.far_rows import check_far_rows
from qp01conv.verification.spellings.row_rounding import ROUNDING_SHARE, judged_sides
from qp01conv.verification.spellings.slacks import check_slacks

# A claim's argument holds for a true coefficient that is within this share of the present one,
# once its errors are raised by the margin.
_NEAR = Fraction(1, 2**10)
_MARGIN = 1 + 4 * _NEAR
_MOST_ROOM = 1.01  # times a binary's coefficient, in a row that the binary may switch off


class _Products(NamedTuple):
    """Products in the objective, some of whose factors a claim has given rounded values."""

    terms: Polynomials
    symbols: list[int]  # of the model that they are from
    misses: dict[int, Form]  # by column, the true value less the claimed one


class TrueRows:
    """Call `follow` and `handed_over` with each claim that has been checked, and then the rest."""

    def __init__(self, model: Model, tolerance: float) -> None:
        self._tolerance = tolerance
        self._finished: dict[int, ExactRow] = {}  # those that the last claim left on integers
        self._symbols = Symbols(model)
        self._rows: dict[str, ExactRow] = {}  # by name, those that differ from the present rows
        self._cost: Form = {}  # the true objective less the present one, but for `_products`
        self._products: list[_Products] = []
        self._definitions: list[dict[int, Form]] = []  # by claim, what equations make each symbol

    @property
    def is_exact(self) -> bool:
        return not (self._rows or self._cost or self._products)

    def follow(
        self,
        claim: Claim,
        after: Model,
        objective: Polynomials,
        lost: Polynomials,
        misses: Polynomials,
        errors: np.ndarray,
    ) -> None:
        """`lost` bounds what our own sums have lost of each of the objective's terms.

        The `misses` are the claim's own, and `errors` says how far they can move each row.
        """
        model = claim.model
        self._symbols.turn_to(model, len(claim.bits))
        check_far_rows(self._symbols, claim, after)
        is_mixed = ~claim.limits.discrete
        is_used = claim.is_rewritten | np.isin(model.row_names, list(self._rows))
        is_used[claim.defining] = True
        present = self._present(model, np.flatnonzero(is_used & is_mixed))
        rows = {row: self._rows.get(model.row_names[row], own) for row, own in present.items()}
        if claim.kind == "parallel_rows":
            rows |= dict(self._joined(claim, after))
        elif len(claim.variables) and (rows or self._cost):
            rows = self._substituted(claim, objective, lost, misses, errors, rows, present)

        rows = {row: own.without_constant() for row, own in rows.items() if not claim.dropped[row]}
        # With its tolerance, a row on integers and fixed variables is a premise of later claims.
        is_free = has_free_continuous(after)
        self._check_accepted(after, {row: rows[row] for row in rows if not is_free[row]})
        is_still_mixed = ~tolerances.row_limits(after).discrete if rows else is_mixed
        self._finished = {row: rows[row] for row in rows if not is_still_mixed[row]}
        new = self._present(after, np.array([row for row in rows if is_still_mixed[row]], int))
        self._rows = {model.row_names[row]: rows[row] for row in new if rows[row] != new[row]}

    def handed_over(self, after: Model, drift: Drift) -> Drift:
        """The drift, with what the rows that are now on integers must go on accepting."""
        if not self._finished:
            return drift
        limits = tolerances.row_limits(after)
        owed = np.minimum(self._owed(after, self._finished), OUTWARDS * accepted_sides(limits))
        sides = OUTWARDS * typed_sides(after)
        is_owed = np.isfinite(owed) & ~limits.exact
        needed = owed - np.where(is_owed, sides, 0) + drift.moved - drift.error
        # With no tolerance, a claim may take the last digits that the search then gives back.
        is_owed &= (needed > 0) | bool(self._tolerance)
        needed = np.where(is_owed, needed.clip(min=0), -np.inf)
        if not self._tolerance and (is_far := (needed > drift.noise).any(axis=0)).any():
            raise magnified(after, int(is_far.argmax()))
        return drift._replace(needed=np.maximum(drift.needed, needed))

    def breaches(self, model: Model) -> dict[str, float]:
        """By name, how far an optimum can break each rounded row of the model that is left."""
        if not self._rows:
            return {}
        self._symbols.turn_to(model)
        number = {name: row for row, name in enumerate(model.row_names)}
        rows = {number[name]: own for name, own in self._rows.items()}
        # A range that a rounded row implies would be a premise of its own proof.
        is_rounded = np.isin(np.arange(model.num_rows), list(rows))
        lower, upper = np.where(is_rounded, OUTWARDS * np.inf, typed_sides(model))
        ends = extents(model.replace(row_lower=lower, row_upper=upper), np.inf)
        sizes = {
            s: min(fraction(end), self._symbols.extent(s))
            for s, end in zip(self._symbols.present, ends, strict=True)
        }
        return {
            model.row_names[row]: rounded_up(distance(self._symbols, rows[row], own, sizes))
            for row, own in self._present(model, np.flatnonzero(is_rounded)).items()
        }

    def error(self, model: Model, extents: np.ndarray) -> float:
        """What the rounding can take from the optimum of the `model` that the claims leave."""
        symbols = self._symbols
        symbols.turn_to(model)
        sizes = {s: fraction(end) for s, end in zip(symbols.present, extents, strict=True)}
        error = symbols.size(self._cost, sizes)
        if self._products:
            values: dict[int, Form] = {}
            for definitions in reversed(self._definitions):
                values |= {s: symbols.put_in(form, values) for s, form in definitions.items()}
            error += sum(self._error_in(products, values, sizes) for products in self._products)
        return rounded_up(error)

    def _present(self, model: Model, rows: np.ndarray) -> dict[int, ExactRow]:
        terms = row_polynomials(model)
        forms = self._symbols.forms(terms[np.isin(terms.owner, rows)])
        sides = typed_sides(model)
        return {row: ExactRow(forms[row], *map(fraction, sides[:, row])) for row in rows.tolist()}

    def _substituted(
        self,
        claim: Claim,
        objective: Polynomials,
        lost: Polynomials,
        misses: Polynomials,
        errors: np.ndarray,
        rows: dict[int, ExactRow],
        present: dict[int, ExactRow],
    ) -> dict[int, ExactRow]:
        """The true rows once the claim's variables are removed. The true cost follows too."""
        symbols = self._symbols
        model = claim.model
        columns = {symbols.present[y]: y for y in claim.variables.tolist()}
        forms = symbols.forms(claim.values)
        claimed = {s: forms[y] for s, y in columns.items()}
        is_equation = model.row_lower == model.row_upper
        tied = {symbols.present[y] for y in claim.variables[is_equation[claim.defining].nonzero()]}
        pushed = columns.keys() - tied
        for row in rows:
            unsure = set(columns) if row in claim.defining else pushed
            form = self._with_sure_terms(rows[row].form, present[row].form, unsure)
            rows[row] = rows[row]._replace(form=form)
        terms = objective[objective.has_any(claim.removed)].collect(claim.binary)
        costs = symbols.forms(terms[terms.second == claim.one])[0]
        self._cost = self._with_sure_costs(costs, pushed)

        if claim.kind == "equations":
            values = claimed | dict(self._defined(claim, objective, rows))
            self._definitions.append({s: values[s] for s in tied})
        else:
            gaps = self._gaps(claim, rows, present, claimed)
            if claim.kind == "slacks" and any(gaps.values()):
                blurs = {y: Fraction(gaps[s]) for s, y in columns.items()}
                check_slacks(claim, objective, blurs)
            values = {s: form | symbols.noise(gaps[s]) for s, form in claimed.items()}
            for row in rows.keys() & np.flatnonzero(errors).tolist():
                rows[row].form.update(symbols.noise(_MARGIN * fraction(errors[row])))
            # The claim's own misses are charged at the present costs already.
            own_misses = misses.constants(claim.one, claim.one)
            slopes = symbols.slopes(self._cost)
            more = (slopes[s] * fraction(own_misses[y]) for s, y in columns.items() if s in slopes)
            self._cost |= symbols.noise(sum(more))
        changes = {
            s: combined([(1, values[s]), (-1, claimed[s])])
            for s in columns
            if values[s] != claimed[s]
        }
        by_costs = [(costs.get((s,), 0), change) for s, change in changes.items()]
        self._cost = combined([(1, symbols.put_in(self._cost, values)), *by_costs])
        rows = {
            row: own._replace(form=symbols.put_in(own.form, values))
            for row, own in rows.items()
            if not claim.dropped[row]
        }
        if not changes:
            return rows
        lost = lost[lost.has_any(claim.removed)].collect(claim.binary)
        for (s,), size in symbols.forms(lost[lost.second == claim.one])[0].items():
            self._cost |= symbols.blurred(changes.get(s, {}), size)
        products = Polynomials.join([terms, lost])
        if len(products := products[products.second < claim.one]):
            by_column = {columns[s]: change for s, change in changes.items()}
            self._products.append(_Products(products, symbols.present, by_column))
        return rows

    def _with_sure_terms(self, true: Form, present: Form, removed: set[int]) -> Form:
        """The true form, with a noise for the terms in these symbols that the claim did not see."""
        changes = difference(true, present)
        slopes = self._symbols.slopes(changes)
        sure = {
            s for s, slope in slopes.items() if slope <= _NEAR * abs(present.get((s,), Fraction(0)))
        }
        return without_unsure(self._symbols, true, changes, removed, sure)

    def _with_sure_costs(self, costs: Form, pushed: set[int]) -> Form:
        """`_cost`, with a noise for the terms that could push one of these symbols another way."""
        sure = set()
        for s, slope in self._symbols.slopes(self._cost).items():
            cost = costs.get((s,), Fraction(0))
            change = self._cost.get((s,), Fraction(0))
            from_noise = slope - abs(change)
            if cost and (cost + change) * (1 if cost > 0 else -1) >= from_noise:
                sure.add(s)
        return without_unsure(self._symbols, self._cost, self._cost, pushed, sure)

    def _defined(
        self, claim: Claim, objective: Polynomials, rows: dict[int, ExactRow]
    ) -> Iterator[tuple[int, Form]]:
        """Each continuous variable's true value. Its row comes to stand for its bounds."""
        symbols = self._symbols
        model = claim.model
        costs = claim.slopes(objective)
        for y, row in zip(claim.variables.tolist(), claim.defining.tolist(), strict=True):
            if model.integer[y]:  # its value is exact
                continue
            symbol = symbols.present[y]
            form, lower, upper = rows[row]
            a = form[symbol,]
            low, high = (fraction(ends[y]) for ends in claim.box)
            if model.row_lower[row] < model.row_upper[row]:
                lower = upper = lower if (costs[y] > 0) == (a > 0) else upper
                low, high = (-math.inf, high) if costs[y] > 0 else (low, math.inf)
            # The two sides of an equation that joins rounded rows may be apart.
            width = abs(Fraction(upper) - Fraction(lower))
            side = {(): Fraction(lower + upper) / 2} | symbols.noise(width / 2)
            rest = {monomial: b for monomial, b in form.items() if symbol not in monomial}
            value = combined([(1 / a, side), (-1 / a, rest)])
            # Noise in the variable's own slope is a share of its value.
            share = symbols.slopes(form)[symbol] / abs(a) - 1
            yield symbol, value | symbols.blurred(value, _MARGIN * share)
            rows[row] = ExactRow({(symbol,): -a}, *sorted([-a * low, -a * high]))

    def _gaps(
        self,
        claim: Claim,
        rows: dict[int, ExactRow],
        present: dict[int, ExactRow],
        claimed: dict[int, Form],
    ) -> dict[int, Limit]:
        """How much further from its value the true rows may let each symbol than the present do."""
        symbols = self._symbols
        model = claim.model
        gaps: dict[int, Limit] = defaultdict(int)
        rounded = [row for row in rows if claim.touched[row] and rows[row] != present[row]]
        if not rounded:
            return gaps
        is_implied = np.isin(np.arange(model.num_rows), claim.implied)
        is_own = claim.dropped & ~is_implied | (claim.kind == "slacks")
        is_equation = is_implied & (model.row_lower == model.row_upper)
        has_switch = _may_have_a_switch(claim)
        rooms = side_tolerances(model, claim.granted)
        most_rounding = ROUNDING_SHARE * np.where(np.isfinite(typed_sides(model)), rooms, np.inf)
        integers = {symbols.present[y] for y in claim.variables[model.integer[claim.variables]]}
        at_values = {s: symbols.size(form) for s, form in claimed.items()}
        # A row with a switch takes the other variables at their bounds.
        ends = np.stack(claim.box)
        finite_ends = np.where(np.isfinite(ends), abs(ends), 0).max(axis=0)
        at_ends = {
            s: max(at_values[s], min(fraction(finite_ends[y]), symbols.extent(s)))
            for y in claim.variables.tolist()
            for s in [symbols.present[y]]
        }

        def widen(row: int, error: Limit) -> None:
            for (s, *_), a in _terms_in(present[row].form, claimed):
                if s not in integers or claim.kind == "slacks":
                    gaps[s] = max(gaps[s], _MARGIN * error / abs(a))
                elif error > min(*most_rounding[:, row], tolerances.FEASIBILITY * abs(a)):
                    raise magnified(model, row)

        errors: dict[int, Limit] = defaultdict(int)
        for row in rounded:
            if is_own[row] or is_equation[row] or has_switch[row]:
                sizes = at_ends if has_switch[row] and not is_own[row] else at_values
                errors[row] = distance(self._symbols, rows[row], present[row], sizes)
                widen(row, errors[row])
        # An implied equation lets one variable rise by what the others fall. It is used twice.
        equations = self._present(model, np.flatnonzero(is_equation & claim.touched))
        present = present | equations
        for _ in range(2):
            falls = {
                row: sum(abs(a) * gaps[s] for (s, *_), a in _terms_in(own.form, claimed))
                for row, own in equations.items()
            }
            for row, fall in falls.items():
                if fall:
                    widen(row, errors[row] + fall)
        return gaps

    def _joined(self, claim: Claim, after: Model) -> Iterator[tuple[int, ExactRow]]:
        """The rows that have become equations, each with a side from one of its multiples.

        An inexact row on integers counts too, as it must keep the points that need no tolerance.
        """
        model = claim.model
        has_new_side = (np.isinf(typed_sides(model)) & np.isfinite(typed_sides(after))).any(axis=0)
        limits = claim.limits
        is_followed = ~limits.exact if self._tolerance else ~limits.discrete
        joined = np.flatnonzero(has_new_side & is_followed).tolist()
        if not joined:
            return
        terms = claim.old_rows
        # Multiples have the same variables, and so the same sum of these weights.
        weights = np.sqrt(np.arange(2, claim.one + 3))
        hashes = (2**20 * weights[terms.first] * weights[terms.second]).round() % 2**30
        keys = np.bincount(terms.owner, hashes, model.num_rows)
        alike = defaultdict(list)
        rows = self._present(model, np.flatnonzero(np.isin(keys, keys[joined])))
        sides = judged_sides(model, limits) - OUTWARDS * claim.drift.moved
        for row, own in rows.items():
            if limits.discrete[row]:
                own = ExactRow(own.form, *map(fraction, sides[:, row]))
            rows[row] = self._rows.get(model.row_names[row], own)
            alike[keys[row]].append(rows[row])
        for row in joined:
            yield row, as_equation(self._symbols, rows[row], alike[keys[row]])

    def _owed(self, model: Model, rows: dict[int, ExactRow]) -> np.ndarray:
        """Outwards, the values that the model's rows can have at a point of these true ones."""
        limits = tolerances.row_limits(model)
        judged = AcceptedRows.of(model).polynomials
        forms = self._symbols.forms(judged[np.isin(judged.owner, list(rows))])
        owed = np.full((2, model.num_rows), -np.inf)
        for row, true in rows.items():
            form = combined([(Fraction(1, int(limits.scale[row])), forms[row])])
            low, high = implied_limits(self._symbols, true, form)
            owed[:, row] = rounded_up(-low), rounded_up(high)
        return owed

    def _check_accepted(self, model: Model, rows: dict[int, ExactRow]) -> None:
        """With their tolerance, the model's rows must accept each point of these true ones."""
        if not rows:
            return
        limits = tolerances.row_limits(model)
        owed = self._owed(model, rows)
        is_short = (owed > OUTWARDS * accepted_sides(limits)).any(axis=0)
        # There may be no whole point between the two limits.
        is_short &= ~limits.discrete | loses_points(
            model, np.where(is_short, owed, -np.inf), tolerances.FEASIBILITY
        )
        if is_short.any():
            raise magnified(model, int(is_short.argmax()))

    def _error_in(
        self, products: _Products, values: Mapping[int, Form], sizes: Mapping[int, Limit]
    ) -> Limit:
        """`values` has each defined symbol in terms of those that no equation defines."""
        symbols = self._symbols
        terms = products.terms

        def most(form: Form) -> float:
            return rounded_up(symbols.size(symbols.put_in(form, values), sizes))

        reach, miss = np.zeros((2, len(products.symbols)))
        for column in np.union1d(terms.first, terms.second).tolist():
            miss[column] = most(products.misses.get(column, {}))
            reach[column] = most({(products.symbols[column],): Fraction(1)}) + miss[column]
        both = Polynomials.join([terms, replace(terms, first=terms.second, second=terms.first)])
        moved = both[(miss[both.first] > 0) & (reach[both.second] > 0)]
        error: Limit = fraction((abs(moved.value) * miss[moved.first] * reach[moved.second]).sum())
        return _MARGIN * error


def _terms_in(form: Form, symbols: Mapping[int, Form]) -> list[tuple[tuple[int, ...], Fraction]]:
    """The form's linear terms in these symbols."""
    return [(key, a) for key, a in form.items() if len(key) == 1 and key[0] in symbols]


def has_free_continuous(model: Model) -> np.ndarray:
    """A mask of the rows with a continuous variable that its bounds leave some room."""
    terms = row_polynomials(model)
    is_free = ~model.integer & (model.lower < model.upper)
    return np.bincount(terms.owner, terms.has_any(is_free), model.num_rows) > 0


def _may_have_a_switch(claim: Claim) -> np.ndarray:
    """A mask of the rows in which one binary can take up all that the other terms leave."""
    m = claim.model.num_rows
    terms = claim.simplified(claim.old_rows)
    least, most = claim.ranges(terms, m)
    lower, upper = typed_sides(claim.model)
    is_binary = terms.has_only(claim.binary) & (terms.first < claim.one)
    heaviest = np.zeros(m, terms.value.dtype)
    np.maximum.at(heaviest, terms.owner[is_binary], abs(terms.value[is_binary]))
    return np.minimum(upper - least, most - lower) <= _MOST_ROOM * heaviest


def magnified(model: Model, row: int) -> CheckError:
    return CheckError(
        f"the rounding in presolve may move row {model.row_names[row]} by more than its tolerance"
    )
