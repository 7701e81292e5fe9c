"""Find the original's variables and rows in the converted model."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.region import effective_bounds

Limits = tuple[float, float]
RowKey = tuple[bytes, bytes]
REPORT_HINT = "; if convert renamed it, pass the report with --report"


def align_variables(original: Model, converted: Model, report: Report) -> Model:
    """The converted model with the original's variables first and in order, once they match."""
    position = {name: i for i, name in enumerate(converted.variable_names)}
    kept = []
    for name in original.variable_names:
        if (i := position.get(report.renamed_variables.get(name, name))) is None:
            raise CheckError(f"variable {name} is missing from the converted model{REPORT_HINT}")
        kept.append(i)
    if len(set(kept)) < len(kept):
        raise CheckError("the report gives two variables the same name")
    order = np.r_[kept, np.setdiff1d(np.arange(converted.num_variables), kept)].astype(int)
    return converted.replace(
        Q=converted.Q[order][:, order],
        q=converted.q[order],
        A=converted.A[:, order],
        lower=converted.lower[order],
        upper=converted.upper[order],
        integer=converted.integer[order],
        variable_names=[converted.variable_names[i] for i in order],
    )


def restrict(original: Model, converted: Model, report: Report) -> Model:
    """The original with the fixings and rows that the report declares as symmetry breaking."""
    if not report.symmetry_fixed and not report.symmetry_rows:
        return original
    n = original.num_variables
    lower, upper = effective_bounds(original)
    for name, value in report.symmetry_fixed.items():
        i = original.variable_names.index(name) if name in original.variable_names else None
        if i is None or not (original.binary[i] and value in (lower[i], upper[i])):
            raise CheckError(f"the report fixes {name} at {value}, which the original rules out")
        lower[i] = upper[i] = value
    position = {name: row for row, name in enumerate(converted.row_names)}
    rows = [position.get(report.renamed_rows.get(name, name)) for name in report.symmetry_rows]
    for name, row in zip(report.symmetry_rows, rows, strict=True):
        if row is None or converted.A[[row]][:, n:].nnz or name in original.row_names:
            raise CheckError(f"the converted model lacks the report's ordering row {name}")
    added = np.array(rows, dtype=int)
    return original.replace(
        A=sp.vstack([original.A, converted.A[added][:, :n]]),
        row_lower=np.r_[original.row_lower, converted.row_lower[added]],
        row_upper=np.r_[original.row_upper, converted.row_upper[added]],
        row_names=original.row_names + report.symmetry_rows,
        lower=lower,
        upper=upper,
    )


def check_types(original: Model, converted: Model) -> None:
    n = original.num_variables
    old = np.stack(effective_bounds(original), axis=1)
    new = np.stack(effective_bounds(converted), axis=1)[:n]
    for i in np.flatnonzero((original.integer != converted.integer[:n]) & (old[:, 0] < old[:, 1])):
        kinds = ("integer", "continuous") if original.integer[i] else ("continuous", "integer")
        raise CheckError(
            f"variable {original.variable_names[i]} is {kinds[0]} in the original "
            f"and {kinds[1]} in the converted model"
        )
    for i in np.flatnonzero((old != new).any(axis=1)):
        pinned = original.binary[i] and new[i, 0] == new[i, 1]
        raise CheckError(
            f"variable {original.variable_names[i]} has the bounds {span(old[i])} in the original "
            f"and {span(new[i])} in the converted model"
            + ("; if --break-symmetry fixed it, pass the report with --report" if pinned else "")
        )


@dataclass(frozen=True)
class Linearised:
    """A quadratic row of the original, and the row and limits that stand for it."""

    original_row: int
    row: int
    limits: Limits


def match_rows(
    original: Model, converted: Model, report: Report
) -> tuple[list[Linearised], np.ndarray]:
    """Check the linear rows. Returns the quadratic ones, and the rows that are left over.

    Rows with equal coefficients count as one, since a format may split a range in two.
    """
    position = {name: row for row, name in enumerate(converted.row_names)}
    namesakes = [position.get(report.renamed_rows.get(name, name)) for name in original.row_names]
    left = np.ones(converted.num_rows, dtype=bool)
    linearised = []
    for row in original.quadratic_rows:
        if not _is_free(_limits(original, [row])):
            rows = _image(original, row, converted, namesakes[row], left)
            left[rows] = False
            linearised.append(Linearised(row, rows[0], _limits(converted, rows)))

    has_added = np.diff(converted.A[:, original.num_variables :].indptr) > 0
    old = _group(
        original, (r for r in range(original.num_rows) if r not in original.quadratic_rows)
    )
    new = _group(converted, np.flatnonzero(left & ~has_added))
    for key, rows in old.items():
        wanted, found = _limits(original, rows), _limits(converted, new.get(key, []))
        if not same_limits(wanted, found) and key != (b"", b""):
            lost = next((r for r in rows if namesakes[r] not in new.get(key, [])), rows[0])
            raise CheckError(_difference(original, lost, converted, namesakes[lost], found))
    for key, rows in new.items():
        low, high = _limits(converted, rows)
        harmless = low <= 0 <= high if key == (b"", b"") else key in old or _is_free((low, high))
        if not harmless:
            raise CheckError(
                f"row {converted.row_names[rows[0]]} of the converted model is not in the "
                "original; if --break-symmetry added it, pass the report with --report"
            )
    return linearised, np.flatnonzero(left & has_added)


def same_limits(first: Limits, second: Limits, tolerance: float = 0.0) -> bool:
    # MPS stores a range as a width, which costs the last digits of the smaller end.
    size = max((abs(end) for end in first if np.isfinite(end)), default=0.0)
    allowed = tolerance + 1e-14 * size
    return all(a == b or abs(a - b) <= allowed for a, b in zip(first, second, strict=True))


def span(limits: Iterable[float]) -> str:
    return "..".join(f"{end + 0.0:.15g}" for end in limits)


def _is_free(limits: Limits) -> bool:
    return limits == (-np.inf, np.inf)


def _limits(model: Model, rows: list[int]) -> Limits:
    return (
        max((float(model.row_lower[row]) for row in rows), default=-np.inf),
        min((float(model.row_upper[row]) for row in rows), default=np.inf),
    )


def _key(model: Model, row: int) -> RowKey:
    entries = slice(model.A.indptr[row], model.A.indptr[row + 1])
    return model.A.indices[entries].astype(np.int64).tobytes(), model.A.data[entries].tobytes()


def _group(model: Model, rows: Iterable[int]) -> dict[RowKey, list[int]]:
    groups = defaultdict(list)
    for row in rows:
        groups[_key(model, row)].append(int(row))
    return groups


def _image(
    original: Model, row: int, converted: Model, namesake: int | None, left: np.ndarray
) -> list[int]:
    """The row of the same name, and the other half of its range if that was split off."""
    if namesake is None:
        name = original.row_names[row]
        raise CheckError(f"row {name} is missing from the converted model{REPORT_HINT}")
    lost = np.isfinite(_limits(original, [row])) & ~np.isfinite(_limits(converted, [namesake]))
    if lost.any():
        key = _key(converted, namesake)
        ends = converted.row_lower if lost[0] else converted.row_upper
        for other in np.roll(np.arange(converted.num_rows), -namesake).tolist():
            if left[other] and np.isfinite(ends[other]) and _key(converted, other) == key:
                return [namesake, other]
    return [namesake]


def _difference(
    original: Model, row: int, converted: Model, namesake: int | None, found: Limits
) -> str:
    name = original.row_names[row]
    if namesake is None:
        return f"row {name} is missing from the converted model"
    new = converted.A[[namesake]].toarray()[0]
    old = np.zeros_like(new)
    old[: original.num_variables] = original.A[[row]].toarray()[0]
    for i in np.flatnonzero(old != new):
        return (
            f"in row {name}, {converted.variable_names[i]} has the coefficient {old[i]:.17g} "
            f"in the original and {new[i]:.17g} in the converted model"
        )
    return (
        f"row {name} has the limits {span(_limits(original, [row]))} in the original "
        f"and {span(found)} in the converted model"
    )
