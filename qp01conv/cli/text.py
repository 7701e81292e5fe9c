"""How numbers, models and results are put into words."""

import math
from collections.abc import Iterable

import click

from qp01conv.conversion import sizes
from qp01conv.formats import Written
from qp01conv.model import Model
from qp01conv.reformulation.result import Reformulation, Symmetry

Lines = list[tuple[str, str]]


def show(lines: Iterable[tuple[str, str]], err: bool = True) -> None:
    for label, content in lines:
        click.echo(f"{label:<11} {content}", err=err)


def number(value: float | None, digits: int = 10) -> str:
    return "none" if value is None or not math.isfinite(value) else f"{value + 0.0:.{digits}g}"


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return "none"
    return f"{100 * share:.2f}%" if share >= 1e-4 else f"{round(100 * share, 4):g}%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def describe_model(model: Model) -> str:
    size = sizes(model)
    variables = count(size["variables"], "variable")
    kind = "all" if size["binaries"] == size["variables"] else f"{size['binaries']:,}"
    return (
        f"{model.name}: {model.sense}imise, {variables} ({kind} binary), "
        f"{count(size['rows'], 'row')}, {count(size['quadratic_terms'], 'quadratic term')}"
    )


def describe_file(path: str, written: Written) -> str:
    size = f"{count(written.num_columns, 'column')}, {count(written.num_rows, 'row')}"
    return f"{'standard output' if path == '-' else path} ({written.format}, {size})"


def describe_reformulation(result: Reformulation, interrupted: bool = False) -> Lines:
    original = result.original
    lines = [
        ("Read", describe_model(original)),
        ("Method", f"{result.method}: {result.reason}" if result.reason else result.method),
    ]
    if result._symmetry:
        lines.append(("Symmetry", _describe_symmetry(result._symmetry)))
    if result.method == "none":
        return lines
    cause = "Ctrl-C" if interrupted else "a time or step limit"
    note = "" if result.converged else f" (valid, but {cause} cut the search short)"
    lines.append(("Bound", number(result.bound) + note))
    if result.best_value is not None:
        gap = "" if result.gap is None else f" (gap {percent(result.gap)})"
        lines.append(("Feasible", number(result.best_value) + gap))
    variables, rows = added_size(result)
    families = ", ".join(f"{n:,} {family}" for family, n in result._inequalities.items() if n)
    added = f"{count(variables, 'variable')}, {count(rows, 'row')}"
    return [*lines, ("Added", f"{added} (inequalities: {families})" if families else added)]


def added_size(result: Reformulation) -> tuple[int, int]:
    removed = result._objective_row is not None
    return (
        result.model.num_variables - result.original.num_variables + removed,
        result.model.num_rows - result.original.num_rows + removed,
    )


def _describe_symmetry(symmetry: Symmetry) -> str:
    if not symmetry.fixed and not symmetry.rows:
        return "none broken"
    return (
        f"group of order {number(symmetry.group_order, 7)}: "
        f"{count(len(symmetry.fixed), 'variable')} fixed, "
        f"{count(len(symmetry.rows), 'ordering row')} added; an optimum remains, not every one"
    )
