"""Does a permutation of variables, or x -> 1 - x, map a model to itself?"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.limits import side_tolerances
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region
from qp01conv.verification.rows import AcceptedRows, without_fixed

_SHARE_OF_A_TOLERANCE = 1e-3  # the most by which two rows' limits may differ, whatever their terms
_OWN_SHARE = 2**8 * tolerances.ROUNDING  # well within what the manual allows a wide variable

Term = tuple[int, int, float]  # two variables and their coefficient


@dataclass(frozen=True)
class _Row:
    name: str
    terms: list[Term]
    lower: float
    upper: float
    noise: float  # how far rounding may have moved its limits; 0 for an exact row


class Restriction:
    """The original within narrower bounds and further rows, with its fixed variables put in.

    A map is a symmetry if the image of each row follows from a row with the same terms. The checks
    return the most by which it can change the objective, which must be a rounding error.
    """

    def __init__(
        self,
        model: Model,
        objective: Polynomials,
        region: Region,
        box: tuple[np.ndarray, np.ndarray],
        rows: AcceptedRows,
        row_names: list[str],
    ) -> None:
        self.model = model
        self.region = region
        self.lower, self.upper = box
        self.free = self.lower < self.upper
        extent = np.maximum(-region.lower, region.upper)
        reach = np.where(region.bounded_integer, extent, region.reach)
        self._reach = np.append(reach, 1)
        one = region.size

        terms = without_fixed(objective, *box).collect(region.binary)
        terms = terms[terms.first < one]
        upper_part = sp.csr_array((terms.value / 2, (terms.first, terms.second)), (one + 1,) * 2)
        self._cost = sp.csr_array(upper_part + upper_part.T)  # y'My, with y = (x, 1)
        varying = objective[(objective.first < one) | (objective.second < one)]
        self._cost_noise = tolerances.ROUNDING * varying.term_sizes(reach).sum()

        terms = without_fixed(rows.polynomials, *box).collect(region.binary)
        count = len(row_names)
        constant = terms.constants(one, count)
        terms = terms[terms.first < one]
        # A limit is rounded with its row's coefficients and fixed terms, whatever the bounds are.
        sizes = np.where(region.fixed, reach, 1)
        noise = tolerances.ROUNDING * rows.polynomials.sizes(sizes, count) * ~rows.exact
        own = model.num_rows  # the ordering rows follow
        tolerance = side_tolerances(model, tolerances.row_limits(model)).max(axis=0)
        noise[:own] = np.minimum(noise[:own], _SHARE_OF_A_TOLERANCE * tolerance.clip(min=0))
        terms_by_row = defaultdict(list)
        for row, first, second, value in terms.as_tuples():
            terms_by_row[row].append((first, second, value))
        lower = rows.lower - constant
        upper = rows.upper - constant
        self._rows = {
            row: _Row(row_names[row], own_terms, lower[row], upper[row], noise[row])
            for row, own_terms in terms_by_row.items()
        }
        self._limits = _tightest_limits(self._rows.values())
        variables = np.r_[terms.first, terms.second]
        owners = np.tile(terms.owner, 2)
        incidence = sp.csr_array((np.ones(len(owners)), (variables, owners)), (one + 1, count))
        self._rows_of = incidence[:one]

    def parts(self) -> np.ndarray:
        """A label for each variable, shared by those that products and rows connect."""
        n, count = self._rows_of.shape
        products = self._cost[:n, :n] != 0
        graph = sp.block_array([[products, self._rows_of], [None, sp.coo_array((count, count))]])
        _, labels = connected_components(graph, directed=False)
        return labels[:n]

    def check_permutation(self, image: np.ndarray) -> float:
        """Check the map that sends each variable i to image[i]."""
        names = self.region.names
        moved = np.flatnonzero(image != np.arange(len(image)))
        for values in (self.lower, self.upper, self.model.integer & self.free):
            differing = moved[values[moved] != values[image[moved]]]
            if len(differing):
                i = differing[0]
                raise CheckError(f"{names[i]} and {names[image[i]]} differ in type or bounds")
        image = np.append(image, len(image))
        to = image.tolist()
        for row in self._rows_with(moved):
            terms = [(min(to[i], to[j]), max(to[i], to[j]), value) for i, j, value in row.terms]
            self._check_image(row, terms, row.lower, row.upper)
        # Only the moved rows and columns of M can change. M is symmetric, so the rows count twice.
        change = self._cost[image[moved]][:, image] - self._cost[moved]
        changes = abs(change) @ self._reach
        # A loose variable can pass its reach, so only the rounding of its own terms is excused.
        is_loose = (self.region.wide & ~self.region.bounded_integer)[moved]
        own_rounding = _OWN_SHARE * (abs(self._cost[moved]) @ self._reach)
        if (is_loose & (changes > own_rounding)).any():
            raise CheckError("it changes the objective")
        return self._checked(2 * self._reach[moved] @ changes)

    def check_complement(self, variables: np.ndarray) -> float:
        """Check the map x -> 1 - x on these variables, which must make up whole `parts`."""
        others = variables[~self.region.binary[variables]]
        if len(others):
            raise CheckError(f"{self.region.names[others[0]]} is not binary")
        one = self.region.size
        for row in self._rows_with(variables):
            # v x becomes v - v x, and v x y becomes v - v x - v y + v x y.
            total = math.fsum(value for _, _, value in row.terms)
            slopes = defaultdict[int, float](float)
            for i, j, value in row.terms:
                slopes[i] -= value
                slopes[j] -= value
            terms = [(i, one, value) for i, value in slopes.items() if i < one and value]
            terms += [(i, j, value) for i, j, value in row.terms if j < one]
            self._check_image(row, terms, row.lower - total, row.upper - total)
        # f(x) - f(1 - x) is the sum of g_i (2 x_i - 1), where g is the gradient at the centre.
        # That gradient is 2 M (1/2, ..., 1/2, 1), which is M (1, ..., 1, 2).
        gradient = self._cost[variables] @ np.append(np.ones(one), 2)
        return self._checked(abs(gradient).sum())

    def _rows_with(self, variables: np.ndarray) -> list[_Row]:
        return [self._rows[row] for row in np.unique(self._rows_of[variables].indices).tolist()]

    def _check_image(self, row: _Row, terms: list[Term], lower: float, upper: float) -> None:
        key, lower, upper = _normal_form(terms, lower, upper)
        low, high = self._limits.get(key, (-np.inf, np.inf))
        if low < lower - row.noise or high > upper + row.noise:
            raise CheckError(f"it maps row {row.name} to a row that the model lacks")

    def _checked(self, change: float) -> float:
        if change > self._cost_noise:
            raise CheckError("it changes the objective")
        return float(change)


def _tightest_limits(rows: Iterable[_Row]) -> dict[tuple[Term, ...], tuple[float, float]]:
    """For the terms of each row in normal form, the tightest limits that some row puts on them."""
    limits: dict[tuple[Term, ...], tuple[float, float]] = {}
    for row in rows:
        key, low, high = _normal_form(row.terms, row.lower, row.upper)
        known_low, known_high = limits.get(key, (-np.inf, np.inf))
        limits[key] = max(known_low, low), min(known_high, high)
    return limits


def _normal_form(
    terms: list[Term], lower: float, upper: float
) -> tuple[tuple[Term, ...], float, float]:
    """The row with its terms in order, and negated if the first is negative."""
    terms = sorted(terms)
    _, _, first_value = terms[0]
    if first_value > 0:
        return tuple(terms), lower, upper
    return tuple((i, j, -value) for i, j, value in terms), -upper, -lower
