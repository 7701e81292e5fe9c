"""The numbers of a model, for the modules that `Model` itself is built on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core._precise import quadratic_values
from qp01conv.core.kronecker import QUICKLY_FORMED, Kronecker
from qp01conv.core.repeated_matrix import RepeatedMatrix

Sense = Literal["min", "max"]

FEASIBILITY = 1e-6  # see tolerances.py


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ModelData:
    """`Model` is its only subclass, and says what the fields mean."""

    Q: sp.csr_array
    q: np.ndarray
    constant: float
    sense: Sense
    A: sp.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    quadratic_rows: Mapping[int, sp.coo_array]
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    variable_names: tuple[str, ...]
    row_names: tuple[str, ...]
    name: str
    conditions: tuple[Any, ...]

    @property
    def num_variables(self) -> int:
        return len(self.q)

    @property
    def num_rows(self) -> int:
        return len(self.row_lower)

    @property
    def binary(self) -> np.ndarray:
        """Which variables can take no value but 0 and 1. A bound of 1.9999999 admits 2."""
        return self.integer & (self.lower - FEASIBILITY > -1) & (self.upper + FEASIBILITY < 2)

    def replace(self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed."""
        # The changed model may no longer be the assignment problem that `_qap` describes.
        return type(self)(**{**arguments_of(self), "_qap": None, **changes})


def arguments_of(model: ModelData) -> dict[str, Any]:
    """What the constructor needs to build the model again."""
    arguments = dict(vars(model))
    if products := arguments.pop("_kronecker", None):
        arguments["Q"] = products
    if rows := arguments.pop("_repeated", None):
        arguments["A"] = rows
    return arguments


def kronecker_of(model: ModelData) -> Kronecker | None:
    """The factors of Q, if the model was given those. Reading its `Q` then forms the matrix."""
    return vars(model).get("_kronecker")


def unformed_rows(model: ModelData) -> sp.csr_array | RepeatedMatrix:
    """A as the model was given it. Reading its `A` forms a repeated matrix."""
    return vars(model).get("_repeated") or model.A


def kept_factors(model: ModelData) -> Kronecker | None:
    """The factors of a large Q, if its standard form is to keep them in place of the matrix.

    Fixed variables then stay in the products. That is done only where the matrix cannot be formed.
    """
    factors = kronecker_of(model)
    if factors is None or factors.size <= QUICKLY_FORMED:
        return None
    if not model.binary.all() or model.quadratic_rows or model.conditions:
        return None
    is_free = (model.lower <= 0) & (model.upper >= 1)
    return factors if is_free.all() or not factors.can_be_formed else None


def objective_entries(model: ModelData) -> int:
    """The nonzeros of Q, without forming a large one."""
    factors = kept_factors(model)
    return factors.entries if factors else model.Q.nnz


def objective_at(model: ModelData, point: np.ndarray) -> float:
    if products := kronecker_of(model):
        return products.value(point, model.q, model.constant)
    # Large penalty terms cancel each other, so extra precision is needed to keep what is left.
    return float(quadratic_values(model.Q, model.q, model.constant, point[None])[0])


def activities_at(model: ModelData, point: np.ndarray) -> np.ndarray:
    values = unformed_rows(model) @ point
    for row, matrix in model.quadratic_rows.items():
        values[row] += matrix.data @ (point[matrix.row] * point[matrix.col])
    return values


def linear_rows(model: ModelData) -> np.ndarray:
    """A mask of the rows without products."""
    mask = np.ones(model.num_rows, dtype=bool)
    mask[list(model.quadratic_rows)] = False
    return mask


def row_terms(model: ModelData) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each term of each row: the row, the coefficient and the columns of the two factors.

    The second factor of a linear term is -1. So if a 1 is appended to x, then x[first] * x[second]
    serves for both kinds of term.
    """
    linear = model.A.tocoo()
    terms = [(linear.row, linear.data, linear.col, np.full(linear.nnz, -1))]
    for row, matrix in model.quadratic_rows.items():
        terms.append((np.full(len(matrix.data), row), matrix.data, matrix.row, matrix.col))
    rows, values, first, second = map(np.concatenate, zip(*terms, strict=True))
    # The matrices are symmetric, so a product of two variables is listed once, and doubled.
    is_listed = first >= second
    is_off_diagonal = (second >= 0) & (first != second)
    values = np.where(is_off_diagonal, 2, 1) * values
    return rows[is_listed], values[is_listed], first[is_listed], second[is_listed]
