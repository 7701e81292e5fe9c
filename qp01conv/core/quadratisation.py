"""Turn a polynomial in binaries into the arguments of a quadratic model."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import ModelData, arguments_of
from qp01conv.core.helper_choice import commonest_pairs
from qp01conv.core.polynomial import Monomial, Terms, simplified, without_zeros
from qp01conv.core.reduction import Reduction
from qp01conv.errors import UnsupportedError, UsageError

HELPER_STEM = "qp_helper"  # answers leave out the variables with this stem and a number
ONLY_BINARIES = "only binaries may stand in a product of three or more factors"
_ROW_STEM = "qp_product"
_NAMED_FACTORS = 6  # of a product in a message
_LONGEST_NAME = 60  # characters in a message

# The three rows that make y the product of the binaries a and b: the coefficients of y, a and b,
# and the upper side. They are y <= a, y <= b and a + b - y <= 1.
_PRODUCT_ROWS = ((1, -1, 0, 0), (1, 0, -1, 0), (-1, 1, 1, 1))


def reduction_arguments(
    model: ModelData, objective: Terms, rows: Mapping[int, Terms]
) -> dict[str, Any]:
    """The arguments of the quadratic model for `model` with these terms added.

    A factor ~i, which is negative, stands for 1 - x[i], and may occur in products of three or more.
    """
    binary = model.binary.tolist()
    low_objective, high_objective = _by_degree(model, binary, objective, "the objective")
    low_rows = {}
    high_rows = {}
    for row in sorted(rows):
        low_rows[row], high = _by_degree(model, binary, rows[row], f"row {model.row_names[row]}")
        if high:
            high_rows[row] = high
    base = model.replace(**_added(model, model.num_variables, low_objective, low_rows))
    if not high_objective and not high_rows:
        return arguments_of(base)

    monomials = set(high_objective).union(*high_rows.values())
    complements = sorted({~factor for monomial in monomials for factor in monomial if factor < 0})
    if complements:
        columns = {~x: base.num_variables + k for k, x in enumerate(complements)}
        high_objective = renumbered(high_objective, columns)
        high_rows = {row: renumbered(terms, columns) for row, terms in high_rows.items()}
        monomials = set(high_objective).union(*high_rows.values())
    choice = commonest_pairs(monomials, base.num_variables + len(complements))
    return quadratic_arguments(
        Reduction(base, high_objective, high_rows, tuple(complements), choice)
    )


def quadratic_arguments(reduction: Reduction) -> dict[str, Any]:
    """The arguments of the quadratic model that the record describes."""
    base = reduction.base
    splits = reduction.choice.splits
    size = reduction.first_helper + len(reduction.choice.factors)
    added = size - base.num_variables

    def split(terms: Terms) -> Terms:
        return {splits[monomial]: value for monomial, value in terms.items()}

    split_rows = {row: split(terms) for row, terms in reduction.rows.items()}
    arguments = _added(base, size, split(reduction.objective), split_rows)
    matrix, row_lower, row_upper = _defining_rows(reduction, size)
    return {
        **arguments_of(base),
        **arguments,
        "A": sp.vstack([arguments["A"], matrix]),
        "row_lower": np.concatenate([base.row_lower, row_lower]),
        "row_upper": np.concatenate([base.row_upper, row_upper]),
        "lower": np.concatenate([base.lower, np.zeros(added)]),
        "upper": np.concatenate([base.upper, np.ones(added)]),
        "integer": np.concatenate([base.integer, np.ones(added, dtype=bool)]),
        "variable_names": _with_new_names(base.variable_names, HELPER_STEM, added),
        "row_names": _with_new_names(base.row_names, _ROW_STEM, len(row_upper)),
        "_reduction": reduction,
    }


def rebased_arguments(reduction: Reduction, base: ModelData) -> dict[str, Any]:
    """The arguments for the same products and helpers, on a changed copy of the user's model."""
    factors = {*reduction.complements}.union(*reduction.choice.splits)
    for column in np.flatnonzero(~base.binary).tolist():
        if column in factors:
            raise UnsupportedError(
                f"{base.variable_names[column]} would be no binary; {ONLY_BINARIES}"
            )
    return quadratic_arguments(replace(reduction, base=base))


def _by_degree(
    model: ModelData, binary: list[bool], terms: Terms, place: str
) -> tuple[Terms, Terms]:
    """The terms with up to two factors, and the others, each simplified and checked."""

    def is_binary(factor: int) -> bool:
        return binary[max(factor, ~factor)]

    merged: dict[Monomial, float] = {}
    for factors, value in terms.items():
        try:
            monomial = simplified(factors, is_binary)
        except UnsupportedError as error:
            raise UnsupportedError(f"in {place}, {error}") from None
        merged[monomial] = merged.get(monomial, 0) + value
    low = {}
    high = {}
    for monomial, value in without_zeros(merged).items():
        if len(monomial) <= 2:
            low[monomial] = _finite(value, place)
        elif all(map(is_binary, monomial)):
            high[monomial] = _finite(value, place)
        else:
            raise _not_binary(model, monomial, place)
    return low, high


def _finite(value: float, place: str) -> float:
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise UsageError(f"{place} has a coefficient that is not finite")
    return number


def _not_binary(model: ModelData, monomial: Monomial, place: str) -> UnsupportedError:
    columns = [max(factor, ~factor) for factor in monomial]
    names = [model.variable_names[column][:_LONGEST_NAME] for column in columns[:_NAMED_FACTORS]]
    if len(columns) > _NAMED_FACTORS:
        names.append("...")
    culprit = columns[int(model.binary[columns].argmin())]
    kind = "a general integer" if model.integer[culprit] else "continuous"
    name = model.variable_names[culprit][:_LONGEST_NAME]
    return UnsupportedError(
        f"{place} has the product {' * '.join(names)}, in which {name} is {kind}; {ONLY_BINARIES}"
    )


def renumbered(terms: Terms, columns: Mapping[int, int]) -> Terms:
    """The terms with the factors that `columns` lists replaced."""
    return {
        tuple(sorted(columns.get(factor, factor) for factor in monomial)): value
        for monomial, value in terms.items()
    }


def _added(
    model: ModelData, size: int, objective: Terms, rows: Mapping[int, Terms]
) -> dict[str, Any]:
    """The model's coefficients for `size` variables, plus terms with up to two factors."""
    q = np.pad(model.q, (0, size - model.num_variables))
    for monomial, value in objective.items():
        if len(monomial) == 1:
            q[monomial] += value
    linear: dict[Monomial, float] = {}
    constants = np.zeros(model.num_rows)
    quadratic_rows = {
        row: _plus(matrix, (size, size), {}) for row, matrix in model.quadratic_rows.items()
    }
    for row, terms in rows.items():
        constants[row] = terms.get((), 0)
        linear.update({(row, *key): value for key, value in terms.items() if len(key) == 1})
        if products := _products(terms):
            quadratic_rows[row] = _plus(quadratic_rows.get(row), (size, size), products)
    return {
        "Q": _plus(model.Q, (size, size), _products(objective)),
        "q": q,
        "constant": model.constant + objective.get((), 0),
        "A": _plus(model.A, (model.num_rows, size), linear),
        "row_lower": model.row_lower - constants,
        "row_upper": model.row_upper - constants,
        "quadratic_rows": quadratic_rows,
    }


def _products(terms: Terms) -> Terms:
    return {monomial: value for monomial, value in terms.items() if len(monomial) == 2}


def _plus(matrix: sp.sparray | None, shape: tuple[int, int], entries: Terms) -> sp.coo_array:
    """The matrix, widened to the shape, with the entries added at their pairs of indices."""
    places = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    values = np.array(list(entries.values()), dtype=float)
    if matrix is not None:
        old = matrix.tocoo()
        places = np.hstack([old.coords, places])
        values = np.concatenate([old.data, values])
    return sp.coo_array((values, tuple(places)), shape)


def _defining_rows(reduction: Reduction, size: int) -> tuple[sp.coo_array, list, list]:
    """The rows that tie the added columns to the user's, with their lower and upper sides."""
    entries: dict[Monomial, float] = {}
    lower: list[float] = []
    upper: list[float] = []

    def add(columns: Iterable[int], values: Iterable[float], least: float, most: float) -> None:
        for column, value in zip(columns, values, strict=True):
            entries[len(upper), column] = value
        lower.append(least)
        upper.append(most)

    for complement, column in enumerate(reduction.complements, reduction.base.num_variables):
        add((complement, column), (1, 1), 1, 1)
    for helper, factors in enumerate(reduction.choice.factors, reduction.first_helper):
        for *values, side in _PRODUCT_ROWS:
            add((helper, *factors), values, -np.inf, side)
    return _plus(None, (len(upper), size), entries), lower, upper


def _with_new_names(names: Sequence[str], stem: str, added: int) -> list[str]:
    taken = set(names)
    candidates = (f"{stem}{number}" for number in count(1))
    return [*names, *islice((name for name in candidates if name not in taken), added)]
