"""Whether a quadratic is convex. Its diagonal is scaled to 1 first, so that units do not matter."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import components
from qp01conv.core.units import NO_BOUND
from qp01conv.model import Model
from qp01conv.tolerances import ROUNDING

LARGEST_FACTORED = 3000  # a larger matrix is kept sparse, as its eigenvectors would be dense
NOISE = 1e-10  # solvers treat concavity up to this share of the diagonal as rounding
# The share of its diagonal that `with_margin` adds to a matrix. A smaller margin would be lost in a
# solver's own rounding, and a larger one would shift the objective's values.
_MARGIN = 2e-14
_NEAR = 100.0  # a variable that can be larger gets no margin, which would show in the objective
_MOST_NAMES = 4  # a message names at most this many variables


@dataclass(frozen=True, eq=False)
class NonconvexTerms:
    """A connected group of variables that are not binary, and whose products are not convex."""

    row: int | None  # None for the objective
    variables: np.ndarray

    def in_words(self, model: Model) -> str:
        place = "the objective" if self.row is None else f"row {model.row_names[self.row]}"
        return f"{place}, in {first_names(model, self.variables)},"


def first_names(model: Model, variables: np.ndarray) -> str:
    names = ", ".join(model.variable_names[i] for i in variables[:_MOST_NAMES])
    if len(variables) > _MOST_NAMES:
        names += f" and {len(variables) - _MOST_NAMES} more"
    return names


def is_convex(matrix: sp.csr_array, allowance: float = NOISE) -> bool:
    """Whether it is positive semidefinite once its diagonal has grown by the share `allowance`."""
    diagonal = matrix.diagonal()
    sizes = abs(matrix).sum(axis=1)
    # A diagonally dominant matrix is convex. The 2 is there because `sizes` includes the diagonal.
    is_dominant = (2 + allowance) * diagonal >= sizes
    if is_dominant.all():
        return True
    used = np.flatnonzero(sizes)
    if (diagonal[used] <= 0).any():
        return False
    scale = sp.diags_array(diagonal[used] ** -0.5)
    unit = scale @ matrix[used][:, used] @ scale + allowance * sp.eye_array(len(used))
    # In a convex matrix, no entry is larger in size than the largest on the diagonal.
    if abs(unit).max() > 1 + abs(allowance) + NOISE:
        return False
    try:
        if len(used) <= LARGEST_FACTORED:
            np.linalg.cholesky(unit.toarray())
            return True
        from scipy.sparse.linalg import splu

        # With diagonal pivots this is LDL', and the pivots have the signs of the eigenvalues.
        options = {"SymmetricMode": True}
        lu = splu(unit.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    except (RuntimeError, np.linalg.LinAlgError):
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def is_convex_in_doubles(matrix: sp.csr_array) -> bool:
    """Whether it lacks no more than the last digits of its entries explain.

    Any more concavity is real, and on wide variables it can hide a far better point.
    """
    return is_convex(matrix, ROUNDING * np.diff(matrix.indptr).max(initial=0))


def is_nearly_convex(matrix: sp.csr_array, share: float) -> bool:
    """Whether it is convex once this share of its norm is added to its diagonal. That suits
    binaries, which all have the same unit."""
    shift = share * float(np.linalg.norm(matrix.data))
    return is_convex(matrix + shift * sp.eye_array(matrix.shape[0]))


def nonconvex_blocks(
    matrix: sp.sparray, among: np.ndarray
) -> Iterator[tuple[np.ndarray, sp.csr_array]]:
    """Each connected group of the variables `among` that is not convex, with its matrix."""
    terms = matrix.tocoo()
    inner = among[terms.row] & among[terms.col]
    if (terms.row == terms.col)[inner].all() and (terms.data[inner] >= 0).all():
        return
    used, places = np.unique([terms.row[inner], terms.col[inner]], return_inverse=True)
    rows, columns = places.reshape(2, -1)
    part = sp.csr_array((terms.data[inner], (rows, columns)), (len(used), len(used)))
    label = components(len(used), rows, columns)
    is_not_dominant = 2 * part.diagonal() < abs(part).sum(axis=1)
    for group in np.unique(label[is_not_dominant]):
        members = np.flatnonzero(label == group)
        block = part[members][:, members]
        if not is_convex_in_doubles(block):
            yield used[members], block


def must_be_convex(
    model: Model, cones: Container[int] = ()
) -> Iterator[tuple[int | None, int, sp.sparray]]:
    """Each quadratic that has to be convex: its row (None for the objective), a sign, and its
    matrix times that sign. The rows among `cones` are left out."""
    sign = 1 if model.sense == "min" else -1
    yield None, sign, sign * model.Q
    binary = model.binary
    for row, matrix in model.quadratic_rows.items():
        if row in cones or binary[matrix.row].all():
            continue
        for sign, side in ((1, model.row_upper[row]), (-1, model.row_lower[row])):
            if np.isfinite(side):
                yield row, sign, sign * matrix


def nonconvex_terms(model: Model, cones: Container[int]) -> list[NonconvexTerms]:
    """The groups that are not convex, outside the rows that are `cones`."""
    others = ~model.binary
    if not others.any():
        return []
    found = {}
    for row, _, matrix in must_be_convex(model, cones):
        for variables, _ in nonconvex_blocks(matrix, others):
            found[row, variables[0]] = NonconvexTerms(row, variables)  # once for both sides
    return list(found.values())


def convex_with_binaries(model: Model) -> np.ndarray:
    """A mask of the objective's connected groups that multiply a binary by an unbounded variable,
    and are convex as a whole, as a square (x - 3 y)² is."""
    terms = model.Q.tocoo()
    is_unbounded = np.maximum(-model.lower, model.upper) >= NO_BOUND
    mixed = terms.row[model.binary[terms.row] & is_unbounded[terms.col]]
    mask = np.zeros(model.num_variables, dtype=bool)
    if not len(mixed):
        return mask
    label = components(model.num_variables, terms.row, terms.col)
    sign = 1 if model.sense == "min" else -1
    for group in np.unique(label[mixed]):
        members = np.flatnonzero(label == group)
        mask[members] = is_convex_in_doubles(sign * model.Q[members][:, members])
    return mask


def with_margin(matrix: sp.csr_array, reach: np.ndarray) -> sp.csr_array:
    """The matrix, with a little more on its diagonal if it is singular.

    Solvers refuse a singular matrix that rounding has made slightly concave. `reach` is the largest
    size that each variable can have. Those that can be large get no margin, so no value changes by
    more than rounding.
    """
    # A negative allowance asks whether the matrix is convex with room to spare.
    if is_convex(matrix, -NOISE):
        return matrix
    is_raised = (np.diff(matrix.indptr) > 1) & (reach <= _NEAR)
    return sp.csr_array(matrix + sp.diags_array(_MARGIN * matrix.diagonal() * is_raised))
