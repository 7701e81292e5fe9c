"""Prove that each removed variable can take its quadratic value at no loss.

Its own rows must admit that value at every 0-1 point. And wherever its cost, or a row that stays,
would gain from a lower or a higher value, its rows must rule that out.

Here y is a removed variable, its value is the polynomial that the report gives it, and its
neighbours are the binaries in that value and in its rows. A gap is how far its rows let y move from
its value. An overshoot is how far its value lies outside the range that its rows allow.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.units import Units
from qp01conv.verification.arithmetic import OWN_ROUNDING, WIDE, Long, zero_one_points
from qp01conv.verification.kernel import exact
from qp01conv.verification.own_rounding import finest_unit, sum_rounding
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spellings.claim import Claim
from qp01conv.verification.spellings.kept_rows import KeptRows, affine_cases, common_factors
from qp01conv.verification.spellings.leeway import ABOVE, BELOW, Leeway, gaining_directions
from qp01conv.verification.spellings.sides import Side, sides_by_variable

_FEW_NEIGHBOURS = 4  # with no more than this, all their 0-1 points are tried first
_MOST_SELECTORS = 4  # a selector is a binary on whose two values a proof by cases is tried
_NOISE = 1e-9  # a gap within this share of y's size counts as an error in the objective
_ROW_NOISE = 1e-12  # caps that noise at this share of y's rows, which the report cannot inflate
_MOST_GROWTH = 16  # a coefficient of y's value may be this many times y's largest side

Term = tuple[int, int, float]  # two indices and a coefficient


@dataclass(frozen=True)
class _Variable:
    """A removed variable, with its neighbours numbered from 0. Number `size` stands for 1."""

    size: int
    is_integer: bool
    sides: tuple[Side, ...]
    value: tuple[Term, ...]
    most_noise: float  # the largest error in the variable that counts as rounding


class _Finding(NamedTuple):
    """What one way of proof shows about a variable."""

    fits: bool  # whether its rows admit its value
    gaps: tuple[float, float]  # how far it can be below its value, and above: tiny or infinite
    overshoots: tuple[float, float]  # how far its value can be below its rows' range, and above
    size: float  # how large its value gets, whatever terms cancel in it; infinite if not known


def check_products(claim: Claim, objective: Polynomials, kept_rows: KeptRows) -> Leeway:
    """Return how far each variable's own rows let it be, or make it be, from its value."""
    model = claim.model
    removed = claim.variables
    costs = claim.slopes(objective)
    values = claim.simplified(claim.values)
    claim.refuse_any(removed[np.isnan(costs[removed])], "it is in a product")
    claim.refuse_any(values.owner[~values.has_only(claim.binary)], "not in binaries")
    sides = sides_by_variable(claim)
    terms = defaultdict(list)
    places = values.owner.tolist(), values.first.tolist(), values.second.tolist()
    for y, first, second, value in zip(*places, values.value, strict=True):
        terms[y].append((first, second, value))

    would_gain = gaining_directions(claim, costs, claim.rewritten)
    is_charged = would_gain | gaining_directions(claim, costs, claim.implied)
    gaps = np.full((2, claim.one), np.inf)
    overshoots = np.zeros((2, claim.one))
    rounding = np.zeros(claim.one)
    sizes = np.zeros(claim.one)
    units = Units.of(model).sizes
    by_cube = cache(_by_cube)  # most variables are alike once their neighbours are renumbered
    own_rounding = cache(_own_rounding)
    for y in removed.tolist():
        # Huge terms, at points that rows rule out, would make room for any error.
        largest_side = _largest_side(sides[y], would_gain[:, y].tolist())
        if any(abs(value) > _MOST_GROWTH * largest_side for _, _, value in terms[y]):
            raise claim.refusal(y, "by terms that are far larger than its rows'")
        columns, variable = _local(sides[y], terms[y], bool(model.integer[y]), units[y], claim.one)
        findings = _by_rows(variable, columns, kept_rows)
        if variable.size <= _FEW_NEIGHBOURS:
            findings = itertools.chain([by_cube(variable)], findings)
        noise = min(variable.most_noise, _NOISE * sum(abs(value) for _, _, value in terms[y]))
        finding = _combined(findings, would_gain[:, y], is_charged[:, y], noise)
        if not finding.fits:
            raise claim.refusal(y, "its own rows do not admit that value")
        gaps[:, y] = finding.gaps
        overshoots[:, y] = finding.overshoots
        rounding[y] = own_rounding(variable) + claim.lost_digits[y]
        sizes[y] = finding.size

    return Leeway(gaps, overshoots, rounding, sizes)


def with_fair_values(claim: Claim, sizes: np.ndarray) -> Claim:
    """The claim for measuring rounding, to which terms that cancel in a value add little."""
    values = claim.simplified(claim.values)
    totals = claim.sizes(values, claim.one)[values.owner]
    shares = np.minimum(1, _MOST_GROWTH * sizes[values.owner] / totals)
    return replace(claim, values=values.times(shares))


def _largest_side(sides: list[Side], would_gain: list[bool]) -> float:
    """The size of the largest side, without the loose bounds that a best value does not reach."""
    sizes = [0.0]
    for side in sides:
        way = ABOVE if side.a > 0 else BELOW
        if not side.terms and not side.guard and side.limit > 0 and any(would_gain):
            has_row = any(each.terms and not each.guard and each.a * side.a > 0 for each in sides)
            if has_row or not would_gain[way]:
                continue
        sizes.append(_size(side))
    return max(sizes)


def _own_rounding(variable: _Variable) -> float:
    """How far our sums can be off when they compare the variable's value with a side."""
    if variable.is_integer:
        return 0.0
    # A side with a single number is no sum, and only matters where it is near the value.
    sides = [side for side in variable.sides if len(side.terms) + bool(side.limit) > 1]
    values = [value for _, _, value in variable.value]
    size = sum(map(abs, values)) + max(map(_size, sides), default=0.0)
    if not all(map(_divides_exactly, variable.sides)):
        return float(OWN_ROUNDING * size)
    numbers = [Long(side.limit) / side.a for side in sides]
    numbers += [Long(slope) / side.a for side in sides for _, slope in side.terms]
    return sum_rounding(finest_unit(np.array(numbers + values, Long)), Long(size))


def _divides_exactly(side: Side) -> bool:
    """Whether the side keeps all its digits when it is divided by its variable's coefficient."""
    if abs(side.a) == 1:
        return True
    numbers = [side.limit, *(slope for _, slope in side.terms)]
    return all(exact(Long(x) / side.a) * exact(side.a) == exact(x) for x in numbers)


def _combined(
    findings: Iterator[_Finding], would_gain: np.ndarray, is_charged: np.ndarray, noise: float
) -> _Finding:
    """The best of what the findings show. No more of them are computed than are needed."""
    fits = False
    below = np.inf
    above = np.inf
    overshoots = np.full(2, np.inf)
    size = np.inf
    for finding in findings:
        size = min(size, finding.size)
        if finding.fits:
            fits = True
            overshoots[:] = np.minimum(overshoots, finding.overshoots)
        below = min(below, finding.gaps[BELOW])
        above = min(above, finding.gaps[ABOVE])
        is_held_below = below < np.inf or not would_gain[BELOW]
        is_held_above = above < np.inf or not would_gain[ABOVE]
        # A coarse finding may see an overshoot, and so charge it, where a finer one sees none.
        is_close = (overshoots[is_charged] <= noise).all()
        if fits and is_held_below and is_held_above and is_close:
            break
    return _Finding(fits, (below, above), (overshoots[BELOW], overshoots[ABOVE]), size)


def _size(side: Side) -> float:
    """How large the side's numbers are, in the units of its variable."""
    total = sum(abs(coefficient) for _, coefficient in side.terms) + abs(side.limit)
    return float(total / abs(side.a))


def _local(
    sides: list[Side], terms: list[Term], is_integer: bool, unit: float, one: int
) -> tuple[list[int], _Variable]:
    """The columns of a variable's neighbours, and the variable with those numbered from 0."""
    neighbours = {x for side in sides for x, _ in side.terms}
    neighbours |= {side.guard[0] for side in sides if side.guard}
    neighbours |= {x for first, second, _ in terms for x in (first, second)}
    columns = sorted(neighbours - {one})
    place = {x: k for k, x in enumerate([*columns, one])}
    local_sides = []
    sizes = []
    for side in sides:
        local_terms = tuple((place[x], coefficient) for x, coefficient in side.terms)
        guard = (place[side.guard[0]], side.guard[1]) if side.guard else None
        local_sides.append(side._replace(terms=local_terms, guard=guard))
        if side.terms or side.guard:
            sizes.append(_size(side))
        else:  # a loose bound says nothing of the variable's size
            sizes.append(min(_size(side), WIDE * unit))
    value = tuple((place[i], place[j], coefficient) for i, j, coefficient in terms)
    most_noise = _ROW_NOISE * max(sizes, default=0.0)
    if is_integer:  # huge rows must not make room for another whole value
        most_noise = min(most_noise, tolerances.FEASIBILITY)
    return columns, _Variable(len(columns), is_integer, tuple(local_sides), value, most_noise)


def _side_matrices(variable: _Variable) -> tuple[np.ndarray, sp.csr_array, np.ndarray]:
    """a and G such that the sides are a y + G (x, 1) <= 0, and each side's tolerance on y."""
    a = np.array([side.a for side in variable.sides], dtype=float)
    entries: list[Term] = []
    for k, side in enumerate(variable.sides):
        entries += [(k, x, coefficient) for x, coefficient in side.terms]
        entries.append((k, variable.size, -side.limit))
    G = _matrix(entries, (len(a), variable.size + 1)).tocsr()
    tolerance = np.array([side.tolerance for side in variable.sides], dtype=float) / abs(a)
    return a, G, tolerance


def _value_matrix(variable: _Variable) -> sp.coo_array:
    """M such that the value is (x, 1)' M (x, 1)."""
    return _matrix(list(variable.value), (variable.size + 1, variable.size + 1))


def _matrix(entries: list[Term], shape: tuple[int, int]) -> sp.coo_array:
    rows, columns, values = np.array(entries, dtype=Long).reshape(-1, 3).T
    return sp.coo_array((values, (rows.astype(int), columns.astype(int))), shape)


def _by_cube(variable: _Variable) -> _Finding:
    """Try every 0-1 point of the neighbours."""
    return _at_points(variable, zero_one_points(variable.size))


def _by_rows(variable: _Variable, columns: list[int], kept_rows: KeptRows) -> Iterator[_Finding]:
    """Findings that use the rows on the neighbours: first by cases, and then point by point."""
    numbers = np.array(columns, dtype=int)
    for selector in _selectors(variable)[:_MOST_SELECTORS]:
        yield _by_cases(variable, numbers, selector, kept_rows)
    points = kept_rows.points(numbers)
    if points is not None:
        yield _at_points(variable, points)


def _selectors(variable: _Variable) -> list[int]:
    """Binaries that leave the value affine when they are fixed."""
    M = _value_matrix(variable)
    if (M.col != variable.size).any():
        return common_factors(M)
    # The value is affine already, so take the binary that matters most to each side.
    selectors = set()
    for side in variable.sides:
        if side.guard:
            selectors.add(side.guard[0])
        elif side.terms:
            heaviest, _ = max(side.terms, key=lambda term: abs(term[1]))
            selectors.add(heaviest)
    return sorted(selectors)


def _at_points(variable: _Variable, points: np.ndarray) -> _Finding:
    """Compare the value with every side at each of these points of the neighbours."""
    a, G, tolerance = _side_matrices(variable)
    M = _value_matrix(variable)
    x = np.c_[points, np.ones(len(points))].T.astype(Long)
    value = (x * (M @ x)).sum(axis=0)
    ends = (G @ x) / abs(a)[:, None]  # each is a floor for y, or for -y
    for k, side in enumerate(variable.sides):
        if side.guard:
            binary, active_value = side.guard
            ends[k, x[binary] != active_value] = -np.inf
    largest = float(abs(value).max(initial=0))
    size = largest + abs(M.data).sum()
    noise = min(_NOISE * size, variable.most_noise)
    slack = np.minimum(tolerance, 2 * tolerances.FEASIBILITY * size + noise)
    if variable.is_integer:
        ends = np.ceil(ends - tolerance.clip(max=tolerances.FEASIBILITY)[:, None])
        noise = 0.0
        slack = 0 * slack  # an integer's tolerance is in its rounded ends already
    excess = ends + np.sign(a)[:, None] * value  # by side and point; positive where it is broken
    must_hold = np.array([not side.is_judged_as_row for side in variable.sides], dtype=bool)
    fits = (excess <= slack[:, None])[must_hold].all()
    if variable.is_integer:
        fits &= (value == value.round()).all()

    def gap(chosen: np.ndarray) -> float:
        nearest = excess[chosen].max(axis=0, initial=-np.inf)
        return _tiny(float(-nearest.min(initial=0)), noise)

    def overshoot(chosen: np.ndarray) -> float:
        return float(excess[chosen & must_hold].max(initial=0))

    floors = a < 0
    ceilings = a > 0
    gaps = gap(floors), gap(ceilings)
    return _Finding(bool(fits), gaps, (overshoot(floors), overshoot(ceilings)), largest)


def _by_cases(
    variable: _Variable, columns: np.ndarray, selector: int, kept_rows: KeptRows
) -> _Finding:
    """With the selector fixed, each side's excess over its limit is affine. Bound it both ways."""
    a, G, tolerance = _side_matrices(variable)
    M = _value_matrix(variable)
    size = abs(M.data).sum()
    gaps = np.zeros(2)
    overshoots = np.zeros(2)
    side_sizes = np.zeros(2)  # of the sides that are nearest to the value
    fits = not variable.is_integer or bool((M.data == M.data.round()).all())
    for given, value in affine_cases(M, [selector]):
        selected = given[selector]
        nearest = np.full(2, np.inf)
        nearest_size = np.zeros(2)
        for k, side in enumerate(variable.sides):
            if side.guard == (selector, 1 - selected):  # the side is switched off in this case
                continue
            way = ABOVE if a[k] > 0 else BELOW
            floor = G[[k]].toarray()[0]  # for y or for -y, as slopes and then a constant
            floor[-1] += selected * floor[selector]
            floor[selector] = 0
            floor /= abs(a[k])
            if not side.guard or side.guard[0] == selector:
                held_at = _rounded_up(floor, tolerance[k]) if variable.is_integer else floor
                excess = held_at + np.sign(a[k]) * value
                gap = -(excess[-1] + excess[:-1].clip(max=0).sum())
                if gap < nearest[way]:
                    nearest[way] = gap
                    nearest_size[way] = abs(held_at).sum()
            excess = floor + np.sign(a[k]) * value
            slopes = excess[:-1]
            constant = excess[-1]
            scale = size + abs(floor[:-1]).sum()
            noise = min(_NOISE * scale, variable.most_noise)
            # A big M inflates the noise, so that must stay within the side's tolerance.
            slack = min(tolerance[k], 2 * tolerances.FEASIBILITY * scale + noise)
            if variable.is_integer and _is_whole(side):  # then it can only be broken by a step
                slack += min(noise, tolerances.FEASIBILITY / abs(a[k]))
            allowed = slack - constant
            if fits and not side.is_judged_as_row:
                most = kept_rows.most(columns, slopes, allowed, {int(columns[selector]): selected})
                fits = most <= allowed
                overshoots[way] = max(overshoots[way], most + constant)
        gaps = np.maximum(gaps, nearest)
        side_sizes = np.maximum(side_sizes, nearest_size)
    noise = min(_NOISE * size, variable.most_noise)
    below = _tiny(gaps[BELOW], noise)
    above = _tiny(gaps[ABOVE], noise)
    largest = float(side_sizes[np.isfinite([below, above])].min(initial=np.inf))
    return _Finding(bool(fits), (below, above), (overshoots[BELOW], overshoots[ABOVE]), largest)


def _is_whole(side: Side) -> bool:
    numbers = [side.a, side.limit, *(coefficient for _, coefficient in side.terms)]
    return all(number % 1 == 0 for number in numbers)


def _rounded_up(floor: np.ndarray, tolerance: float) -> np.ndarray:
    """An integer's floor with its constant rounded up, if its slopes are nearly whole.

    It may be lower than the true floor, so it cannot show that a value fits.
    """
    error = abs(floor - floor.round())[:-1].sum()
    if error < _NOISE:
        error += OWN_ROUNDING * abs(floor).sum()  # or our own last digit could add a whole step
        error += min(tolerance, tolerances.FEASIBILITY)  # and so could that of an earlier claim
        return np.append(floor[:-1].round(), np.ceil(floor[-1] - error))
    return floor


def _tiny(gap: float, noise: float) -> float:
    """The gap if rounding explains it, and otherwise infinity."""
    return float(gap) if gap <= noise else np.inf
