"""What the writers share: the record of a written file, and turning arrays into text in bulk."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import UnsupportedError
from qp01conv.formats.limits import INFINITY, WRITTEN_INFINITY
from qp01conv.formats.names import Namer, Spelling
from qp01conv.model import Model

_BLOCK = 2**15  # more spreads NumPy's cost per call further, but holds more text in memory


@dataclass(frozen=True)
class Written:
    """How a model appears in a file.

    `variable_names` and `row_names` hold the file's name for each of the model's variables and
    rows, in the model's order. `columns` names all the file's columns, in the file's order.
    """

    format: str
    variable_names: tuple[str, ...]
    row_names: tuple[str, ...]
    columns: tuple[str, ...]
    num_rows: int

    @property
    def num_columns(self) -> int:
        return len(self.columns)


def written(format: str, names: Any, row_names: Any, columns: Any, num_rows: int) -> Written:
    return Written(format, tuple(names), tuple(row_names), tuple(columns), num_rows)


def strings(values: Any) -> np.ndarray:
    """An array of Python strings, which can be gathered by index and added to."""
    return np.fromiter(values, object)


def number(value: float) -> str:
    """The shortest text that reads back as exactly this value."""
    return repr(float(value) + 0.0).removesuffix(".0")


def numbers(values: np.ndarray, before: str = "", after: str = "") -> np.ndarray:
    """`number` of each value, with text around it. Each distinct value is formatted only once."""
    distinct, inverse = np.unique(values + 0.0, return_inverse=True)
    text = "\0".join(map(repr, distinct.tolist())) + "\0"
    text = before + text.replace(".0\0", "\0").replace("\0", f"{after}\0{before}")
    return strings(text.split("\0"))[inverse]


def indices(count: int, first: int = 0, before: str = "", after: str = "") -> np.ndarray:
    return strings(f"{before}{index}{after}" for index in range(first, first + count))


def choose(condition: np.ndarray, if_true: str, if_false: str) -> np.ndarray:
    return strings((if_false, if_true))[condition.astype(np.intp)]


def join(*columns: np.ndarray | str) -> str:
    """The text of a table, line after line. A plain string stands for a column of itself."""
    table = np.empty((max(len(c) for c in columns if not isinstance(c, str)), len(columns)), object)
    for k, column in enumerate(columns):
        table[:, k] = column
    return "".join(table.ravel().tolist())


def blocks(length: int) -> Iterator[slice]:
    """Slices that cover the length, so that only a small part of a file is in memory at a time."""
    return (slice(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK))


def products(matrix: Any, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each product of scale * x'Mx once, for a symmetric M: i <= j and the coefficient."""
    entries = matrix.tocoo(copy=False)
    kept = entries.row <= entries.col
    i, j, values = entries.row[kept], entries.col[kept], entries.data[kept]
    if len(values) and abs(values).max() > np.finfo(float).max / 4:
        raise UnsupportedError("a quadratic coefficient is too large to write; scale the model")
    return i, j, values * np.where(i == j, scale, 2 * scale)


def with_zeros(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> sp.csr_array:
    """The matrix with a stored entry, zero if need be, in each of these places."""
    if not len(rows):
        return matrix.tocsr()
    entries = matrix.tocoo(copy=False)
    places = np.r_[entries.row, rows], np.r_[entries.col, columns]
    return sp.csr_array((np.r_[entries.data, np.zeros(len(rows))], places), matrix.shape)


def owners(indptr: np.ndarray, block: slice) -> np.ndarray:
    """The row of each entry in a slice of a compressed matrix."""
    return np.searchsorted(indptr, np.arange(block.start, block.stop), side="right") - 1


def check_limits(model: Model, format: str) -> None:
    """Refuse a finite bound or side that solvers would drop. 1e20 and 1e30 mean infinite."""
    for kind, names, limits in (
        ("variable", model.variable_names, np.stack([model.lower, model.upper])),
        ("row", model.row_names, np.stack([model.row_lower, model.row_upper])),
    ):
        for side, k in np.argwhere((abs(limits) > INFINITY) & (abs(limits) < WRITTEN_INFINITY))[:1]:
            raise UnsupportedError(
                f"{format} cannot hold the limit {limits[side, k]:g} of {kind} {names[k]}, since "
                f"solvers take {INFINITY:g} or more as infinite; scale it, or write qplib"
            )


def solver_limits(values: np.ndarray) -> np.ndarray:
    """Bounds or sides with a number for infinity, which is how every solver can read it."""
    return np.nan_to_num(values, posinf=WRITTEN_INFINITY, neginf=-WRITTEN_INFINITY)


@dataclass(frozen=True)
class Rows:
    """A file's rows: the model's, and then the upper halves of those that were split in two."""

    A: sp.csr_array
    quadratic: dict[int, sp.coo_array]
    lower: np.ndarray
    upper: np.ndarray
    names: np.ndarray
    objective_name: str


def split_rows(model: Model, split: np.ndarray, spelling: Spelling) -> Rows:
    names = spelling.safe(model.row_names)
    namer, halves = Namer(names), np.flatnonzero(split)
    names += [namer.fresh(spelling.repair(names[row] + "_upper")) for row in halves]
    quadratic = dict(model.quadratic_rows)
    for row, half in enumerate(halves.tolist(), model.num_rows):
        if half in quadratic:
            quadratic[row] = quadratic[half]
    return Rows(
        A=sp.vstack([model.A, model.A[halves]], format="csr") if len(halves) else model.A,
        quadratic=quadratic,
        lower=np.r_[model.row_lower, np.full(len(halves), -np.inf)],
        upper=np.r_[np.where(split, np.inf, model.row_upper), model.row_upper[halves]],
        names=strings(names),
        objective_name=namer.fresh("obj"),
    )


def is_ranged(model: Model) -> np.ndarray:
    return (
        (model.row_lower > -np.inf)
        & (model.row_upper < np.inf)
        & (model.row_lower != model.row_upper)
    )


def is_plain_binary(model: Model) -> np.ndarray:
    return model.integer & (model.lower == 0) & (model.upper == 1)
