from dataclasses import replace
from decimal import ROUND_UP, Context

import click

from qp01conv import formats
from qp01conv.cli import flags, text
from qp01conv.errors import CheckError
from qp01conv.formats.given_sense import sense_for_report
from qp01conv.formats.report import Report, read_report
from qp01conv.model import Model, Sense
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.verification import Verdict, verify
from qp01conv.verification.symmetry import SymmetryError


@flags.command("verify", "verify model.lp convex.lp --report report.json")
@flags.source
@click.argument("converted", metavar="CONVERTED")
@click.option(
    "--report",
    metavar="FILE",
    help="Prove its bound too. Needed if convert renamed something or broke symmetry.",
)
@flags.source_format
@flags.sense
@flags.quiet
def command(
    source: str,
    converted: str,
    report: str | None,
    source_format: str | None,
    sense: Sense | None,
    quiet: bool,
) -> None:
    """Prove that CONVERTED is convex and equivalent to IN."""
    flags.check_paths([source, converted, report], [])
    sense = sense_for_report(report, sense)
    original = formats.read(source, source_format, sense)
    record = read_report(report, original) if report else Report()
    model = formats.read(converted)
    if record.breaks_symmetry and record.symmetry_proof is None:
        verdict = _verify_with_new_proof(original, model, record)
    else:
        verdict = verify(original, model, record)
    as_read = f"{source} with --sense {sense}" if sense else source
    conclusion = "Verified", f"{converted} is equivalent to {as_read}"
    if not quiet:
        text.show([*_describe(verdict, record), conclusion], err=False)


def _verify_with_new_proof(original: Model, converted: Model, record: Report) -> Verdict:
    """An older report has no proof of its symmetries. One from the builder is checked like any."""
    step = ObjectiveRow.find(original)
    found = BrokenSymmetry.within(step.after if step else original, len(record.symmetry_rows))
    try:
        return verify(original, converted, replace(record, symmetry_proof=found.proof))
    except SymmetryError as error:
        raise CheckError(
            f"the report has no proof of its symmetry breaking, and a new search finds none "
            f"({error}); convert the model again"
        ) from None


def _describe(verdict: Verdict, record: Report) -> text.Lines:
    rows = text.count(verdict.rows, "row")
    if verdict.linearised_rows:
        rows += f" ({verdict.linearised_rows:,} linearised exactly)"
    if verdict.whole_rows:
        rows += f" ({verdict.whole_rows:,} in whole numbers, with the same points)"
    added = text.count(verdict.added_variables, "variable")
    if verdict.joint_rows:
        added += f" and {text.count(verdict.joint_rows, 'row')} between them"
    error = f"to within {_rounded_up(verdict.residual)}" if verdict.residual else "exactly"
    lines = [
        ("Convex", "yes, as written"),
        ("Kept", f"{text.count(verdict.variables, 'variable')} with types and bounds, {rows}"),
        ("Added", f"{added}, cutting off no point"),
        ("Objective", f"equal at every feasible point, {error}"),
    ]
    if spellings := record.content.get("spellings"):
        variables = text.count(sum(len(entry["variables"]) for entry in spellings), "variable")
        lines.append(("Simplified", f"{variables} spelled out; the dropped rows add nothing"))
    if penalties := record.content.get("penalties"):
        rows = text.count(sum(square["row"] is not None for square in penalties["squares"]), "row")
        lines.append(("Penalties", f"{rows}: proved to keep an optimum"))
    if removed := record.content.get("removed"):
        lines.append(("Removed", f"{text.count(len(removed), 'variable')}, at their best values"))
    if verdict.repair:
        share = _rounded_up(verdict.repair)
        lines.append(("Repaired", f"rounded data made convex first, by {share} of their squares"))
    if verdict.rows_as_typed:
        lines.append(
            ("Feasible", "means with no tolerance on rows, as in the release that wrote it")
        )
    if record.breaks_symmetry:
        fixed = text.count(len(record.symmetry_fixed), "variable")
        ordering = text.count(len(record.symmetry_rows), "ordering row")
        lines.append(("Symmetry", f"{fixed} fixed, {ordering}: proved to keep an optimum"))
    if record.bound is not None:
        lines.append(("Bound", f"{text.number(record.bound)}, proved from the relaxation"))
    return lines


def _rounded_up(error: float) -> str:
    return f"{float(Context(prec=2, rounding=ROUND_UP).create_decimal(error)):g}"
