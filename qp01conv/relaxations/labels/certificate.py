"""The bound that any multipliers prove.

The multipliers take from the cost only terms that no point makes negative. What is left is bounded
as Gilmore and Lawler bound a QAP: an assignment problem for each variable gives the least that its
row can cost, and one more assignment problem chooses among the variables. The reduced costs of the
last one bound the children.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qp01conv.relaxations.labels._assignments import assignment_duals
from qp01conv.relaxations.labels.structure import Program
from qp01conv.relaxations.labels.triangles import Spins, Triangles

_FORBIDDEN = 4.0  # times the most that a row can cost
# The multipliers keep only so many bits, which makes a proof small. The checker's grids are finer.
_FACTOR_BITS = 17
_CHECKER_FACTOR_BITS = 23
_EQUATION_BITS = 36
# The error of one entry, as a share of the size of all terms. It covers our rounding, and the
# checker's, which counts in 2^-48 of that size at most.
_ENTRY_ERROR = 2.0**-46


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The cost is to lose |factor' z|^2, z' of_equations (equations @ z), and the triangles."""

    factor: np.ndarray
    of_equations: np.ndarray
    triangles: Triangles

    @classmethod
    def none(cls, program: Program) -> Self:
        """These give Gilmore and Lawler's own bound."""
        factor = np.zeros((program.order, 1))
        return cls(factor, np.zeros(program.equations.T.shape), Triangles.none())


def estimate(program: Program, rest: np.ndarray) -> float:
    """The bound for this rest of the cost, with no regard to rounding."""
    return float(rest[0, 0] + _row_duals(program, rest)[0].sum())


def _row_duals(program: Program, rest: np.ndarray) -> np.ndarray:
    """For each variable, the multipliers of its products with the groups' and columns' equations
    that leave no negative cost in the symmetric matrix. Row 0 sums to the bound, less the corner.
    """
    group = program.group
    column = program.column
    forbidden = _FORBIDDEN * program.groups * max(rest.max(), -rest.min())
    variables = np.arange(program.order, dtype=np.intc)
    duals = assignment_duals(rest, variables, group, column, forbidden)
    costs = rest.diagonal() + 2 * rest[0] + duals.sum(axis=1)
    forbidden *= program.groups
    duals[0] = assignment_duals(costs[None], variables[:1], group, column, forbidden)
    return np.asarray(duals)


@dataclass(frozen=True, eq=False)
class Certificate:
    bound: float
    reduced_costs: np.ndarray
    multipliers: Multipliers  # with the assignment problems' duals

    @classmethod
    def of(
        cls,
        program: Program,
        signs: np.ndarray,
        given: Multipliers,
        cost_size: float,
        least_step: float = 0.0,
    ) -> Self:
        """`signs` are those of the regions. `cost_size` is the sum of the sizes of the root's
        coefficients. The factor's grid is no finer than `least_step`."""
        equations = program.equations
        triangles = given.triangles
        size = cost_size + (given.factor**2).sum(axis=1).max() + 4 * triangles.multipliers.sum()
        finest = np.sqrt(size + _size_of(given.of_equations, equations)) / 2**_CHECKER_FACTOR_BITS
        step = max(abs(given.factor).max() / 2**_FACTOR_BITS, finest, least_step)
        factor = _on_grid(given.factor, step)

        # This matrix is not symmetric: only the sum of an entry and its mirror image counts.
        rest = np.zeros_like(program.cost)
        if len(triangles):
            Spins(program, signs.astype(float)).write_products(triangles, rest)
        rest = program.cost - 2 * rest - factor @ factor.T
        rest[0, 0] -= triangles.multipliers.sum()
        first_rest = rest - given.of_equations @ equations
        duals = _row_duals(program, (first_rest + first_rest.T) / 2)
        of_equations = given.of_equations.copy()
        of_equations[:, : duals.shape[1]] += duals
        of_equations = _on_grid(of_equations, abs(of_equations).max() / 2**_EQUATION_BITS)
        size += _size_of(of_equations, equations)
        # Where cells are forbidden, the duals can be so large that the checker's grid gets coarser.
        finest = np.sqrt(size) / 2**_CHECKER_FACTOR_BITS
        if factor.any() and step < finest / 2:
            return cls.of(program, signs, given, cost_size, finest)
        rest -= of_equations @ equations

        # The bound rests only on what follows, and not on the assignment problems.
        slopes = (rest.diagonal() + rest[0] + rest[:, 0])[1:]
        products = (rest + rest.T)[1:, 1:].clip(max=0) * program.are_compatible[1:, 1:]
        np.fill_diagonal(products, 0)
        least = rest[0, 0] + products.sum() / 2 + slopes.clip(max=0).sum()
        error = _ENTRY_ERROR * size * (program.order + len(program.ones)) ** 2
        return cls(
            float(least - error), np.append(0, slopes), Multipliers(factor, of_equations, triangles)
        )


def _size_of(of_equations: np.ndarray, equations: np.ndarray) -> float:
    """No entry of the product of these two matrices has larger terms."""
    return float((abs(of_equations) @ abs(equations).max(axis=1)).max())


def _on_grid(values: np.ndarray, step: float) -> np.ndarray:
    """The values, rounded to multiples of the next power of two above the step."""
    step = np.ldexp(1.0, np.frexp(step)[1])
    return np.asarray(np.rint(values / step) * step)
