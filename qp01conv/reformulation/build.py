"""Give the terms of a convex objective their variables and rows.

After the original's come, in this order: p, exact products; t, one for each square, which solvers
cannot linearise back as they do with products of binaries; and w, one for each hinge.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from qp01conv.inequalities.terms import Hinges, Squares, Terms
from qp01conv.model import Model, extended_names, linear_rows, widened
from qp01conv.reformulation.products import Products, row_products
from qp01conv.tolerances import variable_bounds

_RIDGE = 1e-11  # of the largest absolute row sum: far above rounding, below any tolerance


@dataclass(frozen=True, eq=False)
class Built:
    model: Model
    lift: Callable[[np.ndarray], np.ndarray]  # appends the best values of the added variables
    bound_lost: float = 0.0


def build(
    presolved: Model, without_fixed: Model, convex: sp.csr_array, terms: Terms, form: str
) -> Built:
    """The variables and linear rows of `presolved`, with x' convex x + terms to be minimised.

    Quadratic rows are taken from `without_fixed`, where they have only real products left. Those
    without a binary are convex, and stay.
    """
    n = presolved.num_variables
    squares, hinges = _joined_squares(terms.squares, n), _joined_hinges(terms.hinges, n)
    exact, bound_lost = list(terms.exact), 0.0
    convex = _summed([convex, *terms.convex], n)
    if form == "expanded":
        matrix, affine_part, bound_lost = _expanded(terms.squares, n)
        convex, squares = convex + matrix, _joined_squares([], n)
        exact += affine_part
    objective = _summed(exact, n + 1)
    border = (objective[[0]] + objective[:, [0]].T).toarray()[0]
    products = Products.of(without_fixed, objective[1:, 1:])
    added = [
        _product_variables(products, objective[1:, 1:]),
        _square_variables(squares),
        _hinge_variables(hinges),
    ]

    quadratic = ~linear_rows(presolved)
    own = sp.diags_array(1.0 * ~quadratic) @ presolved.A
    own += sp.diags_array(1.0 * quadratic) @ without_fixed.A
    own_lower = np.where(quadratic, without_fixed.row_lower, presolved.row_lower)
    own_upper = np.where(quadratic, without_fixed.row_upper, presolved.row_upper)
    blocks = [[own, products.in_rows(), *[None] * (len(added) - 1)]]
    for k, group in enumerate(added):
        blocks.append([group.on_x, *(group.on_own if j == k else None for j in range(len(added)))])

    links, floors = _links(terms.hinges, n)
    blocks.append([links[0], None, None, links[1]])

    def joined(first: np.ndarray, field: str) -> np.ndarray:
        return np.concatenate([first, *(getattr(group, field) for group in added)])

    lower, upper = variable_bounds(presolved)  # the bound was found with these
    columns = {group.column_stem: len(group.costs) for group in added}
    rows = {group.row_stem: len(group.row_lower) for group in added}
    size, convex_rows = n + sum(columns.values()), row_products(without_fixed, with_binary=False)
    model = presolved.replace(
        Q=sp.block_diag([convex, sp.diags_array(joined(np.zeros(0), "weights"))]),
        q=joined(border[1:], "costs"),
        constant=border[0] / 2,
        sense="min",
        A=sp.block_array(blocks),
        row_lower=np.r_[joined(own_lower, "row_lower"), floors],
        row_upper=np.r_[joined(own_upper, "row_upper"), np.full(len(floors), np.inf)],
        quadratic_rows={row: widened(P, size, size) for row, P in convex_rows.items() if P.nnz},
        lower=joined(lower, "lower"),
        upper=joined(upper, "upper"),
        integer=np.r_[presolved.integer, np.zeros(sum(columns.values()), dtype=bool)],
        variable_names=extended_names(presolved.variable_names, **columns),
        row_names=extended_names(presolved.row_names, **rows, qp_cycle=len(floors)),
    )
    return Built(model, partial(_lifted, products, squares, hinges), bound_lost)


def _lifted(products: Products, squares: Squares, hinges: Hinges, point: np.ndarray) -> np.ndarray:
    homogeneous, hinge_values = np.r_[1.0, point], np.zeros(len(hinges.costs))
    np.maximum.at(hinge_values, hinges.owners, hinges.pieces @ homogeneous)
    return np.r_[point, products.values(point), squares.forms @ homogeneous, hinge_values]


@dataclass(frozen=True, eq=False)
class _Added:
    """Variables v that cost costs'v + weights'v^2, held by the rows on_x x + on_own v."""

    column_stem: str
    row_stem: str
    costs: np.ndarray
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    on_x: sp.csr_array
    on_own: sp.sparray
    row_lower: np.ndarray
    row_upper: np.ndarray


def _product_variables(products: Products, objective: sp.csr_array) -> _Added:
    n, (rows, limits) = objective.shape[0], products.envelope()
    costs, no_floor = products.coefficients(objective), np.full(len(limits), -np.inf)
    variables = costs, np.zeros(len(costs)), *products.bounds()
    return _Added("qp_p", "qp_product", *variables, rows[:, :n], rows[:, n:], no_floor, limits)


def _square_variables(squares: Squares) -> _Added:
    """t = form (1, x)"""
    count, offsets = len(squares.weights), squares.forms[:, [0]].toarray()[:, 0]
    variables = np.zeros(count), squares.weights, squares.lower, squares.upper
    rows = -squares.forms[:, 1:], sp.eye_array(count), offsets, offsets
    return _Added("qp_t", "qp_factor", *variables, *rows)


def _hinge_variables(hinges: Hinges) -> _Added:
    """w >= piece (1, x), for each of its pieces"""
    count, pieces = len(hinges.costs), len(hinges.owners)
    owners = sp.csr_array((np.ones(pieces), (np.arange(pieces), hinges.owners)), (pieces, count))
    variables = hinges.costs, np.zeros(count), np.zeros(count), np.ones(count)
    floors = hinges.pieces[:, [0]].toarray()[:, 0]
    rows = -hinges.pieces[:, 1:], owners, floors, np.full(pieces, np.inf)
    return _Added("qp_w", "qp_hinge", *variables, *rows)


def _links(parts: Sequence[Hinges], n: int) -> tuple[tuple[sp.csr_array, sp.csr_array], np.ndarray]:
    """The rows between hinges: their entries on x and on w, and their floors."""
    forms = _stack([part.link_forms for part in parts if part.link_forms is not None], n)
    on_hinges = [
        sp.csr_array((0, len(part.costs))) if part.link_hinges is None else part.link_hinges
        for part in parts
    ]
    on_all_hinges = sp.block_diag([sp.csr_array((0, 0)), *on_hinges], "csr")
    return (forms[:, 1:], on_all_hinges), 0.0 - forms[:, [0]].toarray()[:, 0]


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
    owners = [part.owners + start for part, start in zip(parts, starts, strict=False)]
    return Hinges(
        _chain([part.costs for part in parts]),
        _stack([part.pieces for part in parts], n),
        _chain(owners).astype(int),
    )


def _chain(vectors: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *vectors])


def _stack(rows: list[sp.csr_array], n: int) -> sp.csr_array:
    return sp.vstack([sp.csr_array((0, n + 1)), *map(sp.csr_array, rows)], "csr")
