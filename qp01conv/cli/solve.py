"""`qp01conv solve`: solve a model, and print or write the answer."""

from typing import Any

import click

from qp01conv.cli import answer, flags, text
from qp01conv.cli.progress import watch
from qp01conv.errors import InfeasibleError, SolverError, UnsupportedError, UsageError
from qp01conv.model import Model, Sense
from qp01conv.planning.for_assignment import is_large_qap
from qp01conv.presolve.chain import Presolved
from qp01conv.reformulation.result import Conversion
from qp01conv.runtime.interrupts import stop_on_interrupt
from qp01conv.runtime.monitor import Monitor
from qp01conv.solvers import catalogue
from qp01conv.solvers.licences import QUADRATIC_LIMITS
from qp01conv.solving import RUN_KEYWORDS, Solution, options_for, solve
from qp01conv.solving.controls import Controls

# The error that each status raises, which sets the exit status.
FAILURES = {"infeasible": InfeasibleError, "unbounded": UnsupportedError, "failed": SolverError}
_ONLY_MULTIPLIERS = (
    "--time-limit ends only the conversion; --total-time-limit ends the whole command"
)


@flags.command("solve", "solve model.lp --total-time-limit 60 -o answer.csv")
@flags.source
@flags.source_format
@flags.sense
@flags.solver
@click.option("--total-time-limit", type=float, metavar="S", help="Seconds for the whole command.")
@click.option("--gap", type=float, metavar="X", help="Stop at this relative gap, such as 0.01.")
@click.option("--solutions", type=int, metavar="K", help="List the K best points, and prove them.")
@flags.start
@click.option("--verbose", is_flag=True, help="Show the solver's own log, on standard error.")
@click.option(
    "--set", multiple=True, metavar="NAME=VALUE", help="A parameter of the solver; repeatable."
)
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
@click.option("--proof", metavar="FILE", help="Write a proof of the final bound, for verify.")
@click.option("--scheduler", metavar="ADDRESS", help="Search the tree on this Dask cluster.")
@flags.solution_output
@flags.as_json
@flags.form
@flags.reformulation
@flags.quiet
def command(
    source: str,
    source_format: str | None,
    sense: Sense | None,
    solver: str,
    output: str | None,
    as_json: bool,
    quiet: bool,
    **keywords: Any,
) -> None:
    """Convert IN, solve it, and answer in its own terms.

    A first Ctrl-C, or SIGTERM, stops with the best point known.
    """
    started = click.get_current_context().meta["started"]
    controls = {name: keywords.pop(name) for name in RUN_KEYWORDS if name in keywords}
    controls["set"] = dict(map(parameter, controls["set"]))
    options = options_for(solver, **flags.given(keywords))
    flags.check_paths(
        [source, controls["start"]], [output, controls["checkpoint"], controls["proof"]]
    )
    has_end = controls["total_time_limit"] is not None or controls["solve_time_limit"] is not None
    if keywords["time_limit"] is not None and not has_end and not quiet:
        text.show([("Note", _ONLY_MULTIPLIERS)])
    checked_controls = Controls(**controls)  # so that a mistake is found before a long read
    answer.check_output(output, as_json)
    model = text.read(source, source_format, sense, quiet)
    answer.check_layout(model, output)

    def note_route(presolved: Presolved, conversion: Conversion | None) -> None:
        if conversion is None:
            lines = text.describe_route(presolved, "tree: each node gets its own bound")
        else:
            lines = text.describe_conversion(conversion, monitor.interrupted)
        # The conversion's own bound and value would only be confused with the answer's.
        if not quiet:
            text.show(line for line in lines if line[0] not in ("Bound", "Feasible"))

    with watch(quiet, plain=controls["verbose"]) as monitor:
        solution = solve(
            model,
            options,
            solver,
            monitor=monitor,
            on_route=note_route,
            started=started,
            **controls,
        )
    with stop_on_interrupt(Monitor()):  # so that a late Ctrl-C does not lose the answer
        if not quiet:
            nodes = text.count(solution.nodes or 0, "node")
            text.show([("Time", f"{solution.seconds:.2f} s, {nodes}")])
            if solver == "scip" and not checked_controls.flag_for_the_tree:
                text.show(_hint_at_auto(solution, model))
        answer.deliver(solution, output, as_json)
    if solution.status in FAILURES:
        raise FAILURES[solution.status](solution.message)
    if solution.objective is None:
        raise SolverError(f"{solution.message}, and no feasible point is known")


def _hint_at_auto(solution: Solution, model: Model) -> text.Lines:
    """Suggest --solver auto if the solve did not finish and a commercial solver is installed."""
    if solution.status not in ("time_limit", "interrupted", "failed"):
        return []
    installed = [catalogue.title(name) for name in QUADRATIC_LIMITS if catalogue.is_installed(name)]
    if not installed or is_large_qap(model):  # no solver is given such a QAP
        return []
    return [("Hint", f"--solver auto may do better, with your {' or '.join(installed)}")]


def parameter(setting: str) -> tuple[str, str]:
    name, equals, value = setting.partition("=")
    if not (name and equals):
        raise UsageError(f"--set is {setting!r}; expected NAME=VALUE")
    return name.strip(), value.strip()
