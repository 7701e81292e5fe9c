"""Put a Model together from what a host tool holds, and take a reformulation apart for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, Sense
from qp01conv.presolve.chain import Presolved
from qp01conv.reformulation.result import Conversion

# Coefficients by the variables that they multiply: none, one or two.
Polynomial = dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Column:
    name: str
    lower: float
    upper: float
    integer: bool

    @property
    def is_binary(self) -> bool:
        return self.integer and self.lower > -1 and self.upper < 2


@dataclass(frozen=True, eq=False)
class Row:
    name: str
    terms: Polynomial
    lower: float
    upper: float


def has_linear_form(terms: Polynomial, columns: Sequence[Column]) -> bool:
    """Whether every product is of a binary and a bounded variable."""
    return all(
        any(columns[i].is_binary for i in key)
        and all(np.isfinite(columns[i].upper - columns[i].lower) for i in key)
        for key in terms
        if len(key) == 2
    )


def assemble(
    columns: Sequence[Column], objective: Polynomial, sense: Sense, rows: Sequence[Row]
) -> Model:
    n = len(columns)
    linear = [
        (r, key[0], value)
        for r, row in enumerate(rows)
        for key, value in row.terms.items()
        if len(key) == 1
    ]
    constants = np.array([row.terms.get((), 0.0) for row in rows])
    return Model(
        _products(objective, n),
        [objective.get((i,), 0.0) for i in range(n)],
        constant=objective.get((), 0.0),
        sense=sense,
        A=_sparse(linear, (len(rows), n)),
        row_lower=np.array([row.lower for row in rows]) - constants,
        row_upper=np.array([row.upper for row in rows]) - constants,
        quadratic_rows={
            r: _products(row.terms, n)
            for r, row in enumerate(rows)
            if any(len(key) == 2 for key in row.terms)
        },
        lower=[column.lower for column in columns],
        upper=[column.upper for column in columns],
        integer=[column.integer for column in columns],
        variable_names=_if_distinct([column.name for column in columns]),
        row_names=_if_distinct([row.name for row in rows]),
    )


def kept_columns(presolved: Presolved) -> list[int]:
    """The original's variables, with which the presolved model starts, in that model's order."""
    place = {name: i for i, name in enumerate(presolved.original.variable_names)}
    return [place[name] for name in presolved.model.variable_names if name in place]


def new_rows(conversion: Conversion) -> list[int]:
    """The new model's rows that the host lacks: the added ones, and the once quadratic."""
    presolved, model = conversion.presolved, conversion.result.model
    quadratic = {presolved.original.row_names[row] for row in presolved.original.quadratic_rows}
    own = set(presolved.original.row_names).intersection(presolved.model.row_names)
    return [row for row, name in enumerate(model.row_names) if name not in own or name in quadratic]


def row_terms(matrix: sp.csr_array, row: int) -> Iterator[tuple[int, float]]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)


def _products(terms: Polynomial, n: int) -> sp.coo_array:
    return _sparse([(*key, value) for key, value in terms.items() if len(key) == 2], (n, n))


def _sparse(entries: Sequence[tuple[float, ...]], shape: tuple[int, int]) -> sp.coo_array:
    row, column, value = np.array(entries, dtype=float).reshape(-1, 3).T
    return sp.coo_array((value, (row.astype(int), column.astype(int))), shape)


def _if_distinct(names: list[str]) -> list[str] | None:
    return names if len(set(names)) == len(names) else None
