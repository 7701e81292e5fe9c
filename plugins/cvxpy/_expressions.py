"""The atoms that we understand. They are listed by name, as not every CVXPY has them all."""

import time
from collections.abc import Callable
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.affine_atom import AffAtom

from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.plugins.cvxpy import _piecewise
from qp01conv.plugins.cvxpy._arrays import flat, numbered, owners_of, value_of
from qp01conv.plugins.cvxpy._program import (
    Entries,
    Program,
    constant,
    described,
    scaled,
    stacked,
    summed,
    total,
)
from qp01conv.plugins.cvxpy._variables import add_variable

CONVEX_MAXIMA = ("abs", "maximum", "max", "norm_inf", "cummax")
CONCAVE_MINIMA = ("minimum", "min")


class Reader:
    """Reads expressions into `program`, which starts with the given variables."""

    def __init__(self, program: Program, variables: list[Any], deadline: float) -> None:
        self.program, self._deadline = program, deadline
        self._variables = {x.id: add_variable(program, x) for x in variables}
        self._known: dict[int, tuple[Any, Entries]] = {}  # the node is held, to keep its id

    def read(self, node: Any, shape: tuple[int, ...] | None = None) -> Entries:
        """Broadcast to `shape`, if that is given."""
        if id(node) not in self._known:
            self._known[id(node)] = node, self._read(node)
        entries = self._known[id(node)][1]
        if shape is None or shape == node.shape:
            return entries
        return entries[np.broadcast_to(numbered(node.shape), shape).ravel("F")]

    def affine(self, node: Any, owner: Any, shape: tuple[int, ...] | None = None) -> Entries:
        entries = self.read(node, shape)
        if not self.program.is_affine(entries):
            raise UnsupportedError(f"{described(owner)} has a degree above two")
        return entries

    def pieces(self, node: Any) -> tuple[Entries, np.ndarray]:
        """Of a maximum or a minimum, with the entry that owns each."""
        kind = kind_of(node)
        if kind in ("maximum", "minimum"):
            parts = [self.read(argument, node.shape) for argument in node.args]
            return stacked(parts), np.tile(np.arange(node.size), len(parts))
        x = self.read(node.args[0])
        if kind == "cummax":
            if node.axis is None or not node.ndim:
                _refuse(node)
            places = np.moveaxis(numbered(node.shape), node.axis, 0)
            later, earlier = np.tril_indices(len(places))
            return x[places[earlier].ravel()], places[later].ravel()
        owners = np.arange(x.shape[0]) if kind in ("abs", "norm1") else owners_of(node)
        if kind in ("max", "min"):
            return x, owners
        # Where the sign is known one piece is enough, and an inner atom stays in a convex position.
        least, greatest = self.program.range(x)
        kept = np.r_[(least >= 0) | (greatest > 0), least < 0]
        return stacked([x, -x])[kept], np.tile(owners, 2)[kept]

    def squared_norm(self, node: Any) -> Entries:
        """The sums of the squares of the first argument."""
        x = self.affine(node.args[0], node)
        return summed(self.program.products(x, x), owners_of(node), node.size)

    def _read(self, node: Any) -> Entries:
        if time.monotonic() > self._deadline:
            raise cp.SolverError("the time limit passed while the problem was being read")
        if isinstance(node, cp.Variable):
            return self._variables[node.id]
        if not node.variables():
            return constant(flat(value_of(node)))
        if kind_of(node) in _ATOMS:
            return _ATOMS[kind_of(node)](self, node)
        return _linear_map(self, node) if isinstance(node, AffAtom) else _refuse(node)


def kind_of(node: Any) -> str:
    """A user's own atom may have the name of one of CVXPY's, and mean something else."""
    kind = type(node)
    return kind.__name__.removesuffix("Approx") if kind.__module__.startswith("cvxpy.") else ""


def is_euclidean_norm(node: Any) -> bool:
    return kind_of(node) == "Pnorm" and node.p == 2 and bool(node.variables())


def _refuse(node: Any) -> NoReturn:
    advice = "; square it, or bound it by a constant" if is_euclidean_norm(node) else ""
    raise UnsupportedError(
        f"{described(node)} is neither linear, quadratic nor among the supported atoms{advice}"
    )


def _finite(argument: Any, node: Any) -> Any:
    """The value of an argument that must be a constant."""
    if argument.variables():
        _refuse(node)
    value = value_of(argument)
    if np.isinf(value.tocoo().data if sp.issparse(value) else value).any():
        raise UsageError(f"{described(node)} has an infinite coefficient")
    return value


def _linear_map(reader: Reader, node: Any) -> Entries:
    """Any affine atom, by CVXPY's gradient, which is checked against its value at one point."""
    random = np.random.default_rng(0)
    arguments: list[Any] = [
        cp.Variable(each.shape) if each.variables() else cp.Constant(value_of(each))
        for each in node.args
    ]
    varying = [pair for pair in zip(arguments, node.args, strict=True) if pair[0].variables()]
    try:
        plain = node.copy(arguments)
        for x, _ in varying:
            x.value = np.zeros(x.shape)
        offset = flat(plain.value)
        found = {x.id: gradient for x, gradient in plain.grad.items()}
        slopes = [sp.csr_array(_as_matrix(found[x.id], x.size).T) for x, _ in varying]
        for x, _ in varying:
            x.value = random.random(x.shape)
        slope, probe = sp.hstack(slopes, "csr"), np.concatenate([flat(x.value) for x, _ in varying])
        error = abs(slope @ probe + offset - flat(plain.value))
        is_affine = plain.is_affine() and (error <= 1e-9 * (abs(slope) @ probe + abs(offset))).all()
    except (ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError):
        is_affine = False
    if not is_affine:
        _refuse(node)
    return total(slope @ stacked([reader.read(each) for _, each in varying]), constant(offset))


def _as_matrix(values: Any, rows: int) -> Any:
    return values if sp.issparse(values) and values.ndim == 2 else _dense(values).reshape(rows, -1)


def _dense(values: Any) -> np.ndarray:
    return np.asarray(values.toarray() if sp.issparse(values) else values, float)


def _rearranged(reader: Reader, node: Any) -> Entries:
    """Applied to the numbers of its arguments' entries, the atom tells where each goes."""
    starts = np.cumsum([0, *(each.size for each in node.args)])
    numbers = [numbered(each.shape) + start for each, start in zip(node.args, starts, strict=False)]
    return stacked([*map(reader.read, node.args)])[flat(node.numeric(numbers)).astype(int)]


def _elementwise_product(reader: Reader, node: Any) -> Entries:
    for factor, other in (node.args, node.args[::-1]):
        if not factor.variables():
            return scaled(reader.read(other, node.shape), flat(_finite(factor, node), node.shape))
    return reader.program.products(*(reader.affine(each, node, node.shape) for each in node.args))


def _quotient(reader: Reader, node: Any) -> Entries:
    divisors = flat(_finite(node.args[1], node), node.shape)
    if not divisors.all():
        raise UsageError(f"{described(node)} divides by zero")
    return scaled(reader.read(node.args[0], node.shape), 1 / divisors)


def _matrix_product(reader: Reader, node: Any) -> Entries:
    first, second = node.args
    if not (first.ndim and second.ndim):
        return _elementwise_product(reader, node)
    if max(first.ndim, second.ndim) > 2:
        return _linear_map(reader, node)
    inner = second.shape[0]
    rows, columns = first.size // inner, second.size // inner
    if not first.variables():
        matrix = sp.csr_array(_as_matrix(_finite(first, node), rows))
        return sp.kron(sp.eye_array(columns), matrix, "csr") @ reader.read(second)
    if not second.variables():
        matrix = sp.csr_array(_as_matrix(_finite(second, node), inner))
        return sp.kron(matrix.T, sp.eye_array(rows), "csr") @ reader.read(first)
    i, j = numbered((rows, inner)), numbered((inner, columns))
    i, j = (k.ravel() for k in np.broadcast_arrays(i[None], j.T[:, None]))
    terms = reader.program.products(reader.affine(first, node)[i], reader.affine(second, node)[j])
    return summed(terms, np.arange(len(i)) // inner, node.size)


def _power(reader: Reader, node: Any) -> Entries:
    exponent, (base,) = value_of(node.p), node.args
    if exponent == 0:
        return constant(np.ones(node.size))
    if exponent == 1:
        return reader.read(base)
    if exponent != 2:
        _refuse(node)
    if is_euclidean_norm(base):
        return reader.squared_norm(base)
    x = reader.affine(base.args[0] if kind_of(base) == "abs" else base, node)
    return reader.program.products(x, x)


def _quad_over_lin(reader: Reader, node: Any) -> Entries:
    divisor = flat(_finite(node.args[1], node))[0]
    if divisor <= 0:
        raise UsageError(f"{described(node)} needs a positive divisor")
    base = node.args[0]
    if is_euclidean_norm(base):
        return summed(reader.squared_norm(base), owners_of(node), node.size) / divisor
    return reader.squared_norm(node) / divisor


def _quadratic_form(reader: Reader, node: Any) -> Entries:
    """x'Px, and for matrix_frac the trace of X' inv(P) X."""
    x, matrix = reader.affine(node.args[0], node), _finite(node.args[1], node)
    if kind_of(node) == "MatrixFrac":
        matrix = _dense(matrix)
        if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
            raise UsageError(f"{described(node)} needs a positive definite matrix")
        matrix = sp.kron(sp.eye_array(x.shape[0] // len(matrix)), np.linalg.inv(matrix))
    terms = reader.program.products(x, sp.csr_array(matrix) @ x)
    return summed(terms, np.zeros(x.shape[0], int), 1)


def _maximum(reader: Reader, node: Any) -> Entries:
    sign, (pieces, owners) = -1 if kind_of(node) in CONCAVE_MINIMA else 1, reader.pieces(node)
    floor = 0 if kind_of(node) in ("abs", "norm_inf") else -np.inf
    return sign * _piecewise.largest(reader.program, sign * pieces, owners, node.size, node, floor)


def _norm1(reader: Reader, node: Any) -> Entries:
    sizes = _piecewise.largest(reader.program, *reader.pieces(node), node.args[0].size, node, 0)
    return summed(sizes, owners_of(node), node.size)


def _sum_largest(reader: Reader, node: Any) -> Entries:
    x, k = reader.read(node.args[0]), float(value_of(cp.Expression.cast_to_const(node.k)))
    return _piecewise.sum_of_largest(reader.program, x, owners_of(node), node.size, k, node)


def _dotsort(reader: Reader, node: Any) -> Entries:
    weights = flat(_finite(node.args[1], node))
    return _piecewise.sorted_product(reader.program, reader.read(node.args[0]), weights, node)


def _huber(reader: Reader, node: Any) -> Entries:
    x = reader.read(node.args[0])
    return _piecewise.huber(reader.program, x, flat(_finite(node.M, node))[0], node)


def _logic(reader: Reader, node: Any) -> Entries:
    """Rows make a new binary equal to the result, so it may stand anywhere."""
    program, kind, ones = reader.program, kind_of(node), constant(np.ones(node.size))
    inputs = [reader.read(each, node.shape) for each in node.args]
    if kind == "Not":
        return total(ones, -inputs[0])
    result = program.variables([kind] * node.size, 0, 1, True)
    others = total(*inputs, -result)
    if kind == "Xor":
        pairs = program.variables(["pairs"] * node.size, 0, len(inputs) // 2, True)
        program.require(total(others, -2 * pairs), 0, 0, kind)
        return result
    program.require(others, 0, len(inputs) - 1, kind)
    for each in inputs:
        program.require((1 if kind == "And" else -1) * total(each, -result), 0, np.inf, kind)
    return result


_REARRANGEMENTS = ("index", "special_index", "reshape", "transpose", "Hstack", "Vstack")
_ATOMS: dict[str, Callable[[Reader, Any], Entries]] = {
    # Any affine atom would be read without its line here, but the common ones are faster with it.
    **dict.fromkeys(_REARRANGEMENTS, _rearranged),
    "AddExpression": lambda reader, node: total(*(reader.read(x, node.shape) for x in node.args)),
    "NegExpression": lambda reader, node: -reader.read(node.args[0]),
    "Promote": lambda reader, node: reader.read(node.args[0])[np.zeros(node.size, int)],
    "Sum": lambda reader, node: summed(reader.read(node.args[0]), owners_of(node), node.size),
    **dict.fromkeys(("real", "conj"), lambda reader, node: reader.read(node.args[0])),
    "DivExpression": _quotient,
    "multiply": _elementwise_product,
    "MulExpression": _matrix_product,
    **dict.fromkeys(("Power", "power"), _power),
    "quad_over_lin": _quad_over_lin,
    **dict.fromkeys(("QuadForm", "MatrixFrac"), _quadratic_form),
    **dict.fromkeys((*CONVEX_MAXIMA, *CONCAVE_MINIMA), _maximum),
    "norm1": _norm1,
    "sum_largest": _sum_largest,
    "dotsort": _dotsort,
    "huber": _huber,
    **dict.fromkeys(("Not", "And", "Or", "Xor"), _logic),
}
