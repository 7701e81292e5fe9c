"""Give the terms of a convex objective their variables and rows.

After the original's come, in this order: p, exact products; t, one for each square, which solvers
cannot linearise back as they do with products of binaries; and w, one for each hinge.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, extended_names, linear_rows
from qp01conv.reformulation.products import Products
from qp01conv.reformulation.terms import Hinges, Squares, Terms
from qp01conv.tolerances import variable_bounds

_RIDGE = 1e-11  # of the largest absolute row sum: far above rounding, below any tolerance


@dataclass(frozen=True, eq=False)
class Built:
    model: Model
    bound_lost: float
    _products: Products
    _forms: sp.csr_array
    _hinges: Hinges

    def lift(self, point: np.ndarray) -> np.ndarray:
        """Append the best values of the added variables."""
        homogeneous = np.r_[1.0, point]
        hinge_values = np.zeros(len(self._hinges.costs))
        np.maximum.at(hinge_values, self._hinges.owners, self._hinges.pieces @ homogeneous)
        return np.r_[point, self._products.values(point), self._forms @ homogeneous, hinge_values]


def build(base: Model, settled: Model, convex: sp.csr_array, terms: Terms, form: str) -> Built:
    """The variables and linear rows of `base`, with x' convex x + terms to be minimised.

    Quadratic rows are taken from `settled`, where they have only real products left.
    """
    n = base.num_variables
    squares, hinges = _joined_squares(terms.squares, n), _joined_hinges(terms.hinges, n)
    exact, bound_lost = list(terms.exact), 0.0
    if form == "expanded":
        matrix, affine_part, bound_lost = _expanded(terms.squares, n)
        convex, squares = convex + matrix, _joined_squares([], n)
        exact += affine_part
    objective = _summed(exact, n + 1)
    border = (objective[[0]] + objective[:, [0]].T).toarray()[0]
    products = Products.of(settled, objective[1:, 1:])
    counts = len(products), len(squares.weights), len(hinges.costs)

    quadratic = ~linear_rows(base)
    own = sp.diags_array(1.0 * ~quadratic) @ base.A + sp.diags_array(1.0 * quadratic) @ settled.A
    envelope, envelope_upper = products.envelope()
    num_pieces = len(hinges.owners)
    owners = sp.csr_array(
        (np.ones(num_pieces), (np.arange(num_pieces), hinges.owners)), (num_pieces, counts[2])
    )
    A = sp.block_array(
        [
            [own, products.in_rows(), None, None],
            [envelope[:, :n], envelope[:, n:], None, None],
            [-squares.forms[:, 1:], None, sp.eye_array(counts[1]), None],
            [-hinges.pieces[:, 1:], None, None, owners],
        ]
    )
    offsets, floors = (rows[:, [0]].toarray()[:, 0] for rows in (squares.forms, hinges.pieces))
    lower, upper = variable_bounds(base)  # the bound was found with these
    product_lower, product_upper = products.bounds()
    weights = np.r_[np.zeros(counts[0]), squares.weights, np.zeros(counts[2])]
    model = base.replace(
        Q=sp.block_diag([convex, sp.diags_array(weights)]),
        q=np.r_[border[1:], products.coefficients(objective[1:, 1:]), 0 * offsets, hinges.costs],
        constant=border[0] / 2,
        sense="min",
        A=A,
        row_lower=np.r_[
            np.where(quadratic, settled.row_lower, base.row_lower),
            np.full(len(envelope_upper), -np.inf),
            offsets,
            floors,
        ],
        row_upper=np.r_[
            np.where(quadratic, settled.row_upper, base.row_upper),
            envelope_upper,
            offsets,
            np.full(num_pieces, np.inf),
        ],
        quadratic_rows=None,
        lower=np.r_[lower, product_lower, squares.lower, np.zeros(counts[2])],
        upper=np.r_[upper, product_upper, squares.upper, np.ones(counts[2])],
        integer=np.r_[base.integer, np.zeros(sum(counts), dtype=bool)],
        variable_names=extended_names(
            base.variable_names, qp_p=counts[0], qp_t=counts[1], qp_w=counts[2]
        ),
        row_names=extended_names(
            base.row_names, qp_product=len(envelope_upper), qp_factor=counts[1], qp_hinge=num_pieces
        ),
    )
    return Built(model, bound_lost, products, squares.forms, hinges)


def _expanded(
    all_squares: Sequence[Squares], n: int
) -> tuple[sp.csr_array, list[sp.sparray], float]:
    """The squares multiplied out: the matrix, the affine part, and the loss in the bound."""
    matrices, affine_parts, lost = [], [], 0.0
    for squares in all_squares:
        used = np.union1d(squares.forms.indices, [0])
        forms = squares.forms[:, used]
        if forms.nnz > 0.1 * forms.shape[0] * len(used):
            forms = forms.toarray()
        whole = sp.csr_array(forms.T @ (sp.diags_array(squares.weights) @ forms))
        # Adding ridge * (x^2 - x) keeps a singular matrix convex after rounding.
        ridge = _RIDGE * float(abs(whole[1:, 1:]).sum(axis=1).max(initial=0))
        inner = (whole[1:, 1:] + ridge * sp.eye_array(len(used) - 1)).tocoo()
        matrices.append(
            sp.coo_array((inner.data, (used[1:][inner.row] - 1, used[1:][inner.col] - 1)), (n, n))
        )
        border = whole[[0]].toarray()[0]
        values = np.r_[border[0], 2 * border[1:] - ridge]
        affine_parts.append(sp.coo_array((values, (0 * used, used)), (n + 1, n + 1)))
        lost += ridge * len(used) / 4
    return _summed(matrices, n), affine_parts, lost


def _summed(matrices: Sequence[sp.sparray], order: int) -> sp.csr_array:
    parts = [sp.coo_array(matrix) for matrix in (sp.coo_array((order, order)), *matrices)]
    data, row, col = (
        np.concatenate([getattr(p, name) for p in parts]) for name in ("data", "row", "col")
    )
    return sp.csr_array((data, (row, col)), (order, order))


def _joined_squares(parts: Sequence[Squares], n: int) -> Squares:
    return Squares(
        _chain([part.weights for part in parts]),
        _stack([part.forms for part in parts], n),
        _chain([part.lower for part in parts]),
        _chain([part.upper for part in parts]),
    )


def _joined_hinges(parts: Sequence[Hinges], n: int) -> Hinges:
    starts = np.cumsum([0, *(len(part.costs) for part in parts)])
    return Hinges(
        _chain([part.costs for part in parts]),
        _stack([part.pieces for part in parts], n),
        _chain([part.owners + start for part, start in zip(parts, starts, strict=False)]).astype(
            int
        ),
    )


def _chain(vectors: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *vectors])


def _stack(rows: list[sp.csr_array], n: int) -> sp.csr_array:
    return sp.vstack([sp.csr_array((0, n + 1)), *map(sp.csr_array, rows)], "csr")
