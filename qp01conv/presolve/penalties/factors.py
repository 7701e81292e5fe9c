"""Guess the whole vectors a and the weights P for which the couplings hold 2P aa'.

Each guess is peeled off before the next is sought, so that rows may overlap. The search gives up
after a few misses, which is all that a model without penalties pays.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv.core.sparse import row_entries
from qp01conv.presolve.penalties.squares import Cost, entry_rows, reduced_rows

_MOST_MISSES = 4  # beyond those that finds have earned
_MISSES_PER_FIND = 4
_DIGITS = 2e-5  # the relative error of a ratio of two numbers that were written with six digits
_SMALLEST_ENTRIES = (1, 2, 3, 4)  # tried for the least coefficient beside a slack bit
_LARGEST_ENTRY = 5000  # tried for a row without slack bits
_SHARE = 0.75  # of a guess, which the couplings must bear out
_SAMPLE = 24  # variables, on which a guess is tried before it is tried on all
_MOST_ROWS_PER_VARIABLE = 8
_LEAST_LEANING = 0.25


class Factor(NamedTuple):
    columns: np.ndarray
    coefficients: np.ndarray
    weight: float
    side: float | None = None  # known only from a slack bit
    is_clear: bool = True  # whether no other reading suggests itself


class Peeler:
    """The couplings less the factors found so far."""

    def __init__(self, cost: Cost) -> None:
        self.found: list[Factor] = []
        self._linear, couplings = cost.linear, cost.couplings
        self._leanings = 2 * cost.linear + couplings.sum(axis=1)
        self._values = np.r_[0.0, couplings.data]  # place 0 stands for every missing entry
        self._places = sp.csr_array(
            (np.arange(1, couplings.nnz + 1), couplings.indices, couplings.indptr), couplings.shape
        )

    @property
    def couplings(self) -> sp.csr_array:
        places = self._places
        return sp.csr_array((self._values[1:], places.indices, places.indptr), places.shape)

    def peel_slack_rows(self) -> None:
        """The slack bit of weight 1 has no other terms than 2P a and P (1 - 2b), so it tells all."""
        is_done, credit = np.zeros(len(self._linear), dtype=bool), _MOST_MISSES
        for bit, unit in zip(*self._likely_bits(), strict=True):
            if is_done[bit]:
                continue
            partners, places = row_entries(self._places, bit)
            whole = (self._values[places] / unit).round()
            shown = self._block(partners[:_SAMPLE])
            guess = unit * np.outer(whole[:_SAMPLE], whole[:_SAMPLE])
            np.fill_diagonal(guess, 0)
            # Other rows on the same variables only add to the inner product.
            is_borne_out = np.vdot(shown, guess) >= _SHARE * np.vdot(guess, guess) > 0
            if is_borne_out and np.count_nonzero(shown) >= _SHARE * np.count_nonzero(guess):
                side = round(0.5 - self._linear[bit] / unit)
                self._peel(Factor(np.r_[partners, bit], np.r_[whole, 1], unit / 2, side))
                is_done[partners], credit = True, credit + _MISSES_PER_FIND
            elif (credit := credit - 1) <= 0:
                break

    def _likely_bits(self) -> tuple[np.ndarray, np.ndarray]:
        """Variables whose terms are whole multiples of a unit 2P, lightest first, and the units."""
        couplings = self.couplings
        sizes, degrees = abs(couplings.data), np.diff(couplings.indptr)
        least = np.where(degrees >= 2, reduced_rows(np.minimum, couplings, sizes), np.nan)
        units = np.zeros(len(least))
        for entry in _SMALLEST_ENTRIES:
            unit = least / entry
            rows = np.flatnonzero(_is_whole(0.5 - self._linear / unit) & (units == 0))
            part = couplings[rows]
            is_whole = _is_whole(part.data / unit[rows][entry_rows(part)])
            rows = rows[reduced_rows(np.minimum, part, is_whole)]
            units[rows] = unit[rows]
        bits = np.flatnonzero(units)
        bits = bits[np.argsort(reduced_rows(np.add, couplings, sizes)[bits], kind="stable")]
        return bits, units[bits]

    def peel_cliques(self, threshold: float) -> None:
        """The variables of a row are a clique among the couplings above the threshold."""
        couplings, credit, wasted = self.couplings, _MOST_MISSES, 0
        degrees = reduced_rows(np.add, couplings, 1 * (abs(couplings.data) > threshold))
        pivots = np.flatnonzero(degrees >= 2)
        for pivot in pivots[np.argsort(degrees[pivots], kind="stable")]:
            while len(partners := self._partners(pivot, threshold)) >= 2:
                if not self._peel_at(pivot, partners, threshold):
                    credit, wasted = credit - 1, wasted + len(partners) ** 2
                    break
                credit += _MISSES_PER_FIND if len(self.found[-1].columns) > 3 else 1
            if credit <= 0 or wasted > couplings.nnz / 2 + _SAMPLE**2:
                break

    def _partners(self, variable: int, threshold: float) -> np.ndarray:
        partners, places = row_entries(self._places, variable)
        return partners[abs(self._values[places]) > threshold]

    def _peel_at(self, pivot: int, partners: np.ndarray, threshold: float) -> bool:
        if len(partners) ** 2 > _MOST_ROWS_PER_VARIABLE**2 * self._places.nnz:
            return False
        columns = np.r_[pivot, partners]
        block = self._block(columns)
        linked = abs(block[1:, 1:]) > threshold
        members, is_clear = _isolated_clique(linked), True
        if members is None and self._may_be_chosen(pivot, block[0, 1:]):
            members, is_clear = _large_clique(linked), False
        if members is None or len(members) < 2:
            return False
        if not is_clear and len(members) * _MOST_ROWS_PER_VARIABLE < len(partners):
            return False
        members = np.r_[0, members + 1]
        fit = _rank_one(block[np.ix_(members, members)], is_clear)
        if fit is None:
            return False
        coefficients, unit = fit
        if unit * np.partition(abs(coefficients), 1)[:2].prod() <= threshold:
            return False
        self._peel(Factor(columns[members], coefficients, unit / 2, None, is_clear))
        return True

    def _may_be_chosen(self, variable: int, couplings: np.ndarray) -> bool:
        """In a choice of one, a variable pays when alone, and costs much at the cube's centre."""
        pays = self._linear[variable] <= -abs(couplings).min() / 4
        return bool(pays and self._leanings[variable] > _LEAST_LEANING * abs(couplings).sum())

    def _block(self, columns: np.ndarray) -> np.ndarray:
        return self._values[self._places[columns][:, columns].toarray()]

    def _peel(self, factor: Factor) -> None:
        places = self._places[factor.columns][:, factor.columns].tocoo()
        a = factor.coefficients
        before = self._values[places.data]
        after = before - 2 * factor.weight * a[places.row] * a[places.col]
        self._values[places.data] = after * (abs(after) > 1e-12 * abs(before))
        self.found.append(factor)


def _is_whole(values: np.ndarray) -> np.ndarray:
    return abs(values - values.round()) <= np.minimum(_DIGITS * (1 + abs(values)), 0.1)


def _isolated_clique(linked: np.ndarray) -> np.ndarray | None:
    """The largest connected part in which all pairs are linked."""
    degrees = linked.sum(axis=1)
    if degrees.min() == len(linked) - 1:
        return np.arange(len(linked))
    count, part = connected_components(sp.csr_array(linked), directed=False)
    sizes = np.bincount(part, minlength=count)
    sizes *= np.bincount(part, degrees, count) == sizes * (sizes - 1)
    return np.flatnonzero(part == sizes.argmax()) if sizes.max() >= 2 else None


def _large_clique(linked: np.ndarray) -> np.ndarray:
    members, candidates = [], np.arange(len(linked))
    while len(candidates):
        degrees = linked[np.ix_(candidates, candidates)].sum(axis=1)
        if degrees.min() == len(candidates) - 1:
            break
        members.append(candidates[degrees.argmax()])
        candidates = candidates[linked[members[-1], candidates]]
    return np.r_[members, candidates].astype(int)


def _rank_one(block: np.ndarray, may_be_weighted: bool) -> tuple[np.ndarray, float] | None:
    """Whole a and a unit with block = unit aa' off the diagonal, but for small or added terms."""
    signs = np.sign(np.r_[1, block[0, 1:]])
    signs *= 1 if signs.sum() >= 0 else -1
    sizes = block * signs * signs[:, None]
    if sizes.min() < 0:
        return None
    above = np.triu(np.ones(block.shape, dtype=bool), 1)
    entries = sizes[above]
    lowest = entries[entries <= entries.min() / _SHARE]
    if may_be_weighted and len(block) > 3 and len(lowest) < len(entries):
        sample = sizes[:_SAMPLE, :_SAMPLE]
        a = None if _whole_factor(sample) is None else _whole_factor(sizes)
        if a is not None and a.max() > 1:
            return signs * a, _typical(entries / np.outer(a, a)[above])
    # Rows that overlap add to some of a count's entries, or make them multiples.
    multiples = entries / (unit := _typical(lowest))
    is_plain = len(block) > 3 and len(lowest) > len(entries) / 2
    is_plain = is_plain and len(lowest) > 3 * np.count_nonzero(
        (multiples > 1.3) & (multiples < 1.7)
    )
    if is_plain or abs(multiples - multiples.round()).max() < 1 - _SHARE:
        return (signs, unit) if len(lowest) >= len(entries) / 4 else None
    return None


def _whole_factor(sizes: np.ndarray) -> np.ndarray | None:
    """Medians ignore the entries to which another row adds."""
    m = len(sizes)
    apart = ~np.eye(m, dtype=bool)
    logs = np.log(sizes[apart]).reshape(m, m - 1)
    fit = (logs.sum(axis=1) - logs.sum() / (2 * m - 2)) / (m - 2)
    for _ in range(8):
        others = np.broadcast_to(fit, (m, m))[apart].reshape(m, m - 1)
        fit = (fit + np.median(logs - others, axis=1)) / 2
    if np.median(abs(logs - fit[:, None] - others)) > 0.02:
        return None
    ratios = np.exp(fit - fit.max())
    trials = np.arange(1, _LARGEST_ENTRY + 1)[:, None] * ratios[:_SAMPLE]
    is_near = (abs(trials - trials.round()) < 0.1) & (trials > 0.5)
    for largest in 1 + np.flatnonzero(is_near.all(axis=1))[:8]:
        a = (largest * ratios).round().clip(1)
        products = np.outer(a, a)[apart]
        unit = np.median(sizes[apart] / products)
        if np.mean(abs(sizes[apart] / unit - products) < 1 - _SHARE) >= _SHARE:
            return a
    return None


def _typical(values: np.ndarray) -> float:
    """A value that many share, as where the rest has no term; or else a round one near them."""
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > max(1, len(values) / 4):
        return float(distinct[counts.argmax()])
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    choices = (float(f"{middle:.{digits}e}") for digits in range(17))
    return next(choice for choice in choices if abs(choice - middle) <= high - low)
