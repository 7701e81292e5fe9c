"""Writing AMPL .nl files, in text form, after Gay's "Writing .nl Files".

The format has no list of types: a variable's type follows from its position. So the columns are
sorted by where they occur in products and then by type, and the quadratic rows come first.
"""

from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import unformed_rows
from qp01conv.core.repeated_matrix import in_pieces
from qp01conv.formats import output
from qp01conv.formats.names import NL, Namer, title
from qp01conv.formats.output import Written, blocks, join, numbers, strings
from qp01conv.model import Model, linear_rows

# The groups of variables, in the file's order. A variable may occur in products of both the rows
# and the objective, of only one of them, or nowhere.
_BOTH, _ROWS, _OBJECTIVE, _NOWHERE = range(4)
# The format's codes for a row's or a variable's limits.
_RANGED, _ONLY_UPPER, _ONLY_LOWER, _FREE, _FIXED = range(5)


def write(
    model: Model, stream: TextIO, row_file: TextIO | None = None, column_file: TextIO | None = None
) -> Written:
    layout = _Layout(model)
    stream.write(layout.header())
    stream.writelines(layout.segments())
    columns = strings(layout.names)[layout.columns]
    if row_file and column_file:
        rows = strings(layout.row_names)[layout.rows]
        row_file.write(join(rows, "\n") + layout.objective_name + "\n")
        column_file.write(join(columns, "\n"))
    return output.written("nl", layout.names, layout.row_names, columns, model.num_rows)


def _variables_in_products(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a quadratic row and a variable in its products, as rows and columns."""
    by_row = [np.unique(matrix.row) for matrix in model.quadratic_rows.values()]
    quadratic_rows = np.array(list(model.quadratic_rows), int)
    rows = np.repeat(quadratic_rows, [len(variables) for variables in by_row])
    columns = np.concatenate([np.empty(0, int), *by_row])
    return rows, columns


class _Layout:
    """A model in the file's order. `columns` and `rows` list the model's indices in that order."""

    def __init__(self, model: Model) -> None:
        self.model = model
        n = model.num_variables
        self.names = NL.safe(model.variable_names)
        self.row_names = NL.safe(model.row_names)
        self.objective_name = Namer(self.row_names).fresh("obj")

        used_rows, used_columns = _variables_in_products(model)
        in_rows = np.bincount(used_columns, minlength=n) > 0
        in_objective = np.diff(model.Q.indptr) > 0
        self.groups = np.select(
            [in_rows & in_objective, in_rows, in_objective], [_BOTH, _ROWS, _OBJECTIVE], _NOWHERE
        )
        self.binary = output.is_plain_binary(model) & (self.groups == _NOWHERE)
        # Within a group, the continuous variables come first. In the last group, the binaries come
        # before the other integers.
        self.columns = np.lexsort((~self.binary, model.integer, self.groups))
        self.rows = np.argsort(linear_rows(model), kind="stable")
        self.place_in_file = np.argsort(self.columns)
        self.variables = output.indices(n, before="v", after="\n")[self.place_in_file]

        # The format calls a linear part a gradient. It must list each variable of a product too,
        # with a zero if need be.
        self.A = unformed_rows(model)
        if len(used_rows):
            self.A = output.with_zeros(model.A, used_rows, used_columns)
        lengths = sum(np.bincount(piece.indices, minlength=n) for _, piece in in_pieces(self.A))
        self.column_lengths = np.asarray(lengths)[self.columns]
        in_gradient = in_objective | (model.q != 0)
        self.gradient = np.flatnonzero(in_gradient[self.columns])

    def header(self) -> str:
        model = self.model
        both, rows_only, objective_only, _ = np.bincount(self.groups, minlength=4)
        integers = np.bincount(self.groups[model.integer], minlength=4)
        # The format counts variables up to the last one that is in a product of the objective.
        in_objective = both + rows_only + objective_only if objective_only else both
        binaries = self.binary.sum()
        ranges = output.is_ranged(model).sum()
        equalities = (model.row_lower == model.row_upper).sum()
        lines = [
            f"g3 1 1 0\t# problem {title(model.name)[:40]}\n",
            _header_line(
                [model.num_variables, model.num_rows, 1, ranges, equalities],
                "variables, rows, objectives, ranges, equalities",
            ),
            _header_line(
                [len(model.quadratic_rows), int(model.Q.nnz > 0)], "nonlinear rows, objectives"
            ),
            _header_line([0, 0], "network rows"),
            _header_line(
                [both + rows_only, in_objective, both],
                "nonlinear variables in rows, objectives, both",
            ),
            _header_line([0, 0, 0, 1], "network variables, functions, arithmetic, flags"),
            _header_line(
                [binaries, integers[_NOWHERE] - binaries, *integers[:_NOWHERE]],
                "binaries, integers, nonlinear integers in both, rows, objectives",
            ),
            _header_line(
                [self.column_lengths.sum(), len(self.gradient)],
                "entries in the gradients of rows, objectives",
            ),
            _header_line(
                [_longest([*self.row_names, self.objective_name]), _longest(self.names)],
                "longest row name, column name",
            ),
            _header_line([0, 0, 0, 0, 0], "common expressions"),
        ]
        return "".join(lines)

    def segments(self) -> Iterator[str]:
        model = self.model
        yield from self.nonlinear_parts()
        if model.num_rows:
            yield "r\n" + _limits(model.row_lower[self.rows], model.row_upper[self.rows])
        yield "b\n" + _limits(model.lower[self.columns], model.upper[self.columns])
        yield from self.linear_parts()

    def nonlinear_parts(self) -> Iterator[str]:
        """A C segment for each row, which is 0 for a linear one, and the objective's O segment."""
        model = self.model
        for number, matrix in enumerate(model.quadratic_rows.values()):
            yield f"C{number}\n"
            yield from self.tree(matrix, 0.0)
        quadratic = len(model.quadratic_rows)
        linear = model.num_rows - quadratic
        yield join(output.indices(linear, first=quadratic, before="C", after="\nn0\n"))
        yield f"O0 {int(model.sense == 'max')}\n"
        yield from self.tree(model.Q, model.constant)

    def linear_parts(self) -> Iterator[str]:
        """The columns' lengths in a k segment, a J segment for each row, and the objective's G."""
        n = self.model.num_variables
        running_totals = self.column_lengths.cumsum()
        yield f"k{n - 1}\n" + join(numbers(running_totals[:-1], after="\n"))
        index = output.indices(n, after=" ")
        for first_row, piece in in_pieces(self.A, self.rows):
            places = self.place_in_file[piece.indices]
            A = sp.csr_array((piece.data, places, piece.indptr), piece.shape)
            yield from self.rows_in_j_segments(A.sorted_indices(), first_row, index)
        if len(self.gradient):
            costs = numbers(self.model.q[self.columns[self.gradient]], after="\n")
            yield f"G0 {len(self.gradient)}\n" + join(index[self.gradient], costs)

    @staticmethod
    def rows_in_j_segments(A: sp.csr_array, first_row: int, index: np.ndarray) -> Iterator[str]:
        lengths = np.diff(A.indptr)
        for block in blocks(A.nnz):
            row = output.owners(A.indptr, block)
            columns = index[A.indices[block]]
            is_first = A.indptr[row] == output.positions(block)
            new_rows = row[is_first]
            headings = numbers(first_row + new_rows, "J", " ")
            headings += numbers(lengths[new_rows], after="\n")
            columns[is_first] = headings + columns[is_first]
            yield join(columns, numbers(A.data[block], after="\n"))

    def tree(self, matrix: Any, constant: float) -> Iterator[str]:
        """One flat sum in prefix form: o0 adds two terms, o54 more, o2 multiplies, o5 raises."""
        first, second, values = output.products(matrix)
        with_constant = bool(constant) or not len(values)
        terms = len(values) + int(with_constant)
        if terms == 2:
            yield "o0\n"
        elif terms > 2:
            yield f"o54\n{terms}\n"
        for block in blocks(len(values)):
            i = first[block]
            j = second[block]
            others = self.variables[j]
            # A square is written as its variable raised to the number 2.
            others[i == j] = "n2\n"
            operators = output.choose(i == j, "\no5\n", "\no2\n")
            yield join(numbers(values[block], "o2\nn"), operators, self.variables[i], others)
        if with_constant:
            yield f"n{output.number(constant)}\n"


def _header_line(counts: list[Any], comment: str) -> str:
    return f" {' '.join(map(str, counts))}\t# {comment}\n"


def _longest(names: list[str]) -> int:
    """The length of the longest name, in bytes."""
    return max(len(name.encode()) for name in names)


def _limits(lower: np.ndarray, upper: np.ndarray) -> str:
    """Lines of the forms 0 lower upper, 1 upper, 2 lower, 3, and 4 value."""
    no_lower = lower == -np.inf
    no_upper = upper == np.inf
    kinds = np.select(
        [lower == upper, no_lower & no_upper, no_lower, no_upper],
        [_FIXED, _FREE, _ONLY_UPPER, _ONLY_LOWER],
        _RANGED,
    )
    left = numbers(output.solver_limits(lower), before=" ")
    right = numbers(output.solver_limits(upper), before=" ")
    left[np.isin(kinds, (_ONLY_UPPER, _FREE))] = ""
    right[np.isin(kinds, (_ONLY_LOWER, _FREE, _FIXED))] = ""
    return join(output.indices(_FIXED + 1)[kinds], left, right, "\n")
