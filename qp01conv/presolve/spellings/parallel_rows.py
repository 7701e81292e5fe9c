"""Drop a row when a multiple of another says as much, and join two that make an equation."""

import numpy as np

from qp01conv import tolerances
from qp01conv.presolve.spellings.polynomials import Polynomials, best_of_each, mask, spans
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.survey import Survey


def parallel_rows(survey: Survey) -> Plan | None:
    model = survey.model
    rows, group, leading = _groups(survey)
    if not len(rows):
        return None
    limits, flips = survey.limits, leading < 0

    def outwards(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The lower side negated, and the upper, of each row divided by its first coefficient."""
        sides = np.stack([-lower[rows], upper[rows]]) / abs(leading)
        return np.where(flips, sides[::-1], sides)

    sides = outwards(*survey.sides)
    accepted = outwards(limits.lower / limits.scale, limits.upper / limits.scale)
    is_equation = (model.row_lower == model.row_upper)[rows]
    with np.errstate(invalid="ignore"):
        keepers = np.stack(
            [best_of_each(group, -_coarse(side), is_equation)[group] for side in accepted]
        )
        is_covered = [
            _at_most(np.take_along_axis(both, keepers, axis=1), both) for both in (sides, accepted)
        ]
    dropped = np.all(is_covered, axis=(0, 1)) & (keepers != np.arange(len(rows))).all(axis=0)

    typed = outwards(model.row_lower, model.row_upper)
    below, above = np.unique(keepers, axis=1)
    meet = _at_most(typed[1, above], -typed[0, below]) & _at_most(-typed[0, below], typed[1, above])
    meet &= np.isinf(typed[0, above]) & np.isinf(typed[1, below]) & np.isfinite(typed[1, above])
    # On integers, the equation must accept just what the two rows did.
    is_whole = limits.exact[rows[above]] & limits.exact[rows[below]]
    meet &= (abs(leading[above]) == abs(leading[below])) | is_whole | ~limits.discrete[rows[above]]
    is_finer = abs(leading[above]) >= abs(leading[below])
    stays, goes = np.where(is_finer, [above, below], [below, above])[:, meet]
    if not (dropped.any() or meet.any()):
        return None
    joined, gone = rows[stays], np.r_[rows[dropped], rows[goes]]
    side = np.zeros(model.num_rows)
    side[joined] = np.where(np.isfinite(model.row_lower), model.row_lower, model.row_upper)[joined]
    rewritten = mask(model.num_rows, joined)
    return Plan(
        "parallel_rows",
        np.zeros(0, dtype=int),
        Polynomials.join(model.num_variables, []),
        mask(model.num_rows, gone),
        rewritten,
        survey.rows.only(rewritten),
        np.stack([side, side]),
    )


def _coarse(values: np.ndarray) -> np.ndarray:
    """So that rounding decides no tie."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(mantissa.round(13), exponent)


def _at_most(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left <= right + tolerances.ROUNDING * abs(np.where(np.isfinite(right), right, 0))


def _groups(survey: Survey) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that have a parallel, their groups from 0 up, and their first coefficients."""
    terms = survey.rows
    if survey.model.quadratic_rows:
        terms = terms[np.argsort(terms.owner, kind="stable")]
    lengths = np.bincount(terms.owner, minlength=terms.count)
    starts, rows = np.r_[0, np.cumsum(lengths)], np.flatnonzero(lengths)
    leading = np.ones(terms.count)
    leading[rows] = terms.value[starts[rows]]
    ratios = terms.value / leading[terms.owner]
    first, second = np.random.default_rng(0).uniform(1, 2, (2, survey.model.num_variables + 1))
    weights = first[terms.first] * second[terms.second]
    keys = terms.sums(weights * (np.pi + ratios / (1 + abs(ratios))))[rows]
    order = np.argsort(keys)
    is_new = np.diff(keys[order], prepend=0) > tolerances.ROUNDING * keys[order]
    if is_new.all():
        return rows[:0], rows[:0], leading[:0]
    rows, group = rows[order], np.cumsum(is_new) - 1
    leaders = np.minimum.reduceat(rows, np.flatnonzero(is_new))[group]
    follows = (rows != leaders) & (lengths[rows] == lengths[leaders])
    rows, leaders = rows[follows], leaders[follows]
    (pair, own), (_, led) = spans(starts, rows), spans(starts, leaders)
    differs = (terms.first[own] != terms.first[led]) | (terms.second[own] != terms.second[led])
    differs |= abs(ratios[own] - ratios[led]) > tolerances.ROUNDING / 4 * abs(ratios[led])
    same = np.bincount(pair, differs, len(rows)) == 0
    leader = np.full(terms.count, -1)
    leader[rows[same]] = leader[leaders[same]] = leaders[same]
    rows = np.flatnonzero(leader >= 0)
    return rows, np.unique(leader[rows], return_inverse=True)[1], leading[rows]
