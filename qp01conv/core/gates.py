"""Binaries that a few short rows make a function of other binaries, as in y = a AND b.

Only what the rows allow together matters, not how they are typed. A row's *scope* is the set of its
variables. The rows within one scope are tried at all of its points.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np

from qp01conv.core.data import ModelData, row_terms
from qp01conv.core.memo import remembered_by, row_arrays

LARGEST_SCOPE = 9  # a table for a product of eight still takes no time
# If so many scopes, spread over the model, hold no gate, then the others are not tried.
_SAMPLE = 60
_ROUNDING = 1e-14  # of a row's value, as a share of its terms' sizes

_Scope = tuple[int, ...]
# A row's sides, and its terms as (coefficient, first factor, second factor). A linear term has its
# variable twice.
_Row = tuple[float, float, tuple[tuple[float, int, int], ...]]


@dataclass(frozen=True)
class Gate:
    """The `rows` hold just where `output` is table[k], and bit i of k is the value of inputs[i]."""

    output: int
    inputs: tuple[int, ...]
    table: tuple[int, ...]
    rows: tuple[int, ...]


@remembered_by(row_arrays)
def gates_of(model: ModelData, tick: Callable[[], None] = lambda: None) -> list[Gate]:
    """Gates with different outputs, each after those of its inputs.

    The rows are taken with no tolerance. The list is empty unless a sample of the scopes holds a
    gate with several inputs. `tick` is called for each scope, and may raise an error to give up.
    """
    rows = _ShortRows(model)
    wide = [scope for scope in rows.by_scope if len(scope) > 2]
    sample = np.random.default_rng(0).permutation(len(wide))[:_SAMPLE]
    return rows.gates(tick) if any(rows.gates_on(wide[k]) for k in sample) else []


def all_gates(model: ModelData) -> list[Gate]:
    """The same, but every scope is tried."""
    return _ShortRows(model).gates()


class _ShortRows:
    """The rows on a few binaries, by their scopes."""

    def __init__(self, model: ModelData) -> None:
        row, coefficient, first, second = row_terms(model)
        second = np.where(second < 0, first, second)
        is_other = ~(model.binary[first] & model.binary[second])
        is_short = np.diff(model.A.indptr) <= LARGEST_SCOPE
        is_short &= np.bincount(row, minlength=model.num_rows) <= LARGEST_SCOPE**2
        is_short &= np.bincount(row, is_other, model.num_rows) == 0
        used = np.flatnonzero(is_short[row])
        used = used[np.argsort(row[used], kind="stable")]
        numbers, starts = np.unique(row[used], return_index=True)

        self._model = model
        self._coefficients = coefficient[used].tolist()
        self._first = first[used].tolist()
        self._second = second[used].tolist()
        self._spans: dict[int, slice] = {}
        self.by_scope: dict[_Scope, list[int]] = {}
        for number, ends in zip(numbers.tolist(), pairwise([*starts, len(used)]), strict=True):
            span = slice(*ends)
            scope = tuple(sorted({*self._first[span], *self._second[span]}))
            if 1 < len(scope) <= LARGEST_SCOPE:
                self._spans[number] = span
                self.by_scope.setdefault(scope, []).append(number)

    def gates(self, tick: Callable[[], None] = lambda: None) -> list[Gate]:
        choices = []
        for scope in self.by_scope:
            tick()
            if gates := self.gates_on(scope):
                choices.append(gates)
        return _without_cycles(choices)

    def gates_on(self, scope: _Scope) -> list[Gate]:
        """A gate for each variable that the rows make a function of the rest of the scope."""
        within = [
            (part, number)
            for size in range(2, len(scope) + 1)
            for part in combinations(scope, size)
            for number in self.by_scope.get(part, ())
        ]
        if len(within) == 1 and not self._may_define_alone(within[0][1], scope):
            return []
        place = {variable: k for k, variable in enumerate(scope)}
        pattern = tuple(self._renumbered(number, place) for _, number in within)
        gates = []
        for k, table in _functions(len(scope), pattern):
            rows = tuple(number for part, number in within if scope[k] in part)
            gates.append(Gate(scope[k], scope[:k] + scope[k + 1 :], table, rows))
        return gates

    def _may_define_alone(self, row: int, scope: _Scope) -> bool:
        """A linear row needs two sides. As an equation, it can only copy or negate a binary."""
        model = self._model
        width = model.row_upper[row] - model.row_lower[row]
        return row in model.quadratic_rows or (width < np.inf and (width > 0 or len(scope) == 2))

    def _renumbered(self, row: int, place: dict[int, int]) -> _Row:
        span = self._spans[row]
        first = [place[variable] for variable in self._first[span]]
        second = [place[variable] for variable in self._second[span]]
        terms = tuple(zip(self._coefficients[span], first, second, strict=True))
        return self._model.row_lower.item(row), self._model.row_upper.item(row), terms


@lru_cache(256)  # most models repeat a few patterns
def _functions(size: int, rows: tuple[_Row, ...]) -> list[tuple[int, tuple[int, ...]]]:
    """Each variable to which its own rows always leave just one value, with the table of that."""
    points = np.arange(2**size)
    bits = (points >> np.arange(size)[:, None]) & 1
    allowed = np.ones((size, len(points)), dtype=bool)  # by each variable's rows
    for lower, upper, terms in rows:
        coefficients, first, second = map(np.array, zip(*terms, strict=True))
        values = coefficients @ (bits[first] & bits[second])
        noise = _ROUNDING * abs(coefficients).sum()
        allowed[np.union1d(first, second)] &= (values >= lower - noise) & (values <= upper + noise)
    functions = []
    for k in range(size):
        at_zero = allowed[k, bits[k] == 0]
        at_one = allowed[k, bits[k] == 1]
        if (at_zero != at_one).all() and _needs_every_input(at_one):
            functions.append((k, tuple(at_one.astype(int).tolist())))
    return functions


def _needs_every_input(table: np.ndarray) -> bool:
    """A row that merely fixes a binary, or ignores an input, defines no helper."""
    points = np.arange(len(table))
    inputs = len(table).bit_length() - 1
    return all((table != table[points ^ (1 << place)]).any() for place in range(inputs))


def _without_cycles(choices: list[list[Gate]]) -> list[Gate]:
    """At most one gate of each scope. In an XOR, for example, any variable could be the output.

    A variable that is left in just one scope can be its output, and nothing else depends on it. The
    last such variable goes first, since people declare their helpers last.
    """
    scopes_of: defaultdict[int, set[int]] = defaultdict(set)
    for number, (gate, *_) in enumerate(choices):
        for variable in (gate.output, *gate.inputs):
            scopes_of[variable].add(number)
    left = dict(enumerate(choices))
    waiting = [-variable for variable, scopes in scopes_of.items() if len(scopes) == 1]
    heapq.heapify(waiting)
    chosen = []
    while left:
        if waiting:
            variable = -heapq.heappop(waiting)
            options = [(k, gate) for k in scopes_of[variable] for gate in left[k]]
            options = [(k, gate) for k, gate in options if gate.output == variable]
            if not options:
                continue
            number, gate = options[0]
            chosen.append(gate)
            del left[number]
        else:  # the rest depend on each other, so one of them stays a plain row
            number, (gate, *_) = left.popitem()
        for variable in (gate.output, *gate.inputs):
            scopes_of[variable].remove(number)
            if len(scopes_of[variable]) == 1:
                heapq.heappush(waiting, -variable)
    return chosen[::-1]
