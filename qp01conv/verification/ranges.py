"""How far affine functions can fall below zero at feasible points.

The box is tried first, then sets of rows with no variable in common, then an LP over all rows.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.arithmetic import (
    NEGLIGIBLE,
    OWN_ROUNDING,
    Long,
    least_over_box,
    rounding_in,
    sums,
)
from qp01conv.verification.certificate import certified_bound
from qp01conv.verification.duality import Program
from qp01conv.verification.guesses import by_simplex
from qp01conv.verification.region import Region
from qp01conv.verification.rows import Rows

_ENTRIES_AT_ONCE = 2**20  # larger chunks take more memory, and smaller ones more calls


def shifted(functions: sp.csr_array, amounts: np.ndarray) -> sp.csr_array:
    """Rows [c, d] with the amounts added to d."""
    zeros = sp.csr_array((len(amounts), functions.shape[1] - 1))
    return functions + sp.hstack([zeros, amounts[:, None]], format="csr")


class Ranges:
    """Bounds on functions c'x + d, each given as a row [c, d] with no term in a fixed variable."""

    def __init__(self, region: Region) -> None:
        self.region = region

    def sizes(self, functions: sp.csr_array) -> np.ndarray:
        return abs(functions) @ np.append(self.region.reach, 1).astype(Long)

    def deficits(
        self, functions: sp.csr_array, given: np.ndarray | None = None, use_lp: bool = True
    ) -> np.ndarray:
        """The most by which each function can be negative where its `given` literal is true."""
        region = self.region
        sizes = self.sizes(functions)
        slopes = functions[:, : region.size]
        constants = functions[:, [region.size]].toarray()[:, 0]
        enough = -constants - NEGLIGIBLE * sizes  # a c'x this high leaves only rounding
        least = least_over_box(slopes, region.lower, region.upper)
        least -= self._rounding_past_reach(slopes)
        if given is not None and len(given):
            # The literal's variable takes the value that makes it true, and not its cheapest one.
            # Literal l is true where variable l // 2 has the value 1 - l % 2.
            variable = given // 2
            slope = slopes[np.arange(len(given)), variable]
            cheapest = np.where(slope > 0, region.lower[variable], region.upper[variable])
            least += slope * (1 - given % 2 - cheapest)
        if region.rows.A.nnz:
            pending = np.flatnonzero(least < enough)
            step = max(1, _ENTRIES_AT_ONCE // max(1, *region.rows.A.shape))
            for start in range(0, len(pending), step):
                chunk = pending[start : start + step]
                literals = None if given is None else given[chunk]
                c = slopes[chunk].toarray()
                least[chunk] = self._by_rows(c, literals, least[chunk], enough[chunk], use_lp)
        return (OWN_ROUNDING * sizes - least - constants).clip(min=0)

    def _rounding_past_reach(self, slopes: sp.csr_array) -> np.ndarray:
        """Our rounding on the wide variables' terms, at the corner where each function is least."""
        region = self.region
        if not region.wide.any():
            return np.zeros(slopes.shape[0], Long)
        terms = slopes.tocoo()
        ends = abs(np.where(terms.data > 0, region.lower[terms.col], region.upper[terms.col]))
        # An infinite end makes the sum infinite, whatever its rounding is.
        is_far = region.wide[terms.col] & np.isfinite(ends)
        sizes = abs(terms.data[is_far]) * (ends - region.reach[terms.col])[is_far].clip(min=0)
        return OWN_ROUNDING * sums(terms.row[is_far], sizes, slopes.shape[0])

    def _by_rows(
        self,
        c: np.ndarray,
        given: np.ndarray | None,
        over_box: np.ndarray,
        enough: np.ndarray,
        use_lp: bool,
    ) -> np.ndarray:
        """Lower bounds on each c'x that use the rows. One that is `enough` is not improved."""
        lower = np.tile(self.region.lower, (len(c), 1))
        upper = np.tile(self.region.upper, (len(c), 1))
        if given is not None:
            places = np.arange(len(c)), given // 2
            lower[places] = 1 - given % 2
            upper[places] = 1 - given % 2
        least = self._by_knapsacks(c, lower, upper, over_box, enough)
        if use_lp:
            for k in np.flatnonzero(least < enough):
                least[k] = max(least[k], self._by_lp(c[k], lower[k], upper[k]))
        return least

    def _by_knapsacks(
        self,
        c: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        over_box: np.ndarray,
        enough: np.ndarray,
    ) -> np.ndarray:
        """Lower bounds on each c'x, from rows that are each solved as a continuous knapsack.

        Rows with no variable in common raise the minimum over the box independently, so their rises
        add up. The best such family of rows gives the bound.
        """
        rows = self.region.binary_rows
        best = over_box.copy()
        # Only a row that the box's best corner breaks can lift it.
        corner = np.where(self.region.binary, np.where(c < 0, upper, lower), 0)
        activity = rows.A.astype(float) @ corner.T
        broken = (activity < rows.lower[:, None]) | (activity > rows.upper[:, None])
        for family in self._families:
            rises = np.zeros_like(over_box)
            is_open = best < enough
            can_lift = (broken[family] & is_open).any(axis=1)
            for row in np.compress(can_lift, family):
                pending = np.flatnonzero(broken[row] & is_open & np.isfinite(over_box + rises))
                columns, a = rows.terms(row)
                block = np.ix_(pending, columns)
                limits = (rows.lower[row], rows.upper[row])
                rises[pending] += _rise(c[block], lower[block], upper[block], a, limits)
            best = np.maximum(best, over_box + rises * (1 - rounding_in(len(family) + c.shape[1])))
        return best

    @cached_property
    def _families(self) -> list[list[int]]:
        """The rows on binaries, split into sets of rows with no variable in common."""
        rows = self.region.binary_rows
        families: list[list[int]] = []
        taken = [0] * self.region.size  # bit k says that family k has a row with this variable
        # Equations come first. Each row joins the first family that has none of its variables.
        for row in np.argsort(rows.lower != rows.upper, kind="stable").tolist():
            columns = rows.terms(row)[0].tolist()
            busy = 0
            for column in columns:
                busy |= taken[column]
            first_free = (~busy & (busy + 1)).bit_length() - 1  # the lowest bit that is not set
            if first_free == len(families):
                families.append([])
            families[first_free].append(row)
            for column in columns:
                taken[column] |= 1 << first_free
        return families

    @cached_property
    def _all_rows(self) -> Rows:
        rows = self.region.rows
        is_mixed = (abs(rows.A) @ ~self.region.binary) > 0
        return Rows.join([self.region.binary_rows, rows[is_mixed]])

    def _by_lp(self, c: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.longdouble:
        """The bound from the LP's duals. No slope counts as level, however small it is."""
        rows = self._all_rows
        program = Program(sp.csr_array((len(c), len(c))), c, rows, lower, upper)
        guess = by_simplex(program, np.zeros(len(c))) if len(rows) else None
        if guess is None:
            return Long(-np.inf)
        return certified_bound(program, np.zeros(len(c)), guess)


def _rise(
    c: np.ndarray, lower: np.ndarray, upper: np.ndarray, a: np.ndarray, limits: tuple[float, float]
) -> np.ndarray:
    """How far the row a'x lifts each minimum of c'x over its box: a continuous knapsack problem."""
    corner = np.where(c < 0, upper, lower)
    activity = corner @ a
    needed = np.clip(activity, *limits) - activity
    # Each variable can move the activity the right way by `room`, at `unit_cost` for each unit.
    to_other_end = lower + upper - 2 * corner
    room = np.maximum(0, to_other_end * a * np.sign(needed)[:, None])
    unit_cost = abs(c / a)
    cheapest_first = unit_cost.argsort(axis=1)
    unit_cost = np.take_along_axis(unit_cost, cheapest_first, axis=1)
    room = np.take_along_axis(room, cheapest_first, axis=1)
    noise = 0 if (a == a.round()).all() else rounding_in(2 * len(a) + 16) * abs(a).sum()
    shortfall = abs(needed) - noise
    cheaper_room = room.cumsum(axis=1) - room
    used = np.clip(shortfall[:, None] - cheaper_room, 0, room)
    # The rise is infinite if no point of the box meets the row.
    return np.where(shortfall > room.sum(axis=1), np.inf, (unit_cost * used).sum(axis=1))
