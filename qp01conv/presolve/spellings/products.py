"""Put a quadratic in the place of each variable that stands for one.

Given the binaries, a variable's own rows leave it an interval. If that is never empty, and the end
that the cost wants is a quadratic in the binaries, then the quadratic replaces the variable and
those rows. Any other row with the variable must push it the same way, or be implied afterwards,
unless the interval is a single value.

A variable's neighbours are the binaries in its own rows, and "others" are the free variables that
are not binary. `pieces` explains sides, guards, switches and pieces.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.core.gates import gates_of
from qp01conv.model import Model
from qp01conv.presolve.spellings.binary_rows import BinaryRows
from qp01conv.presolve.spellings.implied_rows import implied
from qp01conv.presolve.spellings.new_rows import normalised
from qp01conv.presolve.spellings.pieces import NO_GUARD, NO_ROW, Pieces, Sides, switches
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, mask
from qp01conv.presolve.spellings.rewrite import Plan
from qp01conv.presolve.spellings.selectors import MOST_PIECES, selected
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.spellings.tables import MOST_GROUPS, Found, tabulated

_SHORT = 3  # variables in a row such as McCormick's
_RARER = 1.3  # a binary owns a short row if the others are in this many times more rows
# The most rows that a tabulated variable may share with variables in no clique, since more give it
# too many neighbours.
_MOST_PLAIN_ROWS = 32
_ROUNDS = 6  # the most passes that choose variables, or give some up for their shared rows
_FEW_BINARIES = 50  # so small a model may become quadratic however few its products are
_SPARSE = 0.5  # a linear 0-1 model is made quadratic if it gets this many products per binary
_DENSE = 2.0  # the same, for a model that keeps other variables


def product_variables(survey: Survey) -> Plan | None:
    """The plan that removes the variables which stand for products; None if there are none."""
    model = survey.model
    candidates = survey.free & ~survey.in_products & ~survey.is_held
    if not (candidates.any() and survey.binary.any()):
        return None
    candidates &= ~survey.in_cliques & (survey.others | _may_be_products(survey))
    if not _has_partners(survey, candidates):
        return None
    search = _Search(survey, candidates)
    found = search.values()
    if not found.found.any() or not _is_worthwhile(survey, found.values, found.found):
        return None
    independent = search.independent(found.found)
    removed, rows, shared, is_implied = search.removable(found, independent)
    values = found.values.only(removed)
    if not removed.any() or not _is_worthwhile(survey, values, removed):
        return None
    rewritten = shared & ~is_implied
    typed = np.stack([model.row_lower, model.row_upper])
    new = normalised(survey, rows, typed, rewritten)
    return Plan(
        "products",
        variables=np.flatnonzero(removed),
        values=values,
        dropped=survey.rows.holding(removed) & ~rewritten,
        rewritten=rewritten,
        rows=new.terms,
        sides=new.sides,
        too_loose=np.flatnonzero(new.too_loose),
        scales=new.scales,
        moves=new.moves,
        implied=np.flatnonzero(is_implied),
    )


def _may_be_products(survey: Survey) -> np.ndarray:
    """A quick test that rules out most binaries of a model with no products.

    A binary that stands for a product is in few rows of two variables. It is also in a short row,
    or in one that a single binary may switch, by a heavy term or by a sign that no other term has.
    """
    A = survey.A
    lengths = survey.lengths
    sizes = abs(survey.A.data)
    is_used = lengths > 0
    starts = A.indptr[:-1][is_used]
    negatives = np.add.reduceat(A.data < 0, starts, dtype=int)
    has_odd_sign = (negatives == 1) | (negatives == lengths[is_used] - 1)
    has_heavy_term = 3 * np.maximum.reduceat(sizes, starts) >= np.add.reduceat(sizes, starts)
    is_likely_row = lengths <= 2 * MOST_GROUPS
    is_likely_row[is_used] |= has_heavy_term | has_odd_sign
    in_likely_row = is_likely_row @ survey.pattern > 0
    in_many_pairs = (lengths == 2) @ survey.pattern > MOST_GROUPS
    return (in_likely_row & ~in_many_pairs) | survey.in_conditions


def _has_partners(survey: Survey, candidates: np.ndarray) -> bool:
    """Whether any candidate could be a product, as when its rows hold several binaries.

    This rules out a network's flows, each of which has just one binary that switches it.
    """
    if not candidates.any():
        return False
    if survey.model.conditions:
        return True
    binaries_in_row = survey.pattern @ survey.binary
    partners = binaries_in_row @ survey.pattern - survey.binary * survey.uses
    shares_a_row = (survey.other_counts > 1) @ survey.pattern > 0
    may_be_product = (partners > 1) | (survey.others & ~shares_a_row)
    return bool((candidates & may_be_product).any())


def _is_worthwhile(survey: Survey, values: Polynomials, removed: np.ndarray) -> bool:
    """Whether the model is better off with these values in place of the removed variables.

    A large linear model suits the LP, and should not become quadratic for a few products. A model
    that keeps non-binaries needs more products still, as a few would only be linearised again.
    """
    left = int((survey.binary & ~removed).sum())
    products = (values.second != ONE).sum()
    share = _DENSE if (survey.others & ~removed).any() else _SPARSE
    is_quadratic = survey.has_binary_products or products >= share * left
    return bool(left and (is_quadratic or left <= _FEW_BINARIES))


def _is_in_a_gate(model: Model) -> np.ndarray:
    """By row, whether it helps to make a binary a function of several others."""
    rows = [row for gate in gates_of(model) if len(gate.inputs) > 1 for row in gate.rows]
    return mask(model.num_rows, np.array(rows, dtype=int))


class _Search:
    """The search works on entries. An entry is one term of one side of a row.

    An entry is its variable's `own` if that side helps to define the variable.
    """

    def __init__(self, survey: Survey, candidates: np.ndarray) -> None:
        self._survey = survey
        self._n = survey.model.num_variables
        sides = Sides.of(survey, survey.holding(candidates))
        self._sides = sides
        is_guard = mask(self._n, sides.guard[sides.guard != NO_GUARD])
        self._candidates = candidates & ~sides.blocked & ~is_guard
        self._lengths = np.diff(sides.A.indptr)

        # These have one value for each entry.
        self._side = sides.side_of
        self._variable = sides.A.indices
        self._coefficient = sides.A.data
        self._row = sides.row[self._side]
        self._in_indicator = self._row == NO_ROW
        is_switch, _ = switches(survey, sides)
        self._is_switched = (self._in_side(is_switch) > 0) & ~is_switch
        self._own = np.zeros(len(self._variable), dtype=bool)
        # 1 if the least value is wanted, and -1 if the greatest is.
        self._direction = np.ones(self._n)
        self._neighbours = sp.csr_array((self._n, self._n), dtype=bool)

    def values(self) -> Found:
        """The quadratics that the candidates stand for, found in two attempts.

        In the first, a variable owns all the rows that hold only binaries beside it. In the second,
        a binary that was not found owns only the short rows in which it is the least used variable.
        """
        survey = self._survey
        y = self._variable
        # By entry, whether its side has no non-binary but, perhaps, the entry's own variable.
        beside_binaries = self._in_side(survey.others[y]) == survey.others[y]
        ungrouped = self._in_side(~survey.in_cliques[y])
        # A wide variable has too many neighbours for a table.
        is_wide = self._of_variable(ungrouped > MOST_GROUPS + 1) > 0
        is_wide |= self._of_variable(ungrouped > 1) > _MOST_PLAIN_ROWS
        candidates = self._candidates & (survey.others | ~is_wide)
        first = self._attempt(candidates, beside_binaries, is_wide)

        is_short = self._lengths[self._side] <= _SHORT
        own = beside_binaries & ((self._is_rarest() & is_short) | self._in_indicator)
        left = self._candidates & survey.binary & ~first.found
        left &= self._of_variable(~own) > 0
        second = self._attempt(left, own, np.zeros_like(is_wide))
        return Found.join(self._n, [first, second])

    def _is_rarest(self) -> np.ndarray:
        """By entry, whether its variable is in clearly fewer rows than the others of its side."""
        uses = self._survey.uses[self._variable].clip(min=1)
        is_used = self._lengths > 0
        fewest = np.minimum.reduceat(uses, self._sides.A.indptr[:-1][is_used])
        fewest = np.repeat(fewest, self._lengths[is_used])
        has_no_near_tie = self._in_side(uses < _RARER * fewest) == 1
        return (uses == fewest) & has_no_near_tie

    def _in_side(self, entries: np.ndarray) -> np.ndarray:
        """By entry, how many of its side's entries are in the mask."""
        return np.bincount(self._side, entries, len(self._lengths))[self._side]

    def _of_variable(self, entries: np.ndarray) -> np.ndarray:
        """By variable, the sum over its entries."""
        return np.bincount(self._variable, entries, self._n)

    def _attempt(self, candidates: np.ndarray, own: np.ndarray, is_wide: np.ndarray) -> Found:
        """The candidates' quadratics, from tables or else from selectors.

        `own` masks the entries that define their variables. No table is tried for a wide variable.
        """
        survey = self._survey
        y = self._variable
        n = self._n
        # A shared row with a switch limits each variable in it: y1 + y2 <= x gives y1 <= x.
        derived = ~own & self._is_switched
        candidates = self._promising(candidates, own, derived)
        if not candidates.any():
            return Found.join(n, [])
        own = own & candidates[y]
        derived = derived & candidates[y]
        pieces = Pieces.of(survey, self._sides, own, derived).only(candidates)
        direction = self._directions(pieces, own | derived)
        narrow_pieces = pieces.only(~is_wide) if is_wide.any() else pieces
        found = tabulated(survey, narrow_pieces, direction)

        left = candidates & survey.others & ~found.found
        left &= np.bincount(pieces.variable, minlength=n) <= MOST_PIECES
        if left[pieces.variable].any():
            pieces_left = pieces.only(left)
            leaving = found.found & ~mask(n, pieces_left.neighbours.indices)
            known = BinaryRows(survey, survey.holding(leaving))
            found = Found.join(n, [found, selected(survey, pieces_left, direction, known)])

        has_several_neighbours = np.diff(pieces.neighbours.indptr) > 1
        is_found = found.found & (survey.others | has_several_neighbours)
        self._own |= own & is_found[y]
        self._direction[is_found] = direction[is_found]
        new_links = sp.diags_array(is_found, dtype=bool) @ pieces.neighbours
        self._neighbours = self._neighbours + new_links
        return Found(found.values.only(is_found), is_found, found.forced & is_found)

    def _promising(
        self, candidates: np.ndarray, own: np.ndarray, derived: np.ndarray
    ) -> np.ndarray:
        """The candidates that are worth an attempt."""
        others = self._survey.others
        # An indicator cannot hold a quadratic, so a candidate must own all its indicators.
        candidates = candidates & (self._of_variable(~own & self._in_indicator) == 0)
        # A candidate's partners are the binaries in its own sides. A product needs at least two.
        is_guarded = self._sides.guard[self._side] != NO_GUARD
        partners_in_side = self._lengths[self._side] - 1 + is_guarded
        partners = self._of_variable(own * partners_in_side + derived)
        has_partners = candidates & (partners > 1)
        most_have_partners = 2 * (has_partners & others).sum() >= (candidates & others).sum()
        shares_a_row = self._of_variable(~own) > 0
        return has_partners | (candidates & others & (~shares_a_row | most_have_partners))

    def _directions(self, pieces: Pieces, used: np.ndarray) -> np.ndarray:
        """By variable, 1 if its least value is wanted, and -1 if its greatest is.

        That is the way in which its cost pushes it, or else the rows outside the `used` entries do.
        If only a bound lies that way, the direction is turned round for a variable that nothing
        pushes. So it is for one in an equation, where the other end may be its only value.
        """
        survey = self._survey
        model = survey.model
        pushes = self._of_variable(np.sign(self._coefficient) * ~used)
        slopes = np.where(survey.costs != 0, survey.costs, pushes)
        direction = np.where(slopes < 0, -1.0, 1.0)
        varies = (np.diff(pieces.B.indptr) > 0) | (pieces.guard != NO_GUARD)
        is_in_the_way = pieces.sign == direction[pieces.variable]
        meets_a_row = mask(self._n, pieces.variable[varies & is_in_the_way])
        in_equation = (model.row_lower == model.row_upper) @ survey.pattern > 0
        is_indifferent = (survey.costs == 0) & (pushes == 0)
        turns = ~meets_a_row & (in_equation | is_indifferent)
        return np.where(turns, -direction, direction)

    def independent(self, found: np.ndarray) -> np.ndarray:
        """Found variables of which none is another's neighbour. Likelier products are preferred."""
        n = self._n
        links = self._neighbours.tocoo()
        own_entries = self._of_variable(self._own)
        degrees = np.diff(self._neighbours.indptr)
        order = np.lexsort((np.arange(n), own_entries, -degrees, self._survey.others))
        rank = np.argsort(order)
        tails = np.r_[links.row, links.col]
        heads = np.r_[links.col, links.row]
        chosen = np.zeros(n, dtype=bool)
        waiting = found.copy()
        for _ in range(_ROUNDS):
            is_open = waiting[tails] & waiting[heads]
            tails = tails[is_open]
            heads = heads[is_open]
            # Each round chooses the variables that outrank all their waiting neighbours.
            is_outranked = mask(n, tails[rank[tails] < rank[heads]])
            chosen |= waiting & ~is_outranked
            is_beside_chosen = mask(n, tails[chosen[heads]])
            waiting &= ~chosen & ~is_beside_chosen
        return chosen

    def removable(
        self, found: Found, removed: np.ndarray
    ) -> tuple[np.ndarray, Polynomials, np.ndarray, np.ndarray]:
        """Those of `removed` whose shared rows, which they do not own, allow their removal.

        Also returns the shared rows' new terms, a mask of those rows, and a mask of the implied
        ones.
        """
        survey = self._survey
        model = survey.model
        terms = survey.rows[survey.rows.second == ONE]
        row = terms.owner
        y = terms.first
        push = terms.value * self._direction[y]
        is_equation = model.row_lower == model.row_upper
        # A row resists if moving the variable to its wanted end could break that row.
        resists = np.isfinite(np.where(push > 0, model.row_lower[row], model.row_upper[row]))
        is_costly = survey.costs * self._direction < 0
        known = BinaryRows(survey, survey.holding(removed))
        for attempt in range(_ROUNDS + 2):
            own_entries = self._own & removed[self._variable] & ~self._in_indicator
            is_own_row = mask(model.num_rows, self._row[own_entries])
            shared = (terms.sums(removed[y]) > 0) & ~is_own_row
            rows = survey.rows_with(found.values, removed, shared)
            is_implied = implied(survey, rows, shared, known) if shared.any() else shared

            # If the quadratics meet an equation, and no variable in it can move to make up for
            # another, then the equation forces each variable to equal its quadratic.
            may_move = removed[y] & ~found.forced[y]
            may_rise = terms.sums(may_move & (push > 0)) > 0
            may_fall = terms.sums(may_move & (push < 0)) > 0
            may_balance = (may_rise & may_fall) | terms.holding(survey.others & ~removed)
            is_tight = is_implied & is_equation & ~may_balance
            forced = found.forced | mask(self._n, y[is_tight[row]])

            kept = shared & ~is_implied
            is_resisted = mask(self._n, y[kept[row] & resists])
            fails = removed & ~forced & (is_costly | is_resisted)
            # A short row with new products spells a product of three, or the like, if it holds a
            # non-binary or helps to define a binary. So its variables stay.
            is_nested = kept & (survey.lengths <= _SHORT) & survey.has_products(rows)
            holds_others = rows.holding(survey.others)
            if (is_nested & ~holds_others).any():
                is_nested &= holds_others | _is_in_a_gate(model)
            fails |= removed & mask(self._n, y[is_nested[row]])
            if not fails.any():
                break
            # To make an end, the last rounds give up every variable that is in a shared row.
            if attempt >= _ROUNDS:
                fails |= mask(self._n, y[shared[row]])
            removed = removed & ~fails
        return removed, rows, shared, is_implied
