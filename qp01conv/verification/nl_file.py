"""Read back an .nl file of the kind that convert writes: text, with flat sums of products."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import ReadError
from qp01conv.formats import name_files
from qp01conv.formats.files import read_text
from qp01conv.model import Model

Term = tuple[float, tuple[int, ...]]  # a coefficient, and the variables it multiplies


def read_nl(path: str) -> Model:
    """The names come from the .col and .row files beside it."""
    lines = _Lines(read_text(path))
    row_names, names = (read_text(beside).splitlines() for beside in name_files(path, "nl"))
    try:
        return _parse(lines, names, row_names)
    except (ValueError, IndexError, KeyError, StopIteration, RecursionError):
        raise ReadError(
            f"{path}, line {lines.number}: verify reads an .nl file only as convert writes it, "
            "with its own .col and .row files"
        ) from None


class _Lines(Iterator[list[str]]):
    def __init__(self, text: str) -> None:
        self.lines, self.number = iter(text.splitlines()), 0

    def __next__(self) -> list[str]:
        line = next(self.lines)
        self.number += 1
        return line.partition("#")[0].split()


def _parse(lines: _Lines, names: list[str], row_names: list[str]) -> Model:
    if not next(lines)[0].startswith("g"):
        raise ValueError
    header = [[int(word) for word in next(lines)] for _ in range(9)]
    n, m, objectives = header[0][:3]
    if objectives != 1 or n != len(names) or m > len(row_names):
        raise ValueError
    trees: dict[int, list[Term]] = {}  # by row, with the objective as row m
    gradients = {}
    limits = {"r": np.empty((0, 2))} if m == 0 else {}
    maximise = False
    for words in lines:
        segment, index = words[0][0], int(words[0][1:] or 0)
        if segment in "CO":
            maximise |= segment == "O" and words[1] == "1"
            trees[index if segment == "C" else m] = _expression(lines)
        elif segment in "rb":
            ends = [_limits(next(lines)) for _ in range(m if segment == "r" else n)]
            limits[segment] = np.array(ends).reshape(-1, 2)
        elif segment in "JG":
            entries = np.array([next(lines) for _ in range(int(words[1]))], dtype=float)
            columns = entries[:, 0].astype(int)
            gradients[index if segment == "J" else m] = columns, entries[:, 1]
        elif segment == "k":
            for _ in range(index):
                next(lines)
        else:
            raise ValueError
    rows = [gradients.get(row, (np.empty(0, int), np.empty(0))) for row in range(m + 1)]
    indices, values = (np.concatenate(part) for part in zip(*rows, strict=True))
    owners = np.repeat(np.arange(m + 1), [len(columns) for columns, _ in rows])
    linear = sp.csr_array((values, (owners, indices)), (m + 1, n))
    constants = np.array([sum(c for c, xs in trees[row] if not xs) for row in range(m + 1)])
    products = {row: _products(tree, n) for row, tree in trees.items() if any(xs for _, xs in tree)}
    return Model(
        products.pop(m, None),
        linear[[m]].toarray()[0],
        constant=constants[m],
        sense="max" if maximise else "min",
        A=linear[:m],
        row_lower=limits["r"][:, 0] - constants[:m],
        row_upper=limits["r"][:, 1] - constants[:m],
        quadratic_rows=products,
        lower=limits["b"][:, 0],
        upper=limits["b"][:, 1],
        integer=_integers(n, header[3], header[5]),
        variable_names=names,
        row_names=row_names[:m],
    )


def _expression(lines: _Lines) -> list[Term]:
    (token,) = next(lines)
    if token[0] == "n":
        return [(float(token[1:]), ())]
    if token[0] == "v":
        return [(1.0, (int(token[1:]),))]
    if token in ("o0", "o54"):
        count = 2 if token == "o0" else int(next(lines)[0])
        return [term for _ in range(count) for term in _expression(lines)]
    ((a, xs),), ((b, ys),) = _expression(lines), _expression(lines)
    if token == "o2":
        return [(a * b, xs + ys)]
    if token == "o5" and (b, ys) == (2, ()):
        return [(a * a, xs + xs)]
    raise ValueError


def _products(terms: list[Term], n: int) -> sp.coo_array:
    values = [coefficient for coefficient, xs in terms if xs]
    first, second = np.array([xs for _, xs in terms if xs]).T
    return sp.coo_array((values, (first, second)), (n, n))


def _limits(words: list[str]) -> tuple[float, float]:
    first, last = float(words[min(1, len(words) - 1)]), float(words[-1])
    lower = {"0": first, "1": -np.inf, "2": first, "3": -np.inf, "4": first}[words[0]]
    return lower, np.inf if words[0] in "23" else last


def _integers(n: int, nonlinear: list[int], discrete: list[int]) -> np.ndarray:
    """Types follow from position: each group of variables ends with its integers."""
    in_rows, in_objective, in_both = nonlinear
    binaries, integers, *nonlinear_integers = discrete
    ends = in_both, in_rows, max(in_rows, in_objective), n
    integer = np.zeros(n, dtype=bool)
    for end, count in zip(ends, (*nonlinear_integers, binaries + integers), strict=True):
        integer[end - count : end] = True
    return integer
