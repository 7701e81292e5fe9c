"""Find the original's variables and rows in the converted model."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model, linear_rows
from qp01conv.verification.whole_rows import Limits, whole_limits

RowKey = tuple[bytes, bytes]
_NO_TERMS = b"", b""  # the key of an empty row
_REPORT_HINT = "; if convert renamed it, pass the report with --report"


def check_renaming(converted: Model, report: Report) -> None:
    """Refuse a variable that has the old name of a renamed variable, and could pass for it."""
    given_up = report.renamed_variables.keys() - set(report.renamed_variables.values())
    if reused := given_up.intersection(converted.variable_names):
        raise CheckError(f"the report renames {min(reused)}, but the converted model has that name")


def column_order(original: Model, converted: Model, report: Report) -> np.ndarray:
    """The converted model's columns, with the original's variables first and in order."""
    position = {name: i for i, name in enumerate(converted.variable_names)}
    kept = []
    for name in original.variable_names:
        i = position.get(report.renamed_variables.get(name, name))
        if i is None:
            raise CheckError(f"variable {name} is missing from the converted model{_REPORT_HINT}")
        kept.append(i)
    if len(set(kept)) < len(kept):
        raise CheckError("the report gives two variables the same name")
    return np.r_[kept, np.setdiff1d(np.arange(converted.num_variables), kept)].astype(int)


def reordered(converted: Model, order: np.ndarray) -> Model:
    return converted.replace(
        Q=converted.Q[order][:, order],
        q=converted.q[order],
        A=converted.A[:, order],
        quadratic_rows={r: P.tocsr()[order][:, order] for r, P in converted.quadratic_rows.items()},
        lower=converted.lower[order],
        upper=converted.upper[order],
        integer=converted.integer[order],
        variable_names=[converted.variable_names[i] for i in order],
    )


def with_whole_rows(original: Model, converted: Model, report: Report) -> tuple[Model, int]:
    """The original with whole rows in place of those in rounded decimals, and their number.

    A row's namesake is the converted model's row of the same name. A row is only exchanged for its
    namesake if both accept the same integer points.
    """
    limits = tolerances.row_limits(original)
    box = np.stack(tolerances.variable_bounds(original))
    namesakes = _namesakes(original, converted, report)
    A = original.A
    data = A.data.copy()
    sides = np.stack([original.row_lower, original.row_upper])
    count = 0
    is_rounded = linear_rows(original) & limits.discrete & ~limits.exact
    for row in np.flatnonzero(is_rounded).tolist():
        namesake = namesakes[row]
        if namesake is None:
            continue
        columns, typed = row_entries(A, row)
        new_columns, whole = row_entries(converted.A, namesake)
        comparable = np.array_equal(columns, new_columns) and np.isfinite(box[:, columns]).all()
        if not comparable:
            continue
        is_whole = (whole == whole.round()).all()
        if not is_whole or whole @ typed <= 0:  # the two must point the same way
            continue
        accepted = limits.lower[row], limits.upper[row]
        sides[:, row], is_same = whole_limits(typed, accepted, whole, box[:, columns])
        if not is_same:
            raise CheckError(
                f"row {original.row_names[row]} is in whole numbers in the converted model, "
                "and does not provably accept the same points as the original's"
            )
        data[A.indptr[row] : A.indptr[row + 1]] = whole
        count += 1
    if count:
        A = sp.csr_array((data, A.indices, A.indptr), A.shape)
        original = original.replace(A=A, row_lower=sides[0], row_upper=sides[1])
    return original, count


def restrict(original: Model, converted: Model, report: Report) -> Model:
    """The original with the fixings and rows that the report declares as symmetry breaking."""
    if not report.breaks_symmetry:
        return original
    n = original.num_variables
    lower, upper = tolerances.variable_bounds(original)
    number = {name: i for i, name in enumerate(original.variable_names)}
    for name, value in report.symmetry_fixed.items():
        i = number.get(name)
        if i is None or not (original.binary[i] and value in (lower[i], upper[i])):
            raise CheckError(f"the report fixes {name} at {value}, which the original rules out")
        lower[i] = value
        upper[i] = value
    added = _ordering_rows(original, converted, report)
    return original.replace(
        A=sp.vstack([original.A, converted.A[added][:, :n]]),
        row_lower=np.r_[original.row_lower, converted.row_lower[added]],
        row_upper=np.r_[original.row_upper, converted.row_upper[added]],
        row_names=original.row_names + report.symmetry_rows,
        lower=lower,
        upper=upper,
    )


def _ordering_rows(original: Model, converted: Model, report: Report) -> np.ndarray:
    """Find the report's ordering rows, which must be new, linear and free of added variables."""
    if len(set(report.symmetry_rows)) < len(report.symmetry_rows):
        raise CheckError("the report names an ordering row twice")
    position = {name: row for row, name in enumerate(converted.row_names)}
    rows = [position.get(report.renamed_rows.get(name, name)) for name in report.symmetry_rows]
    for name, row in zip(report.symmetry_rows, rows, strict=True):
        is_foreign = row is None or row in converted.quadratic_rows or name in original.row_names
        if is_foreign or converted.A[[row]][:, original.num_variables :].nnz:
            raise CheckError(f"the converted model lacks the report's ordering row {name}")
    return np.array(rows, dtype=int)


def check_types(original: Model, converted: Model) -> None:
    """The original's variables must keep their bounds, and their types unless they are fixed."""
    n = original.num_variables
    old = np.stack(tolerances.variable_bounds(original), axis=1)
    new = np.stack(tolerances.variable_bounds(converted), axis=1)[:n]
    # `old` and `new` have a line for each variable, with its lower and its upper bound.
    has_other_type = (original.integer != converted.integer[:n]) & (old[:, 0] != old[:, 1])
    if has_other_type.any():
        i = has_other_type.argmax()
        raise CheckError(
            f"variable {original.variable_names[i]} is {_type(original, i)} in the original "
            f"and {_type(converted, i)} in the converted model"
        )
    has_other_bounds = (old != new).any(axis=1)
    if has_other_bounds.any():
        i = has_other_bounds.argmax()
        message = (
            f"variable {original.variable_names[i]} has the bounds {span(old[i])} in the original "
            f"and {span(new[i])} in the converted model"
        )
        if original.binary[i] and new[i, 0] == new[i, 1]:
            message += "; if --break-symmetry fixed it, pass the report with --report"
        raise CheckError(message)


def _type(model: Model, variable: np.integer) -> str:
    return "integer" if model.integer[variable] else "continuous"


@dataclass(frozen=True)
class Linearised:
    """A quadratic row of the original, and the row and limits that stand for it."""

    original_row: int
    row: int
    limits: Limits
    parts: tuple[int, ...]  # `row`, and its twin if a format has split a range in two
    # Whether an earlier release may have put bits into the row, and rounded their offsets' terms.
    has_residues: bool = False


def match_rows(
    original: Model, converted: Model, report: Report
) -> tuple[list[Linearised], np.ndarray]:
    """Check the linear rows. Returns the quadratic ones, and the rows that are left over.

    Rows with equal coefficients count as one, since a format may split a range in two.
    """
    namesakes = _namesakes(original, converted, report)
    is_unmatched = np.ones(converted.num_rows, dtype=bool)
    has_old_bits = report.predates_exact_bits and bool(report.content.get("integers"))
    has_no_namesake = np.ones(converted.num_rows, dtype=bool)
    has_no_namesake[[row for row in namesakes if row is not None]] = False
    linearised = []
    for row in original.quadratic_rows:
        if not _is_free(_limits(original, [row])):
            rows = _image(original, row, converted, namesakes[row], is_unmatched, has_no_namesake)
            is_unmatched[rows] = False
            has_residues = has_old_bits and original.row_names[row] not in report.editable
            limits = _limits(converted, rows)
            linearised.append(Linearised(row, rows[0], limits, tuple(rows), has_residues))

    for row in converted.quadratic_rows:
        if is_unmatched[row] and not _is_free(_limits(converted, [row])):
            raise CheckError(f"the quadratic row {converted.row_names[row]} is not in the original")
    has_added = np.diff(converted.A[:, original.num_variables :].indptr) > 0
    unchanged = np.flatnonzero(is_unmatched & ~has_added)
    _check_linear_rows(original, converted, unchanged, namesakes)
    return linearised, np.flatnonzero(is_unmatched & has_added)


def _check_linear_rows(
    original: Model, converted: Model, candidates: np.ndarray, namesakes: list[int | None]
) -> None:
    """The original's linear rows must say just what these rows of the converted model say."""
    old = by_terms(original, np.flatnonzero(linear_rows(original)))
    new = by_terms(converted, candidates)
    before = tolerances.row_limits(original)
    after = tolerances.row_limits(converted)
    for key, rows in old.items():
        images = new.get(key, [])
        found = _limits(converted, images)
        if before.exact[rows[0]]:
            same = _accepted(before, rows) == _accepted(after, images)
        else:
            same = _limits(original, rows) == found
        if key == _NO_TERMS:  # an empty row may be left out, unless it leaves no point
            low, high = _accepted(before, rows)
            if not low <= 0 <= high:
                raise CheckError("the original's rows and bounds leave no feasible point")
        elif not same:
            lost = next((row for row in rows if namesakes[row] not in images), rows[0])
            raise CheckError(_difference(original, lost, converted, namesakes[lost], found))
    for key, rows in new.items():
        low, high = _accepted(after, rows)
        if key == _NO_TERMS:
            is_harmless = low <= 0 and high >= 0
        else:
            is_matched = key in old
            is_harmless = is_matched or _is_free((low, high))
        if not is_harmless:
            raise CheckError(
                f"row {converted.row_names[rows[0]]} of the converted model is not in the "
                "original; if --break-symmetry added it, pass the report with --report"
            )


def check_same_sides(original: Model, converted: Model) -> None:
    """Matched linear rows must accept just the same values. No text format has rounded these."""
    before = tolerances.row_limits(original)
    after = tolerances.row_limits(converted)
    images = by_terms(converted, np.flatnonzero(linear_rows(converted)))
    for key, rows in by_terms(original, np.flatnonzero(linear_rows(original))).items():
        if key != _NO_TERMS and _accepted(before, rows) != _accepted(after, images.get(key, [])):
            raise CheckError(f"row {original.row_names[rows[0]]} has other sides after presolve")


def _namesakes(original: Model, converted: Model, report: Report) -> list[int | None]:
    """For each of the original's rows, the converted model's row of that name, if there is one."""
    position = {name: row for row, name in enumerate(converted.row_names)}
    return [position.get(report.renamed_rows.get(name, name)) for name in original.row_names]


def _accepted(limits: tolerances.RowLimits, rows: list[int]) -> Limits:
    """The values that all of these rows accept, with their tolerance."""
    return limits.lower[rows].max(initial=-np.inf), limits.upper[rows].min(initial=np.inf)


def span(limits: Iterable[float]) -> str:
    """The limits as "low..high", for a message."""
    return "..".join(f"{float(end) + 0.0:.16g}" for end in limits)


def _is_free(limits: Limits) -> bool:
    return limits == (-np.inf, np.inf)


def _limits(model: Model, rows: list[int]) -> Limits:
    """The tightest sides of these rows, as typed."""
    return (
        max((float(model.row_lower[row]) for row in rows), default=-np.inf),
        min((float(model.row_upper[row]) for row in rows), default=np.inf),
    )


def _key(model: Model, row: int) -> RowKey:
    """The row's columns and coefficients as bytes, so that equal rows have equal keys."""
    columns, values = row_entries(model.A, row)
    return columns.astype(np.int64).tobytes(), values.tobytes()


def by_terms(model: Model, rows: Iterable[int]) -> dict[RowKey, list[int]]:
    """The rows, grouped by their coefficients."""
    groups = defaultdict(list)
    for row in rows:
        groups[_key(model, row)].append(int(row))
    return groups


def _image(
    original: Model,
    row: int,
    converted: Model,
    namesake: int | None,
    is_unmatched: np.ndarray,
    may_be_half: np.ndarray,
) -> list[int]:
    """The row of the same name, and the other half of its range if that was split off."""
    if namesake is None:
        name = original.row_names[row]
        raise CheckError(f"row {name} is missing from the converted model{_REPORT_HINT}")
    if not is_unmatched[namesake]:
        raise CheckError(f"row {converted.row_names[namesake]} stands for two of the original's")
    # For the lower and the upper side, whether the original's row has it and the namesake lacks it.
    is_lost = np.isfinite(_limits(original, [row])) & ~np.isfinite(_limits(converted, [namesake]))
    if not is_lost.any():
        return [namesake]
    key = _key(converted, namesake)
    ends = converted.row_lower if is_lost[0] else converted.row_upper
    # The other half is usually the next row, so the search starts at the namesake.
    for other in np.roll(np.arange(converted.num_rows), -namesake).tolist():
        has_lost_end = is_unmatched[other] and may_be_half[other] and np.isfinite(ends[other])
        has_same_terms = has_lost_end and _key(converted, other) == key
        if has_same_terms and have_same_products(converted, namesake, other):
            return [namesake, other]
    return [namesake]


def have_same_products(model: Model, row: int, other: int) -> bool:
    first = model.quadratic_rows.get(row)
    second = model.quadratic_rows.get(other)
    if first is None or second is None:
        return first is second
    return not (first != second).nnz


def _difference(
    original: Model, row: int, converted: Model, namesake: int | None, found: Limits
) -> str:
    """How the row differs from its namesake, in words."""
    name = original.row_names[row]
    if namesake is None:
        return f"row {name} is missing from the converted model"
    new = converted.A[[namesake]].toarray()[0]
    old = np.zeros_like(new)
    old[: original.num_variables] = original.A[[row]].toarray()[0]
    differs = old != new
    if differs.any():
        i = differs.argmax()
        return (
            f"in row {name}, {converted.variable_names[i]} has the coefficient {old[i]:.17g} "
            f"in the original and {new[i]:.17g} in the converted model"
        )
    return (
        f"row {name} has the limits {span(_limits(original, [row]))} in the original "
        f"and {span(found)} in the converted model"
    )
