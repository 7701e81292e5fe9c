"""The variables and rows for the entries of U'(X - centre)W, in as few entries as we can.

If an eigenvalue is repeated, as 0 is in a matrix of low rank, then all its squares in a line have
one weight. Their sum is the squared length of what the other r eigenvectors leave of that line.
Written so, a stage takes 2r entries for each binary, in place of n.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from qp01conv.reformulation.qap.spectra import Part, Spectrum, terms_in_blocks
from qp01conv.reformulation.qap.stages import Stages, robust_units
from qp01conv.tolerances import ROUNDING

_LEAST_ENTRY = 1e-6  # solvers struggle with a row that spans much more
_LOW_RANK = 1 / 3  # the largest share of other eigenvectors; the saving must pay for more variables
_MANY_EQUAL = 1 / 8  # the share of a vector's entries that is worth a shift to make them 0
_HEAVIEST = 100.0  # SCIP leaves a much heavier square out of its cuts
# SCIP would replace a sum of two variables by its terms, and lose its square, unless their
# coefficients differ by a factor over 1,000. So one's unit is this much coarser, and one's finer.
_UNLIKE = 32.0
_BOUND_STEP = 2.0**-10  # bounds are widened to its multiples, which are short and safely wide


@dataclass(frozen=True, eq=False)
class _Side:
    """What U or W is written as.

    `forms` has a row for each eigenvector that is written. If some are not, then `vectors` has the
    written ones as columns, and n more variables hold what those leave. `owners` gives the
    eigenvector whose weights each of all these variables has.
    """

    forms: np.ndarray
    vectors: np.ndarray | None
    owners: np.ndarray

    @classmethod
    def of(cls, spectrum: Spectrum) -> Self:
        n = len(spectrum.vectors)
        is_repeated = np.zeros(n - 1, dtype=bool)
        values = spectrum.values[spectrum.paired :]
        if len(values):
            distinct, counts = np.unique(values, return_counts=True)
            is_repeated[spectrum.paired :] = values == distinct[counts.argmax()]
        written = np.flatnonzero(~is_repeated)
        if len(written) > _LOW_RANK * (n - 1):
            return cls(_shifted(spectrum.vectors.T), None, np.arange(n - 1))
        vectors = spectrum.vectors[:, written]
        vectors = np.where(abs(vectors) > ROUNDING, vectors, 0)
        return cls(_shifted(vectors.T), vectors, np.r_[written, np.full(n, is_repeated.argmax())])


@dataclass(frozen=True, eq=False)
class _Grid:
    """Variables that equal left @ X @ right.T - centres, or the binaries X themselves."""

    columns: np.ndarray
    left: np.ndarray
    right: np.ndarray
    centres: np.ndarray
    is_centred: bool = True

    @property
    def T(self) -> "_Grid":
        return _Grid(self.columns.T, self.right, self.left, self.centres.T, self.is_centred)

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest values over all permutations."""
        left = np.sort(self.left)
        right = np.sort(self.right)
        return left @ right[:, ::-1].T - self.centres, left @ right.T - self.centres


def add_squares(
    stages: Stages, part: Part, centre: np.ndarray, step: float, gap: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Add the part's variables, and list the squared ones with their weights."""
    if not part.weights.any():
        return []

    def units_for(weights: Any) -> Any:
        lightening = np.sqrt(_HEAVIEST / np.maximum(weights, _HEAVIEST))
        return robust_units(2 * np.sqrt(weights * gap), step, most=lightening)

    # An error in a variable that others rest on may end up in the heaviest square.
    finest = float(units_for(part.weights.max()))
    items = _Side.of(part.items)
    places = _Side.of(part.places)
    weights = part.weights[np.ix_(items.owners, places.owners)]
    blocks = slice(part.items.paired), slice(part.places.paired)
    block_weights = weights[blocks] / 2
    weights[blocks] = 0
    wanted = weights > 0
    wanted[blocks] = True
    units = np.where(weights > 0, units_for(weights), finest)
    units[blocks][0::2] *= _UNLIKE
    units[blocks][1::2] /= _UNLIKE

    identity = np.eye(len(centre))
    binaries = _Grid(stages.grid, identity, identity, centre, is_centred=False)
    # A side of low rank widens the grid, so it comes last.
    if items.vectors is None and places.vectors is not None:
        half = _times(stages, binaries.T, items, True, finest, finest).T
        grid = _times(stages, half, places, wanted, units, finest)
    else:
        half = _times(stages, binaries, places, True, finest, finest)
        grid = _times(stages, half.T, items, wanted.T, units.T, finest).T
    if not block_weights.size:
        return [(grid.columns, weights)]

    reach = np.maximum(*map(abs, grid.ranges()))
    reach = _widened(np.add(*terms_in_blocks(reach[blocks])[:2]))
    first, second, signs = terms_in_blocks(grid.columns[blocks])
    units = units_for(block_weights)
    sums = stages.add_stage(block_weights > 0, 0.0, (-reach, reach), units, finest)
    stages.add_entries(sums.rows, first, -1.0)
    stages.add_entries(sums.rows, second, -signs)
    return [(grid.columns, weights), (sums.columns, block_weights)]


def _times(
    stages: Stages, grid: _Grid, side: _Side, wanted: Any, units: Any, finest: float
) -> _Grid:
    """Add the variables for the grid times the side's eigenvectors."""
    if side.vectors is None:
        rows, product = _add_images(stages, grid, side.forms, wanted, units, finest)
        stages.add_product(rows, grid.columns, -side.forms)
        return product

    rank = len(side.forms)
    shape = len(grid.columns), len(side.owners)
    units = np.broadcast_to(units, shape)
    rows, product = _add_images(stages, grid, side.forms, True, units[:, :rank], finest)
    stages.add_product(rows, grid.columns, -side.forms)
    wanted = np.broadcast_to(wanted, shape)[:, rank:]
    units = units[:, rank:]
    remainder = np.eye(len(side.vectors)) - side.vectors @ side.forms
    # The product is centred already, so only the grid's own centre moves to the rows' sides.
    rows, rest = _add_images(stages, grid, remainder, wanted, units, finest, grid.centres)
    stages.add_entries(rows, grid.columns, -1.0)
    stages.add_product(rows, product.columns, side.vectors)
    return replace(
        product,
        columns=np.hstack([product.columns, rest.columns]),
        right=np.vstack([product.right, rest.right]),
        centres=np.hstack([product.centres, rest.centres]),
    )


def _add_images(
    stages: Stages,
    grid: _Grid,
    forms: np.ndarray,
    wanted: Any,
    units: Any,
    finest: float,
    offsets: np.ndarray | None = None,
) -> tuple[np.ndarray, _Grid]:
    """Variables for grid @ forms.T, and their rows, which still lack the other terms.

    If the grid is not centred, the rows subtract `offsets`, by default the images' own centres.
    """
    centres = grid.centres @ forms.T
    images = _Grid(np.empty(0), grid.left, forms @ grid.right, centres)
    least, most = images.ranges()
    offsets = centres if offsets is None else offsets
    sides = 0.0 if grid.is_centred else np.where(abs(offsets) > ROUNDING / 16, -offsets, 0)
    wanted = np.broadcast_to(wanted, centres.shape)
    stage = stages.add_stage(wanted, sides, (-_widened(-least), _widened(most)), units, finest)
    return stage.rows, replace(images, columns=stage.columns)


def _widened(upper: np.ndarray) -> np.ndarray:
    return np.ceil(upper / _BOUND_STEP + 0.5) * _BOUND_STEP


def _shifted(forms: np.ndarray) -> np.ndarray:
    """The rows, each less a constant that leaves it many zeros, or at least no tiny entry.

    The lines of X - centre add up to 0, so the constant changes no value.
    """
    shifted = forms.copy()
    for form in shifted:
        entries = np.sort(form)
        equal = np.searchsorted(entries, entries + ROUNDING) - np.arange(len(form))
        shifts = [0.0]
        if equal.max() > max(2, _MANY_EQUAL * len(form)):
            shifts.insert(0, entries[equal.argmax() + equal.max() // 2])
        middles = (entries[1:] + entries[:-1])[np.diff(entries) > 2 * _LEAST_ENTRY] / 2
        shifts += sorted(middles, key=abs)[:1]
        sizes = abs(form - np.array(shifts)[:, None])
        has_tiny_entry = ((sizes > ROUNDING) & (sizes < _LEAST_ENTRY)).any(axis=1)
        form -= shifts[has_tiny_entry.argmin()]
    shifted[abs(shifted) <= ROUNDING] = 0
    return shifted
