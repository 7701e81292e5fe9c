"""`Model`, the only class for a problem, and helpers for building one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qp01conv import tolerances
from qp01conv.core.conditions import Condition
from qp01conv.core.data import ModelData, Sense, activities_at, arguments_of, objective_at
from qp01conv.core.data import linear_rows as linear_rows
from qp01conv.core.dictionaries import is_dictionary, numbered
from qp01conv.core.kronecker import Kronecker
from qp01conv.core.labels import Labels
from qp01conv.core.memo import remembered
from qp01conv.core.polynomial import Terms
from qp01conv.core.qap import Qap
from qp01conv.core.quadratisation import rebased_arguments, reduction_arguments
from qp01conv.core.reduction import Reduction
from qp01conv.core.repeated_matrix import RepeatedMatrix
from qp01conv.errors import UsageError

Matrix = Any  # anything that scipy.sparse.coo_array accepts


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model(ModelData):
    """Minimise or maximise x'Qx + q'x + constant, with no hidden half.

    Row r is row_lower[r] <= A[r] x + x' quadratic_rows[r] x <= row_upper[r]. Every quadratic
    matrix is stored symmetric. Variables are binary unless `lower`, `upper` or `integer` say
    otherwise. A scalar stands for a vector of equal entries. The inputs are copied, and a model
    never changes. Q may be a dictionary by tuples of labels, and q one by labels. The quadratic
    rows may then be dictionaries too.

    Keys of three or more binaries add helper variables and their rows, after the given ones. A
    point may leave the helpers out.
    """

    conditions: tuple[Condition, ...]
    _qap: Qap | None
    _reduction: Reduction | None
    _labels: Labels
    _notes: tuple[str, ...]  # paragraphs for a comment at the top of a file

    def __init__(
        self,
        Q: Matrix | None = None,
        q: ArrayLike | None = None,
        *,
        constant: float = 0.0,
        sense: Sense = "min",
        A: Matrix | None = None,
        row_lower: ArrayLike = -np.inf,
        row_upper: ArrayLike = np.inf,
        quadratic_rows: Mapping[int, Matrix] | None = None,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = 1.0,
        integer: ArrayLike = True,
        variable_names: Iterable[Any] | None = None,
        row_names: Iterable[str] | None = None,
        name: str = "model",
        conditions: Iterable[Condition] = (),
        _qap: Qap | None = None,
        _reduction: Reduction | None = None,
        _labels: Labels | None = None,
        _notes: tuple[str, ...] = (),
    ) -> None:
        if Q is None and q is None:
            raise UsageError("a model needs Q or q")
        if sense not in ("min", "max"):
            raise UsageError(f"sense is {sense!r}; expected 'min' or 'max'")
        terms = None
        if is_dictionary(Q) or is_dictionary(q):
            terms = numbered(Q, q, quadratic_rows or {}, variable_names)
            Q, q, quadratic_rows = terms.Q, terms.q, terms.quadratic_rows
            variable_names = terms.labels
        if variable_names is not None and not isinstance(variable_names, _Names):
            variable_names, labels = Labels.of(variable_names)
            if labels.names:
                _labels = labels
        if Q is None and q is not None:
            Q = (np.size(q), np.size(q))  # SciPy makes a matrix of zeros from a shape
        if isinstance(Q, Kronecker):
            n = Q.size**2
            products: dict[str, Any] = {"_kronecker": Q}
        else:
            objective = _matrix("Q", Q)
            n = objective.shape[0]
            products = {"Q": _symmetric("Q", objective, n)}
        is_repeated = isinstance(A, RepeatedMatrix)
        rows: Any = A if is_repeated else _matrix("A", (0, n) if A is None else A)
        m = rows.shape[0]
        if rows.shape[1] != n:
            raise UsageError(f"A has {rows.shape[1]} columns; expected {n}, one per variable")
        # The class is frozen, so the fields go straight into its dictionary.
        vars(self).update(
            products,
            q=_vector("q", 0.0 if q is None else q, n, finite=True),
            constant=float(_vector("constant", constant, 1, finite=True)[0]),
            sense=sense,
            **{"_repeated" if is_repeated else "A": rows},
            row_lower=_vector("row_lower", row_lower, m),
            row_upper=_vector("row_upper", row_upper, m),
            quadratic_rows=_quadratic_rows(quadratic_rows or {}, m, n),
            lower=_vector("lower", lower, n),
            upper=_vector("upper", upper, n),
            integer=_frozen(_vector("integer", integer, n) != 0),
            variable_names=_names("variable_names", variable_names, n, "x"),
            row_names=_names("row_names", row_names, m, "c"),
            name=name,
            conditions=tuple(conditions),
            _qap=_qap,
            _reduction=_reduction,
            _labels=_labels or Labels(),
            _notes=_notes,
        )
        if self.conditions:
            named = {name for condition in self.conditions for name in condition.variables}
            if missing := named.difference(self.variable_names):
                raise UsageError(
                    f"a condition names the variable {min(missing)}, which the model lacks"
                )
        if terms and (terms.objective or terms.rows):
            vars(self).update(vars(with_polynomials(self, terms.objective, terms.rows)))

    def replace(self, **changes: Any) -> Self:
        """A copy with some constructor arguments changed."""
        reduction = self._reduction
        if reduction and reduction.is_for_base(changes):
            base = reduction.base.replace(**{"_labels": self._labels, **changes})
            return type(self)(**rebased_arguments(reduction, base))
        model = super().replace(**{"_reduction": None, **changes})
        if reduction and "_reduction" not in changes:
            vars(model)["_reduction"] = reduction.after(self, model, changes)
        return model

    if not TYPE_CHECKING:  # or else mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            """Python asks here only for what is missing, as Q is while its factors stand for it."""
            if name == "A" and "_repeated" in vars(self):
                vars(self)["A"] = _matrix("A", self._repeated.formed())
                return self.A
            if name != "Q" or "_kronecker" not in vars(self):
                raise AttributeError(f"'Model' object has no attribute {name!r}")
            return _formed(self._kronecker)

    def objective(self, point: ArrayLike) -> float:
        return objective_at(self, self._with_helpers(point))

    def activities(self, point: ArrayLike) -> np.ndarray:
        """The value of each row's expression."""
        return activities_at(self, self._with_helpers(point))

    def violation(self, point: ArrayLike, tolerance: float = tolerances.FEASIBILITY) -> str | None:
        """In words, the first thing that the point breaks; None if it is feasible."""
        return tolerances.violation(self, self._with_helpers(point, finite=True), tolerance)

    def _with_helpers(self, point: ArrayLike, finite: bool = False) -> np.ndarray:
        reduction = self._reduction
        if reduction is None or np.shape(np.asarray(point, dtype=object)) == self.q.shape:
            return _vector("the point", point, self.num_variables, finite)
        own = _vector("the point", point, reduction.base.num_variables, finite)
        return reduction.completed(own)

    def __repr__(self) -> str:
        size = f"{self.num_variables} variables, {self.num_rows} rows"
        return f"<Model {self.name}: {self.sense}, {size}>"

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = {**arguments_of(self), "quadratic_rows": dict(self.quadratic_rows)}
        return _rebuild, (arguments,)


def with_polynomials(
    model: Model, objective: Terms, rows: Mapping[int, Terms] | None = None
) -> Model:
    """The quadratic model for `model` with terms of any degree added to its objective and rows.

    The model's own variables and rows stay first, in order.
    """
    return Model(**reduction_arguments(model, objective, rows or {}))


def reduction_of(model: Model) -> Reduction | None:
    """The polynomial that the model stands for, if it has products of three or more binaries."""
    return vars(model)["_reduction"]


def own_part(model: Model) -> ModelData:
    """The model as far as its user gave it: without a polynomial's helpers, rows or products."""
    reduction = reduction_of(model)
    return reduction.base if reduction else model


def with_helpers_set(model: Model, point: np.ndarray) -> np.ndarray:
    """The point with each helper at the value of its product, whatever it had, if any."""
    reduction = reduction_of(model)
    return reduction.completed(point) if reduction else point


def activity_range(
    A: sp.csr_array, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest value of each row over the box."""
    entries = A.tocoo()
    used = entries.data != 0
    row = entries.row[used]
    column = entries.col[used]
    value = entries.data[used]
    least_terms = value * np.where(value > 0, lower[column], upper[column])
    greatest_terms = value * np.where(value > 0, upper[column], lower[column])
    least = np.bincount(row, least_terms, A.shape[0])
    greatest = np.bincount(row, greatest_terms, A.shape[0])
    return least.astype(float), greatest.astype(float)


def labels_of(model: Model) -> Labels:
    return vars(model)["_labels"]


def notes_of(model: Model) -> tuple[str, ...]:
    return vars(model)["_notes"]


def mark_as_read(model: Model) -> None:
    """Note that the model came from a file.

    This changes the model in place, so call it before any other code holds the model.
    """
    vars(model)["_labels"] = replace(labels_of(model), is_from_file=True)


def widened(matrix: sp.sparray, rows: int, columns: int) -> sp.coo_array:
    """The matrix with zeros added below and to the right."""
    entries = sp.coo_array(matrix)
    return sp.coo_array((entries.data, entries.coords), (rows, columns))


def qap_of(model: Model) -> Qap | None:
    """The assignment problem that the model stands for, if it was made from one."""
    return vars(model)["_qap"]


def extended_names(names: Sequence[str], **counts: int) -> list[str]:
    """`names`, followed by new numbered names: `w=2` adds w1 and w2.

    The stem, here w, gets underscores until none of its names is taken.
    """
    taken = set(names)
    result = list(names)
    for stem, count in counts.items():
        while not taken.isdisjoint(_numbered(stem, count)):
            stem += "_"
        result += _numbered(stem, count)
    return result


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{k + 1}" for k in range(count)]


class _Names(tuple[str, ...]):
    """Names that a model has already checked. A new model does not read them as labels."""


def _rebuild(arguments: dict[str, Any]) -> Model:
    return Model(**arguments)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _vector(label: str, values: ArrayLike, size: int, finite: bool = False) -> np.ndarray:
    try:
        vector = np.array(np.broadcast_to(np.asarray(values, dtype=float), size))
    except (TypeError, ValueError):
        raise UsageError(f"{label} must be a number or a vector of {size} numbers") from None
    is_bad = ~np.isfinite(vector) if finite else np.isnan(vector)
    if is_bad.any():
        i = is_bad.argmax()
        raise UsageError(f"entry {i} of {label} is {vector[i]}")
    return _frozen(vector)


# The frozen symmetric matrices that models hold, by their ids. `replace` passes most of them on
# unchanged, and they need no second copy or check.
_CHECKED: WeakValueDictionary[int, Any] = WeakValueDictionary()


def _matrix(label: str, values: Matrix, layout: Any = sp.csr_array) -> Any:
    if _CHECKED.get(id(values)) is values and isinstance(values, layout):
        return values
    try:
        matrix = layout(values, dtype=float, copy=True)
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.ndim != 2:
        raise UsageError(f"{label} must be a matrix of numbers")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise UsageError(f"{label} has an entry that is not finite")
    # Some versions of SciPy share index arrays with a result, and later change them in place.
    places = matrix.coords if matrix.format == "coo" else (matrix.indices, matrix.indptr)
    for array in (matrix.data, *places):
        _frozen(array)
    return matrix


def _symmetric(label: str, matrix: Any, n: int) -> Any:
    if matrix.shape != (n, n):
        raise UsageError(f"{label} has shape {matrix.shape}; expected {(n, n)}")
    if _CHECKED.get(id(matrix)) is not matrix:
        half = matrix * 0.5
        matrix = _matrix(label, half + half.T)
        _CHECKED[id(matrix)] = matrix
    return matrix


@remembered
def _formed(products: Kronecker) -> sp.csr_array:
    """The symmetric matrix, which is formed once for all the models that share these factors."""
    return _symmetric("Q", products.matrix(), products.size**2)


def _quadratic_rows(given: Mapping[int, Matrix], m: int, n: int) -> Mapping[int, sp.coo_array]:
    rows = {}
    for row in sorted(given):
        label = f"quadratic_rows[{row}]"
        matrix = given[row]
        if not 0 <= row < m:
            raise UsageError(f"{label} names no row: A has {m}")
        if not (isinstance(matrix, sp.coo_array) and matrix.dtype == float):
            matrix = _matrix(label, matrix, sp.coo_array)
        if matrix.shape != (n, n):
            raise UsageError(f"{label} has shape {matrix.shape}; expected {(n, n)}")
        if _CHECKED.get(id(matrix)) is not matrix:
            matrix = _symmetric_terms(label, matrix, n)
        if len(matrix.data):
            rows[int(row)] = matrix
    return MappingProxyType(rows)


def _symmetric_terms(label: str, matrix: sp.coo_array, n: int) -> sp.coo_array:
    """The symmetric matrix with the same quadratic form.

    It does the work of `_symmetric` without SciPy's sums, which are too slow for thousands of rows.
    """
    i = matrix.row.astype(np.int64)
    j = matrix.col.astype(np.int64)
    # Add up the terms of each pair i <= j, which is coded as the number i * n + j.
    pairs, place = np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_inverse=True)
    values = np.bincount(place, matrix.data, len(pairs))
    if not np.isfinite(values).all():
        raise UsageError(f"{label} has an entry that is not finite")
    i, j = np.divmod(pairs[values != 0], n)
    values = values[values != 0]

    # Half of each product goes on either side of the diagonal.
    is_product = i != j
    values = np.where(is_product, values / 2, values)
    rows = np.concatenate([i, j[is_product]])
    columns = np.concatenate([j, i[is_product]])
    values = np.concatenate([values, values[is_product]])
    order = np.argsort(rows * n + columns)
    result = sp.coo_array((values[order], (rows[order], columns[order])), (n, n), dtype=float)
    result.has_canonical_format = True
    _CHECKED[id(result)] = result
    for array in (result.data, *result.coords):
        _frozen(array)
    return result


def _names(label: str, given: Iterable[str] | None, size: int, stem: str) -> tuple[str, ...]:
    if given is None:
        return tuple(_numbered(stem, size))
    names = tuple(map(str, given))
    if len(names) != size or len(set(names)) != size:
        raise UsageError(f"{label} must be {size} different names")
    return _Names(names)
