"""Bucket elimination on a QUBO whose variables are numbered in order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv.core.sparse import row_entries
from qp01conv.relaxations.elimination._tables import add, minimised


class _Table(NamedTuple):
    scope: Sequence[int]  # ascending; the last is the lowest bit of an index
    values: np.ndarray


def minimum(
    linear: np.ndarray, couplings: sp.csr_array, stop: Callable[[], bool]
) -> tuple[float, np.ndarray] | None:
    """Of linear'x + x' couplings x, for a strict lower triangle. None if it is stopped."""
    buckets: list[list[_Table]] = [[] for _ in linear]
    choices, least = [], 0.0
    for k in reversed(range(len(linear))):
        if stop():
            return None
        neighbours, weights = (x.tolist() for x in row_entries(couplings, k))
        tables = [_Table([k], np.zeros(2)), _Table([k], np.array([0, linear[k]])), *buckets.pop()]
        tables += (
            _Table([j, k], np.array([0, 0, 0, weight]))
            for j, weight in zip(neighbours, weights, strict=True)
        )
        *small, large = sorted(tables, key=lambda table: len(table.scope))
        rest = _summed(small)
        scope = sorted({*large.scope, *rest.scope})[:-1]
        masks = _mask(large.scope, scope), _mask(rest.scope, scope)
        values, is_set = minimised(large.values, masks[0], rest.values, masks[1], 1 << len(scope))
        choices.append(_Table(scope, np.packbits(is_set, bitorder="little")))
        if scope:
            buckets[scope[-1]].append(_Table(scope, values))
        else:
            least += values[0]

    point: list[int] = []
    for earlier, bits in reversed(choices):
        index = sum(point[j] << bit for bit, j in enumerate(reversed(earlier)))
        point.append(int(bits[index // 8]) >> index % 8 & 1)
    return float(least), np.array(point, dtype=float)


def _summed(tables: list[_Table]) -> _Table:
    scope = sorted({variable for table in tables for variable in table.scope})
    values = np.zeros(1 << len(scope))
    for table in tables:
        add(values, table.values, _mask(table.scope, scope))
    return _Table(scope, values)


def _mask(scope: Sequence[int], within: Sequence[int]) -> int:
    return sum((variable in scope) << bit for bit, variable in enumerate(reversed(within)))
