"""Cuts: quadratics h that are nonnegative on every feasible 0-1 point, each named by one integer.

The top bits of a key give its family's number, and the rest mean what that family says.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

KIND_SHIFT = 59
NO_KEYS = np.zeros(0, dtype=np.int64)
VANISHING = 0  # the kind whose h is zero, so that its multiplier may have either sign

Found = tuple[np.ndarray, np.ndarray]  # keys, and the distance by which each is violated
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # a cut's place, a place in S, a coefficient


class Kind(Protocol):
    """A family of cuts, as far as their keys tell it."""

    kind: int


@dataclass(frozen=True, eq=False)
class Wanted:
    """Which cuts a round of separation is to find."""

    names: Sequence[str]
    known: np.ndarray  # sorted keys
    floor: float  # the least distance that counts
    limit: int  # each family has it to itself, so that none crowds another out

    def best_of(self, found: Iterable[Found], limit: int | None = None) -> Found:
        keys, distances = map(np.concatenate, zip((NO_KEYS, np.zeros(0)), *found, strict=True))
        fresh = ~among(keys, self.known)
        best = largest(distances[fresh], self.limit if limit is None else limit)
        return keys[fresh][best], distances[fresh][best]


def among(keys: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Which keys are in the sorted `known`."""
    if not len(known):
        return np.zeros(len(keys), dtype=bool)
    return known[np.searchsorted(known, keys).clip(max=len(known) - 1)] == keys


def largest(values: np.ndarray, count: int) -> np.ndarray:
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(-values, count)[:count]


def kinds(keys: np.ndarray) -> np.ndarray:
    return keys >> KIND_SHIFT


@dataclass(frozen=True, eq=False)
class Cuts:
    """Sorted keys, and a multiplier for each."""

    keys: np.ndarray
    multipliers: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Cuts":
        keys = np.sort(keys)  # many times faster than np.unique, which hashes
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return cls(keys, np.zeros(len(keys)))

    @classmethod
    def summed(cls, keys: np.ndarray, multipliers: np.ndarray) -> "Cuts":
        """From keys in any order, where the multipliers of equal ones add up."""
        merged = cls.of(keys).keys
        sums = np.bincount(np.searchsorted(merged, keys), multipliers, len(merged))
        return cls(merged, sums.astype(float))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, mask: np.ndarray | slice) -> "Cuts":
        return Cuts(self.keys[mask], self.multipliers[mask])

    @property
    def vanishing(self) -> np.ndarray:
        return kinds(self.keys) == VANISHING

    def span_of(self, family: Kind) -> slice:
        return slice(*np.searchsorted(kinds(self.keys), [family.kind, family.kind + 1]))

    def of_family(self, family: Kind) -> "Cuts":
        return self[self.span_of(family)]

    def joined(self, keys: np.ndarray) -> "Cuts":
        """With more keys, whose multipliers start at zero."""
        merged = Cuts.of(np.concatenate([self.keys, keys]))
        merged.multipliers[np.searchsorted(merged.keys, self.keys)] = self.multipliers
        return merged
