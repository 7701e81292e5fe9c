"""What a model's variables mean when it stands for a quadratic assignment problem."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Qap:
    """Minimise the sum of flow[i, j] * distance[p[i], p[j]] over permutations p, counted from 0.

    Item i goes to location p[i], which also costs linear[i, p[i]] if `linear` is given. In the
    assignment model, variable i * n + k is 1 when p[i] = k.

    When the matrix named by `rank_one` is bb' for a 0-1 vector b, there are only n variables. For
    "flow", b marks items, and variable k is 1 when location k holds a marked item. For "distance",
    b marks locations, and variable i is 1 when item i sits on a marked location.
    """

    flow: np.ndarray
    distance: np.ndarray
    rank_one: Literal["flow", "distance"] | None = None
    linear: np.ndarray | None = None  # never together with `rank_one`

    @property
    def size(self) -> int:
        return len(self.flow)

    def cost(self, permutation: np.ndarray) -> float:
        cost = (self.flow * self.distance[np.ix_(permutation, permutation)]).sum()
        if self.linear is not None:
            cost += self.linear[np.arange(self.size), permutation].sum()
        return float(cost)

    def swapped(self) -> "Qap":
        """The same problem with items and locations exchanged, so that each permutation is
        inverted."""
        return Qap(self.distance, self.flow, linear=None if self.linear is None else self.linear.T)

    def permutation(self, point: np.ndarray) -> np.ndarray:
        """A permutation that costs what the feasible 0-1 point does."""
        n = len(self.flow)
        if self.rank_one is None:
            return point.reshape(n, n).argmax(axis=1)
        # The diagonal of bb' is b. Any pairing of the selected items and locations costs the same.
        chosen = point > 0.5
        if self.rank_one == "flow":
            items = np.diag(self.flow) > 0
            locations = chosen
        else:
            items = chosen
            locations = np.diag(self.distance) > 0
        permutation = np.empty(n, dtype=int)
        permutation[items] = np.flatnonzero(locations)
        permutation[~items] = np.flatnonzero(~locations)
        return permutation

    def point(self, permutation: np.ndarray) -> np.ndarray:
        """The 0-1 point of a permutation."""
        if self.rank_one == "flow":
            return np.diag(self.flow)[np.argsort(permutation)].astype(float)
        if self.rank_one == "distance":
            return np.diag(self.distance)[permutation].astype(float)
        return np.eye(len(self.flow))[permutation].ravel()
