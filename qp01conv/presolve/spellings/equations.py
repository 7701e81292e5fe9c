"""Substitute the variables that an equation defines: residuals, loads, spins, factor exposures.

With a y + g(x) = b, the variable y becomes (b - g(x)) / a, and its bounds become the row's sides.
An inequality will do if y is in no other row, and its cost drives it against that one.
"""

from functools import cached_property

import numpy as np

from qp01conv import tolerances
from qp01conv.analysis.convexity import must_be_convex, nonconvex_blocks
from qp01conv.analysis.graph import components
from qp01conv.presolve.spellings.binary_rows import BinaryRows
from qp01conv.presolve.spellings.implied_rows import implied
from qp01conv.presolve.spellings.new_rows import finished
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, best_of_each, mask
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.switches import Switches

_MOST_NEW_TERMS = 2_000_000  # about the dense objective of the largest model that a tree takes
_GROWTH = 4  # times the model's own terms, which a larger model may gain
_SHORT = 4  # variables in an equation that defines a binary, as a + b = z + 2 w does


def defined_variables(survey: Survey) -> Plan | None:
    model = survey.model
    found = _Search(survey).definitions()
    if not len(found):
        return None
    n, m = model.num_variables, model.num_rows
    found = found[np.argsort(found.first)]
    variables, rows, a = found.first, found.owner, found.value
    side = _active_side(survey, rows, variables, a)
    pivot, variable = np.ones(m), np.zeros(m, dtype=int)
    pivot[rows], variable[rows] = a, variables
    removed, defining = mask(n, variables), mask(m, rows)
    rest = survey.rows[defining[survey.rows.owner] & ~removed[survey.rows.first]]
    slopes = -rest.value / pivot[rest.owner]
    parts = [
        Polynomials.of(n, variable[rest.owner], rest.first, rest.second, slopes),
        Polynomials.of(n, variables, ONE, ONE, side / a),
    ]
    values = _whole_for_integers(Polynomials.join(n, parts), model.integer)

    touched = survey.rows.holding(removed) & ~defining
    changed = survey.rows_with(values, removed, touched)
    known = BinaryRows(survey, touched | defining)
    is_implied = implied(survey, changed, touched, known)
    sides = np.stack([model.row_lower, model.row_upper])
    ends = np.stack(survey.box)[:, variables]
    sides[:, rows] = np.sort(side - a * ends, axis=0)
    is_pushed = (model.row_lower != model.row_upper)[rows]
    is_inside = np.zeros(m, dtype=bool)
    is_inside[rows] = _stays_inside(survey, values, variables)
    # The far bound of a variable on an inequality is all that is left to say.
    falls = (survey.costs[variables] > 0) == (a > 0)
    sides[1, rows[is_pushed & falls]], sides[0, rows[is_pushed & ~falls]] = np.inf, -np.inf
    is_inside |= defining & np.isinf(sides).all(axis=0)
    rewritten = (touched & ~is_implied) | (defining & ~is_inside)
    new_rows = finished(survey, Polynomials.join(m, [changed, rest]), sides, rewritten)
    dropped = is_implied | is_inside
    return Plan(
        "equations", variables, values, dropped, rewritten, *new_rows, is_implied.nonzero()[0], rows
    )


def _active_side(survey: Survey, rows: np.ndarray, y: np.ndarray, a: np.ndarray) -> np.ndarray:
    falls = (survey.costs[y] > 0) == (a > 0)
    return np.where(falls, survey.model.row_lower[rows], survey.model.row_upper[rows])


def _whole_for_integers(values: Polynomials, integer: np.ndarray) -> Polynomials:
    value = np.where(integer[values.owner], values.value.round(), values.value)
    return Polynomials.of(values.count, values.owner, values.first, values.second, value)


def _stays_inside(survey: Survey, values: Polynomials, variables: np.ndarray) -> np.ndarray:
    """Whether the box keeps each value within its variable's bounds."""
    noise = tolerances.ROUNDING * survey.sizes(values)
    below = values.most(*survey.box) <= survey.box[1] + noise
    return (below & (values.times(-1).most(*survey.box) <= noise - survey.box[0]))[variables]


class _Search:
    """Each candidate is a term a y of a row."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._model = survey, survey.model

    def definitions(self) -> Polynomials:
        survey, model = self._survey, self._model
        is_equation = (model.row_lower == model.row_upper) & np.isfinite(model.row_lower)
        is_lone = (survey.uses == 1) & ~survey.in_products & survey.free
        is_pushed = is_lone & ~model.integer & (survey.costs != 0)
        is_short = is_equation & (survey.lengths <= _SHORT) & (survey.lengths > 0)
        if not (is_short.any() or is_pushed.any() or survey.other_counts[is_equation].any()):
            return Polynomials.join(model.num_rows, [])
        terms = survey.rows[survey.rows.second == ONE]
        row, y = terms.owner, terms.first
        is_mixed = abs(survey.A.sign().sum(axis=1)) < survey.lengths
        usable = survey.free[y] & ~survey.in_conditions[y] & (is_equation[row] | is_pushed[y])
        usable &= ~survey.binary[y] | (
            (is_short & (is_mixed | ~survey.linear))[row] & ~survey.in_products[y]
        )
        # The products in a defining row are those of binaries, and y then is in none itself.
        products = survey.rows[survey.rows.second != ONE]
        usable &= survey.linear[row] | ~(
            survey.in_products[y] | products.holding(survey.others)[row]
        )
        terms = terms[usable]
        row, y = terms.owner, terms.first

        continuous = survey.pattern @ ~model.integer
        is_by_integers = np.where(
            model.integer[y], survey.other_counts[row] == survey.others[y], continuous[row] == 1
        )
        is_by_integers &= (
            ~survey.binary[y] | is_lone[y] | ((survey.lengths == 2) | ~survey.linear)[row]
        )
        is_plain = ~model.integer[y] & ~survey.holding(survey.in_products)[row]
        is_copy = is_plain & (survey.lengths[row] == 2)
        is_slack = is_lone[y] & ~model.integer[y] & (survey.other_counts[row] <= 2)
        is_objective = is_pushed[y] & (survey.pattern @ (survey.costs != 0) == 1)[row]
        is_simple = np.where(
            is_equation[row], is_by_integers | is_copy | is_slack | is_objective, is_objective
        )
        is_residual = ~is_simple & is_equation[row] & ~model.integer[y] & survey.in_products[y]
        if is_residual.any():
            is_residual &= ~self._switched[y] & survey.holding(self._switched)[row]
        found = terms[is_simple | is_residual]
        if not len(found):
            return found
        found = self._independent(found[self._is_exact(found)])
        residuals = mask(model.num_variables, y[is_residual])
        found = found[~residuals[found.first] | self._show_squares(found, residuals)]
        found = found[self._keep_convexity(found)]
        if not self._fits(found):
            found = found[survey.lengths[found.owner] <= 2]
            found = found[self._keep_convexity(found)]
        return found

    @cached_property
    def _switched(self) -> np.ndarray:
        return mask(self._model.num_variables, Switches.of(self._model).variables)

    def _is_exact(self, found: Polynomials) -> np.ndarray:
        """Whether an integer's value is whole, and no bound keeps a variable off its inequality."""
        survey, model, rows = self._survey, self._model, self._survey.rows
        row, y, a = found.owner, found.first, found.value
        side, result = _active_side(survey, row, y, a), np.ones(len(found), dtype=bool)
        if model.integer[y].any():
            least = np.full(rows.count, np.inf)
            np.minimum.at(least, rows.owner, abs(rows.value))
            is_whole = rows.sums(~_is_whole(rows.value / least[rows.owner])) == 0
            # The row's tolerance must not admit a second value.
            width = (survey.sides[1, row] - survey.sides[0, row]) / abs(a)
            is_whole = is_whole[row] & _is_whole(side / a) & _is_whole(least[row] / a)
            result = ~model.integer[y] | (is_whole & survey.limits.discrete[row] & (width < 0.5))
        is_pushed = model.row_lower[row] != model.row_upper[row]
        if is_pushed.any():
            rest = rows[~mask(model.num_variables, y[is_pushed])[rows.first]]
            most, least = rest.most(*survey.box)[row], -rest.times(-1).most(*survey.box)[row]
            with np.errstate(invalid="ignore"):
                low, high = np.sort((side - np.stack([most, least])) / a, axis=0)
            is_clear = np.where(survey.costs[y] > 0, low >= model.lower[y], high <= model.upper[y])
            is_one_sided = np.isinf(model.row_upper - model.row_lower)[row] & np.isfinite(side)
            result &= ~is_pushed | (is_clear & is_one_sided)
        return result

    def _independent(self, found: Polynomials) -> Polynomials:
        """One variable for each row, and none that is in another's row."""
        survey = self._survey
        y = found.first
        found = found[best_of_each(found.owner, survey.others[y], -survey.uses[y], y)]
        found = found[best_of_each(found.first, -survey.lengths[found.owner])]
        chosen = mask(self._model.num_variables, found.first)
        is_alone = survey.rows.sums(chosen[survey.rows.first]) == 1
        products = survey.rows[survey.rows.second != ONE]
        return found[(is_alone & ~products.holding(chosen))[found.owner]]

    def _show_squares(self, found: Polynomials, residuals: np.ndarray) -> np.ndarray:
        """Residuals give the switched variables squares of their own, which the perspective needs,
        only if they are no fewer. Otherwise the factor form is sparser and relaxes as well."""
        survey, n = self._survey, self._model.num_variables
        own = found[residuals[found.first]]
        links = survey.A[own.owner].tocoo()
        is_link = ~self._model.integer[links.col]
        label = components(n, own.first[links.row[is_link]], links.col[is_link])
        defined = np.bincount(label[own.first], minlength=n)
        return (2 * defined >= np.bincount(label, minlength=n))[label[found.first]]

    def _keep_convexity(self, found: Polynomials) -> np.ndarray:
        """Binaries must not take a variable's place in a convex term with others that stay, nor in
        a convex row of a model that stays mixed, where their products would relax worse."""
        survey, model, n = self._survey, self._model, self._model.num_variables
        by_binaries = mask(n, found.first[survey.holding(survey.binary)[found.owner]])
        staying = survey.others & ~mask(n, found.first[survey.other_counts[found.owner] <= 1])
        if not (staying.any() and (by_binaries & survey.in_products).any()):
            return np.ones(len(found), dtype=bool)
        terms = model.Q.tocoo()
        inner = survey.others[terms.row] & survey.others[terms.col]
        label = components(n, terms.row[inner], terms.col[inner])
        is_held = by_binaries & (np.isin(label, label[staying]) | survey.in_row_products)
        for _, _, matrix in must_be_convex(model) if is_held.any() else ():
            for variables, _ in nonconvex_blocks(matrix, survey.others):
                is_held[variables] = False
        return ~is_held[found.first]

    def _fits(self, found: Polynomials) -> bool:
        survey, model = self._survey, self._model
        lengths = np.ones(model.num_variables + 1)
        lengths[found.first] = np.bincount(survey.rows.owner, minlength=model.num_rows)[found.owner]
        terms, rows = model.Q.tocoo(), survey.rows.only(~mask(model.num_rows, found.owner))
        factors = len(np.unique(survey.A[found.owner].indices)) - len(found)
        dense = terms.nnz + factors * (factors + 2 * float(survey.in_products.sum() - len(found)))
        in_objective = lengths[terms.row] @ lengths[terms.col]
        if survey.in_products[found.first].all():
            in_objective = min(in_objective, dense)
        size = in_objective + lengths[rows.first] @ lengths[rows.second]
        return bool(size <= _MOST_NEW_TERMS + _GROWTH * (terms.nnz + len(survey.rows)))


def _is_whole(values: np.ndarray) -> np.ndarray:
    return abs(values - values.round()) <= tolerances.ROUNDING * abs(values)
