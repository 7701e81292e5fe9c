"""Choose the inequalities that are worth their rows."""

import numpy as np

from qp01conv.model import Model
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.hinges import pair_numbers
from qp01conv.reformulation.terms import Terms
from qp01conv.sdp.cuts import NO_KEYS, PAIR_SIGNS, Cuts, Kind, pack, unpack
from qp01conv.sdp.relaxation import Relaxation

_FREEDOM_POWER = 0.3
_TRIANGLE_MERIT = 0.85  # it takes two rows


class Ranking:
    """The cuts that need a hinge, by merit. The families on one pair stand or fall together."""

    def __init__(self, relaxation: Relaxation, cuts: Cuts, moments: np.ndarray) -> None:
        self._cuts, fields = cuts, unpack(cuts.keys)
        pair, triangle, product = (
            fields.kind == k for k in (Kind.PAIR, Kind.TRIANGLE, Kind.PRODUCT)
        )
        number, net = pair_numbers(cuts[pair])
        self._item = np.full(len(cuts), -1)
        self._item[pair] = number
        self._item[triangle | product] = len(net) + np.arange((triangle | product).sum())

        # A variable that is nearly 0 or 1 draws large multipliers that do little for the bound.
        freedom = (1 - moments[0] ** 2).clip(0.01) ** _FREEDOM_POWER
        lengths = 2 * np.sqrt(relaxation.slacks[:, 1:].power(2).sum(axis=1))
        merit = np.zeros(len(cuts))
        merit[pair] = abs(net)[number] * freedom[fields.c[pair]]
        merit[triangle] = _TRIANGLE_MERIT * cuts.multipliers[triangle] * freedom[fields.c[triangle]]
        merit[product] = cuts.multipliers[product] * lengths[fields.a[product]]
        merit *= freedom[fields.b]

        items, first = np.unique(self._item, return_index=True)
        first = first[items >= 0]
        order = np.argsort(-merit[first], kind="stable")
        self._rank = np.argsort(order)
        self._is_pair = pair[first[order]]
        self._rows = 1 + triangle[first[order]]

    @property
    def rows(self) -> int:
        return int(self._rows.sum())

    def excess(self, budget: Budget) -> float:
        """By what factor the cuts exceed the budget; at most 1 if they fit."""
        used = self.rows, len(self._rows), self._is_pair.sum()
        limits = budget.rows, budget.columns, budget.pairs
        return max(count / max(limit, 0.5) for count, limit in zip(used, limits, strict=True))

    def best(self, budget: Budget) -> Cuts:
        allowed = ~self._is_pair | (np.cumsum(self._is_pair) <= budget.pairs)
        allowed &= (np.cumsum(self._rows * allowed) <= budget.rows) & (
            np.cumsum(allowed) <= budget.columns
        )
        return self._cuts[np.r_[allowed[self._rank], True][self._item]]


def largest_pairs(block: Model, families: tuple[str, ...], count: float) -> np.ndarray:
    """Keys of every given family on the pairs with the largest |Q_ij|."""
    b, c = np.triu_indices(block.num_variables, 1)
    chosen = np.argsort(-abs(block.Q.toarray()[b, c]), kind="stable")[: int(min(count, len(b)))]
    signs = [PAIR_SIGNS[family] for family in families if family in PAIR_SIGNS]
    return np.concatenate(
        [NO_KEYS, *(pack(Kind.PAIR, 0, b[chosen] + 1, c[chosen] + 1, *s) for s in signs)]
    )


def in_families(keys: np.ndarray, families: tuple[str, ...]) -> np.ndarray:
    """Those keys of products of two literals that belong to the families."""
    fields, wanted = unpack(keys), np.zeros(len(keys), dtype=bool)
    for family, (sign_b, sign_c) in PAIR_SIGNS.items():
        wanted |= (fields.sign_b == sign_b) & (fields.sign_c == sign_c) & (family in families)
    return keys[wanted]


def hinge_use(terms: Terms, cuts: Cuts) -> tuple[int, int, int]:
    """The rows, columns and pairs that a block has taken."""
    rows, columns = (
        sum(len(h.owners) for h in terms.hinges),
        sum(len(h.costs) for h in terms.hinges),
    )
    return rows, columns, len(pair_numbers(cuts[cuts.kinds == Kind.PAIR])[1])
