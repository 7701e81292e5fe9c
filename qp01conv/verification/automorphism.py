"""Does a permutation of variables, or x -> 1 - x, map a model to itself?

Maps are applied one after another, so whatever each of them forgave would add up. Therefore the
model's numbers are rounded once at most, and all that follows is exact.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.exact_terms import (
    ExactTerms,
    exact_sums,
    fraction,
    over_one_denominator,
)
from qp01conv.verification.limits import OUTWARDS, covered_limits, side_tolerances, typed_sides
from qp01conv.verification.pinning import past_last_digits
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region

_SHARE_OF_A_TOLERANCE = 1e-3  # the most by which two rows' limits may differ, whatever their terms

Term = tuple[int, int, int]  # two variables and their coefficient
Key = tuple[Term, ...]


@dataclass
class _Limits:
    """A row's lower limit, negated, and its upper one. Each is a whole number or infinite."""

    name: str
    own: list[Any]
    most: list[Any]  # with what rounding may have moved them by; the same for an exact row
    widest: list[Any]  # the same, but with the whole tolerance of any row
    # The point that the maps so far have made of an optimum may pass `own`, but not these.
    reached: list[Any] = field(init=False)

    def __post_init__(self) -> None:
        self.reached = list(self.own)


class ExactModel:
    """The cost, the rows and their limits. The limits share the denominator of the rows' terms."""

    def __init__(
        self, model: Model, objective: Polynomials, region: Region, tolerance: float
    ) -> None:
        self.region = region
        self.integer = model.integer
        one = region.size
        # A map must hold for each value that a pinned variable has room for, so it is not put in.
        has_room = past_last_digits(region.drifts, region.lower) > 0
        box = np.where(has_room, tolerances.variable_bounds(model), [region.lower, region.upper])
        self.box = box
        cost = ExactTerms.of(objective).without_fixed(*box).collect(region.binary)
        cost = cost[cost.first < one]
        # No error could be charged on a variable without bounds, so its terms count as doubles.
        self.cost = cost.rounded(cost.has_any(region.wide & ~region.bounded_integer))
        lost = ExactTerms.join([cost, -self.cost]).collect(region.binary)
        self.has_rounded_cost = np.isin(np.arange(one), [lost.first, lost.second])
        extent = np.maximum(-region.lower, region.upper)
        reach = np.where(region.bounded_integer, extent, region.reach)
        varying = objective[(objective.first < one) | (objective.second < one)]
        self.cost_noise = tolerances.ROUNDING * float(varying.term_sizes(reach).sum())

        rows = region.accepted
        terms = ExactTerms.of(rows.polynomials).without_fixed(*box).collect(region.binary)
        terms = terms.rounded(~rows.exact[terms.owner] & (terms.first < one))
        # Continuous variables gain nothing from a tolerance, so their rows must match as typed.
        covered = covered_limits(model, tolerance)
        sides = np.where(covered.discrete, [covered.lower, covered.upper], typed_sides(model))
        # A limit is rounded with its row's coefficients and fixed terms, whatever the bounds are.
        sizes = rows.polynomials.sizes(np.where(region.fixed, reach, 1), model.num_rows)
        room = side_tolerances(model, tolerances.row_limits(model)).max(axis=0).clip(min=0)
        noise = np.minimum(tolerances.ROUNDING * sizes, _SHARE_OF_A_TOLERANCE * room) * ~rows.exact
        numbers = np.vstack([OUTWARDS * sides, -rows.lower, rows.upper, noise]).astype(float)
        is_finite = np.isfinite(numbers)
        whole, denominator = over_one_denominator(numbers[is_finite])
        self.rows = terms.over(math.lcm(terms.denominator, denominator))
        scaled = numbers.astype(object)
        scaled[is_finite] = whole * (self.rows.denominator // denominator)
        own, accepted, margins = scaled[:2], scaled[2:4], scaled[4]
        ends = (own.T.tolist(), (own + margins).T.tolist(), (accepted + margins).T.tolist())
        self.limits = list(map(_Limits, model.row_names, *ends))

    def order(self, leader: int, followers: list[int]) -> None:
        """Add the row leader >= follower for each of the followers."""
        names = self.region.names
        owners = len(self.limits) + np.arange(len(followers))[:, None]
        pairs = np.array([(leader, follower) for follower in followers], dtype=int).reshape(-1, 2)
        rows = Polynomials.of(owners, pairs, len(names), [1, -1])
        self.rows = ExactTerms.join([self.rows, ExactTerms.of(rows)])
        sides = [0, math.inf]
        for follower in followers:
            name = f"{names[leader]} >= {names[follower]}"
            self.limits.append(_Limits(name, sides, sides, sides))


class _Row(NamedTuple):
    terms: list[Term]
    constant: int
    limits: _Limits


class _Image(NamedTuple):
    """After a map, the row has the value that `key`, perhaps negated, plus `shift` had before."""

    row: _Row
    key: Key
    is_negated: bool
    shift: int


class Restriction:
    """The model within narrower bounds, with its fixed variables put in.

    A map is a symmetry if the image of each row follows from a row with the same terms. The checks
    return the most by which it can change the objective, which must be a rounding error.
    """

    def __init__(self, model: ExactModel, lower: np.ndarray, upper: np.ndarray) -> None:
        self._model = model
        self._lower = lower
        self._upper = upper
        binary = model.region.binary
        one = len(binary)
        cost = model.cost.without_fixed(lower, upper).collect(binary)
        self._cost = cost[cost.first < one]
        self._cost_keys = self._cost.first * (one + 1) + self._cost.second
        self._costs_of = _incidence(self._cost, np.arange(len(self._cost)), one, len(self._cost))

        # Only binaries are left to put in. A fractional value would change the terms' denominator,
        # which must stay that of the limits.
        box = np.where(binary, [lower, upper], [[0], [1]])
        terms = model.rows.without_fixed(*box).collect(binary)
        count = len(model.limits)
        is_constant = terms.first == one
        constants = exact_sums(terms.owner[is_constant], terms.whole[is_constant], count)
        terms = terms[~is_constant]
        self._rows = [_Row([], *each) for each in zip(constants, model.limits, strict=True)]
        places = terms.owner.tolist(), terms.first.tolist(), terms.second.tolist()
        for row, first, second, value in zip(*places, terms.whole, strict=True):
            self._rows[row].terms.append((first, second, value))
        self._rows_of = _incidence(terms, terms.owner, one, count)
        self._rows_by_key: dict[Key, list[tuple[_Row, bool]]] = defaultdict(list)
        for row in self._rows:
            if row.terms:
                key, is_negated = _normal_form(row.terms)
                self._rows_by_key[key].append((row, is_negated))
        self._images: list[_Image] = []
        self._is_settled = True

    def parts(self) -> np.ndarray:
        """A label for each variable, shared by those that products and rows connect."""
        links = sp.hstack([self._costs_of, self._rows_of])
        n, count = links.shape
        graph = sp.block_array(
            [[sp.coo_array((n, n)), links], [None, sp.coo_array((count, count))]]
        )
        _, labels = connected_components(graph, directed=False)
        return labels[:n]

    def check_permutation(self, image: np.ndarray) -> Fraction:
        """Check the map that sends each variable i to image[i]. `settle` must follow."""
        names = self._model.region.names
        moved = np.flatnonzero(image != np.arange(len(image)))
        is_free_integer = self._model.integer & (self._lower < self._upper)
        for values in (self._lower, self._upper, is_free_integer):
            differing = moved[values[moved] != values[image[moved]]]
            if len(differing):
                i = differing[0]
                raise CheckError(f"{names[i]} and {names[image[i]]} differ in type or bounds")
        image = np.append(image, len(image))
        to = image.tolist()
        for row in self._rows_with(moved):
            terms = [(min(to[i], to[j]), max(to[i], to[j]), value) for i, j, value in row.terms]
            self._add_image(_Image(row, *_normal_form(terms), 0))
        return self._checked(self._change_of_cost(moved, image))

    def check_complement(self, variables: np.ndarray) -> Fraction:
        """Check the map x -> 1 - x on these variables, which must make up whole `parts`."""
        region = self._model.region
        others = variables[~region.binary[variables]]
        if len(others):
            raise CheckError(f"{region.names[others[0]]} is not binary")
        one = region.size
        for row in self._rows_with(variables):
            # v x becomes v - v x, and v x y becomes v - v x - v y + v x y.
            slopes = defaultdict[int, int](int)
            for i, j, value in row.terms:
                slopes[i] -= value
                slopes[j] -= value
            terms = [(i, one, value) for i, value in slopes.items() if i < one and value]
            terms += [(i, j, value) for i, j, value in row.terms if j < one]
            total = sum(value for _, _, value in row.terms)
            self._add_image(_Image(row, *_normal_form(terms), total))
        self.settle()
        # f(x) - f(1 - x) is the sum of g_i (2 x_i - 1), where g is the gradient at the centre.
        cost = self._cost
        doubled = exact_sums(cost.first, cost.whole * np.where(cost.second < one, 1, 2), one + 1)
        doubled += exact_sums(cost.second, cost.whole, one + 1)
        return self._checked(Fraction(abs(doubled[variables]).sum(), 2 * cost.denominator))

    def settle(self) -> None:
        """Check that no sequence of the maps so far takes a row further than one of them may."""
        while not self._is_settled:
            self._is_settled = True
            for image in self._images:
                self._follow(image)

    def breaks_a_row(self, variables: np.ndarray, value: int) -> bool:
        """Whether some linear row cannot be met once all these variables have the value."""
        one = len(self._lower)
        box = np.stack([self._lower, self._upper])
        box[:, variables] = value
        ends = [[int(x) if x.is_integer() else fraction(x) for x in end] for end in box.tolist()]
        for terms, constant, limits in self._rows_with(variables):
            if any(j < one for _, j, _ in terms):
                continue
            for sign, limit in zip((-1, 1), limits.widest, strict=True):
                least = sum(sign * a * ends[sign * a < 0][i] for i, _, a in terms)
                if sign * constant + least > limit:
                    return True
        return False

    def packed(self, row: int) -> np.ndarray | None:
        """The row's variables, if they are binaries of which it allows at most one to be 1."""
        terms, constant, limits = self._rows[row]
        binary = self._model.region.binary
        if not all(j == len(binary) and binary[i] and a > 0 for i, j, a in terms):
            return None
        lightest_two = sorted(a for _, _, a in terms)[:2]
        if len(terms) > 1 and constant + sum(lightest_two) <= limits.widest[1]:
            return None
        return np.array([i for i, _, _ in terms], dtype=int)

    def _rows_with(self, variables: np.ndarray) -> list[_Row]:
        return [self._rows[row] for row in np.unique(self._rows_of[variables].indices).tolist()]

    def _add_image(self, image: _Image) -> None:
        self._images.append(image)
        self._follow(image)

    def _follow(self, image: _Image) -> None:
        """Note how far the map can take the row, given the rows that have its image's terms."""
        row = image.row
        limits = row.limits
        for side, sign in enumerate((-1, 1)):
            tightest = math.inf
            for other, is_negated in self._rows_by_key.get(image.key, ()):
                other_side = side ^ (is_negated != image.is_negated)
                constant = other.constant if other_side else -other.constant
                tightest = min(tightest, other.limits.reached[other_side] - constant)
            reached = tightest + sign * (image.shift + row.constant)
            if reached > limits.most[side]:
                raise CheckError(f"it maps row {limits.name} to a row that the model lacks")
            if reached > limits.reached[side]:
                limits.reached[side] = reached
                self._is_settled = False

    def _change_of_cost(self, moved: np.ndarray, image: np.ndarray) -> Any:
        is_changed = np.zeros(len(self._cost), dtype=bool)
        is_changed[self._costs_of[moved].indices] = True
        before = self._cost[np.flatnonzero(is_changed)]
        factors = image[before.first], image[before.second]
        after = replace(before, first=np.minimum(*factors), second=np.maximum(*factors))
        # Most maps change nothing, which is quicker to see than what a change is.
        keys = after.first * len(image) + after.second
        place = np.searchsorted(self._cost_keys, keys).clip(max=len(self._cost) - 1)
        if (self._cost_keys[place] == keys).all() and (
            self._cost.whole[place] == after.whole
        ).all():
            return Fraction(0)
        change = ExactTerms.join([after, -before]).collect(self._model.region.binary)
        return change.size(np.maximum(-self._lower, self._upper))

    def _checked(self, change: Any) -> Fraction:
        if change > self._model.cost_noise:
            raise CheckError("it changes the objective")
        return Fraction(change)


def _incidence(terms: ExactTerms, owners: np.ndarray, one: int, count: int) -> sp.csr_array:
    """Entry (i, k) is not zero if variable i is in a term whose entry of `owners` is k."""
    places = np.r_[terms.first, terms.second], np.tile(owners, 2)
    return sp.csr_array((np.ones(2 * len(terms)), places), (one + 1, count))[:one]


def _normal_form(terms: list[Term]) -> tuple[Key, bool]:
    """The terms in order, and negated if the first is negative; and whether they were."""
    terms = sorted(terms)
    _, _, first_value = terms[0]
    if first_value > 0:
        return tuple(terms), False
    return tuple((i, j, -value) for i, j, value in terms), True
