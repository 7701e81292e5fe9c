"""Where a binary y at 0 holds x at 0, x y is x; and where y at 1 does, x y is 0.

Like a bound, a row that switches a variable off counts as typed, with no tolerance.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from qp01conv.core.conditions import Indicator, located
from qp01conv.model import Model, linear_rows
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region
from qp01conv.verification.rows import Rows


def without_switches(polynomial: Polynomials, model: Model, region: Region) -> Polynomials:
    off = _held_at_zero(model) if not region.binary.all() else set()
    always = [x for x, y, value in off if region.lower[y] == region.upper[y] == value]
    polynomial = polynomial[~np.isin([polynomial.first, polynomial.second], always).any(axis=0)]
    binary, one = np.append(model.binary, True), model.num_variables
    is_mixed = (binary[polynomial.first] != binary[polynomial.second]) & (polynomial.second < one)
    if not is_mixed.any():
        return polynomial
    first, second, value = map(np.copy, (polynomial.first, polynomial.second, polynomial.value))
    for k in np.flatnonzero(is_mixed):
        x, y = (second[k], first[k]) if binary[first[k]] else (first[k], second[k])
        is_off = [(x, y, v) in off for v in (0, 1)]
        if any(is_off):
            first[k], second[k], value[k] = x, one, 0 if is_off[1] else value[k]
    return Polynomials.of(polynomial.owner, first, second, value)


def _held_at_zero(model: Model) -> set[tuple[int, int, int]]:
    """Each variable with a binary, and a value of it, that leave it only 0."""
    ranges: dict[tuple[int, int, int], list[float]] = defaultdict(lambda: [-np.inf, np.inf])
    for columns, a, y, value in _sums_up_to_zero(model):
        may_be_negative = np.where(a > 0, model.lower[columns] < 0, model.upper[columns] > 0)
        for x, coefficient, own in zip(columns, a, may_be_negative, strict=True):
            if may_be_negative.sum() == own:  # no other term can make up for this one
                ranges[x, y, value][int(coefficient > 0)] = 0.0
    return {
        (x, y, value)
        for (x, y, value), (low, high) in ranges.items()
        if max(low, model.lower[x]) >= 0 >= min(high, model.upper[x])
    }


def _sums_up_to_zero(model: Model) -> Iterator[tuple[np.ndarray, np.ndarray, int, int]]:
    """Terms whose sum is at most 0 where a binary has a value."""
    sides, limits = Rows(model.A, model.row_lower, model.row_upper)[linear_rows(model)].one_sided()
    rows, binary = Rows(sides, limits - np.inf, limits), model.binary
    for row in np.flatnonzero((sides != 0) @ (1.0 * binary) == 1).tolist():
        columns, a = rows.terms(row)
        own = binary[columns]
        for value in (0, 1):
            if limits[row] <= value * a[own][0]:
                yield columns[~own], a[~own], columns[own][0], value
    for condition, columns in located(model):
        if isinstance(condition, Indicator):
            for sign, limit in ((1, condition.upper), (-1, -condition.lower)):
                if limit <= 0:
                    a = sign * np.array(condition.coefficients)
                    yield columns[1:], a, columns[0], condition.value
