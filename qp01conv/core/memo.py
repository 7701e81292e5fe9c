"""Remember what was found out about a model, which never changes.

A result lasts as long as its model, so it must not refer to that model. A function's arguments
after the first must not affect its result. If it raises an error, nothing is remembered.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np

from qp01conv.core.data import ModelData, row_terms

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(find: Function) -> Function:
    """Make a function run once for each object that is its first argument."""
    known: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    @wraps(find)
    def recall(model: Any, *others: Any, **named: Any) -> Any:
        if model not in known:
            known[model] = find(model, *others, **named)
        return known[model]

    return cast(Function, recall)


@dataclass(eq=False)
class _Entry:
    """Holds a result such as None or a list, to which there can be no weak reference."""

    result: Any


def remembered_by(
    arrays: Callable[[ModelData], Iterable[np.ndarray]],
) -> Callable[[Function], Function]:
    """Like `remembered`, but models with equal `arrays` share a result.

    The steps of a solve each build their own standard form, and these are often equal.
    """

    def decorate(find: Function) -> Function:
        by_digest: WeakValueDictionary[bytes, _Entry] = WeakValueDictionary()

        @remembered
        def entry_of(model: ModelData, *others: Any, **named: Any) -> _Entry:
            digest = _digest(arrays(model))
            entry = by_digest.get(digest) or _Entry(find(model, *others, **named))
            by_digest[digest] = entry
            return entry

        @wraps(find)
        def recall(model: ModelData, *others: Any, **named: Any) -> Any:
            return entry_of(model, *others, **named).result

        return cast(Function, recall)

    return decorate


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
