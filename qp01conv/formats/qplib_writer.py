"""Writing QPLIB files in the library's layout, where every stored quadratic entry counts half."""

from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np

from qp01conv.formats import output
from qp01conv.formats.names import QPLIB, title
from qp01conv.formats.output import Written, blocks, join, numbers, strings
from qp01conv.model import Model

_INFINITY = "1.79769313486232E+308"


def write(model: Model, stream: TextIO) -> Written:
    names, row_names = QPLIB.safe(model.variable_names), QPLIB.safe(model.row_names)
    stream.writelines(_Blocks(model).lines(names, row_names))
    return output.written("qplib", names, row_names, names, model.num_rows)


def _type_code(model: Model) -> str:
    """Quadratic parts are always called Q, the letter that claims nothing about convexity."""
    binary = output.is_plain_binary(model)
    if model.integer.all():
        variables = "B" if binary.all() else "I"
    elif model.integer.any():
        variables = "M" if binary[model.integer].all() else "G"
    else:
        variables = "C"
    if model.num_rows:
        rows = "Q" if model.quadratic_rows else "L"
    else:
        rows = "B" if variables != "B" and np.isfinite([model.lower, model.upper]).any() else "N"
    return ("Q" if model.Q.nnz else "L") + variables + rows


class _Blocks:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.index = output.indices(max(model.num_variables, model.num_rows), 1, after=" ")

    def lines(self, names: list[str], row_names: list[str]) -> Iterator[str]:
        model, code = self.model, _type_code(self.model)
        n, m = model.num_variables, model.num_rows
        yield f"{title(model.name)}\n{code}\n{model.sense}imize\n{n} # variables\n"
        if m:
            yield f"{m} # rows\n"
        if model.Q.nnz:
            i, j, values = output.products(model.Q, 2)
            yield from self.entries("quadratic terms in the objective", [j, i], values)
        yield from self.vector("linear cost", model.q)
        yield f"{output.number(model.constant)} # constant\n"
        if model.quadratic_rows:
            parts = [output.products(matrix, 2) for matrix in model.quadratic_rows.values()]
            rows = np.repeat(list(model.quadratic_rows), [len(part[0]) for part in parts])
            i, j, values = map(np.concatenate, zip(*parts, strict=True))
            yield from self.entries("quadratic terms in the rows", [rows, j, i], values)
        if m:
            A = model.A.tocoo(copy=False)
            yield from self.entries("linear terms in the rows", [A.row, A.col], A.data)
        yield f"{_INFINITY} # infinity\n"
        if m:
            yield from self.vector("lower limit of a row", model.row_lower)
            yield from self.vector("upper limit of a row", model.row_upper)
        if code[1] != "B":
            yield from self.vector("lower bound", model.lower)
            yield from self.vector("upper bound", model.upper)
        if code[1] in "MG":
            yield from self.vector("variable type", model.integer.astype(float))
        for what in (
            ("starting value", "row dual", "bound dual") if m else ("starting value", "bound dual")
        ):
            yield from self.vector(what, np.zeros(1))
        for what, listed in (("variable", names), ("row", row_names)):
            yield f"{len(listed)} # {what} names\n"
            yield join(self.index[: len(listed)], strings(listed), "\n")

    def entries(self, what: str, places: Sequence[np.ndarray], values: np.ndarray) -> Iterator[str]:
        yield f"{len(values)} # {what}\n"
        for block in blocks(len(values)):
            text = join(*(self.index[p[block]] for p in places), numbers(values[block], after="\n"))
            yield text.replace("inf", _INFINITY)

    def vector(self, what: str, values: np.ndarray) -> Iterator[str]:
        distinct, counts = np.unique(values, return_counts=True)
        default = distinct[counts.argmax()]
        yield f"{output.number(default).replace('inf', _INFINITY)} # default {what}\n"
        others = np.flatnonzero(values != default)
        yield from self.entries("exceptions", [others], values[others])
