import click

from qp01conv import formats
from qp01conv.cli import flags, text
from qp01conv.formats.files import extension
from qp01conv.formats.report import Report, read_report
from qp01conv.verification import verify
from qp01conv.verification.nl_file import read_nl


@click.command("verify")
@flags.source
@click.argument("converted", metavar="CONVERTED")
@click.option(
    "--report", metavar="FILE", help="Needed if convert renamed something or broke symmetry."
)
@flags.source_format
def command(source: str, converted: str, report: str | None, source_format: str | None) -> None:
    """Prove that CONVERTED is convex and equivalent to IN."""
    flags.check_paths([source, converted, report], [])
    original = formats.read(source, source_format)
    record = read_report(report, original) if report else Report()
    read = read_nl if extension(converted) == ".nl" else formats.read
    verdict = verify(original, read(converted), record)
    rows = text.count(verdict.rows, "row")
    if verdict.linearised_rows:
        rows += f" ({verdict.linearised_rows:,} linearised exactly)"
    lines = [
        ("Convex", "yes, as written"),
        ("Kept", f"{text.count(verdict.variables, 'variable')} with types and bounds, {rows}"),
        ("Added", f"{text.count(verdict.added_variables, 'variable')}, cutting off no point"),
        ("Objective", f"equal at every feasible point (rounding error {verdict.residual:.1g})"),
    ]
    if record.symmetry_fixed or record.symmetry_rows:
        fixed = text.count(len(record.symmetry_fixed), "variable")
        ordering = text.count(len(record.symmetry_rows), "ordering row")
        lines.append(("Symmetry", f"{fixed} fixed, {ordering}: declared by the report, not proved"))
    text.show([*lines, ("Verified", f"{converted} is equivalent to {source}")], err=False)
