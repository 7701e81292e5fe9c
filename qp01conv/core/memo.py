"""Remember what was found out about a model, also for other models with the same numbers.

The steps of a solve each build their own standard form, and these are often equal.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from qp01conv.core.data import ModelData, row_terms

Result = TypeVar("Result")


@dataclass(eq=False)
class _Entry(Generic[Result]):
    result: Result


class Memo(Generic[Result]):
    """A result depends only on the `arrays` of a model, and lasts as long as any such model."""

    def __init__(self, arrays: Callable[[ModelData], Iterable[np.ndarray]]) -> None:
        self._arrays = arrays
        self._by_model: WeakKeyDictionary[ModelData, _Entry[Result]] = WeakKeyDictionary()
        self._by_digest: WeakValueDictionary[bytes, _Entry[Result]] = WeakValueDictionary()

    def get(self, model: ModelData, find: Callable[[], Result]) -> Result:
        """If `find` raises an error, nothing is remembered."""
        if model not in self._by_model:
            digest = _digest(self._arrays(model))
            entry = self._by_digest.get(digest) or _Entry(find())
            self._by_digest[digest] = entry
            self._by_model[model] = entry
        return self._by_model[model].result


def row_arrays(model: ModelData) -> Iterator[np.ndarray]:
    """The rows, and which variables are binary."""
    yield from row_terms(model)
    yield from (model.row_lower, model.row_upper, model.binary)


def all_arrays(model: ModelData) -> Iterator[np.ndarray]:
    """All but the names, the conditions, the sense and the constant."""
    yield from row_arrays(model)
    yield from (model.lower, model.upper, model.integer)
    yield from (model.q, model.Q.indptr, model.Q.indices, model.Q.data)


def _digest(arrays: Iterable[np.ndarray]) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(len(array).to_bytes(8, "little"))
        digest.update((array + 0.0).tobytes())  # which makes floats of all, and 0 of -0
    return digest.digest()
