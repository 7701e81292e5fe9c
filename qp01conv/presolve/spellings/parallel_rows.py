"""Drop a row if a parallel row is at least as tight, and join two rows that make an equation."""

import numpy as np

from qp01conv import tolerances
from qp01conv.core.units import NO_BOUND
from qp01conv.presolve.spellings.polynomials import Polynomials, best_of_each, mask, spans
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import Survey

_FAR = 1e-3 / tolerances.ROUNDING  # on terms of this size, rounding nears a step of one cent


def parallel_rows(survey: Survey) -> Plan | None:
    model = survey.model
    rows, group, leading = _groups(survey)
    if not len(rows):
        return None
    parallels = _Parallels(survey, rows, group, leading)
    redundant = parallels.redundant_rows()
    joined, absorbed = parallels.halves_of_equations()
    if not (len(redundant) or len(joined)):
        return None
    finite_sides = np.where(np.isfinite(model.row_lower), model.row_lower, model.row_upper)
    rewritten = mask(model.num_rows, joined)
    side = np.where(rewritten, finite_sides, 0.0)
    return Plan(
        "parallel_rows",
        variables=np.zeros(0, dtype=int),
        values=Polynomials.join(model.num_variables, []),
        dropped=mask(model.num_rows, np.r_[redundant, absorbed]),
        rewritten=rewritten,
        rows=survey.rows.only(rewritten),
        sides=np.stack([side, side]),
    )


class _Parallels:
    """Groups of parallel rows. Each row is divided by its `leading` coefficient to compare them."""

    def __init__(
        self, survey: Survey, rows: np.ndarray, group: np.ndarray, leading: np.ndarray
    ) -> None:
        self._survey = survey
        self._rows = rows
        self._leading = leading
        model = survey.model
        limits = survey.limits
        self._accepted = self._outwards(limits.lower / limits.scale, limits.upper / limits.scale)
        is_equation = (model.row_lower == model.row_upper)[rows]
        with np.errstate(invalid="ignore"):
            by_group = [best_of_each(group, -_coarse(side), is_equation) for side in self._accepted]
        # By side and row, the row of the same group in which that side is tightest.
        self._tightest = np.stack(by_group)[:, group]

    def redundant_rows(self) -> np.ndarray:
        """The rows that say no more than the tightest of their group, with or without tolerance."""
        is_redundant = (self._tightest != np.arange(len(self._rows))).all(axis=0)
        with np.errstate(invalid="ignore"):
            for sides in (self._outwards(*self._survey.sides), self._accepted):
                tightest_sides = np.take_along_axis(sides, self._tightest, axis=1)
                is_redundant &= _at_most(tightest_sides, sides).all(axis=0)
        return self._rows[is_redundant]

    def halves_of_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Of pairs of inequalities that make an equation, the rows that stay and those that go."""
        model = self._survey.model
        limits = self._survey.limits
        rows = self._rows
        negated_lower, upper = self._outwards(model.row_lower, model.row_upper)
        lower = -negated_lower
        # For each group, the row with the tightest lower side, and that with the tightest upper
        # side.
        below, above = np.unique(self._tightest, axis=1)
        meet = _at_most(upper[above], lower[below]) & _at_most(lower[below], upper[above])
        meet &= np.isinf(lower[above]) & np.isinf(upper[below]) & np.isfinite(upper[above])

        # On integers, the equation must accept just what the two rows did.
        size = abs(self._leading)
        are_exact = limits.exact[rows[above]] & limits.exact[rows[below]]
        meet &= (size[above] == size[below]) | are_exact | ~limits.discrete[rows[above]]
        # The row with the larger coefficients stays.
        is_finer = size[above] >= size[below]
        stays = np.where(is_finer, above, below)
        goes = np.where(is_finer, below, above)
        return rows[stays[meet]], rows[goes[meet]]

    def _outwards(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The negated lower and the upper side of each row, once divided by its first coefficient.

        In this form, the smaller number is the tighter one on either side.
        """
        sides = np.stack([-lower[self._rows], upper[self._rows]]) / abs(self._leading)
        return np.where(self._leading < 0, sides[::-1], sides)


def _coarse(values: np.ndarray) -> np.ndarray:
    """The values to 13 digits, so that rounding errors decide no tie."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.round(13), exponent)


def _at_most(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left <= right + tolerances.ROUNDING * abs(np.where(np.isfinite(right), right, 0))


def _groups(survey: Survey) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that have a parallel, their groups from 0 up, and their first coefficients."""
    terms = survey.rows
    if survey.model.quadratic_rows:
        terms = terms.sorted_by_owner()
    lengths = np.bincount(terms.owner, minlength=terms.count)
    starts = np.r_[0, np.cumsum(lengths)]
    rows = np.flatnonzero(lengths)
    leading = np.ones(terms.count)
    leading[rows] = terms.value[starts[rows]]
    ratios = terms.value / leading[terms.owner]

    # A random hash of each row's ratios brings parallel rows together.
    first, second = np.random.default_rng(0).uniform(1, 2, (2, survey.model.num_variables + 1))
    weights = first[terms.first] * second[terms.second]
    keys = terms.sums(weights * (np.pi + ratios / (1 + abs(ratios))))[rows]
    order = np.argsort(keys)
    is_new = np.diff(keys[order], prepend=0) > tolerances.ROUNDING * keys[order]
    if is_new.all():
        return rows[:0], rows[:0], leading[:0]

    # Each row is then compared, term by term, with the first that has its hash.
    rows = rows[order]
    group = np.cumsum(is_new) - 1
    leaders = np.minimum.reduceat(rows, np.flatnonzero(is_new))[group]
    is_far = np.bincount(group, _has_far_integers(survey, terms)[rows])[group] > 0
    follows = (rows != leaders) & (lengths[rows] == lengths[leaders])
    rows = rows[follows]
    leaders = leaders[follows]
    pair, own = spans(starts, rows)
    _, led = spans(starts, leaders)
    differs = (terms.first[own] != terms.first[led]) | (terms.second[own] != terms.second[led])
    differs |= abs(ratios[own] - ratios[led]) > tolerances.ROUNDING / 4 * abs(ratios[led])
    pivots = leading[rows][pair], leading[leaders][pair]
    is_multiple = _have_one_ratio(terms.value[own], terms.value[led], *pivots)
    differs |= is_far[follows][pair] & ~is_multiple
    same = np.bincount(pair, differs, len(rows)) == 0
    # A row with no parallel keeps the leader -1.
    leader = np.full(terms.count, -1)
    leader[rows[same]] = leaders[same]
    leader[leaders[same]] = leaders[same]
    rows = np.flatnonzero(leader >= 0)
    _, group = np.unique(leader[rows], return_inverse=True)
    return rows, group, leading[rows]


def _has_far_integers(survey: Survey, terms: Polynomials) -> np.ndarray:
    """The rows on integers in which the last digit of a ratio can be worth a step."""
    extent = np.append(np.abs(survey.box).max(axis=0).clip(max=NO_BOUND), 1)
    sizes = terms.sums(abs(terms.value) * extent[terms.first] * extent[terms.second])
    return survey.limits.discrete & (sizes > _FAR)


def _have_one_ratio(a: np.ndarray, b: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Where a / p and b / q, which nearly agree, are plainly the same number."""
    is_copy = (abs(a) == abs(b)) & (abs(p) == abs(q))
    # Doubles hold the product of two numbers of 26 bits.
    mantissas = np.ldexp(np.frexp([a, b, p, q])[0], 26)
    return is_copy | ((mantissas == mantissas.round()).all(axis=0) & (a * q == b * p))
