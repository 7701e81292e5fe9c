"""Check that a quadratic model with helpers is the polynomial that its user gave.

What a helper stands for is read from its rows, not from the record of how it was chosen. The rows
leave it one value at each point and cut off no point. So the models are equivalent if putting those
values in gives back the user's terms, which is checked exactly.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import ModelData
from qp01conv.errors import CheckError
from qp01conv.model import Model, reduction_of

Product = frozenset[int]  # the columns of its factors
Row = tuple[dict[int, float], float, float]  # the coefficients by column, and the two sides


def check_reduction(model: Model) -> None:
    """Raises CheckError at the first difference. A model without helpers passes."""
    reduction = reduction_of(model)
    if reduction is None:
        return
    given = reduction.base
    n = given.num_variables
    _check_kept(given, model)
    meanings = _meanings(model, given, reduction.complements)

    linear = {n + k: value for k, value in enumerate(model.q[n:].tolist())}
    found = _with_helpers_put_in(linear, model.Q, n, meanings)
    _require(found == _exact(reduction.objective), "the objective has other products")
    helper_terms = model.A[: given.num_rows, n:]
    for row in {*helper_terms.tocoo().row.tolist(), *model.quadratic_rows, *reduction.rows}:
        linear = {n + k: value for k, value in _coefficients(helper_terms, row).items()}
        found = _with_helpers_put_in(linear, model.quadratic_rows.get(row), n, meanings)
        is_same = found == _exact(reduction.rows.get(row, {}))
        _require(is_same, f"row {model.row_names[row]} has other products")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise CheckError(f"the quadratic model does not match the polynomial: {fault}")


def _check_kept(given: ModelData, model: Model) -> None:
    """The user's variables and rows come first, with their terms of degree up to two."""
    n = given.num_variables
    m = given.num_rows
    for field in ("sense", "constant", "conditions"):
        _require(getattr(given, field) == getattr(model, field), f"{field} has changed")
    for field in ("variable_names", "lower", "upper", "integer", "q"):
        is_same = np.array_equal(getattr(given, field), getattr(model, field)[:n])
        _require(is_same, f"{field} has changed")
    for field in ("row_names", "row_lower", "row_upper"):
        is_same = np.array_equal(getattr(given, field), getattr(model, field)[:m])
        _require(is_same, f"{field} has changed")
    _require(not (model.A[:m, :n] != given.A).nnz, "a row has other linear terms")
    _require(not (model.Q[:n, :n] != given.Q).nnz, "the objective has other quadratic terms")
    for row in {*given.quadratic_rows, *model.quadratic_rows}:
        own = _own_entries(given.quadratic_rows.get(row), n)
        is_same = row < m and own == _own_entries(model.quadratic_rows.get(row), n)
        _require(is_same, f"row {model.row_names[row]} has other quadratic terms")


def _own_entries(matrix: sp.sparray | None, n: int) -> list[tuple[int, int, float]]:
    return sorted((i, j, value) for i, j, value in _entries(matrix) if max(i, j) < n)


def _meanings(model: Model, given: ModelData, complements: tuple[int, ...]) -> dict[int, Product]:
    """The product that each binary stands for. A complement counts as a factor of its own."""
    n = given.num_variables
    is_free_binary = model.integer & (model.lower == 0) & (model.upper == 1)
    _require(is_free_binary[n:].all(), "a helper is not a free binary")
    expected_rows = len(complements) + 3 * (model.num_variables - n - len(complements))
    _require(model.num_rows == given.num_rows + expected_rows, "it has other rows")

    meanings = {column: frozenset([column]) for column in np.flatnonzero(given.binary).tolist()}
    rows = _rows_from(model, given.num_rows)
    for helper, column in enumerate(complements, n):
        is_tied = column in meanings and next(rows) == ({helper: 1, column: 1}, 1, 1)
        _require(is_tied, f"{model.variable_names[helper]} is not the complement of a binary")
        meanings[helper] = frozenset([helper])
    for helper in range(n + len(complements), model.num_variables):
        below_first, below_second, above_both = next(rows), next(rows), next(rows)
        first = min(below_first[0], default=helper)
        second = min(below_second[0], default=helper)
        is_tied = (
            first != second
            and {first, second} <= meanings.keys()
            and below_first == ({helper: 1, first: -1}, -np.inf, 0)
            and below_second == ({helper: 1, second: -1}, -np.inf, 0)
            and above_both == ({helper: -1, first: 1, second: 1}, -np.inf, 1)
        )
        _require(is_tied, f"{model.variable_names[helper]} is not the product of two binaries")
        meanings[helper] = meanings[first] | meanings[second]
    return meanings


def _rows_from(model: Model, start: int) -> Iterator[Row]:
    for row in range(start, model.num_rows):
        yield _coefficients(model.A, row), model.row_lower[row], model.row_upper[row]


def _coefficients(matrix: sp.csr_array, row: int) -> dict[int, float]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))


def _entries(matrix: sp.sparray | None, least_column: int = 0) -> list[tuple[int, int, float]]:
    """The entries with a row or a column of at least `least_column`."""
    if matrix is None:
        return []
    entries = matrix.tocoo()
    is_chosen = np.maximum(entries.row, entries.col) >= least_column
    parts = (part[is_chosen].tolist() for part in (entries.row, entries.col, entries.data))
    return list(zip(*parts, strict=True))


def _with_helpers_put_in(
    linear: Mapping[int, float], matrix: sp.sparray | None, n: int, meanings: dict[int, Product]
) -> dict[Product, Fraction]:
    """The terms that have a helper, each as a product of the user's variables."""
    terms = [(column, column, value) for column, value in linear.items() if value]
    sums: dict[Product, Fraction] = {}
    for first, second, value in terms + _entries(matrix, n):
        _require({first, second} <= meanings.keys(), "a helper multiplies what is no binary")
        product = meanings[first] | meanings[second]
        sums[product] = sums.get(product, 0) + Fraction(value)
    return {product: value for product, value in sums.items() if value}


def _exact(terms: Mapping[tuple[int, ...], float]) -> dict[Product, Fraction]:
    return {frozenset(monomial): Fraction(value) for monomial, value in terms.items()}
