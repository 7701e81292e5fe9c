"""Importing this module lets `problem.solve(method="qp01conv")` take a non-convex quadratic.

Each product in an expression is replaced by a stand-in variable. The rest is then affine, and
CVXPY's own gradient gives its coefficients.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.reductions.solution import Solution

import qp01conv
from qp01conv.core.sparse import row_entries
from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.formats.names import distinct
from qp01conv.model import Model, linear_rows

__all__: list[str] = []

_STATUSES = {
    "optimal": cp.OPTIMAL,
    "feasible": cp.OPTIMAL_INACCURATE,
    "infeasible": cp.INFEASIBLE,
    "unbounded": cp.UNBOUNDED,
}
_SIDES: dict[type, tuple[float, float]] = {
    Inequality: (-np.inf, 0),
    NonPos: (-np.inf, 0),
    NonNeg: (0, np.inf),
    Equality: (0, 0),
    Zero: (0, 0),
}
_ATTRIBUTES = ("boolean", "integer", "nonneg", "nonpos", "bounds")

# Entry k of a product is the sum over p of owners[k, p] times left[p] y times right[p] y.
_Product = tuple[sp.csr_array, sp.csr_array, sp.csr_array]


def _solve(problem: Any, **options: Any) -> float:
    """The options are those of `qp01conv.solve`."""
    reader, variables = _Reader(problem.variables()), problem.variables()
    model = reader.model(problem)
    answer = qp01conv.solve(model, **options)
    if answer.status not in _STATUSES and not answer.values:
        raise cp.SolverError(answer.message)
    status, values = _STATUSES.get(answer.status, cp.USER_LIMIT), {}
    value = np.inf if (status == cp.INFEASIBLE) == (model.sense == "min") else -np.inf
    if status not in (cp.INFEASIBLE, cp.UNBOUNDED):
        parts = np.split(np.array(list(answer.values.values())), reader.starts[1:-1])
        values = {
            x.id: part.reshape(x.shape, order="F") for x, part in zip(variables, parts, strict=True)
        }
    problem.unpack(
        Solution(status, answer.objective if values else value, values, {}, {"qp01conv": answer})
    )
    return float(problem.value)


class _Reader:
    """An affine expression is a matrix over y = (x, 1), with a row for each of its entries."""

    def __init__(self, variables: list[Any]) -> None:
        self._variables, self.starts = variables, np.cumsum([0, *(x.size for x in variables)])
        self._n = int(self.starts[-1])
        if not self._n:
            raise UsageError("the problem has no variables")
        self._copies = {x.id: _at_zero(x.shape) for x in variables}

    def model(self, problem: Any) -> Model:
        n, (cost, squares) = self._n, self._quadratic(problem.objective.expr)
        blocks, limits = [sp.csr_array((0, n + 1))], list[tuple[float, float]]()
        quadratic_rows: dict[int, sp.csr_array] = {}
        for constraint in problem.constraints:
            if type(constraint) not in _SIDES:
                raise UnsupportedError(f"the constraint {constraint} is no equation or inequality")
            rows, matrices = self._quadratic(constraint.expr)
            quadratic_rows |= {len(limits) + row: matrix for row, matrix in matrices.items()}
            blocks.append(rows)
            limits += [_SIDES[type(constraint)]] * rows.shape[0]
        A = sp.vstack(blocks, "csr")
        sides, constants = np.reshape(limits, (-1, 2)).T, A[:, [n]].toarray()[:, 0]
        row_lower, row_upper = sides - np.where(np.isfinite(sides), constants, 0)
        lower, upper, integer = np.hstack([_domain(x) for x in self._variables])
        names = [name for x in self._variables for name in _entry_names(x)]
        model = Model(
            squares.get(0),
            cost.toarray()[0, :n],
            constant=cost[0, n],
            sense="max" if isinstance(problem.objective, cp.Maximize) else "min",
            A=A[:, :n],
            row_lower=row_lower,
            row_upper=row_upper,
            quadratic_rows=quadratic_rows,
            lower=lower,
            upper=upper,
            integer=integer,
            variable_names=distinct(names, lambda i: f"x{i + 1}"),
        )
        return _with_bounds_from_rows(model)

    def _quadratic(self, expression: Any) -> tuple[sp.csr_array, dict[int, sp.csr_array]]:
        """The affine part of each entry, and by entry the matrix of its products."""
        products: list[tuple[Any, _Product]] = []
        plain, n = self._without_products(expression, products), self._n
        slopes = _slopes(plain, [*self._copies.values(), *(stand_in for stand_in, _ in products)])
        affine = sp.hstack([*slopes[: len(self._copies)], _flat(plain.value)[:, None]], "lil")
        forms: dict[int, sp.csr_array] = {}
        for slope, (_, (owners, left, right)) in zip(
            slopes[len(self._copies) :], products, strict=True
        ):
            weights = sp.csr_array(slope @ owners)
            for row in np.flatnonzero(np.diff(weights.indptr)).tolist():
                own = weights[[row]]
                form = left[own.indices].T @ sp.diags_array(own.data) @ right[own.indices]
                forms[row] = sp.csr_array(form + forms[row] if row in forms else form)
        for row, form in forms.items():
            border = (form[[n]] + form[:, [n]].T).toarray()
            border[0, n] /= 2
            affine[[row]] += border
        return sp.csr_array(affine), {row: form[:n, :n] for row, form in forms.items()}

    def _affine(self, expression: Any, owner: Any) -> sp.csr_array:
        rows, matrices = self._quadratic(expression)
        if any(matrix.nnz for matrix in matrices.values()):
            raise UnsupportedError(f"{owner} has a degree above two")
        return rows

    def _without_products(self, node: Any, products: list[tuple[Any, _Product]]) -> Any:
        if node.is_complex():
            raise UnsupportedError(f"{node} is complex")
        if not node.variables():
            if node.value is None:
                raise UsageError(f"a parameter in {node} has no value")
            return cp.Constant(node.value)
        if isinstance(node, cp.Variable):
            return self._copies[node.id]
        if _exponent(node) == 1:
            return self._without_products(node.args[0], products)
        if (product := self._product(node)) is not None:
            products.append((_at_zero(node.shape), product))
            return products[-1][0]
        plain = node.copy([self._without_products(argument, products) for argument in node.args])
        if not plain.is_affine():
            raise UnsupportedError(f"{node} is neither linear nor quadratic")
        return plain

    def _product(self, node: Any) -> _Product | None:
        varying = [bool(argument.variables()) for argument in node.args]
        if isinstance(node, MulExpression) and all(varying):
            left, right = (self._affine(argument, node) for argument in node.args)
            i, j = (np.arange(x.size).reshape(x.shape, order="F") for x in node.args)
            if isinstance(node, cp.multiply):
                i, j = (np.broadcast_to(k, node.shape).ravel("F") for k in (i, j))
                return sp.eye_array(node.size, format="csr"), left[i], right[j]
            if max(i.ndim, j.ndim) > 2:
                return None
            i, j = np.atleast_2d(i), j.reshape(-1, 1) if j.ndim < 2 else j
            i, j = (k.ravel() for k in np.broadcast_arrays(i[None], j.T[:, None]))
            sums = sp.kron(sp.eye_array(node.size), np.ones((1, len(i) // node.size)), "csr")
            return sums, left[i], right[j]
        is_form = isinstance(node, QuadForm) and not varying[1]
        is_sum = isinstance(node, cp.quad_over_lin) and not varying[1]
        is_square = _exponent(node) == 2
        if not (is_form or is_sum or is_square):
            return None
        x = self._affine(node.args[0], node)
        if is_square:
            return sp.eye_array(node.size, format="csr"), x, x
        other = node.args[1].value
        right = sp.csr_array(sp.csr_array(other) @ x if is_form else x / float(other))
        return _sums(node, x.shape[0]), x, right


def _exponent(node: Any) -> float | None:
    return node.p.value if type(node).__name__.lower().startswith("power") else None


def _sums(node: Any, terms: int) -> sp.csr_array:
    """Which entries of its argument each entry of a sum, perhaps along an axis, adds up."""
    owners = np.zeros(terms, dtype=int)
    if node.size > 1:
        shape = node.args[0].shape
        kept = np.zeros(shape).sum(axis=node.axis, keepdims=True).shape
        owners = np.broadcast_to(np.arange(node.size).reshape(kept, order="F"), shape).ravel("F")
    return sp.csr_array((np.ones(terms), (owners, np.arange(terms))), (node.size, terms))


def _entry_names(x: Any) -> list[str]:
    """In CVXPY's order, where the first index runs fastest."""
    places = (",".join(map(str, place[::-1])) for place in np.ndindex(x.shape[::-1]))
    return [f"{x.name()}[{place}]" if place else x.name() for place in places]


def _with_bounds_from_rows(model: Model) -> Model:
    """In CVXPY a bound is most often written as a constraint, and products need bounds."""
    lower, upper = model.lower.copy(), model.upper.copy()
    for row in np.flatnonzero((np.diff(model.A.indptr) == 1) & linear_rows(model)):
        (i,), (a,) = row_entries(model.A, row)
        low, high = np.array([model.row_lower[row], model.row_upper[row]])[:: int(np.sign(a))] / a
        if model.integer[i]:  # the row stays, and decides on a value that is nearly allowed
            low, high = np.floor(low), np.ceil(high)
        if max(lower[i], low) <= min(upper[i], high):
            lower[i], upper[i] = max(lower[i], low), min(upper[i], high)
    return model.replace(lower=lower, upper=upper)


def _at_zero(shape: tuple[int, ...]) -> Any:
    variable = cp.Variable(shape)
    variable.value = np.zeros(shape)
    return variable


def _flat(values: Any) -> np.ndarray:
    return np.asarray(values.toarray() if sp.issparse(values) else values, float).ravel("F")


def _slopes(expression: Any, variables: list[Any]) -> list[sp.csr_array]:
    found = {x.id: gradient for x, gradient in expression.grad.items()}

    def slope(x: Any) -> sp.csr_array:
        if x.id not in found:
            return sp.csr_array((expression.size, x.size))
        gradient = (
            found[x.id] if sp.issparse(found[x.id]) else np.reshape(found[x.id], (x.size, -1))
        )
        return sp.csr_array(gradient.T)

    return [slope(x) for x in variables]


def _domain(x: Any) -> np.ndarray:
    """The lower and upper bounds, and whether each entry is an integer."""
    for attribute, value in x.attributes.items():
        if attribute not in _ATTRIBUTES and value is not None and value is not False:
            raise UnsupportedError(f"variable {x.name()} has the attribute {attribute}")
    if not all(isinstance(x.attributes[kind], bool) for kind in ("boolean", "integer")):
        raise UnsupportedError(f"variable {x.name()} is only partly boolean or integer; split it")
    ends = [getattr(end, "value", end) for end in x.bounds or (None, None)]
    lower, upper = (
        _flat(np.broadcast_to(default if end is None else end, x.shape))
        for end, default in zip(ends, (-np.inf, np.inf), strict=True)
    )
    is_boolean = x.attributes["boolean"]
    lower = lower.clip(min=0) if is_boolean or x.attributes["nonneg"] else lower
    upper = upper.clip(max=0 if x.attributes["nonpos"] else 1 if is_boolean else np.inf)
    return np.stack([lower, upper, np.full(x.size, is_boolean or x.attributes["integer"])])


cp.Problem.register_solve("qp01conv", _solve)
