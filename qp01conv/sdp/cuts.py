"""Cuts: quadratics h that are nonnegative on every feasible 0-1 point, each named by one integer.

The top bits of a key give its family's number, and the rest mean what that family says.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

KIND_SHIFT = 59  # leaves four bits for the family, below the sign bit
NO_KEYS = np.zeros(0, dtype=np.int64)
# In so many first families, h is zero on feasible points, and multipliers have either sign.
_VANISHING_KINDS = 2

Found = tuple[np.ndarray, np.ndarray]  # keys, and the distance by which each is violated
# For each nonzero: the index of its cut, its place in the flattened S, and its coefficient.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class Kind(Protocol):
    """A family of cuts. `kind` is the number in the top bits of its keys."""

    kind: int


@dataclass(frozen=True, eq=False)
class Wanted:
    """Which cuts a round of separation is to find."""

    names: Sequence[str]  # of the families
    known: np.ndarray  # the sorted keys of the cuts that are there already
    floor: float  # the least distance that counts
    limit: int  # the most cuts to take from each family, so that none crowds another out

    def best_of(self, found: Iterable[Found], limit: int | None = None) -> Found:
        """The most violated of these cuts that are new."""
        keys, distances = concatenated(found)
        fresh = ~among(keys, self.known)
        best = largest(distances[fresh], self.limit if limit is None else limit)
        return keys[fresh][best], distances[fresh][best]


def concatenated(found: Iterable[Found]) -> Found:
    keys = [NO_KEYS]
    distances = [np.zeros(0)]
    for more_keys, more_distances in found:
        keys.append(more_keys)
        distances.append(more_distances)
    return np.concatenate(keys), np.concatenate(distances)


def among(keys: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Which keys are in the sorted `known`."""
    if not len(known):
        return np.zeros(len(keys), dtype=bool)
    places = np.searchsorted(known, keys).clip(max=len(known) - 1)
    return known[places] == keys


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` largest values, in no special order."""
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(-values, count)[:count]


def kinds(keys: np.ndarray) -> np.ndarray:
    return keys >> KIND_SHIFT


def bit_field(keys: np.ndarray, shift: int, width: int) -> np.ndarray:
    """The number that each key holds in `width` bits, above its lowest `shift` bits."""
    return (keys >> shift) & (2**width - 1)


def upper_places(i: np.ndarray, j: np.ndarray, order: int) -> np.ndarray:
    """Where the entries (i, j) of a symmetric matrix are in its flattened upper triangle."""
    return np.minimum(i, j) * order + np.maximum(i, j)


@dataclass(frozen=True, eq=False)
class Cuts:
    """Sorted keys, and a multiplier for each."""

    keys: np.ndarray
    multipliers: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Cuts":
        """The distinct keys among these, with multipliers of zero."""
        keys = np.sort(keys)  # many times faster than np.unique, which hashes
        keys = keys[np.diff(keys, prepend=-1) > 0]  # drop the repeats; no key is negative
        return cls(keys, np.zeros(len(keys)))

    @classmethod
    def summed(cls, keys: np.ndarray, multipliers: np.ndarray) -> "Cuts":
        """The cuts with these keys, in any order. The multipliers of equal keys add up."""
        merged = cls.of(keys).keys
        sums = np.bincount(np.searchsorted(merged, keys), multipliers, len(merged))
        return cls(merged, sums.astype(float))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, mask: np.ndarray | slice) -> "Cuts":
        return Cuts(self.keys[mask], self.multipliers[mask])

    @property
    def vanishing(self) -> np.ndarray:
        """The mask of the cuts that are zero at every feasible point, and so are equations."""
        return kinds(self.keys) < _VANISHING_KINDS

    def span_of(self, family: Kind) -> slice:
        start, stop = np.searchsorted(kinds(self.keys), [family.kind, family.kind + 1])
        return slice(start, stop)

    def of_family(self, family: Kind) -> "Cuts":
        return self[self.span_of(family)]

    def joined(self, keys: np.ndarray) -> "Cuts":
        """These cuts and those of `keys`, whose multipliers start at zero."""
        merged = Cuts.of(np.concatenate([self.keys, keys]))
        merged.multipliers[np.searchsorted(merged.keys, self.keys)] = self.multipliers
        return merged
