"""Writing LP files in the spelling that CPLEX, Gurobi, Xpress, SCIP, HiGHS and MOSEK read alike."""

from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from qp01conv.errors import UnsupportedError
from qp01conv.formats import output
from qp01conv.formats.condition_text import Spelled
from qp01conv.formats.names import LP, Namer, title
from qp01conv.formats.output import Written, blocks, choose, join, numbers, strings
from qp01conv.model import Model

_LINE_WIDTH = 200  # unless a single term is longer
_NUMBER_WIDTH = 28


def write(model: Model, stream: TextIO) -> Written:
    own_rows, spelled = model.num_rows, Spelled.of(model)
    model = spelled.model
    for i in spelled.semi_continuous[model.integer[spelled.semi_continuous]]:
        raise UnsupportedError(
            f"solvers read the semi-integer {model.variable_names[i]} differently from lp; "
            "write mps, or use a method other than none, which rewrites it"
        )
    variable_names = LP.safe(model.variable_names)
    columns, costs = variable_names, model.q
    if model.constant:  # no bare number in an objective is safe
        columns = [*variable_names, Namer(variable_names).fresh("Constant")]
        costs = np.r_[costs, model.constant]
    rows = output.split_rows(model, output.is_ranged(model), LP)
    terms = _Terms(columns)

    stream.write(f"\\Problem name: {title(model.name)}\n")
    stream.write(f"{'Minimize' if model.sense == 'min' else 'Maximize'}\n {rows.objective_name}:")
    # A term for every variable, zero if need be, declares it and fixes the order of the columns.
    for block in blocks(len(costs)):
        place = np.arange(block.start, block.stop)
        stream.write(join(*terms.linear(place, place, costs[block])))
    if model.Q.nnz:
        stream.writelines(terms.bracket(model.Q, scale=2))
        stream.write(" / 2")
    stream.write("\nSubject To\n")
    stream.writelines(_rows(rows, terms, spelled))
    stream.write("Bounds\n")
    binary = output.is_plain_binary(model)
    is_semi = np.isin(np.arange(model.num_variables), spelled.semi_continuous)
    stream.write(_bounds(model, ~binary, terms.names))
    if model.constant:
        stream.write(f" {columns[-1]} = 1\n")
    lists = {"Binaries": binary, "Generals": model.integer & ~binary, "Semi-Continuous": is_semi}
    for heading, chosen in lists.items():
        if len(listed := np.flatnonzero(chosen)):
            per_line = max(1, _LINE_WIDTH // 2 // terms.name_width)
            gaps = choose(np.arange(len(listed)) % per_line == 0, "\n ", " ")
            stream.write(f"{heading}{join(gaps, terms.names[listed])}\n")
    stream.write("SOS\n" * bool(spelled.sets))
    for name, order, members, weights in spelled.sets:
        entries = join("  ", terms.names[members], numbers(np.array(weights), ":", "\n"))
        stream.write(f" {name}: S{order}::{entries}")
    stream.write("End\n")
    return output.written("lp", variable_names, rows.names[:own_rows], columns, len(rows.names))


class _Terms:
    def __init__(self, names: list[str]) -> None:
        self.names = strings(names)
        self.name_width = max(map(len, names)) + 1

    def coefficients(self, place: np.ndarray, values: np.ndarray, factors: int) -> list[np.ndarray]:
        """Signs and sizes. `place` counts the terms within their sum, to break the lines."""
        per_line = max(1, _LINE_WIDTH // (_NUMBER_WIDTH + factors * self.name_width))
        new_line = (place % per_line == 0) & (place > 0)
        signs = strings((" + ", " - ", "\n  + ", "\n  - "))[(values < 0) + 2 * new_line]
        return [signs, numbers(abs(values), after=" ")]

    def linear(
        self, place: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> list[np.ndarray]:
        return [*self.coefficients(place, values, 1), self.names[columns]]

    def bracket(self, matrix: Any, scale: float) -> Iterator[str]:
        first, second, values = output.products(matrix, scale)
        yield "\n  + ["
        for block in blocks(len(values)):
            i, j = first[block], second[block]
            others = self.names[j]
            others[i == j] = "^2"
            coefficients = self.coefficients(np.arange(block.start, block.stop), values[block], 2)
            yield join(*coefficients, self.names[i], choose(i == j, " ", " * "), others)
        yield " ]"


def _rows(rows: output.Rows, terms: _Terms, spelled: Spelled) -> Iterator[str]:
    labels = " " + rows.names + ":"
    for k, (binary, value) in spelled.indicators.items():
        labels[k] += f" {terms.names[binary]} = {value} ->"
    empty = np.flatnonzero(np.diff(rows.A.indptr) == 0)
    A = output.with_zeros(rows.A, empty, np.zeros_like(empty))
    equal, at_most = rows.lower == rows.upper, (rows.lower == -np.inf) & (rows.upper < np.inf)
    relations = strings((" >= ", " <= ", " = "))[np.where(equal, 2, at_most)]
    sides = output.solver_limits(np.where(at_most, rows.upper, rows.lower))
    for k, matrix in rows.quadratic.items():
        relations[k] = "".join(terms.bracket(matrix, scale=1)) + relations[k]
    for block in blocks(A.nnz):
        entry, row = np.arange(block.start, block.stop), output.owners(A.indptr, block)
        place, last = entry - A.indptr[row], entry + 1 == A.indptr[row + 1]
        signs, sizes, names = terms.linear(place, A.indices[block], A.data[block])
        signs[place == 0] = labels[row[place == 0]] + signs[place == 0]
        names[last] += relations[row[last]] + numbers(sides[row[last]], after="\n")
        yield join(signs, sizes, names)


def _bounds(model: Model, chosen: np.ndarray, names: np.ndarray) -> str:
    default = (model.lower == 0) & (model.upper == np.inf)
    listed = np.flatnonzero(chosen & (model.integer | ~default))
    lower, upper, names = model.lower[listed], model.upper[listed], names[listed]
    left, right = numbers(lower, " ", " <= "), numbers(upper, " <= ", "\n")
    fixed, free = lower == upper, (lower == -np.inf) & (upper == np.inf)
    right[upper == np.inf] = " <= +inf\n"
    right[fixed] = numbers(output.solver_limits(lower[fixed]), " = ", "\n")
    right[free] = " free\n"
    left[fixed | free] = " "
    return join(left, names, right)
