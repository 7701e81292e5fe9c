"""`qp01conv verify`: check a converted model, or a proof file."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_UP, Context

import click

from qp01conv import formats
from qp01conv.analysis.extremes import extremes
from qp01conv.cli import flags, text
from qp01conv.cli.progress import watch
from qp01conv.conversion.converted_file import ConvertedFile
from qp01conv.conversion.verifying import check_converted, check_proof_file
from qp01conv.errors import ReadError, UsageError, warn
from qp01conv.formats.files import extension
from qp01conv.formats.given_sense import sense_for_report
from qp01conv.formats.report import Report, read_report
from qp01conv.model import Model, Sense, reduction_of
from qp01conv.runtime.streams import errors_muted, output_diverted
from qp01conv.verification import Verdict

_DIGITS = 15  # all that a double is sure to hold
_AS_TYPED = "Feasible", "means with no tolerance on rows, as in the release that wrote it"


@flags.command("verify", "verify model.lp convex.lp --report report.json")
@flags.source
@click.argument("converted", metavar="[CONVERTED]", required=False)
@click.option("--proof", metavar="FILE", help="Check this proof from solve, in place of CONVERTED.")
@click.option(
    "--threads", type=click.IntRange(1), default=1, metavar="N", help="Cores for checking a proof."
)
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
    converted: str | None,
    proof: str | None,
    threads: int,
    report: str | None,
    source_format: str | None,
    sense: Sense | None,
    quiet: bool,
) -> None:
    """Prove that CONVERTED is convex and equivalent to IN, or check a proof about IN."""
    flags.check_paths([source, converted, report, proof], [])
    if proof is not None and converted is None and report is None:
        _check_proof(formats.read(source, source_format, sense), source, proof, threads, quiet)
        return
    if converted is None or proof is not None:
        raise UsageError(
            "give either CONVERTED, with its --report if there is one, or --proof FILE"
        )
    given_sense = sense
    sense = sense_for_report(report, sense)
    original = formats.read(source, source_format, sense)
    record = read_report(report, original) if report else None
    file = _read_converted(converted, original)
    with errors_muted(), output_diverted():  # SciPy's HiGHS prints stray lines on some models
        verdict = check_converted(original, file.model, record)
    file.check_columns(record)
    as_read = f"{source} with --sense {sense}" if sense else source
    checked = converted if file.is_plain else f"{converted}, as qp01conv reads it,"
    conclusion = ("Verified", f"{checked} is equivalent to {as_read}")
    lines = [*_describe_helpers(original), *_describe(verdict, record or Report(), original.sense)]
    if not quiet:
        text.show([*lines, *_describe_scale(file.model), conclusion], err=False)
        return
    # The files decide these, and they weaken what the exit status means.
    caveats = {"Repaired", "Feasible"}
    if verdict.passed_variables:
        caveats.add("Convex")
    if sense != given_sense:
        caveats.add("Verified")
    _warn_of([*lines, conclusion], caveats)


def _warn_of(lines: text.Lines, labels: set[str]) -> None:
    """Show the lines with these labels as warnings, which --quiet does not hide."""
    for label, words in lines:
        if label in labels:
            warn(f"{label}: {words}")


def _describe_scale(converted: Model) -> text.Lines:
    found = extremes(converted)
    return [("Scale", f"solvers may mishandle {'; '.join(found)}")] if found else []


def _read_converted(path: str, original: Model) -> ConvertedFile:
    try:
        return ConvertedFile.read(path, original)
    except ReadError as error:
        if extension(path).removeprefix(".") in formats.WRITE_FORMATS:
            raise
        advice = "a proof goes after --proof, and postsolve checks a solution"
        raise ReadError(f"{error}\nThis should be a converted model: {advice}") from None


def _check_proof(original: Model, source: str, path: str, cores: int, quiet: bool) -> None:
    with watch(quiet, stops=False) as monitor:

        def show_nodes(nodes: int) -> None:
            monitor.nodes = nodes

        monitor.show("checking the proof")
        proved = check_proof_file(original, path, cores, show_nodes)
    nodes = text.count(proved.nodes, "node")
    lines = [
        *_describe_helpers(original),
        ("Tree", f"{nodes}, with every bound and symmetry checked"),
    ]
    if proved.objective is not None:
        lines.append(("Point", f"feasible, and worth {text.number(proved.objective, _DIGITS)}"))
    if proved.bound is not None:
        lines.append(("Bound", _bound_in_words(proved.bound, original.sense)))
    if proved.rows_as_typed:
        lines.append(_AS_TYPED)
    if proved.status == "optimal":
        conclusion = "the point is optimal for"
    elif proved.status == "infeasible":
        conclusion = "no point is feasible in"
    elif proved.bound is not None:
        conclusion = "no point passes the bound in"
    else:
        conclusion = "it claims no bound for"
    lines.append(("Verified", f"{conclusion} {source}"))
    if quiet:
        _warn_of(lines, {"Feasible"} if proved.status == "optimal" else {"Feasible", "Verified"})
    else:
        text.show(lines, err=False)


def _describe_helpers(original: Model) -> text.Lines:
    words = "each helper is a product of binaries, and together they give exactly its terms"
    return [("Polynomial", words)] if reduction_of(original) else []


def _describe(verdict: Verdict, record: Report, sense: Sense) -> text.Lines:
    rows = text.count(verdict.rows, "row")
    if verdict.linearised_rows:
        how = "but for their last digits" if verdict.blurred_rows else "exactly"
        rows += f" ({verdict.linearised_rows:,} linearised {how})"
    if verdict.whole_rows:
        rows += f" ({verdict.whole_rows:,} in whole numbers, with the same points)"
    added = text.count(verdict.added_variables, "variable")
    if verdict.joint_rows:
        added += f" and {text.count(verdict.joint_rows, 'row')} between them"
    equal = "equal to the repaired model's" if verdict.repair else "equal"
    lines = [
        ("Convex", _convexity_in_words(verdict)),
        ("Kept", f"{text.count(verdict.variables, 'variable')} with types and bounds, {rows}"),
        ("Added", f"{added}, cutting off no point"),
        ("Objective", f"{equal} at every feasible point, {_error_in_words(verdict)}"),
    ]
    if spellings := record.content.get("spellings"):
        num_spelled_out = sum(len(entry["variables"]) for entry in spellings)
        variables = text.count(num_spelled_out, "variable")
        lines.append(("Simplified", f"{variables} spelled out; the dropped rows add nothing"))
    if penalties := record.content.get("penalties"):
        num_rows = sum(square["row"] is not None for square in penalties["squares"])
        rows = text.count(num_rows, "row")
        lines.append(("Penalties", f"{rows}: proved to keep an optimum"))
    if removed := record.content.get("removed"):
        lines.append(("Removed", f"{text.count(len(removed), 'variable')}, at their best values"))
    if verdict.repair:
        share = _rounded_up(verdict.repair)
        lines.append(("Repaired", f"rounded data made convex first, by {share} of their squares"))
    if verdict.rows_as_typed:
        lines.append(_AS_TYPED)
    if record.breaks_symmetry:
        fixed = text.count(len(record.symmetry_fixed), "variable")
        ordering = text.count(len(record.symmetry_rows), "ordering row")
        lines.append(("Symmetry", f"{fixed} fixed, {ordering}: proved to keep an optimum"))
    if record.editable:
        rows = text.count(len(record.editable), "row")
        lines.append(("Editable", f"{rows}, on which nothing else in the file rests"))
    if verdict.bound is not None:
        words = f"{_bound_in_words(verdict.bound, sense)}, proved from the relaxation"
        if verdict.excuses_last_digits:
            words += " but for those digits"
        lines.append(("Bound", words))
    return lines


def _error_in_words(verdict: Verdict) -> str:
    parts = [_rounded_up(verdict.residual)] if verdict.residual else []
    if verdict.excuses_last_digits:
        parts.append("the last digits of its terms there")
    return f"to within {' plus '.join(parts)}" if parts else "exactly"


def _convexity_in_words(verdict: Verdict) -> str:
    words = "yes, as written"
    if verdict.cones:
        words += f", with {text.count(verdict.cones, 'second-order cone')}"
    if verdict.passed_variables:
        factors = text.count(verdict.passed_variables, "variable")
        words += f", but for the products of {factors}, which were passed through"
    return words


def _bound_in_words(bound: float, sense: Sense) -> str:
    """The bound as text, rounded away from the optimum so that it is still a bound."""
    outwards = Context(prec=_DIGITS, rounding=ROUND_FLOOR if sense == "min" else ROUND_CEILING)
    return text.number(float(outwards.create_decimal(repr(float(bound)))), _DIGITS)


def _rounded_up(error: float) -> str:
    """The error as text, rounded up to two digits."""
    rounded = Context(prec=2, rounding=ROUND_UP).create_decimal(error)
    return f"{float(rounded):g}"
