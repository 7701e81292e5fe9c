"""Give the verifier what it needs for a converted model or a proof, whatever its age.

The verifier shares no code with presolve, so any proof that a report lacks is found again here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from qp01conv.conversion.qap_verifying import check_in_stages
from qp01conv.conversion.relearning import verify_without_report
from qp01conv.conversion.way_back import check_way_back
from qp01conv.errors import CheckError, ReadError, warn
from qp01conv.formats.files import display_name, open_input
from qp01conv.formats.reduction_record import as_recorded, reduction_record
from qp01conv.formats.report import Report, plain, presolve_report
from qp01conv.model import Model
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.result import Reformulation, steps_of
from qp01conv.runtime.long_doubles import full_long_doubles
from qp01conv.verification import Verdict, verify
from qp01conv.verification.editable import check_editable
from qp01conv.verification.proof import Proved, check_proof
from qp01conv.verification.reduction import check_reduction
from qp01conv.verification.symmetry import SymmetryError


@dataclass(frozen=True)
class Verification:
    """What `qp01conv.verify` has proved.

    `status` is "equivalent" for a converted model. For a proof it is the status of its solve, and
    `objective` is the value of its point. `bound` is None unless one was proved. `rows_as_typed`
    says that a file of an earlier release is proved only for points that need no tolerance.
    `error` is the most by which the two objectives can differ. `repaired` says that the original
    was made convex first, and `passed_through` that some of its products stay non-convex.
    """

    status: str
    bound: float | None = None
    objective: float | None = None
    rows_as_typed: bool = False
    error: float | None = None
    repaired: bool = False
    passed_through: bool = False

    @classmethod
    def of(cls, verdict: Verdict) -> Self:
        return cls(
            "equivalent",
            bound=verdict.bound,
            rows_as_typed=verdict.rows_as_typed,
            error=verdict.residual,
            repaired=bool(verdict.repair),
            passed_through=bool(verdict.passed_variables),
        )


@full_long_doubles()
def check_converted(original: Model, converted: Model, report: Report | None) -> Verdict:
    if report is not None:
        original = as_recorded(original, report.content)
    check_reduction(original)
    verdict = _check_equivalent(original, converted, report)
    for_any_sides = verdict
    if report and report.editable:
        for_any_sides = check_editable(original, converted, report, _check_equivalent)
    if report and "schema" in report.content:  # only a stored report goes to `postsolve`
        check_way_back(original, converted, report)
    if verdict.bound_falls_short:
        proved = "no bound" if verdict.bound is None else "only a weaker one"
        warn(
            f"the report's bound is not proved, and verify proves {proved}: it rests on last "
            "digits that a wide range magnifies; give the variables narrower bounds, since "
            "postsolve relies on it to call a point optimal"
        )
    elif for_any_sides.bound_falls_short:
        warn(
            "the report's bound is proved only for the present sides of the editable rows; "
            "verify again after an edit, since postsolve relies on it to call a point optimal"
        )
    if verdict.narrows_tolerance or for_any_sides.narrows_tolerance:
        warn(
            "the proof leaves out the points that break a row with small continuous terms by over "
            "1e-6 of those terms, although such a point can count as feasible; move that row's "
            "side clear of such points, or scale it up"
        )
    if verdict.blurred_rows:
        first, *others = verdict.blurred_rows
        more = f", like {len(others):,} more," if others else ""
        warn(
            f"row {first}{more} keeps its points only as far as the last digits of its terms "
            "allow: its linear form holds cents in doubles, and huge integers can cancel in it; "
            "give them narrower bounds, or type the row in whole numbers"
        )
    return verdict


def _check_equivalent(original: Model, converted: Model, report: Report | None) -> Verdict:
    if verdict := check_in_stages(original, converted, report):
        return verdict
    if report is None:
        return verify_without_report(original, converted)
    if report.breaks_symmetry and report.symmetry_proof is None:
        return _verify_with_new_proof(original, converted, report)
    with report.with_advice_on_edits():
        return verify(original, converted, report)


def report_of(result: Reformulation) -> Report:
    """What a report would hold, for a model that has not been written."""
    report = presolve_report(plain(reduction_record(result.original) | steps_of(result).records()))
    return replace(report, method=result.method, bound=plain(result.bound))


def check_proof_file(
    original: Model, path: str, cores: int = 1, on_progress: Callable[[int], None] = lambda _: None
) -> Proved:
    name = display_name(path)
    try:
        opened = open_input(path)
    except OSError as error:
        raise ReadError(f"cannot read {name}: {error.strerror}") from None
    with opened as stream:
        proved = check_proof(original, stream, name, cores, on_progress)
    if proved.fault_of_the_point:
        warn(
            f"{name} proves only its bound, since its point needs the wider tolerance of the "
            f"release that wrote it: {proved.fault_of_the_point}; solve again for a point"
        )
    return proved


def _verify_with_new_proof(original: Model, converted: Model, record: Report) -> Verdict:
    """An older report has no proof of its symmetries, so find a proof anew, and check it."""
    objective_row = ObjectiveRow.find(original)
    model = objective_row.after if objective_row else original
    found = BrokenSymmetry.within(model, len(record.symmetry_rows))
    try:
        return verify(original, converted, replace(record, symmetry_proof=found.proof))
    except SymmetryError as error:
        raise CheckError(
            f"the report has no proof of its symmetry breaking, and a new search finds none "
            f"({error}); convert the model again"
        ) from None
