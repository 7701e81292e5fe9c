"""max(0, f(x)) = l f(x), if f >= 0 where the literal l is true and f <= 0 where it is false."""

import numpy as np
import scipy.sparse as sp

from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.ranges import Ranges, shifted
from qp01conv.verification.region import least_over_box

UNKNOWN, ALWAYS, NEVER = -1, -2, -3
# Literals times variables, when all are tried. A long row seldom has more than the obvious switch.
MOST_WORK = 10**7


def tight_rows(ranges: Ranges) -> Polynomials:
    """Products l s that vanish, because a row's slack s is zero wherever the literal l is true."""
    rows, lower, upper = ranges.region.binary_rows
    limits = np.r_[upper, -lower]
    usable = np.isfinite(limits) & np.tile((lower < upper) & (np.diff(rows.indptr) > 0), 2)
    slacks = sp.hstack([sp.vstack([-rows, rows], "csr")[usable], limits[usable, None]], "csr")
    slacks = sp.csr_array(sp.diags_array(1 / abs(slacks).sum(axis=1)) @ slacks)
    return Switches(slacks, np.full(slacks.shape[0], np.inf), ranges).zero_products()


class Switches:
    """Each row [c, d] of `functions` is an f, whose maximum with 0 must not pass `upper`."""

    def __init__(self, functions: sp.csr_array, upper: np.ndarray, ranges: Ranges) -> None:
        self.functions, self.ranges, self.region = functions, ranges, ranges.region
        # With no upper bound there is nothing to prove, and a zero function says so.
        limited = np.isfinite(upper)
        negated = sp.diags_array(-1.0 * limited) @ functions
        self.headroom = shifted(negated, np.where(limited, upper, 0.0))
        ends = np.append(self.region.lower, 1), np.append(self.region.upper, 1)
        self.peak = np.minimum(upper, -least_over_box(-functions, *ends))

    def find(self, rows: np.ndarray) -> tuple[np.ndarray, Polynomials]:
        """The rows for which a switch was found, and their products l f."""
        switch = np.full(len(rows), UNKNOWN)
        likeliest = np.array([[*self._literals(row)[:1], UNKNOWN][0] for row in rows], dtype=int)
        tried = np.flatnonzero(likeliest != UNKNOWN)
        found = tried[self._working(rows[tried], likeliest[tried], use_lp=False)]
        switch[found] = likeliest[found]
        for k in np.flatnonzero(switch == UNKNOWN):
            switch[k] = self._search(rows[k])
            if switch[k] == UNKNOWN:  # one failure decides the verdict, and each search costs LPs
                break
        return rows[switch != UNKNOWN], self._products(rows, switch).owned_by(rows)

    def find_all(self) -> tuple[np.ndarray, Polynomials]:
        """Every switch with a quick proof: product k is that of row rows[k]."""
        rows, literals = self._candidates()
        long = np.unique(rows)
        found = self._working(rows, literals, use_lp=False)
        always, never = (
            long[self.ranges.nonnegative(sign * self.functions[long], use_lp=False)]
            for sign in (1, -1)
        )
        rows = np.r_[rows[found], always, never]
        switch = np.r_[literals[found], np.full(len(always), ALWAYS), np.full(len(never), NEVER)]
        return rows, self._products(rows, switch)

    def zero_products(self) -> Polynomials:
        """For functions that are never negative, each l f with a quick proof that it is zero."""
        rows, literals = self._candidates()
        zero = self.ranges.nonnegative(-self.functions[rows], literals, use_lp=False)
        return self._products(rows[zero], literals[zero])

    def _candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row with each of its literals, the short rows first, as far as MOST_WORK allows."""
        lengths = np.diff(self.functions[:, : self.region.size].indptr)
        rows = np.argsort(lengths, kind="stable")[(lengths <= 2).sum() :]
        rows = rows[2 * self.region.size * lengths[rows].cumsum() <= MOST_WORK]
        literals = [self._literals(row) for row in rows]
        return np.repeat(rows, [len(x) for x in literals]), np.concatenate([rows[:0], *literals])

    def _working(self, rows: np.ndarray, literals: np.ndarray, use_lp: bool) -> np.ndarray:
        """The positions at which the literal is proved to switch the row."""
        left = np.arange(len(rows))
        for claims, sign, flip in (
            (self.functions, -1, 1),
            (self.functions, 1, 0),
            (self.headroom, 1, 0),
        ):
            given = literals[left] ^ flip
            left = left[self.ranges.nonnegative(sign * claims[rows[left]], given, use_lp)]
        return left

    def _search(self, row: int) -> int:
        every = self._literals(row)
        for literals, use_lp in ((every, False), (every[:1], True)):
            for k in self._working(np.full(len(literals), row), literals, use_lp):
                return literals[k]
        # The rows may have fixed the literal, which then no longer shows.
        function = self.functions[[row]]
        if self.ranges.nonnegative(-function).all():
            return NEVER
        if self.ranges.nonnegative(sp.vstack([function, self.headroom[[row]]], "csr")).all():
            return ALWAYS
        rest = every[1:]
        return [*rest[self._working(np.full(len(rest), row), rest, True)], UNKNOWN][0]

    def _literals(self, row: int) -> np.ndarray:
        """The literals of a row. A switch tends to raise f by about its peak, so those lead."""
        entries = slice(self.functions.indptr[row], self.functions.indptr[row + 1])
        columns, values = self.functions.indices[entries], self.functions.data[entries]
        usable = np.append(self.region.binary, False)[columns]
        order = np.argsort(abs(abs(values[usable]) - self.peak[row]), kind="stable")
        literals = (2 * columns + (values < 0))[usable][order]
        return np.r_[literals, literals ^ 1]

    def _products(self, rows: np.ndarray, switch: np.ndarray) -> Polynomials:
        terms = self.functions[rows].tocoo()
        literal = switch[terms.row]
        slope = np.where(literal >= 0, 1 - 2 * (literal % 2), 0)
        constant = np.where(literal >= 0, literal % 2, literal == ALWAYS)
        return Polynomials.join(
            [
                Polynomials.of(terms.row, terms.col, literal // 2, slope * terms.data),
                Polynomials.of(terms.row, terms.col, self.region.size, constant * terms.data),
            ]
        )
