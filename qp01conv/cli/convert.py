"""`qp01conv convert`: write the convex model and its report."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from qp01conv import formats
from qp01conv.analysis.extremes import extremes
from qp01conv.cli import flags, text
from qp01conv.cli.progress import watch
from qp01conv.conversion.report import build_report
from qp01conv.conversion.row_names import rows_named
from qp01conv.conversion.targets import convert_for_file
from qp01conv.formats.files import is_stream
from qp01conv.formats.given_sense import with_given_sense
from qp01conv.formats.report import write_json
from qp01conv.model import Sense, own_part
from qp01conv.options import Options
from qp01conv.solvers.catalogue import SOLVERS
from qp01conv.solving import start_for


@flags.command("convert", "convert model.lp -o convex.lp --report report.json")
@flags.source
@flags.output
@flags.source_format
@flags.sense
@flags.output_format
@flags.form
@click.option("--report", metavar="FILE", help="Write the JSON report that postsolve needs.")
@click.option(
    "--for",
    "solver",
    type=click.Choice(list(SOLVERS), case_sensitive=False),
    help="Write the form that suits this solver and its licence, and keep the names that it reads.",
)
@click.option(
    "--editable",
    metavar="ROW,...",
    multiple=True,
    help="Keep the file exact whatever sides these rows are given later. * stands for any text.",
)
@flags.start
@flags.reformulation
@flags.quiet
def command(
    source: str,
    output: str,
    source_format: str | None,
    sense: Sense | None,
    target_format: str | None,
    report: str | None,
    solver: str | None,
    editable: tuple[str, ...],
    start: str | None,
    quiet: bool,
    **keywords: Any,
) -> None:
    """Write a convex MIQP that has the same optimum as IN.

    A first Ctrl-C, or SIGTERM, stops the search for multipliers and still writes a valid model.
    """
    started = time.monotonic()
    options = Options(**flags.given(keywords))
    target_format = formats.output_format(output, target_format)
    name_files = formats.name_files(output, target_format)
    flags.check_paths([source, start], [output, *name_files, report])
    model = text.read(source, source_format, sense, quiet)
    editable_rows = rows_named(own_part(model).row_names, editable)
    if not quiet and not editable_rows:
        text.show(text.describe_gain(text.gain_of_reducing(model, options)))
    point = start_for(model, start)
    with watch(quiet) as monitor:
        fitted = convert_for_file(
            model, flags.given(keywords), solver, editable_rows, monitor, point
        )
        conversion = fitted.conversion
        was_cut_short = monitor.interrupted
        # Write while Ctrl-C is still caught, so that a late Ctrl-C does not lose the result.
        written = formats.write(conversion.result.model, output, target_format, solver)
        if report:
            content = build_report(conversion, fitted.options, written) | {"for": solver}
            _write_report(with_given_sense(content, sense), report)
    if not quiet:
        lines = text.describe_conversion(conversion, was_cut_short)
        if editable_rows:
            rows = text.count(len(editable_rows), "row")
            lines.append(("Editable", f"{rows}; the file and its bound hold for any sides"))
        lines += [("Solver", remark) for remark in fitted.remarks]
        if found := extremes(model):
            advice = "change their units, or use solve, which does"
            lines.append(("Scale", f"solvers may mishandle {'; '.join(found)}; {advice}"))
        lines.append(("Wrote", text.describe_file(output, written)))
        text.show([*lines, ("Time", f"{time.monotonic() - started:.2f} s")])


def _write_report(content: dict[str, Any], path: str) -> None:
    """Write the report. If that fails, remove any older report, as it would not fit the model."""
    try:
        write_json(content, path)
    except BaseException:
        if not is_stream(path):
            with suppress(OSError):
                Path(path).unlink()
        raise
