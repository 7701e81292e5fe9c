"""Are the objective and the rows convex as written, with no use of x * x = x?

A row may also be a cone. Any other term that is not convex must have been *passed through*: its
factors are the original's own, none is binary, and the original has the same products of them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.cones import Cone
from qp01conv.verification.curvature import concave_variable, dominance, rounding_share

# A square may be too small by this share, which is then charged against a bound. Solvers take that
# much for rounding, as in a typed covariance matrix.
_MOST_CONCAVITY = 1e-10
_SPARE = 8  # the original may lack this many times its rounding, as a cone's check allows more
_EIGENVALUE_ERROR = 0.25  # as a share of a block's rounding; a lack is charged with this much more


@dataclass(frozen=True, eq=False)
class Convexity:
    """What was found. The keys are rows, with None for the objective."""

    concavity: np.ndarray  # what each square of the objective may lack
    row_concavity: dict[int, np.ndarray] = field(default_factory=dict)  # the same for some rows
    cones: dict[int, Cone] = field(default_factory=dict)
    passed: dict[int | None, np.ndarray] = field(default_factory=dict)  # the factors

    @property
    def passed_variables(self) -> int:
        return len({i for factors in self.passed.values() for i in factors})

    def charge(self, row: int | None, members: np.ndarray, lack: np.ndarray) -> None:
        """Note what these squares of the row or the objective may lack."""
        if row is None:
            self.concavity[members] = lack
        elif lack.any():
            self.row_concavity.setdefault(row, np.zeros_like(self.concavity))[members] = lack


def check_convex(
    model: Model,
    original: Model | None = None,
    original_rows: Mapping[int, int] | None = None,
    passes_slight: bool = False,
) -> Convexity:
    """Check the objective and the rows of a model whose first variables are the original's.

    `original_rows` gives the original's row for each quadratic row. With `passes_slight`, a slight
    concavity counts as passed through where it can, rather than as a lack to be charged.
    """
    found = Convexity(np.zeros(model.num_variables))
    kept = original.num_variables if original else 0
    # Rounding in the squares of the user's own non-binary variables is not charged, however loose
    # their bounds are. Rounding in what the converted model adds to those squares is.
    is_charged = model.binary | (np.arange(model.num_variables) >= kept)
    is_excused = ~is_charged & (model.lower < model.upper)
    for row in (None, *model.quadratic_rows):
        source = None if row is None else (original_rows or {}).get(row)
        if row is not None and source is None and np.isinf(_sides(model, row)).all():
            continue
        # A format may have split a range into two rows, which count as the one that they were.
        is_range = original and source is not None and np.isfinite(_sides(original, source)).all()
        signs = [1, -1] if is_range else _signs(model, row)
        matrix = _matrix(model, row)
        original_matrix = _matrix(original, source) if original else matrix
        for sign in signs:
            typed = sign * original_matrix
            for members, block in _doubtful_blocks(sign * matrix):
                rounding = rounding_share(block)
                unseen = _EIGENVALUE_ERROR * rounding
                is_convex = concave_variable(block, rounding) is None
                if is_convex and _is_convex_in(typed, members[is_excused[members]]):
                    squares = _charged_squares(block, typed, members, is_excused[members])
                    # One unbounded variable's lack would cost the bound a whole row.
                    if row is None or concave_variable(block, -rounding) is not None:
                        found.charge(row, members, (rounding + unseen) * squares)
                    continue
                cone = None if row is None or is_range else Cone.of(model, row)
                # An added variable may pass its bounds a little, so its sign is not certain.
                if row is not None and cone and (cone.head < kept).all():
                    own = cone.columns[is_excused[cone.columns]]
                    if not cone.shift.any() or _is_convex_in(typed, own):
                        found.cones[row] = cone
                        break
                is_passed = original is not None and not is_charged[members].any()
                if is_passed:
                    own_block = typed[members][:, members]
                    is_passed = _is_copy(block, own_block)
                    is_passed &= concave_variable(own_block, rounding / 2) is not None
                culprit = concave_variable(block, _MOST_CONCAVITY)
                if is_passed and (culprit is not None or passes_slight):
                    found.passed[row] = np.union1d(found.passed.get(row, members), members)
                elif culprit is not None:
                    raise CheckError(_fault(model, row, members[culprit]))
                else:
                    found.charge(row, members, (_MOST_CONCAVITY + unseen) * block.diagonal())
    return found


def _is_copy(block: sp.csr_array, typed: sp.csr_array) -> bool:
    """Whether each entry is the original's, but for its last digits."""
    return not (abs(block - typed) > tolerances.ROUNDING * abs(typed)).nnz


def _charged_squares(
    block: sp.csr_array, typed: sp.csr_array, members: np.ndarray, is_excused: np.ndarray
) -> np.ndarray:
    """The block's squares, less the part that the original's own squares excuse."""
    squares = block.diagonal()
    squares[is_excused] -= _SPARE * abs(typed.diagonal()[members[is_excused]])
    return squares.clip(min=0)


def _is_convex_in(typed: sp.csr_array, variables: np.ndarray) -> bool:
    """Whether the original's matrix is convex in these variables, but for its own rounding.

    A converted model could make room for any concavity, by joining many variables to the block.
    """
    if not len(variables):
        return True
    rows = typed[variables]
    return concave_variable(rows[:, variables], _SPARE * rounding_share(rows)) is None


def _sides(model: Model, row: int) -> np.ndarray:
    return np.array([model.row_upper[row], model.row_lower[row]])


def _signs(model: Model, row: int | None) -> list[int]:
    """The factors that must make the row's or the objective's matrix convex."""
    if row is None:
        return [1 if model.sense == "min" else -1]
    return [
        sign for sign, side in zip((1, -1), _sides(model, row), strict=True) if np.isfinite(side)
    ]


def _matrix(model: Model, row: int | None) -> sp.csr_array:
    return model.Q if row is None else model.quadratic_rows[row].tocsr()


def _doubtful_blocks(matrix: sp.csr_array) -> Iterator[tuple[np.ndarray, sp.csr_array]]:
    """Each connected group with its matrix, unless its diagonal dominates each of its rows."""
    is_doubtful = dominance(matrix) < 0
    if not is_doubtful.any():
        return
    _, block_of = connected_components(matrix, directed=False)
    for label in np.unique(block_of[is_doubtful]):
        members = np.flatnonzero(block_of == label)
        yield members, matrix[members][:, members]


def _fault(model: Model, row: int | None, culprit: int) -> str:
    if row is not None:
        return f"row {model.row_names[row]} of the converted model is not convex"
    shape = "convex" if model.sense == "min" else "concave"
    return (
        f"the converted objective is not {shape}: it curves the wrong way along a "
        f"direction led by {model.variable_names[culprit]}"
    )
