"""Writing AMPL .nl files, in text form, after Gay's "Writing .nl Files".

The format has no list of types: a variable's type follows from its position. So the columns are
sorted by where they occur in products and then by type, and the quadratic rows come first.
"""

from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from qp01conv.formats import output
from qp01conv.formats.names import NL, Namer, title
from qp01conv.formats.output import Written, blocks, join, numbers, strings
from qp01conv.model import Model, linear_rows

# Where a variable occurs in products, in the order of the file.
_BOTH, _ROWS, _OBJECTIVE, _NOWHERE = range(4)


def write(
    model: Model, stream: TextIO, row_file: TextIO | None = None, column_file: TextIO | None = None
) -> Written:
    layout = _Layout(model)
    stream.write(layout.header())
    stream.writelines(layout.segments())
    columns = strings(layout.names)[layout.columns]
    if row_file and column_file:
        row_file.write(
            join(strings(layout.row_names)[layout.rows], "\n") + layout.objective_name + "\n"
        )
        column_file.write(join(columns, "\n"))
    return output.written("nl", layout.names, layout.row_names, columns, model.num_rows)


class _Layout:
    """`columns` and `rows` list the model's indices in the order of the file."""

    def __init__(self, model: Model) -> None:
        self.model = model
        n = model.num_variables
        self.names, self.row_names = NL.safe(model.variable_names), NL.safe(model.row_names)
        self.objective_name = Namer(self.row_names).fresh("obj")

        used = [np.unique(matrix.row) for matrix in model.quadratic_rows.values()]
        used_columns = np.concatenate([np.empty(0, int), *used])
        used_rows = np.repeat(np.array(list(model.quadratic_rows), int), [len(u) for u in used])
        in_rows = np.bincount(used_columns, minlength=n) > 0
        in_objective = np.diff(model.Q.indptr) > 0
        self.groups = 2 * ~in_rows + ~in_objective
        self.binary = output.is_plain_binary(model) & (self.groups == _NOWHERE)
        self.columns = np.lexsort((~self.binary, model.integer, self.groups))
        self.rows = np.argsort(linear_rows(model), kind="stable")
        self.position = np.argsort(self.columns)
        self.variables = output.indices(n, before="v", after="\n")[self.position]

        # The gradients list each variable of a product too, with a zero if need be.
        self.A = output.with_zeros(model.A, used_rows, used_columns)[self.rows][:, self.columns]
        self.A.sort_indices()
        self.gradient = np.flatnonzero((in_objective | (model.q != 0))[self.columns])

    def header(self) -> str:
        model = self.model
        both, rows_only, objective_only, _ = np.bincount(self.groups, minlength=4)
        integers = np.bincount(self.groups[model.integer], minlength=4)
        in_objective = both + rows_only + objective_only if objective_only else both
        equalities = (model.row_lower == model.row_upper).sum()
        longest = [
            max(len(name.encode()) for name in names)
            for names in ([*self.row_names, self.objective_name], self.names)
        ]
        lines = (
            (
                (model.num_variables, model.num_rows, 1, output.is_ranged(model).sum(), equalities),
                "variables, rows, objectives, ranges, equalities",
            ),
            ((len(model.quadratic_rows), int(model.Q.nnz > 0)), "nonlinear rows, objectives"),
            ((0, 0), "network rows"),
            (
                (both + rows_only, in_objective, both),
                "nonlinear variables in rows, objectives, both",
            ),
            ((0, 0, 0, 1), "network variables, functions, arithmetic, flags"),
            (
                (self.binary.sum(), integers[_NOWHERE] - self.binary.sum(), *integers[:_NOWHERE]),
                "binaries, integers, nonlinear integers in both, rows, objectives",
            ),
            ((self.A.nnz, len(self.gradient)), "entries in the gradients of rows, objectives"),
            (longest, "longest row name, column name"),
            ((0, 0, 0, 0, 0), "common expressions"),
        )
        text = "".join(f" {' '.join(map(str, counts))}\t# {what}\n" for counts, what in lines)
        return f"g3 1 1 0\t# problem {title(model.name)[:40]}\n{text}"

    def segments(self) -> Iterator[str]:
        model, A = self.model, self.A
        n, m, quadratic = model.num_variables, model.num_rows, len(model.quadratic_rows)
        for number, matrix in enumerate(model.quadratic_rows.values()):
            yield f"C{number}\n"
            yield from self.tree(matrix, 0.0)
        yield join(output.indices(m - quadratic, quadratic, "C", "\nn0\n"))
        yield f"O0 {int(model.sense == 'max')}\n"
        yield from self.tree(model.Q, model.constant)
        if m:
            yield "r\n" + _limits(model.row_lower[self.rows], model.row_upper[self.rows])
        yield "b\n" + _limits(model.lower[self.columns], model.upper[self.columns])
        totals = np.bincount(A.indices, minlength=n).cumsum()[:-1]
        yield f"k{n - 1}\n" + join(numbers(totals, after="\n"))
        index, lengths = output.indices(n, after=" "), np.diff(A.indptr)
        for block in blocks(A.nnz):
            row, columns = output.owners(A.indptr, block), index[A.indices[block]]
            first = A.indptr[row] == np.arange(block.start, block.stop)
            headings = numbers(row[first], "J", " ") + numbers(lengths[row[first]], after="\n")
            columns[first] = headings + columns[first]
            yield join(columns, numbers(A.data[block], after="\n"))
        if len(self.gradient):
            costs = numbers(model.q[self.columns[self.gradient]], after="\n")
            yield f"G0 {len(self.gradient)}\n" + join(index[self.gradient], costs)

    def tree(self, matrix: Any, constant: float) -> Iterator[str]:
        """One flat sum in prefix form: o0 adds two terms, o54 more, o2 multiplies, o5 raises."""
        first, second, values = output.products(matrix)
        with_constant = bool(constant) or not len(values)
        terms = len(values) + with_constant
        yield {1: "", 2: "o0\n"}.get(terms, f"o54\n{terms}\n")
        for block in blocks(len(values)):
            i, j = first[block], second[block]
            others = self.variables[j]
            others[i == j] = "n2\n"
            operators = output.choose(i == j, "\no5\n", "\no2\n")
            yield join(numbers(values[block], "o2\nn"), operators, self.variables[i], others)
        if with_constant:
            yield f"n{output.number(constant)}\n"


def _limits(lower: np.ndarray, upper: np.ndarray) -> str:
    """Lines of the forms 0 lower upper, 1 upper, 2 lower, 3, and 4 value."""
    kinds = np.where(lower == upper, 4, (lower == -np.inf) + 2 * (upper == np.inf))
    left, right = (numbers(output.solver_limits(side), " ") for side in (lower, upper))
    left[(kinds == 1) | (kinds == 3)] = ""
    right[kinds >= 2] = ""
    return join(output.indices(5)[kinds], left, right, "\n")
