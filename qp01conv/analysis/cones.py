"""Recognise the quadratic rows that are second-order cones.

    plain      f(x) <= c t²       with t >= 0
    rotated    f(x) <= c u v      with u, v >= 0

Here f is a sum of squares of affine functions, and t, or u and v, are the cone's *head*. The row's
matrix is not convex, but the set of its points is. A head may also have the opposite sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.analysis.convexity import is_convex_in_doubles
from qp01conv.core.memo import remembered
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model

# An integer with this many values is not expanded into bits, whose products would span more digits
# than a double holds.
TOO_WIDE = 2**20


@dataclass(frozen=True, eq=False)
class Cone:
    """The row, times `sign`, says z' matrix z <= weight |u v|, where z = (1, x[columns])."""

    sign: int
    head: np.ndarray  # the columns of u and v, which are the same in a plain cone
    directions: np.ndarray  # 1 if that variable is never negative, and -1 if it is never positive
    weight: float
    columns: np.ndarray
    # The matrix's entries. SciPy's matrices are too slow to build for thousands of small cones.
    first: np.ndarray
    second: np.ndarray
    values: np.ndarray
    squares_binaries: bool  # whether it takes a linear term of a binary x as one of x²

    @cached_property
    def matrix(self) -> sp.csr_array:
        size = 1 + len(self.columns)
        return sp.csr_array((self.values, (self.first, self.second)), (size, size))

    @property
    def is_diagonal(self) -> bool:
        return bool((self.first == self.second).all())

    @property
    def diagonal(self) -> np.ndarray:
        squares = self.values * (self.first == self.second)
        return np.bincount(self.first, squares, 1 + len(self.columns))

    @property
    def is_homogeneous(self) -> bool:
        """Whether the row has only quadratic terms."""
        return not (self.squares_binaries or (self.first == 0).any())

    @property
    def has_linear_terms(self) -> bool:
        return bool(((self.first == 0) & (self.second > 0)).any())

    def terms(self, n: int) -> sp.coo_array:
        """The row's matrix over all n variables."""
        inner = (self.first > 0) & (self.second > 0)
        half = -self.weight * self.directions.prod() / 2
        rows = np.concatenate([self.columns[self.first[inner] - 1], self.head])
        columns = np.concatenate([self.columns[self.second[inner] - 1], self.head[::-1]])
        values = np.concatenate([self.values[inner], [half, half]])
        return sp.coo_array((self.sign * values, (rows, columns)), (n, n))


@remembered
def cones_of(model: Model) -> dict[int, Cone]:
    """By row, every cone that is not on binaries alone."""
    binary = model.binary
    rows = [row for row, P in model.quadratic_rows.items() if not binary[P.row].all()]
    found = {row: _cone(model, row, binary) for row in rows}
    return {row: cone for row, cone in found.items() if cone}


def kept_cones(model: Model) -> dict[int, Cone]:
    """The cones that are written as cones. The others have an exact linear or convex form, by way
    of binaries, which more solvers take."""
    cones = cones_of(model)
    if not cones:
        return {}
    widths = model.upper - model.lower
    is_narrow = (model.integer & (widths < TOO_WIDE)) | (widths == 0)
    limits = tolerances.row_limits(model)
    kept = {}
    for row, cone in cones.items():
        # Such a row accepts points just outside its cone, which a bound would rule out.
        if limits.discrete[row] and not limits.exact[row]:
            continue
        has_wide_head = not is_narrow[cone.head].any()
        has_wide_square = not is_narrow[cone.columns].all()
        if has_wide_head or (has_wide_square and cone.is_homogeneous):
            kept[row] = cone
    return kept


def in_cones(model: Model) -> np.ndarray:
    """A mask of the variables in the kept cones."""
    mask = np.zeros(model.num_variables, dtype=bool)
    for cone in kept_cones(model).values():
        mask[cone.head] = mask[cone.columns] = True
    return mask


def with_cones_restored(changed: Model, model: Model) -> Model:
    """`changed`, with the kept cones of `model` in the place of its rows of the same numbers.

    A solver no longer knows a cone once a fixed variable or a binary's square in it is linear.
    """
    cones = kept_cones(model)
    if not cones:
        return changed
    is_cone = np.isin(np.arange(model.num_rows), list(cones))
    entries = model.A.tocoo()
    squaring = [row for row, cone in cones.items() if cone.squares_binaries]
    is_squared = np.isin(entries.row, squaring) & model.binary[entries.col]
    is_own = is_cone[entries.row] & ~is_squared
    own = sp.csr_array((entries.data * is_own, entries.coords), model.A.shape)
    matrices = {row: cone.terms(model.num_variables) for row, cone in cones.items()}
    return changed.replace(
        A=sp.diags_array(1.0 * ~is_cone) @ changed.A + own,
        row_lower=np.where(is_cone, model.row_lower, changed.row_lower),
        row_upper=np.where(is_cone, model.row_upper, changed.row_upper),
        quadratic_rows={**changed.quadratic_rows, **matrices},
    )


def _cone(model: Model, row: int, binary: np.ndarray) -> Cone | None:
    sides = np.array([model.row_upper[row], model.row_lower[row]])
    if np.isfinite(sides).sum() != 1:
        return None
    sign, side = (1, sides[0]) if np.isfinite(sides[0]) else (-1, sides[1])
    terms = model.quadratic_rows[row]
    values = sign * terms.data
    # The head's entries are those whose variables have no positive square.
    is_squared = np.zeros(model.num_variables, dtype=bool)
    is_squared[terms.row[(terms.row == terms.col) & (values > 0)]] = True
    in_head = ~is_squared[terms.row] | ~is_squared[terms.col]
    linear, slopes = row_entries(model.A, row)
    if in_head.sum() > 2:  # a binary's square may be typed as a linear term
        is_squared[linear[binary[linear]]] = True
        in_head = ~is_squared[terms.row] | ~is_squared[terms.col]
    i = terms.row[in_head]
    j = terms.col[in_head]
    is_one_term = len(i) == 1 or (len(i) == 2 and i[0] != j[0])
    if not is_one_term or is_squared[i].any() or (i[:, None] == linear).any():
        return None
    head = np.array([i[0], j[0]])
    directions = np.where(model.lower[head] >= 0, 1, np.where(model.upper[head] <= 0, -1, 0))
    weight = -float(values[in_head].sum() * directions.prod())
    if weight <= 0:
        return None

    columns = np.union1d(terms.row[~in_head], linear)
    places = 1 + np.searchsorted(columns, [terms.row[~in_head], terms.col[~in_head]])
    spots = 1 + np.searchsorted(columns, linear)
    halves = sign * slopes / 2
    entries = np.concatenate([values[~in_head], halves, halves, [-sign * side]])
    used = entries != 0
    for squares_binaries in (False, True):
        # Each linear term is x times 1, or x times x, with half on either side of the diagonal.
        partners = spots * (binary[linear] & squares_binaries)
        first = np.concatenate([places[0], spots, partners, [0]])[used]
        second = np.concatenate([places[1], partners, spots, [0]])[used]
        cone = Cone(
            sign, head, directions, weight, columns, first, second, entries[used], squares_binaries
        )
        if (cone.diagonal >= 0).all() and (cone.is_diagonal or is_convex_in_doubles(cone.matrix)):
            return cone
    return None
