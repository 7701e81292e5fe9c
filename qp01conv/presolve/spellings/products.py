"""Put a quadratic in the place of each variable that stands for one.

Given the binaries, a variable's own rows leave it an interval. If that is never empty, and the end
that the cost wants is a quadratic in the binaries, then the quadratic replaces the variable and
those rows. Any other row with the variable must push it the same way, or be implied afterwards,
unless the interval is a single value.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.presolve.spellings.binary_rows import BinaryRows
from qp01conv.presolve.spellings.implied_rows import implied
from qp01conv.presolve.spellings.new_rows import finished
from qp01conv.presolve.spellings.pieces import NO_GUARD, Pieces, Sides, switches
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, mask
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.selectors import MOST_PIECES, selected
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.spellings.tables import MOST_GROUPS, Found, tabulated

_SHORT = 3  # variables in a row such as McCormick's
_RARER = 1.3  # a binary owns a short row if the others are in so many times more rows
_MOST_PLAIN_ROWS = 32  # own rows with a binary that is in no group; more name too many
_ROUNDS = 6  # of giving up variables because of the rows that they share
_FEW_BINARIES = 50
_SPARSE, _DENSE = 0.5, 2.0  # products for each binary


def product_variables(survey: Survey) -> Plan | None:
    model, candidates = survey.model, survey.free & ~survey.in_products
    if not (candidates.any() and survey.binary.any()):
        return None
    candidates &= ~survey.in_cliques & (survey.others | _may_be_products(survey))
    if not _has_partners(survey, candidates):
        return None
    search = _Search(survey, candidates)
    found = search.values()
    if not found.found.any() or not _is_worthwhile(survey, found.values, found.found):
        return None
    removed, rows, shared, is_implied = search.settled(found, search.independent(found.found))
    values = found.values.only(removed)
    if not removed.any() or not _is_worthwhile(survey, values, removed):
        return None
    rewritten = shared & ~is_implied
    new_rows = finished(survey, rows, np.stack([model.row_lower, model.row_upper]), rewritten)
    dropped = survey.rows.holding(removed) & ~rewritten
    variables, implied_rows = np.flatnonzero(removed), np.flatnonzero(is_implied)
    return Plan("products", variables, values, dropped, rewritten, *new_rows, implied_rows)


def _may_be_products(survey: Survey) -> np.ndarray:
    """A quick test that rules out most binaries of a model with no products. A product's binary
    is in few rows of two, and in a short row or one that a single binary may switch."""
    A, lengths, sizes = survey.A, survey.lengths, abs(survey.A.data)
    starts, is_likely = A.indptr[:-1][lengths > 0], lengths <= 2 * MOST_GROUPS
    falling = np.add.reduceat(A.data < 0, starts, dtype=int)
    is_heavy = 3 * np.maximum.reduceat(sizes, starts) >= np.add.reduceat(sizes, starts)
    is_likely[lengths > 0] |= is_heavy | (falling == 1) | (falling == lengths[lengths > 0] - 1)
    is_paired = (lengths == 2) @ survey.pattern > MOST_GROUPS
    return ((is_likely @ survey.pattern > 0) & ~is_paired) | survey.in_conditions


def _has_partners(survey: Survey, candidates: np.ndarray) -> bool:
    """Whether any could be a product. Flows that one binary each switches are not."""
    if survey.model.conditions or not candidates.any():
        return bool(candidates.any())
    partners = (survey.pattern @ survey.binary) @ survey.pattern - survey.binary * survey.uses
    is_shared = (survey.other_counts > 1) @ survey.pattern > 0
    return bool((candidates & ((partners > 1) | (survey.others & ~is_shared))).any())


def _is_worthwhile(survey: Survey, values: Polynomials, removed: np.ndarray) -> bool:
    """A few products would take a large linear model away from the LP, which suits it. In a model
    that keeps other variables, more than a few would only be linearised again."""
    left, products = int((survey.binary & ~removed).sum()), (values.second != ONE).sum()
    share = _DENSE if (survey.others & ~removed).any() else _SPARSE
    is_quadratic = survey.has_binary_products or products >= share * left
    return bool(left and (is_quadratic or left <= _FEW_BINARIES))


class _Search:
    """It works on the entries of the sides: each is a variable in one side of a row."""

    def __init__(self, survey: Survey, candidates: np.ndarray) -> None:
        self._survey, self._n = survey, survey.model.num_variables
        self._sides = sides = Sides.of(survey, survey.holding(candidates))
        self._candidates = candidates & ~sides.blocked & ~mask(self._n + 1, sides.guard)[:-1]
        self._lengths = np.diff(sides.A.indptr)
        self._side = sides.side_of
        self._y, self._a, self._row = sides.A.indices, sides.A.data, sides.row[self._side]
        is_switch = switches(survey, sides)[0]
        self._is_switched = (self._in_side(is_switch) > 0) & ~is_switch
        self._own = np.zeros(len(self._y), dtype=bool)
        self._direction = np.ones(self._n)  # 1 where the least value is taken, and -1 the greatest
        self._neighbours = sp.csr_array((self._n, self._n), dtype=bool)

    def values(self) -> Found:
        """First with all the rows of a variable that hold only binaries beside it as its own. Then,
        for the binaries that are left, with only the short rows in which each is the rarest."""
        survey, y = self._survey, self._y
        beside_binaries = self._in_side(survey.others[y]) == survey.others[y]
        loose = self._in_side(~survey.in_cliques[y])
        is_wide = self._of_variable(loose > MOST_GROUPS + 1) > 0
        is_wide |= self._of_variable(loose > 1) > _MOST_PLAIN_ROWS
        first = self._attempt(
            self._candidates & (survey.others | ~is_wide), beside_binaries, is_wide
        )
        uses = survey.uses[y].clip(min=1)
        rarest = np.minimum.reduceat(uses, self._sides.A.indptr[:-1][self._lengths > 0])
        rarest = np.repeat(rarest, self._lengths[self._lengths > 0])
        is_rarest = (uses == rarest) & (self._in_side(uses < _RARER * rarest) == 1)
        own = beside_binaries & is_rarest & (self._lengths[self._side] <= _SHORT)
        own |= beside_binaries & (self._row < 0)
        left = self._candidates & survey.binary & ~first.found
        left &= self._of_variable(~own) > 0
        return Found.join(self._n, [first, self._attempt(left, own, np.zeros_like(is_wide))])

    def _in_side(self, entries: np.ndarray) -> np.ndarray:
        """By entry, how many of its side's entries are in the mask."""
        return np.bincount(self._side, entries, len(self._lengths))[self._side]

    def _of_variable(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self._y, entries, self._n)

    def _attempt(self, candidates: np.ndarray, own: np.ndarray, is_wide: np.ndarray) -> Found:
        """`own` masks the entries that define their variables. No table is tried for a wide one."""
        survey, y, n = self._survey, self._y, self._n
        derived = ~own & self._is_switched
        # An indicator cannot take a quadratic, and a variable on one binary is no product.
        candidates = candidates & (self._of_variable(~own & (self._row < 0)) == 0)
        is_guarded = self._sides.guard[self._side] != NO_GUARD
        partners = self._of_variable(own * (self._lengths[self._side] - 1 + is_guarded) + derived)
        shares = self._of_variable(~own) > 0
        is_rich = candidates & (partners > 1)
        is_mostly_rich = 2 * (is_rich & survey.others).sum() >= (candidates & survey.others).sum()
        candidates = is_rich | (candidates & survey.others & (~shares | is_mostly_rich))
        if not candidates.any():
            return Found.join(n, [])
        own, derived = own & candidates[y], derived & candidates[y]
        pieces = Pieces.of(survey, self._sides, own, derived).only(candidates)
        side = self._directions(pieces, own | derived)
        found = tabulated(survey, pieces.only(~is_wide) if is_wide.any() else pieces, side)
        left = candidates & survey.others & ~found.found
        left &= np.bincount(pieces.variable, minlength=n) <= MOST_PIECES
        if left[pieces.variable].any():
            pieces_left = pieces.only(left)
            leaving = found.found & ~mask(n, pieces_left.neighbours.indices)
            known = BinaryRows(survey, survey.holding(leaving))
            found = Found.join(n, [found, selected(survey, pieces_left, side, known)])
        is_found = found.found & (survey.others | (np.diff(pieces.neighbours.indptr) > 1))
        self._own |= own & is_found[y]
        self._direction[is_found] = side[is_found]
        self._neighbours = (
            self._neighbours + sp.diags_array(is_found, dtype=bool) @ pieces.neighbours
        )
        return Found(found.values.only(is_found), is_found, found.held & is_found)

    def _directions(self, pieces: Pieces, used: np.ndarray) -> np.ndarray:
        """The way that the cost pushes, or else the other rows. If only a bound lies that way,
        and the variable shares an equation, the other end may be its only value."""
        survey, model = self._survey, self._survey.model
        pushes = self._of_variable(np.sign(self._a) * ~used)
        side = np.where(np.where(survey.costs != 0, survey.costs, pushes) < 0, -1.0, 1.0)
        varies = (np.diff(pieces.B.indptr) > 0) | (pieces.guard != NO_GUARD)
        is_led = mask(self._n, pieces.variable[varies & (pieces.sign == side[pieces.variable])])
        is_tied = (model.row_lower == model.row_upper) @ survey.pattern > 0
        is_indifferent = (survey.costs == 0) & (pushes == 0)
        return np.where(~is_led & (is_tied | is_indifferent), -side, side)

    def independent(self, found: np.ndarray) -> np.ndarray:
        """No variable that goes may be another's neighbour. The likelier product goes first."""
        n, links = self._n, self._neighbours.tocoo()
        keys = np.arange(n), self._of_variable(self._own), -np.diff(self._neighbours.indptr)
        rank = np.argsort(np.lexsort((*keys, self._survey.others)))
        tails, heads = np.r_[links.row, links.col], np.r_[links.col, links.row]
        chosen, waiting = np.zeros(n, dtype=bool), found.copy()
        for _ in range(_ROUNDS):
            is_open = waiting[tails] & waiting[heads]
            tails, heads = tails[is_open], heads[is_open]
            chosen |= waiting & ~mask(n, tails[rank[tails] < rank[heads]])
            waiting &= ~chosen & ~mask(n, tails[chosen[heads]])
        return chosen

    def settled(
        self, found: Found, removed: np.ndarray
    ) -> tuple[np.ndarray, Polynomials, np.ndarray, np.ndarray]:
        """The variables that their other rows let go, those rows' new terms, and masks of those
        rows and of the implied ones among them."""
        survey, model, m = self._survey, self._survey.model, self._survey.model.num_rows
        terms = survey.rows[survey.rows.second == ONE]
        row, y, push = terms.owner, terms.first, terms.value * self._direction[terms.first]
        is_equation = model.row_lower == model.row_upper
        resists = np.isfinite(np.where(push > 0, model.row_lower[row], model.row_upper[row]))
        is_costly = survey.costs * self._direction < 0
        known = BinaryRows(survey, survey.holding(removed))
        for attempt in range(_ROUNDS + 2):
            own = mask(m + 1, self._row[self._own & removed[self._y]])[:-1]
            shared = (terms.sums(removed[y]) > 0) & ~own
            rows = survey.rows_with(found.values, removed, shared)
            is_implied = implied(survey, rows, shared, known) if shared.any() else shared
            # If the values meet an equation, and none can move to make up for another, none moves.
            is_loose = removed[y] & ~found.held[y]
            one_way = (terms.sums(is_loose & (push > 0)) == 0) | (
                terms.sums(is_loose & (push < 0)) == 0
            )
            is_tight = is_implied & is_equation & one_way & ~terms.holding(survey.others & ~removed)
            held = found.held | mask(self._n, y[is_tight[row]])
            kept = shared & ~is_implied
            fails = removed & ~held & (is_costly | mask(self._n, y[kept[row] & resists]))
            # A short row on another kind of variable spells a product of three, or the like.
            is_nested = kept & (survey.lengths <= _SHORT) & rows.holding(survey.others)
            fails |= removed & mask(self._n, y[(is_nested & survey.has_products(rows))[row]])
            if not fails.any():
                break
            if attempt >= _ROUNDS:
                fails |= mask(self._n, y[shared[row]])
            removed = removed & ~fails
        return removed, rows, shared, is_implied
