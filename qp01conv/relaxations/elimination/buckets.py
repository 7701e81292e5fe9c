"""Bucket elimination on a polynomial and its rows, whose variables are numbered in order."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qp01conv.relaxations.elimination._tables import add, minimised, tabulated

Term = tuple[list[int], float]  # the factors in ascending order, and the coefficient


class Row(NamedTuple):
    terms: list[Term]
    lower: float
    upper: float


class _Table(NamedTuple):
    """A function of the binaries in `scope`, with a value for each of their assignments."""

    scope: Sequence[int]  # ascending; the last variable is the lowest bit of an index in `values`
    values: np.ndarray


def minimum(
    size: int, terms: Iterable[Term], rows: Iterable[Row], stop: Callable[[], bool]
) -> tuple[float, np.ndarray] | None:
    """The least sum of the terms over the 0-1 points that meet the rows, and its point.

    The sum is infinite if there is no such point. The result is None if it is stopped.
    """
    # Bucket k holds what has k as its last variable. The extra one is for what has no variable.
    own_terms: list[list[Term]] = [[] for _ in range(size + 1)]
    own_rows: list[list[Row]] = [[] for _ in range(size + 1)]
    passed: list[list[_Table]] = [[] for _ in range(size + 1)]
    for term in terms:
        own_terms[_last(term[0])].append(term)
    for row in rows:
        own_rows[_last(_scope(row.terms))].append(row)

    choices = []
    for k in reversed(range(size)):
        if stop():
            return None
        tables = passed[k]
        passed[k] = []
        if own_terms[k]:
            tables.append(_of_terms(own_terms[k]))
        if own_rows[k]:
            tables.append(_of_rows(own_rows[k], stop))
        while len(tables) < 2:  # there must be two to combine
            tables.append(_Table([k], np.zeros(2)))
        rest, choice = _eliminated(tables)
        choices.append(choice)
        passed[_last(rest.scope)].append(rest)
    constants = [_of_terms(own_terms[-1]), _of_rows(own_rows[-1], stop), *passed[-1]]
    return float(sum(table.values[0] for table in constants)), _best_point(choices[::-1])


def _last(scope: Sequence[int]) -> int:
    return scope[-1] if scope else -1


def _scope(terms: Iterable[Term]) -> list[int]:
    return sorted({variable for factors, _ in terms for variable in factors})


def _of_terms(terms: list[Term], scope: Sequence[int] | None = None) -> _Table:
    scope = scope or _scope(terms)
    bit_of = {variable: 1 << place for place, variable in enumerate(reversed(scope))}
    masks = np.array([sum(map(bit_of.__getitem__, factors)) for factors, _ in terms], np.intc)
    coefficients = np.array([coefficient for _, coefficient in terms], dtype=float)
    order = masks.argsort()
    return _Table(scope, tabulated(masks[order], coefficients[order], 2 ** len(scope)))


def _of_rows(rows: list[Row], stop: Callable[[], bool]) -> _Table:
    """A table that is 0 where the rows hold, and else infinite. A stop leaves some rows out."""
    scope = _scope(term for row in rows for term in row.terms)
    is_broken = np.zeros(2 ** len(scope), dtype=bool)
    for row in rows:
        values = _of_terms(row.terms, scope).values
        is_broken |= values < row.lower
        is_broken |= values > row.upper
        if stop():
            break
    return _Table(scope, np.where(is_broken, np.inf, 0.0))


def _eliminated(tables: list[_Table]) -> tuple[_Table, _Table]:
    """Minimise the tables' sum over their last variable.

    Returns a table of the minimum, and a table of that variable's best value, as packed bits.
    """
    *others, largest = sorted(tables, key=lambda table: len(table.scope))
    rest = _summed(others)
    scope = sorted({*largest.scope, *rest.scope})[:-1]
    values, is_set = minimised(
        largest.values,
        _mask(largest.scope, scope),
        rest.values,
        _mask(rest.scope, scope),
        2 ** len(scope),
    )
    return _Table(scope, values), _Table(scope, np.packbits(is_set, bitorder="little"))


def _best_point(choices: list[_Table]) -> np.ndarray:
    """Give each variable in turn its best value, given those of the earlier ones."""
    point: list[int] = []
    for scope, packed in choices:
        index = sum(point[j] << bit for bit, j in enumerate(reversed(scope)))
        byte, place = divmod(index, 8)
        point.append((int(packed[byte]) >> place) & 1)
    return np.array(point, dtype=float)


def _summed(tables: list[_Table]) -> _Table:
    """The sum, which may take the place of the last and largest table's values."""
    scope = sorted({variable for table in tables for variable in table.scope})
    if len(tables[-1].scope) == len(scope):
        *tables, (_, values) = tables
    else:
        values = np.zeros(2 ** len(scope))
    for table in tables:
        add(values, table.values, _mask(table.scope, scope))
    return _Table(scope, values)


def _mask(scope: Sequence[int], within: Sequence[int]) -> int:
    """The bits of an index over `within` that belong to the variables of `scope`."""
    return sum(1 << bit for bit, variable in enumerate(reversed(within)) if variable in scope)
