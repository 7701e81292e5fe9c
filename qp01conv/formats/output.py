"""What the writers share: the record of a written file, and turning arrays into text in bulk."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import unformed_rows
from qp01conv.core.repeated_matrix import RepeatedMatrix, stacked
from qp01conv.errors import UnsupportedError
from qp01conv.formats.limits import INFINITY, WRITTEN_INFINITY
from qp01conv.formats.names import Namer, Spelling
from qp01conv.model import Model, notes_of

# How many entries are formatted at a time. More would spread NumPy's cost per call further, but
# hold more text in memory.
_BLOCK = 2**15
_COMMENT_WIDTH = 78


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


def comment(model: Model, mark: str) -> str:
    """The model's notes as lines that start with a format's mark for a comment."""
    lines = []
    for note in notes_of(model):
        plain = "".join(c if " " <= c <= "~" and c != "\\" else "?" for c in note)
        lines += textwrap.wrap(plain, _COMMENT_WIDTH, break_on_hyphens=False)
    return "".join(f"{mark} {line}\n" for line in lines)


def strings(values: Any) -> np.ndarray:
    """An array of Python strings, which can be gathered by index and added to."""
    return np.fromiter(values, object)


def number(value: float) -> str:
    """The shortest text that reads back as exactly this value."""
    return repr(float(value) + 0.0).removesuffix(".0")  # adding 0.0 turns -0.0 into 0.0


def numbers(values: np.ndarray, before: str = "", after: str = "") -> np.ndarray:
    """`number` of each value, with text around it. Each distinct value is formatted only once."""
    distinct, inverse = np.unique(values + 0.0, return_inverse=True)
    # Editing one long string is faster than editing each number. A NUL ends each of them.
    text = "\0".join(map(repr, distinct.tolist())) + "\0"
    text = text.replace(".0\0", "\0")
    text = before + text.replace("\0", f"{after}\0{before}")
    return strings(text.split("\0"))[inverse]


def indices(count: int, first: int = 0, before: str = "", after: str = "") -> np.ndarray:
    return strings(f"{before}{index}{after}" for index in range(first, first + count))


def choose(condition: np.ndarray, if_true: str, if_false: str) -> np.ndarray:
    return strings((if_false, if_true))[condition.astype(np.intp)]


def join(*columns: np.ndarray | str) -> str:
    """The text of a table, line after line. A column that is one string repeats on every line."""
    length = max(len(column) for column in columns if not isinstance(column, str))
    table = np.empty((length, len(columns)), object)
    for k, column in enumerate(columns):
        table[:, k] = column
    return "".join(table.ravel().tolist())


def blocks(length: int) -> Iterator[slice]:
    """Slices that cover the length, so that only a small part of a file is in memory at a time."""
    return (slice(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK))


def positions(block: slice) -> np.ndarray:
    return np.arange(block.start, block.stop)


def products(matrix: Any, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The terms of scale * x'Mx for a symmetric M, as arrays of i <= j and of coefficients."""
    entries = matrix.tocoo(copy=False)
    kept = entries.row <= entries.col
    i = entries.row[kept]
    j = entries.col[kept]
    values = entries.data[kept]
    # A pair is doubled below, and the writers use a scale of up to 2, so 4 times must be finite.
    if len(values) and abs(values).max() > np.finfo(float).max / 4:
        raise UnsupportedError("a quadratic coefficient is too large to write; scale the model")
    return i, j, values * np.where(i == j, scale, 2 * scale)


def with_zeros(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> sp.csr_array:
    """The matrix with a stored entry, zero if need be, in each of these places."""
    if not len(rows):
        return matrix.tocsr()
    entries = matrix.tocoo(copy=False)
    all_rows = np.r_[entries.row, rows]
    all_columns = np.r_[entries.col, columns]
    values = np.r_[entries.data, np.zeros(len(rows))]
    return sp.csr_array((values, (all_rows, all_columns)), matrix.shape)


def without_empty_rows(matrix: sp.csr_array) -> sp.csr_array:
    """The matrix with a stored zero in the first column of each row that has no entry."""
    empty = np.flatnonzero(np.diff(matrix.indptr) == 0)
    return with_zeros(matrix, empty, np.zeros_like(empty))


def owners(indptr: np.ndarray, block: slice) -> np.ndarray:
    """The row of each entry in a slice of a compressed matrix."""
    return np.searchsorted(indptr, positions(block), side="right") - 1


def check_limits(model: Model, format: str) -> None:
    """Refuse a finite bound or side that solvers would take as infinite.

    A size of exactly 1e20, or of 1e30 or more, passes, since that is how people write infinity.
    """
    for kind, names, limits in (
        ("variable", model.variable_names, np.stack([model.lower, model.upper])),
        ("row", model.row_names, np.stack([model.row_lower, model.row_upper])),
    ):
        would_be_dropped = (abs(limits) > INFINITY) & (abs(limits) < WRITTEN_INFINITY)
        if would_be_dropped.any():
            side, k = np.argwhere(would_be_dropped)[0]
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

    A: sp.csr_array | RepeatedMatrix
    quadratic: dict[int, sp.coo_array]
    lower: np.ndarray
    upper: np.ndarray
    names: np.ndarray
    objective_name: str

    @property
    def is_at_most(self) -> np.ndarray:
        """Which rows have an upper limit and no lower one."""
        return (self.lower == -np.inf) & (self.upper < np.inf)

    def relations(
        self, is_at_most: np.ndarray, at_least: str, at_most: str, equal: str
    ) -> np.ndarray:
        """Each row's relation, in the three spellings that are given."""
        relations = choose(is_at_most, at_most, at_least)
        relations[self.lower == self.upper] = equal
        return relations

    def sides(self, is_at_most: np.ndarray) -> np.ndarray:
        return solver_limits(np.where(is_at_most, self.upper, self.lower))


def split_rows(model: Model, split: np.ndarray, spelling: Spelling) -> Rows:
    """The model's rows. Where `split` is true, the upper limit moves to a row of its own."""
    names = spelling.safe(model.row_names)
    namer = Namer(names)
    halves = np.flatnonzero(split)
    names += [namer.fresh(spelling.repair(names[row] + "_upper")) for row in halves]
    quadratic = dict(model.quadratic_rows)
    for new_row, row in enumerate(halves.tolist(), model.num_rows):
        if row in quadratic:
            quadratic[new_row] = quadratic[row]
    A = unformed_rows(model)
    return Rows(
        A=stacked(A, A[halves]) if len(halves) else A,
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
