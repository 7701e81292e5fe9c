import time
from typing import Any

import click

from qp01conv import formats
from qp01conv.cli import answer, flags, text
from qp01conv.cli.progress import watch
from qp01conv.errors import InfeasibleError, SolverError, UnsupportedError
from qp01conv.presolve.chain import Presolved
from qp01conv.reformulation.result import Conversion
from qp01conv.solvers import SOLVERS, options_for, solve

FAILURES = {"infeasible": InfeasibleError, "unbounded": UnsupportedError, "failed": SolverError}


@click.command("solve")
@flags.source
@flags.source_format
@click.option("--solver", type=click.Choice(list(SOLVERS)), default="scip", show_default=True)
@click.option(
    "--solve-time-limit",
    type=float,
    metavar="S",
    help="Seconds for the solver, after the conversion.  [default: no limit]",
)
@click.option(
    "--checkpoint",
    metavar="FILE",
    help="Save the search here now and then and on a stop; resume from it if it exists.",
)
@click.option("--scheduler", metavar="ADDRESS", help="Search the tree on this Dask cluster.")
@flags.solution_output
@flags.as_json
@flags.form
@flags.reformulation
@flags.quiet
def command(
    source: str,
    source_format: str | None,
    solver: str,
    solve_time_limit: float | None,
    checkpoint: str | None,
    scheduler: str | None,
    output: str | None,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> None:
    """Convert IN, solve it, and answer in its own terms.

    A first Ctrl-C stops with the best point known.
    """
    started = time.monotonic()
    options = options_for(solver, **flags.given(keywords))
    flags.check_paths([source], [output, checkpoint])
    model = formats.read(source, source_format)
    answer.check_output(model, output, as_json)
    summary: text.Lines = []

    def note_route(presolved: Presolved, conversion: Conversion | None) -> None:
        if conversion is None:
            summary.extend(text.describe_route(presolved, "tree: each node gets its own bound"))
        else:
            summary.extend(text.describe_conversion(conversion, monitor.interrupted))

    with watch(quiet) as monitor:
        solution = solve(
            model, options, solver, solve_time_limit, monitor, note_route, checkpoint, scheduler
        )
    if not quiet:
        # The conversion's own bound and value would only be confused with the answer's.
        lines = [line for line in summary if line[0] not in ("Bound", "Feasible")]
        text.show([*lines, ("Time", f"{time.monotonic() - started:.2f} s")])
    answer.deliver(solution, output, as_json)
    if solution.status in FAILURES:
        raise FAILURES[solution.status](solution.message)
    if solution.objective is None:
        raise SolverError(f"{solution.message}, and no feasible point is known")
