"""Quadratic assignment problems: reading QAPLIB files, and their 0-1 models."""

import re
from itertools import accumulate, islice

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qp01conv.core.kronecker import Kronecker, off_diagonal
from qp01conv.core.qap import Qap
from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.formats import limits
from qp01conv.formats.fields import chunks, to_numbers
from qp01conv.formats.source import Source, quoted
from qp01conv.model import Model

# Beside its matrices, a file may state known values: the optimum or a bound, and the best value.
_MOST_KNOWN_VALUES = 2


def read(source: Source) -> Model:
    """The size n and two n by n matrices, however they are spread over lines."""
    header = re.match(r"\s*([0-9]{1,100})(?=\s)(.*)", source.text)
    n = int(header[1]) if header else 0
    if not header or n == 0:
        raise source.error(_word_position(source, 0), "expected the size of the QAP, such as 12")
    if n > limits.MAX_QAP_SIZE:
        problem = f"the limit is a QAP of size {limits.MAX_QAP_SIZE:,}; check this number"
        raise source.error(header.start(1), problem, UnsupportedError)
    needed = 2 * n * n
    # The size, the matrices, known values before and after them, and a permutation.
    at_most = 1 + needed + 2 * _MOST_KNOWN_VALUES + n
    numbers = _numbers(source, at_most + 1)  # one more shows that there are too many
    # Some files repeat n, or give known values, on the first line.
    after_size = len(header[2].split())
    # If n is 2, two more numbers on that line may instead be the first row of a matrix.
    is_first_row = n == 2 and after_size == 2 and len(numbers) == 1 + needed
    first = 1  # where the matrices start among the numbers
    if after_size <= _MOST_KNOWN_VALUES and not is_first_row:
        first += after_size
    found = len(numbers) - first
    if found < needed:
        raise source.cut_off(f"two {n} by {n} matrices, {needed} numbers, but there are {found}")
    if found > needed:
        first = _start_of_matrices(source, numbers, first, n)
    flow, distance = numbers[first : first + needed].reshape(2, n, n)
    return qap_model(flow, distance, source.stem)


def _start_of_matrices(source: Source, numbers: np.ndarray, first: int, n: int) -> int:
    """The index of the matrices' first number, in a file that has more numbers than they need.

    Only the line breaks can tell: each matrix must start and end with a line.
    """
    size = n * n
    line_ends = set(accumulate(len(line.split()) for line in source.text.split("\n")))
    starts = [
        start
        for start in range(first, 2 + _MOST_KNOWN_VALUES)
        if {start, start + size, start + 2 * size} <= line_ends
        and _is_known_solution(numbers[start + 2 * size :], n)
    ]
    if not starts:
        problem = f"expected nothing after two {n} by {n} matrices but a line of known values"
        raise source.error(_word_position(source, first + 2 * size), problem)
    if len(starts) > 1:
        problem = "a known value may stand here or at the end; move it to the line of the size"
        raise source.error(_word_position(source, first), problem)
    return starts[0]


def _is_known_solution(numbers: np.ndarray, n: int) -> bool:
    """Whether these are known values, such as the optimum, and perhaps a permutation."""
    last = sorted(numbers[-n:].tolist())
    has_permutation = last in (list(range(n)), list(range(1, n + 1)))
    if has_permutation and len(numbers) <= n + _MOST_KNOWN_VALUES:
        return True
    # As many as n * n numbers could be a third matrix.
    return len(numbers) <= _MOST_KNOWN_VALUES and len(numbers) < n * n


def _numbers(source: Source, at_most: int) -> np.ndarray:
    batches = []
    total = 0
    for _, text in chunks(source.text, 0, len(source.text)):
        words = text.split(maxsplit=at_most)[:at_most]
        batches.append(to_numbers(words))
        finite = np.isfinite(batches[-1])
        if not finite.all():
            k = int(finite.argmin())
            problem = f"expected a finite number, found {quoted(words[k])}"
            raise source.error(_word_position(source, total + k), problem)
        total += len(words)
        if total >= at_most:
            break
    return np.concatenate(batches)


def _word_position(source: Source, index: int) -> int:
    return next(islice(re.finditer(r"\S+", source.text), index, None)).start()


def qap_model(flow: ArrayLike, distance: ArrayLike, name: str = "qap") -> Model:
    """Minimise the sum of flow[i, j] * distance[p[i], p[j]] over permutations p.

    The model has n^2 variables. But if either matrix is bb' for a 0-1 vector b, the cost depends
    only on which items or locations are paired with b's ones, and n variables are enough.
    """
    flow = np.array(flow, dtype=float)
    distance = np.array(distance, dtype=float)
    is_square = flow.ndim == 2 and flow.shape[0] == flow.shape[1]
    if not is_square or not flow.size or distance.shape != flow.shape:
        raise UsageError("flow and distance must be square matrices of the same size")
    if _is_binary_rank_one(flow):
        return _selection_model(Qap(flow, distance, "flow"), flow, distance, name)
    if _is_binary_rank_one(distance):
        return _selection_model(Qap(flow, distance, "distance"), distance, flow, name)
    return _assignment_model(Qap(flow, distance), name)


def _is_binary_rank_one(matrix: np.ndarray) -> bool:
    chosen = np.diag(matrix) == 1
    return bool(chosen.any()) and np.array_equal(matrix, np.outer(chosen, chosen))


def _selection_model(qap: Qap, rank_one: np.ndarray, costs: np.ndarray, name: str) -> Model:
    """Choose as many of the n variables as the matrix of rank one has ones on its diagonal."""
    chosen = np.trace(rank_one)
    return Model(
        Q=off_diagonal(costs),
        q=np.diag(costs),
        A=np.ones((1, len(costs))),
        row_lower=chosen,
        row_upper=chosen,
        row_names=["choose"],
        name=name,
        _qap=qap,
    )


def _assignment_model(qap: Qap, name: str) -> Model:
    """Variable x_i_k puts item i on location k.

    Two different variables of one item or one location are never both 1, so their product is left
    out. A square is the variable itself, so the diagonals give linear costs.
    """
    n = len(qap.flow)
    if n > limits.MAX_ASSIGNMENT_SIZE:
        raise UnsupportedError(
            f"{name} is a QAP of size {n}, whose 0-1 model has {n * n:,} variables; the limit is a "
            f"size of {limits.MAX_ASSIGNMENT_SIZE:,}. Try a smaller instance, or a heuristic made "
            "for QAPs such as scipy.optimize.quadratic_assignment"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(abs(qap.flow).sum() * abs(qap.distance).max()):
            raise UsageError("a product of a flow and a distance is not finite")
    identity = sp.eye_array(n)
    ones = np.ones((1, n))
    numbers = range(1, n + 1)
    return Model(
        Q=Kronecker(off_diagonal(qap.flow), off_diagonal(qap.distance)),
        q=np.outer(np.diag(qap.flow), np.diag(qap.distance)).ravel(),
        A=sp.vstack([sp.kron(identity, ones), sp.kron(ones, identity)]),
        row_lower=1,
        row_upper=1,
        variable_names=[f"x_{i}_{k}" for i in numbers for k in numbers],
        row_names=[f"{kind}_{i}" for kind in ("item", "location") for i in numbers],
        name=name,
        _qap=qap,
    )
