"""Relax the non-convex products that were passed through, so that a bound can be proved."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.units import NO_BOUND
from qp01conv.model import Model, widened


def with_products_as_variables(model: Model, passed: Mapping[int | None, np.ndarray]) -> Model:
    """The model with a new variable w for each product x y, and McCormick's rows after its own.

    `passed` lists the factors by row, with None for the objective. They are in no product with any
    other variable of that row. Each new row says (x - a)(y - b) >= 0 or <= 0, for bounds a and b.
    """
    if not passed:
        return model
    n = model.num_variables
    matrices: dict[int | None, sp.coo_array] = {None: model.Q.tocoo()} | dict(model.quadratic_rows)
    terms = []
    for row, factors in passed.items():
        P = matrices[row]
        is_passed = np.isin(P.row, factors)
        owners = np.full(P.nnz, model.num_rows if row is None else row)
        pairs = np.sort(np.c_[P.row, P.col])
        terms.append((owners[is_passed], pairs[is_passed], P.data[is_passed]))
        matrices[row] = sp.coo_array((P.data * ~is_passed, P.coords), P.shape)
    owners, pairs, values = map(np.concatenate, zip(*terms, strict=True))
    pairs, product = np.unique(pairs, axis=0, return_inverse=True)
    count = len(pairs)
    on_w = sp.csr_array((values, (owners, product.ravel())), (model.num_rows + 1, count))

    x, y = pairs.T
    ends = np.stack(tolerances.variable_bounds(model))
    ends = np.where(abs(ends) < NO_BOUND, ends, [[-np.inf], [np.inf]])
    size = n + count
    pick = sp.eye_array(size, format="csr")
    rows = [sp.hstack([model.A, on_w[:-1]])]
    floors = [model.row_lower]
    corners = []
    for x_end, y_end in np.ndindex(2, 2):
        a = ends[x_end, x]
        b = ends[y_end, y]
        low, high = _product_between(a, b)
        corners += [low, high]
        k = np.flatnonzero(np.isfinite(a) & np.isfinite(b))
        sign = 1 if x_end == y_end else -1
        linear = sp.diags_array(b[k]) @ pick[x[k]] + sp.diags_array(a[k]) @ pick[y[k]]
        rows.append(sign * (pick[n + k] - linear))
        # In a square, a + b is rounded too.
        rounding = tolerances.EPSILON * (a[k] ** 2 + b[k] ** 2) * (x[k] == y[k])
        floors.append((-high if sign > 0 else low)[k] - 2 * rounding)
    least = np.min(corners, axis=0)
    least = np.where(x == y, least.clip(min=0), least)
    most = np.max(corners, axis=0)
    row_lower = np.concatenate(floors)
    return Model(
        widened(matrices[None], size, size),
        np.r_[model.q, on_w[[-1]].toarray()[0]],
        constant=model.constant,
        sense=model.sense,
        A=sp.vstack(rows),
        row_lower=row_lower,
        row_upper=np.r_[model.row_upper, np.full(len(row_lower) - model.num_rows, np.inf)],
        quadratic_rows={row: widened(matrices[row], size, size) for row in model.quadratic_rows},
        lower=np.r_[model.lower, least],
        upper=np.r_[model.upper, most],
        integer=np.r_[model.integer, np.zeros(count)],
    )


def _product_between(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Doubles below and above each product, even one that underflows. 0 times infinity is 0."""
    is_rounded = (a != 0) & (b != 0)
    product = np.multiply(a, b, out=np.zeros(len(a)), where=is_rounded)
    return (
        np.where(is_rounded, np.nextafter(product, -np.inf), 0.0),
        np.where(is_rounded, np.nextafter(product, np.inf), 0.0),
    )
