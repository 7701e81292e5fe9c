"""Read a CVXPY problem as a model that starts with the problem's own variables."""

from typing import Any

import cvxpy as cp
import numpy as np

from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.model import Model
from qp01conv.plugins.cvxpy._arrays import flat, owners_of, value_of
from qp01conv.plugins.cvxpy._expressions import (
    CONCAVE_MINIMA,
    CONVEX_MAXIMA,
    Reader,
    is_euclidean_norm,
    kind_of,
)
from qp01conv.plugins.cvxpy._program import Program, constant, described, scaled, summed, total

_SIDES: dict[str, tuple[float, float]] = {
    "Inequality": (-np.inf, 0),
    "NonPos": (-np.inf, 0),
    "NonNeg": (0, np.inf),
    "Equality": (0, 0),
    "Zero": (0, 0),
}


def read(problem: Any, deadline: float) -> Model:
    if not any(x.size for x in problem.variables()):
        raise UsageError("the problem has no variables")
    for constraint in problem.constraints:
        if kind_of(constraint) not in (*_SIDES, "FiniteSet"):
            raise UnsupportedError(
                f"the constraint {described(constraint)} is no equation, inequality or FiniteSet"
            )
    reader = Reader(Program(), problem.variables(), deadline)
    # Affine constraints come first, since the bounds that they give simplify the other atoms.
    for k, constraint in sorted(enumerate(problem.constraints), key=lambda x: not _is_affine(x[1])):
        _add_constraint(reader, constraint, f"constraints[{k}]")
    objective = reader.read(problem.objective.expr)
    return reader.program.model(
        objective, "max" if isinstance(problem.objective, cp.Maximize) else "min"
    )


def _is_affine(constraint: Any) -> bool:
    return all(side.is_affine() for side in constraint.args)


def _add_constraint(reader: Reader, constraint: Any, name: str) -> None:
    kind = kind_of(constraint)
    if kind == "FiniteSet":
        return _add_choice(reader, constraint, name)
    if kind == "Inequality":
        small, large = constraint.args
        if is_euclidean_norm(small) and not large.variables() and small.shape == constraint.shape:
            return _add_ball(reader, small, flat(value_of(large), small.shape), name)
        # A bound on a maximum is one on each piece, which needs no new variable.
        for sign, node, other, kinds in (
            (1, small, large, CONVEX_MAXIMA),
            (-1, large, small, CONCAVE_MINIMA),
        ):
            if kind_of(node) in kinds and node.shape == constraint.shape and node.variables():
                pieces, owners = reader.pieces(node)
                excess = total(pieces, -reader.read(other, node.shape)[owners])
                return reader.program.require(sign * excess, -np.inf, 0, name)
    return reader.program.require(reader.read(constraint.expr), *_SIDES[kind], name)


def _add_ball(reader: Reader, norm: Any, radii: np.ndarray, name: str) -> None:
    """Squaring would turn a tolerance of 1e-6 into 1e-3, so small radii are scaled to 1."""
    program, is_open = reader.program, radii > 0
    units = np.where(is_open, radii.clip(max=1), 1)
    excess = total(scaled(reader.squared_norm(norm), units**-2), constant(-((radii / units) ** 2)))
    program.require(excess[is_open], -np.inf, 0, name)
    program.require(reader.read(norm.args[0])[~is_open[owners_of(norm)]], 0, 0, name)
    program.require(constant(radii[radii < 0]), 0, np.inf, name)


def _add_choice(reader: Reader, constraint: Any, name: str) -> None:
    """A binary for each entry and each value."""
    program, (expression, allowed) = reader.program, constraint.args
    if allowed.variables():
        raise UnsupportedError(f"{name} is a FiniteSet whose values are not constant")
    values, count = np.unique(flat(value_of(allowed))), expression.size
    owners = np.repeat(np.arange(count), len(values))
    chosen = program.variables(["choice"] * len(owners), 0, 1, True)
    program.require(summed(chosen, owners, count), 1, 1, name)
    entries = reader.read(expression)
    value = summed(scaled(chosen, np.tile(values, count)), owners, count)
    program.require(total(entries, -value), 0, 0, name)
    if len(values):  # which bounds a variable, as a product needs
        program.require(entries, values[0], values[-1], name)
