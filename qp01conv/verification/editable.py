"""Check that a converted model stays exact for any sides of its editable rows.

Each such row must be there under its own name, with its own sides and terms, and nothing else may
rest on it. `verify` has compared the quadratic ones, with no editable row as a premise.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qp01conv.core.hidden_rows import with_hidden_rows
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.formats.output import is_ranged
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.equivalence import Verdict, verify
from qp01conv.verification.matching import have_same_products
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.rows import row_polynomials

_FAR = 1e3  # times a row's terms; the rounding of a larger side could hide a change in them

Check = Callable[[Model, Model, Report], Verdict]  # raises CheckError unless they are equivalent


def check_editable(
    original: Model, converted: Model, report: Report, check: Check = verify
) -> Verdict:
    """Raise CheckError unless the two models, which `check` has passed, may be edited.

    Returns the verdict on the models without the editable rows.
    """
    if unknown := report.editable.keys() - set(original.row_names):
        raise CheckError(f"the report's editable row {min(unknown)} is not in the original")
    if _drops_points(report):
        raise CheckError("the report removes points that other sides of its editable rows may need")
    own_names = [report.renamed_rows.get(name, name) for name in original.row_names]
    own_rows = [row for row, name in enumerate(original.row_names) if name in report.editable]
    place = {name: row for row, name in enumerate(converted.row_names)}
    ranged = is_ranged(original)
    spelled = _spelled_rows(report)
    images = {}
    for row in own_rows:
        typed_name = original.row_names[row]
        names = [own_names[row]]
        # A format may have moved a range's upper side to a row of its own.
        half = f"{own_names[row]}_upper"
        if ranged[row] and half in place and half not in own_names:
            names.append(half)
        parts = [place[name] for name in names if name in place]
        # Whichever name the user edits, it must be this row's alone.
        is_named = {typed_name, names[0]} & place.keys() == {names[0]}
        is_own = is_named and own_names.count(names[0]) == 1 and typed_name not in spelled
        if not (is_own and _is_copy(original, row, converted, parts, report)):
            raise CheckError(f"the editable row {typed_name} is not kept as typed")
        images[row] = parts
    hidden = with_hidden_rows(original, own_rows)
    all_parts = [part for parts in images.values() for part in parts]
    without = with_hidden_rows(converted, all_parts)
    verdict = _verify_edited(check, hidden, without, report, "without the")

    sizes = row_polynomials(original).sizes(charged_reach(hidden), original.num_rows)
    limits = {row: float(_FAR * sizes[row]) for row in own_rows if row in original.quadratic_rows}
    near = _with_sides_within(original, limits)
    if near is not original:
        part_limits = {part: limit for row, limit in limits.items() for part in images[row]}
        edited = _with_sides_within(converted, part_limits)
        _verify_edited(
            check, near, edited, replace(report, bound=None), "with smaller sides in the"
        )
    return verdict


def _verify_edited(
    check: Check, original: Model, converted: Model, report: Report, edit: str
) -> Verdict:
    try:
        return check(original, converted, report)
    except CheckError as error:
        raise CheckError(
            f"the models are equivalent as they stand, but not {edit} editable rows: {error}"
        ) from None


def _with_sides_within(model: Model, limits: dict[int, float]) -> Model:
    """The model with no finite side of these rows larger than its limit; itself if none is."""
    most = np.array([limits.get(row, np.inf) for row in range(model.num_rows)])
    sides = np.stack([model.row_lower, model.row_upper])
    near = np.where(np.isfinite(sides), sides.clip(-most, most), sides)
    if np.array_equal(near, sides):
        return model
    return model.replace(row_lower=near[0], row_upper=near[1])


def _spelled_rows(report: Report) -> set[str]:
    """The rows that a spelling drops or rewrites, which `verify` then does not compare as typed."""
    entries = report.content.get("spellings") or ()
    return {name for entry in entries for name in (*entry["implied"], *entry["rewritten"])}


def _drops_points(report: Report) -> bool:
    records = report.content
    has_spelled = any(entry["variables"] for entry in records.get("spellings") or ())
    has_reduced = any(records.get(key) for key in ("penalties", "removed", "norm_equations"))
    return has_spelled or has_reduced or report.breaks_symmetry


def _is_copy(original: Model, row: int, converted: Model, parts: list[int], report: Report) -> bool:
    """Whether these rows have the row's sides, and its terms if it is linear."""
    sides = original.row_lower[row], original.row_upper[row]
    wanted = [sides] if len(parts) == 1 else [(sides[0], np.inf), (-np.inf, sides[1])]
    if wanted != [(converted.row_lower[part], converted.row_upper[part]) for part in parts]:
        return False
    terms = [_linear_terms(converted, part) for part in parts]
    if row in original.quadratic_rows:
        are_alike = terms[0] == terms[-1] and have_same_products(converted, parts[0], parts[-1])
        # `verify` compares no row that lacks sides.
        return bool(np.isfinite(sides).any()) and are_alike
    own = _linear_terms(original, row)
    renamed = {report.renamed_variables.get(name, name): a for name, a in own.items()}
    is_linear = converted.quadratic_rows.keys().isdisjoint(parts)
    return is_linear and all(found == renamed for found in terms)


def _linear_terms(model: Model, row: int) -> dict[str, float]:
    columns, values = row_entries(model.A, row)
    return {model.variable_names[i]: a for i, a in zip(columns, values, strict=True)}
