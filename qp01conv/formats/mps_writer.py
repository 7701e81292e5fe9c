"""Writing MPS files that CPLEX, Gurobi, Xpress, SCIP, HiGHS and MOSEK read alike."""

from collections.abc import Iterable, Iterator
from typing import TextIO

import numpy as np
import scipy.sparse as sp

from qp01conv.formats import output
from qp01conv.formats.condition_text import Spelled
from qp01conv.formats.limits import INFINITY
from qp01conv.formats.names import MPS, Namer, title
from qp01conv.formats.output import Written, blocks, join, numbers, strings
from qp01conv.model import Model

_INDENT = "    "


def write(model: Model, stream: TextIO) -> Written:
    own_rows, spelled = model.num_rows, Spelled.of(model)
    model = spelled.model
    variable_names = MPS.safe(model.variable_names)
    rows = output.split_rows(model, _needs_two_rows(model), MPS)
    names, row_names = _padded(variable_names), _padded(rows.names)
    objective = _padded([rows.objective_name])[0]
    namer = Namer([*variable_names, *rows.names])
    side_set, range_set, bound_set, marker = _padded(
        map(namer.fresh, ("RHS1", "RNG1", "BND1", "MARK"))
    )

    widths = _widths(rows.lower, rows.upper)
    ranged = np.isfinite(widths) & (widths > 0)
    at_most = (rows.lower == -np.inf) & (rows.upper < np.inf)
    at_most[ranged] = rows.lower[ranged] + widths[ranged] != rows.upper[ranged]
    types = strings((" G  ", " L  ", " E  "))[np.where(rows.lower == rows.upper, 2, at_most)]
    sides = output.solver_limits(np.where(at_most, rows.upper, rows.lower))

    stream.write(f"NAME          {title(model.name)}\n")
    if model.sense == "max":
        stream.write("OBJSENSE\n    MAX\n")
    # Gurobi misreads an indicator's row that comes after a quadratic one.
    is_indicator = np.isin(np.arange(len(types)), list(spelled.indicators))
    places = np.argsort(~is_indicator & bool(rows.quadratic), kind="stable")
    listed = join(types[places], rows.names[places], "\n")
    stream.write(f"ROWS\n N  {rows.objective_name}\n{listed}COLUMNS\n")
    stream.writelines(_columns(model, rows, names, np.r_[strings([objective]), row_names], marker))
    stream.write("RHS\n")
    if model.constant:
        stream.write(f"{_INDENT}{side_set}{objective}{output.number(-model.constant)}\n")
    stream.write(join(_INDENT + side_set, row_names[sides != 0], _ends(sides[sides != 0])))
    if ranged.any():
        stream.write(
            "RANGES\n" + join(_INDENT + range_set, row_names[ranged], _ends(widths[ranged]))
        )
    stream.write("BOUNDS\n" + _bounds(model, names, bound_set, spelled.semi_continuous))
    stream.write("SOS\n" * bool(spelled.sets))
    for name, order, members, weights in spelled.sets:
        stream.write(f" S{order} {name}\n{join(_INDENT, names[members], _ends(np.array(weights)))}")
    if model.Q.nnz:
        i, j, values = output.products(model.Q)
        stream.write("QUADOBJ\n")  # a square counts half there, and a pair in full
        stream.writelines(_table(names, i, j, values * np.where(i == j, 2, 1)))
    for row, matrix in rows.quadratic.items():
        stream.write(f"QCMATRIX      {rows.names[row]}\n")
        stream.writelines(_table(names, matrix.row, matrix.col, matrix.data))
    stream.write("INDICATORS\n" * bool(spelled.indicators))
    for row, (binary, value) in spelled.indicators.items():
        stream.write(f" IF {row_names[row]}{names[binary]}{value}\n")
    stream.write("ENDATA\n")
    return output.written(
        "mps", variable_names, rows.names[:own_rows], variable_names, len(row_names)
    )


def _padded(names: Iterable[str]) -> np.ndarray:
    return strings(f"{name:8}  " for name in names)


def _ends(values: np.ndarray) -> np.ndarray:
    return numbers(values, after="\n")


def _widths(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return upper - lower


def _needs_two_rows(model: Model) -> np.ndarray:
    """Ranged rows that RANGES cannot give exactly, and quadratic ones, which it cannot hold."""
    lower, upper = model.row_lower, model.row_upper
    widths = _widths(lower, upper)
    fits = (widths > 0) & (widths < INFINITY)
    fits &= (_widths(-widths, lower) == upper) | (_widths(widths, upper) == lower)
    fits[list(model.quadratic_rows)] = False
    return output.is_ranged(model) & ~fits


def _columns(
    model: Model, rows: output.Rows, names: np.ndarray, row_names: np.ndarray, marker: str
) -> Iterator[str]:
    """`row_names` starts with the objective. A column with no entry gets a zero cost there."""
    matrix = sp.vstack([sp.csr_array(model.q[None]), rows.A], format="csr").T.tocsr()
    empty = np.flatnonzero(np.diff(matrix.indptr) == 0)
    matrix = output.with_zeros(matrix, empty, np.zeros_like(empty))
    opening, closing = (
        f"{_INDENT}{marker}'MARKER'                 '{word}'\n" for word in ("INTORG", "INTEND")
    )
    changes = np.diff(model.integer, prepend=False)
    for block in blocks(matrix.nnz):
        column = output.owners(matrix.indptr, block)
        starts = changes[column] & (matrix.indptr[column] == np.arange(block.start, block.stop))
        leads = strings((_INDENT, closing + _INDENT, opening + _INDENT))[
            starts * (1 + model.integer[column])
        ]
        yield join(
            leads, names[column], row_names[matrix.indices[block]], _ends(matrix.data[block])
        )
    if model.integer[-1]:
        yield closing


def _bounds(model: Model, names: np.ndarray, bound_set: str, semi_continuous: np.ndarray) -> str:
    """Integers always get both bounds, since solvers take one without bounds as binary."""
    lower, upper = model.lower, model.upper
    is_semi = np.isin(np.arange(len(lower)), semi_continuous)
    binary, fixed = output.is_plain_binary(model), (lower == upper) & ~is_semi
    free = (lower == -np.inf) & (upper == np.inf)
    other = ~(binary | fixed | free)
    # LO comes first, or SCIP forgets the UP of an integer; but a negative UP can undo LO 0.
    late = (lower == 0) & (upper < 0)
    kinds = (
        ("BV", binary, None),
        ("FX", fixed, lower),
        ("FR", free, None),
        ("MI", other & (lower == -np.inf), None),
        ("PL", other & (upper == np.inf) & model.integer & ~is_semi, None),
        ("LO", other & (lower > -np.inf) & ((lower != 0) | model.integer) & ~late, lower),
        ("UP", other & (upper < np.inf) & ~is_semi, upper),
        ("SC", is_semi, upper),
        ("LO", late, lower),
    )
    lines = np.full(len(names), "", object)
    for kind, chosen, values in kinds:
        ends = "\n" if values is None else _ends(output.solver_limits(values[chosen]))
        lines[chosen] += f" {kind} {bound_set}" + names[chosen] + ends
    return "".join(lines.tolist())


def _table(names: np.ndarray, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> Iterator[str]:
    for block in blocks(len(values)):
        yield join(_INDENT, names[i[block]], names[j[block]], _ends(values[block]))
