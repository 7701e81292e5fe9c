"""Writing MPS files that CPLEX, Gurobi, Xpress, SCIP, HiGHS and MOSEK read alike."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TextIO

import numpy as np
import scipy.sparse as sp

from qp01conv.core.conditions import Sos
from qp01conv.core.repeated_matrix import in_pieces, transposed
from qp01conv.formats import output
from qp01conv.formats.condition_text import FileForm
from qp01conv.formats.limits import INFINITY
from qp01conv.formats.names import MPS, Namer, Spelling, title
from qp01conv.formats.output import Written, blocks, join, numbers, strings
from qp01conv.model import Model

_INDENT = "    "
_MOST_BLUR = 1e-9  # of a side, or of 1; far below any solver's tolerance


def write(model: Model, stream: TextIO, spelling: Spelling = MPS) -> Written:
    original_rows = model.num_rows
    if has_misread_member(model):
        spelling = replace(spelling, keywords=spelling.keywords | {"s1", "s2"})
    form = FileForm.of(model)
    model = form.model
    variable_names = spelling.safe(model.variable_names)
    rows = output.split_rows(model, _needs_two_rows(model), spelling)
    names = _padded(variable_names)
    row_names = _padded(rows.names)
    objective = _pad(rows.objective_name)
    namer = Namer([*variable_names, *rows.names])
    side_set = _pad(namer.fresh("RHS1"))
    range_set = _pad(namer.fresh("RNG1"))
    bound_set = _pad(namer.fresh("BND1"))
    marker = _pad(namer.fresh("MARK"))

    widths = _widths(rows.lower, rows.upper)
    is_ranged = np.isfinite(widths) & (widths > 0)
    # A ranged row is a G row, unless rounding would then change its upper limit.
    is_at_most = rows.is_at_most
    is_at_most[is_ranged] = rows.lower[is_ranged] + widths[is_ranged] != rows.upper[is_ranged]
    sides = rows.sides(is_at_most)

    stream.write(output.comment(model, "*"))
    stream.write(f"NAME          {title(model.name)}\n")
    if model.sense == "max":
        stream.write("OBJSENSE\n    MAX\n")
    stream.write("ROWS\n" + _rows(rows, is_at_most, form))
    stream.write("COLUMNS\n")
    stream.writelines(_columns(model, rows, names, np.r_[strings([objective]), row_names], marker))
    stream.write("RHS\n")
    if model.constant:
        stream.write(f"{_INDENT}{side_set}{objective}{output.number(-model.constant)}\n")
    stream.write(_row_values(side_set, row_names, sides, chosen=sides != 0))
    if is_ranged.any():
        stream.write("RANGES\n" + _row_values(range_set, row_names, widths, chosen=is_ranged))
    stream.write("BOUNDS\n" + _bounds(form, names, bound_set))
    stream.writelines(_sets(form, names))
    stream.writelines(_quadratic_sections(model, rows, names))
    stream.writelines(_indicators(form, names, row_names))
    stream.write("ENDATA\n")
    return output.written(
        "mps", variable_names, rows.names[:original_rows], variable_names, len(row_names)
    )


def has_misread_member(model: Model) -> bool:
    """SCIP and Xpress take a member of an SOS that is named S1 or S2 for the start of a set."""
    sets = [each for each in model.conditions if isinstance(each, Sos)]
    return any({"S1", "S2"}.intersection(each.variables) for each in sets)


def range_blurs_a_side(model: Model) -> np.ndarray:
    """Which ranges are so wide that a solver which keeps the far side loses the near one.

    Xpress keeps the upper side and the width, from which 2.5..1e17 gets the lower side 0.
    """
    sides = np.stack([model.row_lower, model.row_upper])
    widths = _widths(*sides)
    with np.errstate(invalid="ignore", over="ignore"):
        blurs = abs(np.stack([model.row_upper - widths, model.row_lower + widths]) - sides)
    return np.isfinite(widths) & (blurs > _MOST_BLUR * abs(sides).clip(min=1)).any(axis=0)


def _pad(name: str) -> str:
    """The name with the blanks that follow it as a field."""
    return f"{name:8}  "


def _padded(names: Iterable[str]) -> np.ndarray:
    return strings(map(_pad, names))


def _ends(values: np.ndarray) -> np.ndarray:
    """The values as the last fields of their lines."""
    return numbers(values, after="\n")


def _widths(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return upper - lower


def _needs_two_rows(model: Model) -> np.ndarray:
    """Which ranged rows must be split: the quadratic ones, and those that RANGES would round."""
    lower = model.row_lower
    upper = model.row_upper
    widths = _widths(lower, upper)
    fits = (widths > 0) & (widths < INFINITY) & ~range_blurs_a_side(model)
    with np.errstate(invalid="ignore", over="ignore"):
        fits &= (lower + widths == upper) | (upper - widths == lower)
    fits[list(model.quadratic_rows)] = False
    return output.is_ranged(model) & ~fits


def _rows(rows: output.Rows, is_at_most: np.ndarray, form: FileForm) -> str:
    types = rows.relations(is_at_most, at_least=" G  ", at_most=" L  ", equal=" E  ")
    order = np.arange(len(types))
    if rows.quadratic:  # Gurobi misreads an indicator's row that comes after a quadratic one
        is_indicator = np.isin(order, list(form.indicators))
        order = np.r_[order[is_indicator], order[~is_indicator]]
    return f" N  {rows.objective_name}\n" + join(types[order], rows.names[order], "\n")


def _columns(
    model: Model, rows: output.Rows, names: np.ndarray, row_names: np.ndarray, marker: str
) -> Iterator[str]:
    """The lines of COLUMNS.

    `row_names` starts with the objective's name. A column with no entry gets a zero cost, since
    only an entry declares it.
    """
    opening = f"{_INDENT}{marker}'MARKER'                 'INTORG'\n"
    closing = f"{_INDENT}{marker}'MARKER'                 'INTEND'\n"
    changes_type = np.diff(model.integer, prepend=False)
    for first, piece in in_pieces(transposed(rows.A)):
        costs = sp.csr_array(model.q[first : first + piece.shape[0], None])
        matrix = output.without_empty_rows(sp.hstack([costs, piece], format="csr"))
        for block in blocks(matrix.nnz):
            line = output.owners(matrix.indptr, block)
            starts_column = matrix.indptr[line] == output.positions(block)
            column = first + line
            needs_marker = starts_column & changes_type[column]
            markers = output.choose(model.integer[column[needs_marker]], opening, closing)
            leads = strings([_INDENT]).repeat(len(column))
            leads[needs_marker] = markers + _INDENT
            yield join(
                leads, names[column], row_names[matrix.indices[block]], _ends(matrix.data[block])
            )
    if model.integer[-1]:
        yield closing


def _row_values(
    set_name: str, row_names: np.ndarray, values: np.ndarray, chosen: np.ndarray
) -> str:
    """The lines of RHS or RANGES for the chosen rows."""
    return join(_INDENT + set_name, row_names[chosen], _ends(values[chosen]))


def _bounds(form: FileForm, names: np.ndarray, bound_set: str) -> str:
    """The lines of BOUNDS. Integers get both bounds, or solvers would take them as binary."""
    model = form.model
    lower = model.lower
    upper = model.upper
    is_semi = form.is_semi_continuous
    binary = output.is_plain_binary(model)
    fixed = (lower == upper) & ~is_semi
    free = (lower == -np.inf) & (upper == np.inf)
    other = ~(binary | fixed | free)
    # LO comes before UP, or SCIP forgets an integer's UP. But some solvers drop a lower bound of 0
    # when they meet a negative UP, so in that case LO comes last.
    lower_comes_last = (lower == 0) & (upper < 0)
    needs_lower = (lower > -np.inf) & ((lower != 0) | model.integer)
    kinds = (
        ("BV", binary, None),
        ("FX", fixed, lower),
        ("FR", free, None),
        ("MI", other & (lower == -np.inf), None),
        ("PL", other & (upper == np.inf) & model.integer & ~is_semi, None),
        ("LO", other & needs_lower & ~lower_comes_last, lower),
        ("UP", other & (upper < np.inf) & ~is_semi, upper),
        ("SC", is_semi, upper),
        ("LO", lower_comes_last, lower),
    )
    lines = np.full(len(names), "", object)
    for kind, chosen, values in kinds:
        ends = "\n" if values is None else _ends(output.solver_limits(values[chosen]))
        lines[chosen] += f" {kind} {bound_set}" + names[chosen] + ends
    return "".join(lines.tolist())


def _sets(form: FileForm, names: np.ndarray) -> Iterator[str]:
    if form.sets:
        yield "SOS\n"
    for name, order, members, weights in form.sets:
        yield f" S{order} {name}\n"
        yield join(_INDENT, names[members], _ends(np.array(weights)))


def _quadratic_sections(model: Model, rows: output.Rows, names: np.ndarray) -> Iterator[str]:
    if model.Q.nnz:
        i, j, values = output.products(model.Q)
        yield "QUADOBJ\n"  # a square counts half there, and a pair in full
        yield from _table(names, i, j, values * np.where(i == j, 2, 1))
    for row, matrix in rows.quadratic.items():
        yield f"QCMATRIX      {rows.names[row]}\n"
        yield from _table(names, matrix.row, matrix.col, matrix.data)


def _indicators(form: FileForm, names: np.ndarray, row_names: np.ndarray) -> Iterator[str]:
    if form.indicators:
        yield "INDICATORS\n"
    for row, (binary, value) in form.indicators.items():
        yield f" IF {row_names[row]}{names[binary]}{value}\n"


def _table(names: np.ndarray, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> Iterator[str]:
    for block in blocks(len(values)):
        yield join(_INDENT, names[i[block]], names[j[block]], _ends(values[block]))
