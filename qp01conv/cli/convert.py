import time
from typing import Any

import click

from qp01conv import formats
from qp01conv.cli import flags, text
from qp01conv.cli.progress import watch
from qp01conv.conversion import build_report
from qp01conv.formats.report import write_json
from qp01conv.interrupts import stop_on_interrupt
from qp01conv.monitor import Monitor
from qp01conv.options import Options
from qp01conv.reformulation.pipeline import convert


@click.command("convert")
@flags.source
@flags.output
@flags.source_format
@flags.output_format
@flags.form
@click.option("--report", metavar="FILE", help="Write the JSON report that postsolve needs.")
@flags.reformulation
@flags.quiet
def command(
    source: str,
    output: str,
    source_format: str | None,
    target_format: str | None,
    report: str | None,
    quiet: bool,
    **keywords: Any,
) -> None:
    """Write a convex MIQP that has the same optimum as IN.

    A first Ctrl-C stops the search for multipliers and still writes a valid model.
    """
    started = time.monotonic()
    options = Options(**flags.given(keywords))
    target_format = formats.output_format(output, target_format)
    flags.check_paths([source], [output, *formats.name_files(output, target_format), report])
    model = formats.read(source, source_format)
    with watch(quiet) as monitor:
        conversion = convert(model, options, monitor)
    # A first Ctrl-C that comes just too late for the search must not cost the result.
    with stop_on_interrupt(Monitor(interrupted=monitor.interrupted)):
        written = formats.write(conversion.result.model, output, target_format)
        if report:
            write_json(build_report(conversion, options, written), report)
    if not quiet:
        lines = text.describe_conversion(conversion, monitor.interrupted)
        lines.append(("Wrote", text.describe_file(output, written)))
        text.show([*lines, ("Time", f"{time.monotonic() - started:.2f} s")])
