"""`qp01conv bound`: print a certified bound, and write no model."""

import time
from typing import Any

import click

from qp01conv.cli import compare, flags, text
from qp01conv.cli.progress import watch
from qp01conv.conversion.bounding import with_best_bound
from qp01conv.conversion.report import summarise
from qp01conv.errors import UsageError
from qp01conv.formats.report import write_json
from qp01conv.model import Sense
from qp01conv.options import Options


@flags.command("bound", "bound model.lp --compare")
@flags.source
@flags.source_format
@flags.sense
@flags.as_json
@click.option(
    "--compare", "comparing", is_flag=True, help="Tabulate each method's bound, size and time."
)
@click.option("--plot", metavar="FILE", help="Compare, and draw the bound against added rows.")
@flags.form
@flags.reformulation
@flags.quiet
def command(
    source: str,
    source_format: str | None,
    sense: Sense | None,
    as_json: bool,
    comparing: bool,
    plot: str | None,
    quiet: bool,
    **keywords: Any,
) -> None:
    """Print a certified bound on the optimum of IN."""
    started = time.monotonic()
    options = Options(**flags.given(keywords))
    if options.method == "none":
        raise UsageError("method none finds no bound")
    if comparing or plot is not None:
        flags.check_paths([source], [plot])
        compare.run(source, source_format, sense, options, plot, as_json, quiet)
        return
    model = text.read(source, source_format, sense, quiet)
    with watch(quiet) as monitor:
        conversion = with_best_bound(model, options, monitor)
    if not quiet:
        lines = text.describe_conversion(conversion, monitor.interrupted)
        text.show([*lines, ("Time", f"{time.monotonic() - started:.2f} s")])
    if as_json:
        write_json(summarise(conversion), "-")
    else:
        click.echo(float(conversion.result.bound))
