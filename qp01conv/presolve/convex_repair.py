"""Make a block convex if only rounding keeps it from being so, as in a six-digit covariance.

Each square in such a block gains d (x - l)(x - u), for a small d and the bounds l and u. That is
never positive, so the result is a relaxation, and its bounds hold for the model as it was given.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.cones import kept_cones
from qp01conv.analysis.convexity import is_convex, must_be_convex, nonconvex_blocks
from qp01conv.core.secants import Secants
from qp01conv.core.units import NO_BOUND
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.step import Step

# Each d is one of these shares of its diagonal entry; a block that needs more was not meant to be
# convex.
SHARES = 2.0 ** np.arange(-48, -10)
_SPARE = 1.25  # the needed share is multiplied by this, so that solvers find it convex too


@dataclass(frozen=True)
class _Block:
    row: int | None  # None for the objective
    variables: np.ndarray
    share: float


@dataclass(frozen=True, eq=False)
class ConvexRepair(Step):
    NAME = "convex_repair"
    REMOVES_POINTS = False

    blocks: list[_Block]

    @classmethod
    def find(cls, model: Model, options: Options | None = None) -> Self | None:
        others = ~model.binary & (model.lower < model.upper)
        if not (others & ~model.integer).any():
            return None
        is_bounded = np.maximum(-model.lower, model.upper) < NO_BOUND
        blocks = []
        for row, _, matrix in must_be_convex(model, kept_cones(model)):
            is_range = row is not None and model.row_upper[row] - model.row_lower[row] < np.inf
            for variables, block in nonconvex_blocks(matrix, others):
                share = _least_share(block)
                is_usable = is_bounded[variables].all() and not model.integer[variables].all()
                if share is not None and is_usable and not is_range:
                    blocks.append(_Block(row, variables, _SPARE * share))
        if not blocks:
            return None
        return cls(model, _repaired(model, blocks, with_secant=True), blocks)

    @property
    def restriction(self) -> Model:
        """A convex model whose points are all feasible in `before`."""
        return _repaired(self.before, self.blocks, with_secant=False)

    @property
    def share(self) -> float:
        return max(block.share for block in self.blocks)

    def record(self) -> list[dict[str, Any]]:
        model = self.before
        return [
            {
                "row": None if block.row is None else model.row_names[block.row],
                "variables": [model.variable_names[i] for i in block.variables],
                "share": block.share,
            }
            for block in self.blocks
        ]

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        number = {name: i for i, name in enumerate(model.variable_names)}
        try:
            blocks = []
            for entry in record:
                row = None if entry["row"] is None else model.row_names.index(entry["row"])
                variables = np.array([number[name] for name in entry["variables"]])
                blocks.append(_Block(row, variables, float(entry["share"])))
            return cls(model, _repaired(model, blocks, with_secant=True), blocks)
        except (KeyError, TypeError, ValueError, IndexError):
            raise CheckError("the report's repair of convexity does not fit the model") from None


def _least_share(block: Any) -> float | None:
    """The least of SHARES that makes the block convex, if any does."""
    k = bisect_left(SHARES, True, key=lambda share: is_convex(block, share))
    return SHARES[k] if k < len(SHARES) else None


def _repaired(model: Model, blocks: list[_Block], with_secant: bool) -> Model:
    """Each square gains d x^2. With the secant, it gains d (x - l)(x - u) instead."""
    matrices: dict[int | None, sp.sparray] = {None: model.Q} | dict(model.quadratic_rows)
    # The objective's linear part comes last.
    slopes = np.zeros((len(blocks), model.num_variables))
    constant = 0.0
    sides = np.stack([model.row_lower, model.row_upper])
    owners = [model.num_rows if block.row is None else block.row for block in blocks]
    for k, block in enumerate(blocks):
        x = block.variables
        matrix = matrices[block.row]
        secants = Secants(matrix.diagonal()[x], block.share, model.lower[x], model.upper[x])
        matrices[block.row] = matrix + sp.coo_array((secants.d, (x, x)), matrix.shape)
        if not with_secant:
            continue
        slopes[k, x] = secants.slopes
        if block.row is None:
            constant += secants.constant
        else:
            own_slopes = model.A[[block.row]].toarray()[0, x]
            sides[:, block.row] = secants.shifted_sides(sides[:, block.row], own_slopes)
    to_owners = sp.eye_array(model.num_rows + 1, format="csr")[:, owners]
    linear = to_owners @ sp.csr_array(slopes)
    return model.replace(
        Q=matrices.pop(None),
        q=model.q + linear[[-1]].toarray()[0],
        constant=model.constant + constant,
        A=model.A + linear[:-1],
        row_lower=sides[0],
        row_upper=sides[1],
        quadratic_rows=matrices,
    )
