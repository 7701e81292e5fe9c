"""Give the terms of a convex objective their variables and rows.

The original's variables x come first. Then come a variable p for each exact product, t for each
square, and w for each hinge. Solvers cannot linearise t^2, as they would the products of binaries
that it stands for. A row "over (1, x)" is an affine function, with its constant first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from qp01conv.analysis.cones import kept_cones
from qp01conv.inequalities.terms import Hinges, Squares, Terms
from qp01conv.model import Model, extended_names, linear_rows, widened
from qp01conv.reformulation.products import Products, row_products
from qp01conv.tolerances import variable_bounds

# The expanded form adds this share of a matrix's largest absolute row sum to its diagonal. That is
# far above rounding, and below any tolerance.
_RIDGE = 1e-11
_DENSE_SHARE = 0.1  # a matrix with a larger share of nonzeros is multiplied as a dense array


@dataclass(frozen=True, eq=False)
class Built:
    """A convex model, as it is before it gets the original's sense and units back."""

    model: Model
    lift: Callable[[np.ndarray], np.ndarray]  # appends the best values of the added variables
    bound_lost: float = 0.0  # by how much the expanded form may have weakened the bound

    def extended_lift(
        self, forms: sp.csr_array, offsets: ArrayLike = 0.0, centres: ArrayLike = 0.0
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The lift of a model that gains the variables forms @ x + offsets, and then measures all
        its variables from `centres`."""
        return partial(_extended_point, self.lift, forms, offsets, centres)


def _extended_point(
    lift: Callable[[np.ndarray], np.ndarray],
    forms: sp.csr_array,
    offsets: ArrayLike,
    centres: ArrayLike,
    point: np.ndarray,
) -> np.ndarray:
    lifted = lift(point)
    return np.r_[lifted, forms @ lifted + offsets] - centres


def build(
    presolved: Model, without_fixed: Model, convex: sp.csr_array, terms: Terms, form: str
) -> Built:
    """The variables and linear rows of `presolved`, with x' convex x + terms to be minimised.

    Quadratic rows are taken from `without_fixed`, in which only cones have fixed factors. Those
    stay whole. In other rows, the products with a binary become variables p, and the rest stay.
    """
    n = presolved.num_variables
    squares = _joined_squares(terms.squares, n)
    hinges = _joined_hinges(terms.hinges, n)
    exact = list(terms.exact)
    bound_lost = 0.0
    convex = _summed([convex, *terms.convex], n)
    if form == "expanded":
        matrix, affine_part, bound_lost = _expanded(terms.squares, n)
        convex = convex + matrix
        squares = _joined_squares([], n)
        exact += affine_part
    objective = _summed(exact, n + 1)
    # The matrix is over (1, x). The sum of its first row and column is twice the constant, then q.
    border = (objective[[0]] + objective[:, [0]].T).toarray()[0]
    exact_products = objective[1:, 1:]
    cones = kept_cones(presolved)
    products = Products.of(without_fixed, exact_products, cones)
    p = _product_variables(products, exact_products)
    t = _square_variables(squares)
    w = _hinge_variables(hinges)
    links_on_x, links_on_w, link_floors = _links(terms.hinges, n)

    is_linear = linear_rows(presolved)
    own_rows = sp.diags_array(is_linear.astype(float)) @ presolved.A
    own_rows += sp.diags_array((~is_linear).astype(float)) @ without_fixed.A
    own_lower = np.where(is_linear, presolved.row_lower, without_fixed.row_lower)
    own_upper = np.where(is_linear, presolved.row_upper, without_fixed.row_upper)
    A = sp.block_array(
        [
            [own_rows, products.in_rows(), None, None],
            [p.on_x, p.on_own, None, None],
            [t.on_x, None, t.on_own, None],
            [w.on_x, None, None, w.on_own],
            [links_on_x, None, None, links_on_w],
        ]
    )
    link_ceilings = np.full(len(link_floors), np.inf)

    lower, upper = variable_bounds(presolved)  # the objective's bound assumes these
    columns = {group.column_stem: len(group.costs) for group in (p, t, w)}
    rows = {group.row_stem: len(group.row_lower) for group in (p, t, w)}
    size = n + sum(columns.values())
    kept_rows = row_products(without_fixed, with_binary=False)
    kept_rows |= {row: without_fixed.quadratic_rows[row] for row in cones}
    model = presolved.replace(
        Q=sp.block_diag([convex, sp.diags_array(np.r_[p.weights, t.weights, w.weights])]),
        q=np.r_[border[1:], p.costs, t.costs, w.costs],
        constant=border[0] / 2,
        sense="min",
        A=A,
        row_lower=np.r_[own_lower, p.row_lower, t.row_lower, w.row_lower, link_floors],
        row_upper=np.r_[own_upper, p.row_upper, t.row_upper, w.row_upper, link_ceilings],
        quadratic_rows={row: widened(P, size, size) for row, P in kept_rows.items() if P.nnz},
        lower=np.r_[lower, p.lower, t.lower, w.lower],
        upper=np.r_[upper, p.upper, t.upper, w.upper],
        integer=np.r_[presolved.integer, np.zeros(size - n, dtype=bool)],
        variable_names=extended_names(presolved.variable_names, **columns),
        row_names=extended_names(presolved.row_names, **rows, qp_cycle=len(link_floors)),
    )
    return Built(model, partial(_lifted, products, squares, hinges), bound_lost)


def _lifted(products: Products, squares: Squares, hinges: Hinges, point: np.ndarray) -> np.ndarray:
    """The point, followed by its values of p, t and w."""
    homogeneous = np.r_[1.0, point]
    hinge_values = np.zeros(len(hinges.costs))
    np.maximum.at(hinge_values, hinges.owners, hinges.pieces @ homogeneous)
    return np.r_[point, products.values(point), squares.forms @ homogeneous, hinge_values]


@dataclass(frozen=True, eq=False)
class _Added:
    """Added variables v that cost costs'v + weights'v^2. Their rows are on_x x + on_own v, and the
    stems are the prefixes of their columns' and rows' names."""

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
    """Each p is a binary times another variable, by McCormick's rows."""
    n = objective.shape[0]
    rows, limits = products.envelope()
    lower, upper = products.bounds()
    return _Added(
        column_stem="qp_p",
        row_stem="qp_product",
        costs=products.coefficients(objective),
        weights=np.zeros(len(products)),
        lower=lower,
        upper=upper,
        on_x=rows[:, :n],
        on_own=rows[:, n:],
        row_lower=np.full(len(limits), -np.inf),
        row_upper=limits,
    )


def _square_variables(squares: Squares) -> _Added:
    """Each t equals the affine function that is squared."""
    count = len(squares.weights)
    constants = _constants(squares.forms)
    return _Added(
        column_stem="qp_t",
        row_stem="qp_factor",
        costs=np.zeros(count),
        weights=squares.weights,
        lower=squares.lower,
        upper=squares.upper,
        on_x=-squares.forms[:, 1:],
        on_own=sp.eye_array(count),
        row_lower=constants,
        row_upper=constants,
    )


def _hinge_variables(hinges: Hinges) -> _Added:
    """Each w is at least each of its affine pieces."""
    count = len(hinges.costs)
    pieces = len(hinges.owners)
    owners = sp.csr_array((np.ones(pieces), (np.arange(pieces), hinges.owners)), (pieces, count))
    return _Added(
        column_stem="qp_w",
        row_stem="qp_hinge",
        costs=hinges.costs,
        weights=np.zeros(count),
        lower=np.zeros(count),
        upper=np.ones(count),
        on_x=-hinges.pieces[:, 1:],
        on_own=owners,
        row_lower=_constants(hinges.pieces),
        row_upper=np.full(pieces, np.inf),
    )


def _links(parts: Sequence[Hinges], n: int) -> tuple[sp.csr_array, sp.csr_array, np.ndarray]:
    """The cycle rows, which link the hinges: their entries on x and on w, and their lower sides."""
    forms = _stack([part.link_forms for part in parts if part.link_forms is not None], n)
    on_hinges = [
        sp.csr_array((0, len(part.costs))) if part.link_hinges is None else part.link_hinges
        for part in parts
    ]
    on_all_hinges = sp.block_diag([sp.csr_array((0, 0)), *on_hinges], "csr")
    floors = 0.0 - _constants(forms)  # a plain minus would write -0 into the file
    return forms[:, 1:], on_all_hinges, floors


def _constants(forms: sp.csr_array) -> np.ndarray:
    """The constant of each affine function, given as a row over (1, x)."""
    return forms[:, [0]].toarray()[:, 0]


def _expanded(
    all_squares: Sequence[Squares], n: int
) -> tuple[sp.csr_array, list[sp.sparray], float]:
    """The squares multiplied out: the matrix, the affine part, and the loss in the bound."""
    matrices = []
    affine_parts = []
    lost = 0.0
    for squares in all_squares:
        # Column 0 is the constant, which is always kept.
        used = np.union1d(squares.forms.indices, [0])
        forms = squares.forms[:, used]
        if forms.nnz > _DENSE_SHARE * forms.shape[0] * len(used):
            forms = forms.toarray()
        whole = sp.csr_array(forms.T @ (sp.diags_array(squares.weights) @ forms))
        # Adding ridge * (x^2 - x) keeps a singular matrix convex after rounding.
        ridge = _RIDGE * float(abs(whole[1:, 1:]).sum(axis=1).max(initial=0))
        inner = (whole[1:, 1:] + ridge * sp.eye_array(len(used) - 1)).tocoo()
        variables = used[1:] - 1
        places = variables[inner.row], variables[inner.col]
        matrices.append(sp.coo_array((inner.data, places), (n, n)))
        border = whole[[0]].toarray()[0]
        values = np.r_[border[0], 2 * border[1:] - ridge]
        first_row = np.zeros_like(used), used
        affine_parts.append(sp.coo_array((values, first_row), (n + 1, n + 1)))
        # Between 0 and 1, x^2 - x is at least -1/4.
        lost += ridge * len(used) / 4
    return _summed(matrices, n), affine_parts, lost


def _summed(matrices: Sequence[sp.sparray], order: int) -> sp.csr_array:
    parts = [sp.coo_array((order, order)), *map(sp.coo_array, matrices)]
    data = np.concatenate([part.data for part in parts])
    row = np.concatenate([part.row for part in parts])
    col = np.concatenate([part.col for part in parts])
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
