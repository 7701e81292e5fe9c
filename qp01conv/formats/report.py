"""The report of a conversion: JSON that every later release must still read."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core.conditions import Condition, SemiContinuous, Sos
from qp01conv.core.data import kronecker_of
from qp01conv.core.kronecker import Kronecker
from qp01conv.errors import CheckError, ReadError
from qp01conv.formats.files import display_name, open_output, read_text
from qp01conv.formats.reduction_record import as_recorded
from qp01conv.formats.report_schema import PRESOLVE, SYMMETRY_PROOF, check_report
from qp01conv.formats.shapes import ShapeError, demand, optional
from qp01conv.model import Model

SCHEMA = 1


@dataclass(frozen=True)
class Report:
    """The parts that postsolve and verify use. Names are the original's unless said otherwise."""

    method: str | None = None
    bound: float | None = None
    columns: tuple[str, ...] = ()  # the converted file's own names, in its order
    renamed_variables: dict[str, str] = field(default_factory=dict)
    renamed_rows: dict[str, str] = field(default_factory=dict)
    content: dict[str, Any] = field(default_factory=dict)  # all of it, with presolve's records
    symmetry_fixed: dict[str, int] = field(default_factory=dict)
    symmetry_rows: tuple[str, ...] = ()
    symmetry_proof: Any = None  # as stored, for verify to judge; older reports have none

    def __post_init__(self) -> None:
        """Check the records' shapes, so that no user of a report has to, however it was made."""
        try:
            check_report(self.content)
            optional(SYMMETRY_PROOF)(self.symmetry_proof, "symmetry.proof")
        except ShapeError as error:
            raise CheckError(f"the report is damaged: {error}") from None

    @property
    def breaks_symmetry(self) -> bool:
        return bool(self.symmetry_fixed or self.symmetry_rows)

    @property
    def editable(self) -> dict[str, Any]:
        """By name, the sides that each editable row had when the model was converted."""
        return self.content.get("editable", {})

    @contextmanager
    def with_advice_on_edits(self) -> Iterator[None]:
        """If a check fails at an editable row, add what the user has most likely left undone."""
        try:
            yield
        except CheckError as error:
            if any(f"row {name} " in str(error) for name in self.editable):
                advice = "if you edited that row in one file, make the same edit in the other"
                error.args = (f"{error}; {advice}",)
            raise

    @property
    def predates_row_tolerance(self) -> bool:
        """Whether the report is from a release that could lose a part of a row's tolerance.

        Its claims hold for the rows as typed, but perhaps not for a point that only nearly meets
        them.
        """
        return "schema" in self.content and "keeps_tolerance" not in self.content

    @property
    def predates_exact_bits(self) -> bool:
        """Whether the report is from a release that left rounding errors in rows with bits."""
        return "schema" in self.content and "exact_bits" not in self.content


def read_report(path: str, original: Model) -> Report:
    """Read a report, and refuse it if it was made from any other model than `original`.

    The sides of its editable rows may have changed.
    """
    name = display_name(path)
    try:
        stored = json.loads(read_text(path), object_pairs_hook=_without_repeated_keys)
        demand(isinstance(stored, dict), "the whole", "an object")
        if stored["schema"] != SCHEMA:
            raise ReadError(
                f"{name}: the report has schema {stored['schema']} and this release reads "
                f"schema {SCHEMA}; upgrade qp01conv"
            )
        original = as_recorded(original, stored)
        if stored["fingerprint"] != fingerprint(_before_edits(original, stored)):
            raise CheckError(
                f"{name} is the report of another model ({stored['name']}), "
                "or the input has changed since it was converted"
            )
        check_report(stored)
        return Report(
            method=stored["method"],
            bound=None if stored["bound"] is None else float(stored["bound"]),
            columns=tuple(stored["columns"]),
            renamed_variables=stored["renamed_variables"],
            renamed_rows=stored["renamed_rows"],
            content=stored,
            **_symmetry_fields(stored["symmetry"]),
        )
    except json.JSONDecodeError as error:
        raise ReadError(f"{name}, line {error.lineno}: not a report: {error.msg}") from None
    except KeyError as error:
        raise ReadError(f"{name}: not a report from convert --report: it has no {error}") from None
    except ShapeError as error:
        raise ReadError(f"{name}: not a report from convert --report: {error}") from None
    except (ValueError, RecursionError):  # a number or a nesting too long for Python
        raise ReadError(f"{name}: not a report from convert --report") from None


def _before_edits(model: Model, stored: dict[str, Any]) -> Model:
    """The model with the sides that its editable rows had when it was converted."""
    editable = stored.get("editable", {})
    check_report({"editable": editable})
    if not editable:
        return model
    row_lower = model.row_lower.copy()
    row_upper = model.row_upper.copy()
    for row, name in enumerate(model.row_names):
        if name in editable:
            lower, upper = editable[name]
            row_lower[row] = -np.inf if lower is None else lower
            row_upper[row] = np.inf if upper is None else upper
    return model.replace(row_lower=row_lower, row_upper=row_upper)


def presolve_report(records: Any) -> Report:
    """A report that holds only the records of presolve, as a proof file stores them."""
    try:
        PRESOLVE(records, "presolve")
    except ShapeError as error:
        raise CheckError(f"the record of presolve is damaged: {error}") from None
    return Report(content=records, **_symmetry_fields(records.get("symmetry")))


def _symmetry_fields(symmetry: dict[str, Any] | None) -> dict[str, Any]:
    if symmetry is None:
        return {}
    return {
        "symmetry_fixed": symmetry["fixed"],
        "symmetry_rows": tuple(symmetry["rows"]),
        "symmetry_proof": symmetry.get("proof"),
    }


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Refuse a key that comes twice, since JSON readers differ in which value they take."""
    found = {}
    for key, value in pairs:
        demand(key not in found, f"the key {key!r}", "in its object only once")
        found[key] = value
    return found


def write_json(content: dict[str, Any], path: str) -> None:
    with open_output(path) as stream:
        stream.write(json.dumps(plain(content), indent=2) + "\n")


def plain(value: Any) -> Any:
    """The value in JSON's own types. JSON has no infinity or NaN, so null stands for them."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _canonical(condition: Condition) -> list[Any]:
    """A condition in a form that is the same whatever file it was read from."""
    if isinstance(condition, Sos):
        return ["sos", condition.order, *condition.variables]
    # Adding zero turns -0.0 into 0.0.
    limits = (condition.lower + 0.0).hex(), (condition.upper + 0.0).hex()
    if isinstance(condition, SemiContinuous):
        return ["semi-continuous", condition.name, *limits]
    coefficients = [float(a).hex() for a in condition.coefficients]
    terms = zip(condition.variables[1:], coefficients, strict=True)
    return ["indicator", condition.variables[0], condition.value, *limits, *sorted(terms)]


def fingerprint(model: Model) -> str:
    """A digest of the mathematics, whatever the format, layout and order of the file.

    Stored reports depend on every byte hashed here, so this must never change. Variables and rows
    are sorted by name, matrices are sorted triplets, and numbers are little-endian doubles.
    """
    digest = hashlib.sha256()
    columns = sorted(range(model.num_variables), key=model.variable_names.__getitem__)
    rows = sorted(range(model.num_rows), key=model.row_names.__getitem__)
    column_rank = np.argsort(columns)
    row_rank = np.argsort(rows)

    def add(*vectors: Any) -> None:
        for vector in vectors:
            # Adding zero turns -0.0 into 0.0.
            numbers = np.r_[len(vector), vector].astype(float) + 0.0
            digest.update(numbers.astype("<f8").tobytes())

    def add_matrix(matrix: Any, first_rank: np.ndarray) -> None:
        entries = sp.coo_array(matrix)
        first = first_rank[entries.row]
        second = column_rank[entries.col]
        order = np.lexsort((second, first))
        add(first[order], second[order], entries.data[order])

    def add_products(factors: Kronecker) -> None:
        """What `add_matrix` adds for their Q, in a fifth of the memory."""
        pieces = []
        for variables in np.reshape(columns, (factors.size, -1)):
            piece = factors.symmetric_rows(variables)
            ranks = column_rank[piece.indices].astype(piece.indptr.dtype)
            pieces.append(sp.csr_array((piece.data, ranks, piece.indptr), piece.shape))
            pieces[-1].sort_indices()
        count = sum(piece.nnz for piece in pieces)
        first = (k * factors.size + piece.tocoo().row for k, piece in enumerate(pieces))
        for parts in (first, (x.indices for x in pieces), (x.data for x in pieces)):
            for part in chain([np.array([count])], parts):
                digest.update(part.astype("<f8").tobytes())

    names = [sorted(model.variable_names), sorted(model.row_names)]
    digest.update(json.dumps([model.sense, *names], separators=(",", ":")).encode())
    add([model.constant], model.q[columns])
    add(model.lower[columns], model.upper[columns], model.integer[columns])
    add(model.row_lower[rows], model.row_upper[rows])
    factors = kronecker_of(model)
    if factors and not factors.can_be_formed:
        add(column_rank, factors.flow.ravel(), factors.distance.ravel())
    elif factors:
        add_products(factors)
    else:
        add_matrix(model.Q, column_rank)
    add_matrix(model.A, row_rank)
    for row in rows:
        if row in model.quadratic_rows:
            add([row_rank[row]])
            add_matrix(model.quadratic_rows[row], column_rank)
    for text in sorted(json.dumps(_canonical(condition)) for condition in model.conditions):
        digest.update(text.encode())
    return f"sha256:{digest.hexdigest()}"
