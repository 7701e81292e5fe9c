"""A model under construction.

An expression is a sparse matrix with a row for each of its entries. Column 0 is the constant, and
each other column is a variable or stands for a product of two affine expressions. Products are
multiplied out last, so that a sum of many squares costs one matrix product. An expression is only
as wide as the program was when it was made.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import UnsupportedError
from qp01conv.formats.names import distinct
from qp01conv.model import Model, Sense, activity_range

Entries: TypeAlias = sp.csr_array

_COLUMN = np.dtype([("lower", float), ("upper", float), ("integer", bool), ("product", bool)])
_ROUNDING = 1e-12  # a slope this small beside its terms is zero


class Program:
    def __init__(self) -> None:
        self._width = 1
        self._store = np.array([(1, 1, True, False)], _COLUMN)
        self._names: list[str] = []
        self._factors: list[tuple[Entries, Entries]] = []
        self._rows: list[Entries] = []
        self._row_names: list[str] = []
        self._sides: list[tuple[float, float]] = []
        self._defined: list[int] = []  # for each row, the epigraph variable that it holds up, or 0
        self._atoms: dict[int, Any] = {}  # by epigraph variable

    @property
    def columns(self) -> np.ndarray:
        return self._store[: self._width]

    def variables(self, names: Sequence[str], lower: Any, upper: Any, integer: Any) -> Entries:
        self._names += names
        return self._new_columns(len(names), lower=lower, upper=upper, integer=integer)

    def products(self, left: Entries, right: Entries) -> Entries:
        """Entry by entry, of affine expressions."""
        self._factors.append((left, right))
        lower = 0 if left is right else -np.inf
        return self._new_columns(left.shape[0], lower=lower, upper=np.inf, product=True)

    def is_affine(self, entries: Entries) -> bool:
        return not self.columns["product"][entries.indices[entries.data != 0]].any()

    def is_whole(self, entries: Entries) -> np.ndarray:
        """Which entries take whole values only."""
        terms = entries.tocoo()
        is_whole = self.columns["integer"][terms.col] & (terms.data == terms.data.round())
        return np.bincount(terms.row, ~is_whole, entries.shape[0]) == 0

    def range(self, entries: Entries) -> tuple[np.ndarray, np.ndarray]:
        return activity_range(entries, self.columns["lower"], self.columns["upper"])

    def require(self, entries: Entries, lower: float, upper: float, name: str) -> None:
        self._add_rows(entries, lower, upper, name, [0] * entries.shape[0])
        self._tighten(entries, lower, upper)

    def epigraph(
        self, pieces: Entries, owners: np.ndarray, count: int, atom: Any, floor: float
    ) -> Entries:
        """`count` new variables, each at least `floor` and the pieces that it owns.

        One stands for the largest of its pieces only if nothing gains from raising it, which
        `model` checks.
        """
        ends = np.full((2, count), floor, float)
        for end, values in zip(ends, self.range(pieces), strict=True):
            np.maximum.at(end, owners, values)
        is_whole = np.bincount(owners, ~self.is_whole(pieces), count) == 0
        name = type(atom).__name__
        tops = self.variables([name] * count, ends[0], ends[1], is_whole)
        self._atoms |= dict.fromkeys(tops.indices.tolist(), atom)
        self._add_rows(total(pieces, -tops[owners]), -np.inf, 0, name, tops.indices[owners])
        return tops

    def model(self, objective: Entries, sense: Sense) -> Model:
        """The objective is the last row until the model is made."""
        A, forms = self._multiplied_out(stacked([objective[:0], *self._rows, objective]))
        sides = np.array([*self._sides, (-np.inf, 0) if sense == "min" else (0, np.inf)], float)
        self._check_epigraphs(A, forms, sides)
        constants, last = A[:, [0]].toarray(), len(self._sides)
        sides -= np.where(np.isfinite(sides), constants, 0)
        columns = self.columns[~self.columns["product"]][1:]
        return Model(
            forms.pop(last, None),
            A[[last]].toarray()[0, 1:],
            constant=constants[last, 0],
            sense=sense,
            A=A[:last, 1:],
            row_lower=sides[:last, 0],
            row_upper=sides[:last, 1],
            quadratic_rows=forms,
            lower=columns["lower"],
            upper=columns["upper"],
            integer=columns["integer"],
            variable_names=distinct(self._names, lambda i: f"x{i + 1}"),
            row_names=distinct(self._row_names, lambda r: f"c{r + 1}"),
        )

    def _new_columns(self, count: int, **fields: Any) -> Entries:
        first, self._width = self._width, self._width + count
        if self._width > len(self._store):
            self._store = np.concatenate([self._store, np.zeros(self._width, _COLUMN)])
        for field, values in fields.items():
            self._store[field][first : self._width] = values
        arrays = np.ones(count), np.arange(first, self._width), np.arange(count + 1)
        return sp.csr_array(arrays, (count, self._width))

    def _add_rows(
        self, entries: Entries, lower: float, upper: float, name: str, defined: Any
    ) -> None:
        count = entries.shape[0]
        self._rows.append(entries)
        self._row_names += [name] if count == 1 else [f"{name}[{k}]" for k in range(count)]
        self._sides += [(lower, upper)] * count
        self._defined += list(defined)

    def _tighten(self, entries: Entries, lower: float, upper: float) -> None:
        """In CVXPY a bound is most often written as a constraint, and products need bounds."""
        constants, terms = split(entries)
        is_alone = np.bincount(terms.row, minlength=len(constants))[terms.row] == 1
        for k in np.flatnonzero(is_alone & np.isfinite(constants)[terms.row]):
            column, a = self.columns[terms.col[k]], terms.data[k]
            if column["product"] or terms.col[k] in self._atoms:
                continue
            low, high = sorted((side - constants[terms.row[k]]) / a for side in (lower, upper))
            if column["integer"]:  # the row stays, and decides on a value that is nearly allowed
                low, high = np.floor(low), np.ceil(high)
            low, high = max(column["lower"], low), min(column["upper"], high)
            if low <= high:
                column["lower"], column["upper"] = low, high

    def _multiplied_out(self, entries: Entries) -> tuple[Entries, dict[int, sp.coo_array]]:
        """The affine part over 1 and the variables, and by entry the matrix of its products."""
        entries, is_product = _widened(entries, self._width), self.columns["product"]
        affine, weights = entries[:, ~is_product], entries[:, is_product]
        if not weights.nnz:
            return affine, {}
        left, right = (
            _widened(stacked(factors), self._width)[:, ~is_product]
            for factors in zip(*self._factors, strict=True)
        )
        left_constants, right_constants = (side[:, [0]].toarray() for side in (left, right))
        left, right = left[:, 1:], right[:, 1:]
        borders = left_constants * right_constants, left * right_constants + right * left_constants
        affine = affine + weights @ sp.hstack([sp.csr_array(part) for part in borders], "csr")
        forms = {}
        for row in np.flatnonzero(np.diff(weights.indptr)).tolist():
            own = slice(*weights.indptr[row : row + 2])
            used = weights.indices[own]
            forms[row] = sp.coo_array(left[used].T @ scaled(right[used], weights.data[own]))
        return affine, forms

    def _check_epigraphs(
        self, A: Entries, forms: dict[int, sp.coo_array], sides: np.ndarray
    ) -> None:
        """Lowering an epigraph variable must harm no row but its own, anywhere in the box."""
        if not self._atoms:
            return
        numbers = np.flatnonzero(~self.columns["product"])
        is_top, linear = np.isin(numbers, list(self._atoms)), A.tocoo()
        # Each term of a slope: the row, the variable that moves, a coefficient and its factor.
        terms = [(linear.row, linear.col, linear.data, np.zeros_like(linear.col))]
        for row, form in forms.items():
            both = sp.coo_array(form + form.T)
            terms.append((np.full(both.nnz, row), both.row + 1, both.data, both.col + 1))
        rows, moved, value, factor = map(np.concatenate, zip(*terms, strict=True))
        kept = is_top[moved] & (numbers[moved] != np.array([*self._defined, 0])[rows])
        pairs, pair = np.unique(np.stack([rows[kept], moved[kept]]), axis=1, return_inverse=True)
        shape = pairs.shape[1], self._width
        slopes = sp.csr_array((value[kept], (pair.ravel(), numbers[factor[kept]])), shape)
        least, greatest = self.range(slopes)
        noise = _ROUNDING * abs(split(slopes)[0])
        has_lower, has_upper = np.isfinite(sides[pairs[0]]).T
        is_harmed = (has_upper & (least < -noise)) | (has_lower & (greatest > noise))
        for column in numbers[pairs[1, is_harmed]][:1]:
            raise UnsupportedError(
                f"{described(self._atoms[column])} is not in a convex position: a convex atom may "
                "only be minimised or bounded above, and a concave one maximised or bounded below"
            )


def described(node: Any) -> str:
    """The kind of an atom or a constraint, and the start of its text."""
    text, kind = " ".join(str(node).split()), type(node).__name__.removesuffix("Approx")
    return f"{kind} in '{text if len(text) <= 80 else text[:77] + '...'}'"


def constant(values: Any) -> Entries:
    return sp.csr_array(np.reshape(values, (-1, 1)).astype(float))


def split(entries: Entries) -> tuple[np.ndarray, sp.coo_array]:
    """The constants, and the other terms."""
    terms = entries.tocoo()
    is_constant = terms.col == 0
    kept = ~is_constant & (terms.data != 0)
    constants = np.bincount(terms.row[is_constant], terms.data[is_constant], entries.shape[0])
    others = sp.coo_array((terms.data[kept], (terms.row[kept], terms.col[kept])), terms.shape)
    return constants.astype(float), others


def stacked(parts: Sequence[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
    data = np.concatenate([part.data for part in parts])
    columns = np.concatenate([part.indices for part in parts])
    shape = len(lengths) - 1, max(part.shape[1] for part in parts)
    return sp.csr_array((data, columns, lengths.cumsum()), shape)


def total(*parts: Entries) -> Entries:
    count = parts[0].shape[0]
    return summed(stacked(parts), np.tile(np.arange(count), len(parts)), count)


def summed(entries: Entries, owners: np.ndarray, count: int) -> Entries:
    """Entry k is the sum of those whose owner is k."""
    rows = np.repeat(owners, np.diff(entries.indptr))
    return sp.csr_array((entries.data, (rows, entries.indices)), (count, entries.shape[1]))


def scaled(entries: Entries, factors: Any) -> Entries:
    """By a number for each entry."""
    data = entries.data * np.repeat(factors, np.diff(entries.indptr))
    return sp.csr_array((data, entries.indices.copy(), entries.indptr.copy()), entries.shape)


def _widened(entries: Entries, width: int) -> Entries:
    return sp.csr_array((entries.data, entries.indices, entries.indptr), (entries.shape[0], width))
