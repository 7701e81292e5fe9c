"""Writing LP files in the spelling that CPLEX, Gurobi, Xpress, SCIP, HiGHS and MOSEK read alike."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TextIO

import numpy as np

from qp01conv.core.repeated_matrix import in_pieces
from qp01conv.errors import UnsupportedError
from qp01conv.formats import output
from qp01conv.formats.condition_text import FileForm
from qp01conv.formats.names import LP, Namer, Spelling, title
from qp01conv.formats.output import Written, blocks, choose, join, numbers, strings
from qp01conv.model import Model

# No line of terms is meant to be longer, unless a single term is.
_LINE_WIDTH = 200
_NUMBER_WIDTH = 28  # the longest coefficient, with its sign and blanks


def write(model: Model, stream: TextIO, spelling: Spelling = LP) -> Written:
    original_rows = model.num_rows
    if gurobi_misreads_constant(model):
        spelling = replace(spelling, keywords=spelling.keywords | {"constant"})
    form = FileForm.of(model)
    model = form.model
    _refuse_semi_integers(form)
    variable_names = spelling.safe(model.variable_names)
    columns = variable_names
    costs = model.q
    if model.constant:
        # Solvers differ on a bare number in an objective, so it becomes a fixed variable's cost.
        columns = [*variable_names, Namer(variable_names).fresh("Constant")]
        costs = np.r_[costs, model.constant]
    rows = output.split_rows(model, output.is_ranged(model), spelling)
    terms = _Terms(columns)

    stream.write(f"\\Problem name: {title(model.name)}\n")
    stream.write(output.comment(model, "\\"))
    stream.write("Minimize\n" if model.sense == "min" else "Maximize\n")
    stream.write(f" {rows.objective_name}:")
    stream.writelines(_objective(costs, model.Q, terms))
    stream.write("\nSubject To\n")
    stream.writelines(_rows(rows, terms, form))
    stream.write("Bounds\n")
    is_binary = output.is_plain_binary(model)
    stream.write(_bounds(model, ~is_binary, terms.names))
    if model.constant:
        stream.write(f" {columns[-1]} = 1\n")
    stream.write(_name_list("Binaries", is_binary, terms))
    stream.write(_name_list("Generals", model.integer & ~is_binary, terms))
    stream.write(_name_list("Semi-Continuous", form.is_semi_continuous, terms))
    stream.writelines(_sets(form, terms.names))
    stream.write("End\n")
    row_names = rows.names[:original_rows]
    return output.written("lp", variable_names, row_names, columns, len(rows.names))


def gurobi_misreads_constant(model: Model) -> bool:
    """Gurobi may drop a column Constant that is fixed at 1, unless a linear row has it."""
    if "Constant" not in model.variable_names:
        return False
    i = model.variable_names.index("Constant")
    if not model.lower[i] == model.upper[i] == 1:
        return False
    in_rows = any(i in P.row or model.A[row, i] for row, P in model.quadratic_rows.items())
    in_conditions = any("Constant" in each.variables for each in model.conditions)
    return bool(model.Q[[i]].nnz or in_rows or in_conditions)


def _refuse_semi_integers(form: FileForm) -> None:
    for i in form.semi_continuous:
        if form.model.integer[i]:
            name = form.model.variable_names[i]
            raise UnsupportedError(
                f"solvers read the semi-integer {name} differently from lp; "
                "write mps, or use a method other than none, which rewrites it"
            )


class _Terms:
    """Spells terms over the named variables. A list of arrays is a table for `join`."""

    def __init__(self, names: list[str]) -> None:
        self.names = strings(names)
        self.name_width = max(map(len, names)) + 1

    def coefficients(self, place: np.ndarray, values: np.ndarray, factors: int) -> list[np.ndarray]:
        """The texts of the terms' signs and sizes.

        `place` counts the terms within their sum, to break the lines. `factors` is the number of
        variables in each term.
        """
        term_width = _NUMBER_WIDTH + factors * self.name_width
        per_line = max(1, _LINE_WIDTH // term_width)
        starts_line = (place % per_line == 0) & (place > 0)
        is_negative = values < 0
        signs = choose(is_negative, " - ", " + ")
        signs[starts_line] = choose(is_negative[starts_line], "\n  - ", "\n  + ")
        return [signs, numbers(abs(values), after=" ")]

    def linear(
        self, place: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> list[np.ndarray]:
        return [*self.coefficients(place, values, factors=1), self.names[columns]]

    def bracket(self, matrix: Any, scale: float) -> Iterator[str]:
        """The products of scale * x'Mx, in the square brackets that the format puts around them."""
        first, second, values = output.products(matrix, scale)
        yield "\n  + ["
        for block in blocks(len(values)):
            i = first[block]
            j = second[block]
            is_square = i == j
            others = self.names[j]
            others[is_square] = "^2"
            coefficients = self.coefficients(output.positions(block), values[block], factors=2)
            yield join(*coefficients, self.names[i], choose(is_square, " ", " * "), others)
        yield " ]"


def _objective(costs: np.ndarray, Q: Any, terms: _Terms) -> Iterator[str]:
    # A term for every variable, zero if need be, declares it and fixes the order of the columns.
    for block in blocks(len(costs)):
        columns = output.positions(block)
        yield join(*terms.linear(columns, columns, costs[block]))
    if Q.nnz:
        # The format demands "/ 2" after the objective's bracket, so the coefficients are doubled.
        yield from terms.bracket(Q, scale=2)
        yield " / 2"


def _rows(rows: output.Rows, terms: _Terms, form: FileForm) -> Iterator[str]:
    """A row's label is put before its first term, and its relation and side after its last."""
    labels = " " + rows.names + ":"
    for k, (binary, value) in form.indicators.items():
        labels[k] += f" {terms.names[binary]} = {value} ->"
    relations = rows.relations(rows.is_at_most, at_least=" >= ", at_most=" <= ", equal=" = ")
    sides = rows.sides(rows.is_at_most)
    for k, matrix in rows.quadratic.items():
        relations[k] = "".join(terms.bracket(matrix, scale=1)) + relations[k]
    for first_row, piece in in_pieces(rows.A):
        A = output.without_empty_rows(piece)
        for block in blocks(A.nnz):
            entry = output.positions(block)
            row = output.owners(A.indptr, block)
            place = entry - A.indptr[row]
            is_first = place == 0
            is_last = entry + 1 == A.indptr[row + 1]
            signs, sizes, names = terms.linear(place, A.indices[block], A.data[block])
            signs[is_first] = labels[first_row + row[is_first]] + signs[is_first]
            ending_rows = first_row + row[is_last]
            names[is_last] += relations[ending_rows] + numbers(sides[ending_rows], after="\n")
            yield join(signs, sizes, names)


def _bounds(model: Model, chosen: np.ndarray, names: np.ndarray) -> str:
    """The bounds of the chosen variables, less the continuous ones that have the default."""
    has_default = (model.lower == 0) & (model.upper == np.inf)
    listed = np.flatnonzero(chosen & (model.integer | ~has_default))
    lower = model.lower[listed]
    upper = model.upper[listed]
    is_fixed = lower == upper
    is_free = (lower == -np.inf) & (upper == np.inf)
    left = numbers(lower, " ", " <= ")
    left[is_fixed | is_free] = " "
    right = numbers(upper, " <= ", "\n")
    right[upper == np.inf] = " <= +inf\n"
    right[is_fixed] = numbers(output.solver_limits(lower[is_fixed]), " = ", "\n")
    right[is_free] = " free\n"
    return join(left, names[listed], right)


def _name_list(heading: str, chosen: np.ndarray, terms: _Terms) -> str:
    """A section that lists the chosen variables, or nothing if there are none."""
    listed = np.flatnonzero(chosen)
    if not len(listed):
        return ""
    per_line = max(1, _LINE_WIDTH // 2 // terms.name_width)
    starts_line = np.arange(len(listed)) % per_line == 0
    gaps = choose(starts_line, "\n ", " ")
    return f"{heading}{join(gaps, terms.names[listed])}\n"


def _sets(form: FileForm, names: np.ndarray) -> Iterator[str]:
    if form.sets:
        yield "SOS\n"
    for name, order, members, weights in form.sets:
        entries = join("  ", names[members], numbers(np.array(weights), ":", "\n"))
        yield f" {name}: S{order}::{entries}"
