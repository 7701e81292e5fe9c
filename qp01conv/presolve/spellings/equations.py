"""Substitute the variables that an equation defines: residuals, loads, spins, factor exposures.

With a y + g(x) = b, the variable y becomes (b - g(x)) / a, and its bounds become the row's sides.
An inequality will do if y is in no other row, and the cost of y drives that row to its side.

Below, g(x) is called the rest of the row, and "others" are the free variables that are not binary.
"""

from functools import cached_property

import numpy as np

from qp01conv import tolerances
from qp01conv.analysis.cones import in_cones
from qp01conv.analysis.convexity import must_be_convex, nonconvex_blocks
from qp01conv.analysis.graph import components
from qp01conv.presolve.spellings.binary_rows import BinaryRows
from qp01conv.presolve.spellings.implied_rows import implied
from qp01conv.presolve.spellings.new_rows import normalised
from qp01conv.presolve.spellings.polynomials import (
    ONE,
    Polynomials,
    best_of_each,
    is_nearly_whole,
    mask,
)
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.switches import Switches

_MOST_NEW_TERMS = 2_000_000  # about the dense objective of the largest model that a tree takes
_GROWTH = 4  # a model may also grow to this many times its own terms
_SHORT = 4  # the most variables in an equation that defines a binary, as a + b = z + 2 w does


def defined_variables(survey: Survey) -> Plan | None:
    model = survey.model
    found = _Search(survey).definitions()
    if not len(found):
        return None
    n = model.num_variables
    m = model.num_rows
    found = found[np.argsort(found.first)]
    variables = found.first
    rows = found.owner
    a = found.value
    side = _active_side(survey, rows, variables, a)
    removed = mask(n, variables)
    defining = mask(m, rows)
    rest = survey.rows[defining[survey.rows.owner] & ~removed[survey.rows.first]]
    values = _solved(survey, found, side, rest)

    touched = survey.rows.holding(removed) & ~defining
    changed = survey.rows_with(values, removed, touched)
    known = BinaryRows(survey, touched | defining)
    is_implied = implied(survey, changed, touched, known)
    sides = np.stack([model.row_lower, model.row_upper])
    sides[:, rows] = _sides_from_bounds(survey, found, side)
    # A defining row can be dropped if its variable cannot leave its bounds.
    is_inside = defining & np.isinf(sides).all(axis=0)
    is_inside[rows] |= _stays_inside(survey, values, variables)
    rewritten = (touched & ~is_implied) | (defining & ~is_inside)
    new = normalised(survey, Polynomials.join(m, [changed, rest]), sides, rewritten)
    return Plan(
        "equations",
        variables=variables,
        values=values,
        dropped=is_implied | is_inside,
        rewritten=rewritten,
        rows=new.terms,
        sides=new.sides,
        too_loose=np.flatnonzero(new.too_loose),
        scales=new.scales,
        moves=new.moves,
        implied=np.flatnonzero(is_implied),
        defining=rows,
    )


def _row_falls(survey: Survey, y: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Whether the cost of each y drives its term a y down."""
    return (survey.costs[y] > 0) == (a > 0)


def _active_side(survey: Survey, rows: np.ndarray, y: np.ndarray, a: np.ndarray) -> np.ndarray:
    """The side against which the cost of each y drives its row."""
    model = survey.model
    return np.where(_row_falls(survey, y, a), model.row_lower[rows], model.row_upper[rows])


def _solved(survey: Survey, found: Polynomials, side: np.ndarray, rest: Polynomials) -> Polynomials:
    """(side - rest) / a for each term a y that was found. An integer gets whole coefficients."""
    model = survey.model
    n = model.num_variables
    pivot = np.ones(model.num_rows)
    pivot[found.owner] = found.value
    variable = np.zeros(model.num_rows, dtype=int)
    variable[found.owner] = found.first
    slopes = -rest.value / pivot[rest.owner]
    terms = Polynomials.of(n, variable[rest.owner], rest.first, rest.second, slopes)
    constants = Polynomials.of(n, found.first, ONE, ONE, side / found.value)
    values = Polynomials.join(n, [terms, constants])
    rounded = np.where(model.integer[values.owner], values.value.round(), values.value)
    return Polynomials.of(n, values.owner, values.first, values.second, rounded)


def _sides_from_bounds(survey: Survey, found: Polynomials, side: np.ndarray) -> np.ndarray:
    """The sides within which the rest of each defining row keeps its variable in bounds."""
    ends = np.stack(survey.box)[:, found.first]
    a = found.value
    # Points lie right on an integer's bound, so its whole distance from there is found first.
    is_integer = survey.model.integer[found.first]
    sides = np.where(is_integer, a * ((side / a).round() - ends), side - a * ends)
    sides = np.sort(sides, axis=0)
    # For an inequality, only the bound from which the cost drives y away still needs a side.
    is_inequality = (survey.model.row_lower != survey.model.row_upper)[found.owner]
    falls = _row_falls(survey, found.first, found.value)
    sides[1, is_inequality & falls] = np.inf
    sides[0, is_inequality & ~falls] = -np.inf
    return sides


def _stays_inside(survey: Survey, values: Polynomials, variables: np.ndarray) -> np.ndarray:
    """Whether the box keeps each value within its variable's bounds."""
    noise = tolerances.ROUNDING * survey.sizes(values)
    lower, upper = survey.box
    stays_below = values.most(lower, upper) <= upper + noise
    stays_above = values.least(lower, upper) >= lower - noise
    return (stays_below & stays_above)[variables]


class _Search:
    """Chooses the definitions. Each candidate is a term a y of a row, which is solved for y.

    Such terms are held as Polynomials: `owner` is the row, `first` is y and `value` is a.
    """

    def __init__(self, survey: Survey) -> None:
        model = survey.model
        self._survey = survey
        self._model = model
        self._is_equation = (model.row_lower == model.row_upper) & np.isfinite(model.row_lower)
        self._is_short = self._is_equation & (survey.lengths <= _SHORT) & (survey.lengths > 0)
        self._in_one_row = (survey.uses == 1) & ~survey.in_products & survey.free
        # The cost of such a variable drives it against its row, even if that is an inequality.
        self._is_pushed = self._in_one_row & ~model.integer & (survey.costs != 0)

    def definitions(self) -> Polynomials:
        """The chosen terms, at most one for each row."""
        survey = self._survey
        model = self._model
        has_other_in_equation = survey.other_counts[self._is_equation].any()
        if not (self._is_short.any() or self._is_pushed.any() or has_other_in_equation):
            return Polynomials.join(model.num_rows, [])
        terms = self._candidates()
        row = terms.owner
        y = terms.first
        is_simple = self._is_simple(terms)
        # A residual is a continuous variable in a product, which an equation with switched
        # variables defines, and which is not switched itself.
        is_continuous_factor = ~model.integer & survey.in_products
        is_residual = ~is_simple & self._is_equation[row] & is_continuous_factor[y]
        if is_residual.any():
            is_residual &= ~self._switched[y] & survey.holding(self._switched)[row]
        found = terms[is_simple | is_residual]
        if not len(found):
            return found
        found = self._independent(found[self._is_exact(found)])
        residuals = mask(model.num_variables, y[is_residual])
        found = found[~residuals[found.first] | self._reveals_squares(found, residuals)]
        found = found[self._keeps_convexity(found)]
        if not self._fits(found):
            # In a row of two variables, one just takes the other's place, which adds few terms.
            found = found[survey.lengths[found.owner] <= 2]
            found = found[self._keeps_convexity(found)]
        return found

    def _candidates(self) -> Polynomials:
        """The linear terms for whose variable the row could be solved."""
        survey = self._survey
        terms = survey.rows[survey.rows.second == ONE]
        row = terms.owner
        y = terms.first
        usable = survey.free[y] & ~survey.in_conditions[y] & ~survey.is_held[y]
        usable &= ~in_cones(self._model)[y]  # a solver knows a cone only in its own variables
        usable &= self._is_equation[row] | self._is_pushed[y]

        has_both_signs = abs(survey.A.sign().sum(axis=1)) < survey.lengths
        may_define_binary = self._is_short & (has_both_signs | ~survey.linear)
        usable &= ~survey.binary[y] | (may_define_binary[row] & ~survey.in_products[y])

        # A quadratic row may define y only if its products are of binaries, and y is in no product.
        has_other_products = survey.rows.products().holding(survey.others)
        usable &= survey.linear[row] | ~(survey.in_products[y] | has_other_products[row])
        return terms[usable]

    def _is_simple(self, terms: Polynomials) -> np.ndarray:
        """Which terms make y a function of integers, a copy, a slack, or the objective."""
        survey = self._survey
        integer = self._model.integer
        row = terms.owner
        y = terms.first
        # The row's only non-binary is y if y is one, and otherwise the row has none.
        is_beside_binaries = survey.other_counts[row] == survey.others[y]
        is_only_continuous = (survey.pattern @ ~integer == 1)[row]
        is_by_integers = np.where(integer[y], is_beside_binaries, is_only_continuous)
        is_pair_or_quadratic = (survey.lengths == 2) | ~survey.linear
        is_by_integers &= ~survey.binary[y] | self._in_one_row[y] | is_pair_or_quadratic[row]

        has_factor = survey.holding(survey.in_products)
        is_copy = ~integer[y] & ~has_factor[row] & (survey.lengths[row] == 2)
        is_slack = self._in_one_row[y] & ~integer[y] & (survey.other_counts[row] <= 2)
        has_one_cost = survey.pattern @ (survey.costs != 0) == 1
        is_objective = self._is_pushed[y] & has_one_cost[row]
        return is_objective | (self._is_equation[row] & (is_by_integers | is_copy | is_slack))

    @cached_property
    def _switched(self) -> np.ndarray:
        return mask(self._model.num_variables, Switches.of(self._model).variables)

    def _is_exact(self, found: Polynomials) -> np.ndarray:
        """Which definitions give an integer a whole value, and let y reach an inequality's side."""
        model = self._model
        side = _active_side(self._survey, found.owner, found.first, found.value)
        is_exact = np.ones(len(found), dtype=bool)
        is_integer = model.integer[found.first]
        if is_integer.any():
            is_exact &= ~is_integer | self._has_whole_value(found, side)
        is_inequality = (model.row_lower != model.row_upper)[found.owner]
        if is_inequality.any():
            is_exact &= ~is_inequality | self._reaches_side(found, side, is_inequality)
        return is_exact

    def _has_whole_value(self, found: Polynomials, side: np.ndarray) -> np.ndarray:
        """Whether (side - rest) / a is whole at every integer point, for each term a y."""
        survey = self._survey
        rows = survey.rows
        row = found.owner
        a = found.value
        least = np.full(rows.count, np.inf)
        np.minimum.at(least, rows.owner, abs(rows.value))
        has_multiples = rows.sums(~is_nearly_whole(rows.value / least[rows.owner])) == 0
        is_whole = has_multiples[row] & is_nearly_whole(side / a) & is_nearly_whole(least[row] / a)
        # The row's tolerance must not admit a second value.
        width = (survey.sides[1, row] - survey.sides[0, row]) / abs(a)
        # Nor must the tolerance of a side that a far bound becomes.
        ends = np.stack(survey.box)[:, found.first]
        distance = np.where(np.isfinite(ends), abs(ends - side / a), 0).max(axis=0)
        keeps_bounds = survey.limits.exact[row] | (tolerances.FEASIBILITY * distance < 0.25)
        return is_whole & survey.limits.discrete[row] & (width < 0.5) & keeps_bounds

    def _reaches_side(
        self, found: Polynomials, side: np.ndarray, is_inequality: np.ndarray
    ) -> np.ndarray:
        """Whether each row has only this side, and the cost drives y to it before a bound of y."""
        survey = self._survey
        model = self._model
        row = found.owner
        y = found.first
        is_defined = mask(model.num_variables, y[is_inequality])
        rest = survey.rows[~is_defined[survey.rows.first]]
        ends = np.stack([rest.most(*survey.box)[row], rest.least(*survey.box)[row]])
        with np.errstate(invalid="ignore"):
            low, high = np.sort((side - ends) / found.value, axis=0)
        is_clear = np.where(survey.costs[y] > 0, low >= model.lower[y], high <= model.upper[y])
        is_one_sided = np.isinf(model.row_upper - model.row_lower)[row] & np.isfinite(side)
        return is_clear & is_one_sided

    def _independent(self, found: Polynomials) -> Polynomials:
        """At most one definition for each row and variable. No chosen row holds two chosen y."""
        survey = self._survey
        y = found.first
        found = found[best_of_each(found.owner, survey.others[y], -survey.uses[y], y)]
        found = found[best_of_each(found.first, -survey.lengths[found.owner])]
        chosen = mask(self._model.num_variables, found.first)
        is_alone = survey.rows.sums(chosen[survey.rows.first]) == 1
        is_alone &= ~survey.rows.products().holding(chosen)
        return found[is_alone[found.owner]]

    def _reveals_squares(self, found: Polynomials, residuals: np.ndarray) -> np.ndarray:
        """Which residuals are at least as many as the switched variables that they connect.

        Only then does substitution give the switched variables squares of their own, which the
        perspective needs. Otherwise it is sparser to keep the residuals, and relaxes as well.
        """
        survey = self._survey
        n = self._model.num_variables
        own = found[residuals[found.first]]
        links = survey.A[own.owner].tocoo()
        is_link = ~self._model.integer[links.col]
        label = components(n, own.first[links.row[is_link]], links.col[is_link])
        defined = np.bincount(label[own.first], minlength=n)
        # The residuals must be at least half of their connected part.
        are_enough = 2 * defined >= np.bincount(label, minlength=n)
        return are_enough[label[found.first]]

    def _keeps_convexity(self, found: Polynomials) -> np.ndarray:
        """Which definitions do no harm to a convex term.

        Binaries must not take a variable's place in a convex term with others that stay, nor in a
        convex row of a model that stays mixed, where their products would relax worse.
        """
        survey = self._survey
        model = self._model
        n = model.num_variables
        has_binary = survey.holding(survey.binary)[found.owner]
        by_binaries = mask(n, found.first[has_binary])
        has_no_second_other = survey.other_counts[found.owner] <= 1
        staying = survey.others & ~mask(n, found.first[has_no_second_other])
        if not (staying.any() and (by_binaries & survey.in_products).any()):
            return np.ones(len(found), dtype=bool)
        terms = model.Q.tocoo()
        inner = survey.others[terms.row] & survey.others[terms.col]
        label = components(n, terms.row[inner], terms.col[inner])
        is_beside_staying = np.isin(label, label[staying])
        must_stay = by_binaries & (is_beside_staying | survey.in_row_products)
        if must_stay.any():
            for _, _, matrix in must_be_convex(model):
                for variables, _ in nonconvex_blocks(matrix, survey.others):
                    must_stay[variables] = False
        return ~must_stay[found.first]

    def _fits(self, found: Polynomials) -> bool:
        """Whether the substitution leaves the model with few enough terms."""
        survey = self._survey
        model = self._model
        # Each variable turns into this many terms. The last place is for ONE.
        lengths = np.ones(model.num_variables + 1)
        lengths[found.first] = np.bincount(survey.rows.owner, minlength=model.num_rows)[found.owner]
        terms = model.Q.tocoo()
        rows = survey.rows.only(~mask(model.num_rows, found.owner))
        in_objective = lengths[terms.row] @ lengths[terms.col]
        if survey.in_products[found.first].all():
            # Like terms merge, so the new factors can at most fill their own rows and columns.
            new_factors = len(np.unique(survey.A[found.owner].indices)) - len(found)
            old_factors = float(survey.in_products.sum() - len(found))
            dense = terms.nnz + new_factors * (new_factors + 2 * old_factors)
            in_objective = min(in_objective, dense)
        size = in_objective + lengths[rows.first] @ lengths[rows.second]
        return bool(size <= _MOST_NEW_TERMS + _GROWTH * (terms.nnz + len(survey.rows)))
