"""Choose the inequalities that are worth their rows."""

import numpy as np

from qp01conv.model import Model
from qp01conv.reformulation.budget import Budget
from qp01conv.sdp.cuts import NO_KEYS, PAIR_SIGNS, Cuts, Kind, pack, unpack
from qp01conv.reformulation.hinges import pair_numbers
from qp01conv.reformulation.terms import Terms
from qp01conv.sdp.relaxation import Relaxation


class Ranking:
    """The cuts that need a hinge, by merit. The families on one pair stand or fall together."""

    def __init__(self, relaxation: Relaxation, cuts: Cuts, moments: np.ndarray) -> None:
        import os

        self._cuts = cuts
        kind = cuts.kinds
        pair, triangle, product = (kind == k for k in (Kind.PAIR, Kind.TRIANGLE, Kind.PRODUCT))
        number, net = pair_numbers(cuts[pair])
        sizes = np.sqrt(relaxation.slacks[:, 1:].power(2).sum(axis=1)) * 2
        merit = np.r_[
            abs(net),
            cuts.multipliers[triangle] * float(os.environ.get("TRI", 0.7)),
            cuts.multipliers[product] * sizes[unpack(cuts.keys[product]).a],
        ]
        self._item = np.full(len(cuts), -1)
        self._item[pair] = number
        self._item[triangle | product] = np.arange(len(net), len(merit))
        power = float(os.environ.get("SD", 0))
        if power:
            f = unpack(cuts.keys)
            sd = np.sqrt((1 - moments[0] ** 2).clip(0.01))
            g = np.ones(len(merit))
            h = self._item >= 0
            g[self._item[h]] = np.where(product, sd[f.b], sd[f.b] * sd[f.c])[h]
            merit = merit * g**power
        order = np.argsort(-merit, kind="stable")
        self._rank = np.argsort(order)
        is_pair = order < len(net)
        self._pairs = np.cumsum(is_pair)
        self._is_pair = is_pair
        self._rows = np.where(is_pair | (order >= len(net) + triangle.sum()), 1, 2)

    @property
    def rows(self) -> int:
        return int(self._rows.sum())

    def used(self) -> tuple[int, int, int]:
        """Rows, columns and pairs."""
        return self.rows, len(self._rows), int(self._is_pair.sum())

    def excess(self, budget: Budget) -> float:
        """By what factor the cuts exceed the budget; at most 1 if they fit."""
        limits = (budget.rows, budget.columns, budget.pairs)
        return max(used / max(limit, 0.5) for used, limit in zip(self.used(), limits, strict=True))

    def best(self, budget: Budget) -> Cuts:
        allowed = ~self._is_pair | (self._pairs <= budget.pairs)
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
