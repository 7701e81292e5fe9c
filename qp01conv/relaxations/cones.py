"""The continuous relaxation of a convex minimisation, as Clarabel takes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.core.propagation import Box
from qp01conv.model import Model, linear_rows
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Inequalities:
    """A model's linear rows and bounds as A x <= b. The first few hold with equality."""

    A: sp.csr_array
    b: np.ndarray
    equalities: int
    is_bound: np.ndarray
    sources: sp.csr_array  # A is this times the model's rows and then its variables

    @classmethod
    def of(cls, model: Model) -> Self:
        linear = linear_rows(model)
        rows = sp.vstack([model.A[linear], sp.eye_array(model.num_variables)], "csr")
        lower = np.r_[model.row_lower[linear], model.lower]
        upper = np.r_[model.row_upper[linear], model.upper]
        equal = np.flatnonzero(lower == upper)
        below, above = (np.flatnonzero(np.isfinite(x) & (lower != upper)) for x in (upper, lower))
        eye = sp.eye_array(model.num_rows + model.num_variables, format="csr")
        eye = eye[np.r_[linear, np.ones(model.num_variables, dtype=bool)]]
        return cls(
            sp.vstack([rows[equal], rows[below], -rows[above]], "csr"),
            np.r_[upper[equal], upper[below], -lower[above]],
            len(equal),
            np.r_[equal, below, above] >= linear.sum(),
            sp.vstack([eye[equal], eye[below], -eye[above]], "csr"),
        )


def interior_point(
    Q: sp.sparray,
    q: np.ndarray,
    A: sp.sparray,
    b: np.ndarray,
    equalities: int,
    seconds: float,
    cone_sizes: Sequence[int] = (),
    accuracy: float = 1e-8,
) -> tuple[np.ndarray, np.ndarray]:
    """The point and the duals for x'Qx + q'x, where b - A x is zero, then not negative, and
    last in second-order cones of these sizes."""
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, max(seconds, 0.01), 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = accuracy
    inequalities = len(b) - equalities - sum(cone_sizes)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
    cones += map(clarabel.SecondOrderConeT, cone_sizes)
    P = sp.csc_matrix(sp.triu(2 * Q))
    found = clarabel.DefaultSolver(P, q, sp.csc_matrix(A), b, cones, settings).solve()
    return np.array(found.x), np.array(found.z)


@dataclass(frozen=True, eq=False)
class ConeAnswer:
    """Nothing here is a proof. Duals are in the objective's units."""

    point: np.ndarray
    row_duals: np.ndarray  # positive on an upper side
    last_duals: np.ndarray  # of the entries of the cones that were added last


class ConeProgram:
    def __init__(self, model: Model, unit: float = 0) -> None:
        """`unit` is a likely size of the objective."""
        self._q, self._Q, linear = model.q, model.Q, Inequalities.of(model)
        self._unit = unit or max(abs(model.q).max(), abs(model.Q.data).max(initial=0)) or 1.0
        self._equalities = linear.equalities
        # Each block of rows, plus its offsets, lies in its cones.
        self._blocks, self._offsets = [-linear.A], [linear.b]
        self._row_sources = linear.sources[:, : model.num_rows]
        self._bound_sources = linear.sources[:, model.num_rows :].tocoo()
        self._sizes: list[int] = []
        self._quadratic = [
            (row, sign, self._add_quadratic_row(model, row, sign, side))
            for row in model.quadratic_rows
            for sign, side in ((1, model.row_upper[row]), (-1, model.row_lower[row]))
            if np.isfinite(side)
        ]

    def add_cones(self, rows: sp.sparray, offsets: np.ndarray, sizes: list[int]) -> None:
        """In each run of these sizes, the first entry is at least the length of the others."""
        self._blocks.append(rows)
        self._offsets.append(offsets)
        self._sizes += sizes

    def solve(self, seconds: float, accuracy: float = 1e-8, box: Box | None = None) -> ConeAnswer:
        """A `box` takes the place of the finite bounds. The cones must all be there by now."""
        (Q, q, A), b = self._matrices, np.concatenate(self._offsets)
        if box is not None:
            bounds = self._bound_sources
            b[bounds.row] = np.where(bounds.data > 0, box[1][bounds.col], -box[0][bounds.col])
        point, duals = interior_point(Q, q, A, b, self._equalities, seconds, self._sizes, accuracy)
        duals = np.nan_to_num(duals, posinf=0, neginf=0)
        blocks = np.split(self._unit * duals, np.cumsum([len(x) for x in self._offsets])[:-1])
        row_duals = blocks[0] @ self._row_sources
        for (row, sign, size), own in zip(self._quadratic, blocks[1:], strict=False):
            row_duals[row] += sign * max(0.0, float(own[0] + own[1])) / size
        return ConeAnswer(point, row_duals, blocks[-1])

    @cached_property
    def _matrices(self) -> tuple[sp.sparray, np.ndarray, sp.sparray]:
        return self._Q * (1 / self._unit), self._q / self._unit, -sp.vstack(self._blocks, "csc")

    def _add_quadratic_row(self, model: Model, row: int, sign: int, side: float) -> float:
        """|Fx|^2 <= r is |(r - 1, 2Fx)| <= r + 1. Returns what the row was divided by."""
        matrix, width = model.quadratic_rows[row], len(self._q)
        used, largest = np.unique(matrix.row), float(abs(matrix.data).max())
        size = max(abs(side), 1e-4 * largest) if side else largest
        factor = 2 * _factor(sign / size * matrix.tocsr()[used][:, used])
        slack, room = -sign / size * model.A[[row]], sign * side / size
        rows = sp.vstack([slack, slack, factor @ sp.eye_array(width, format="csr")[used]])
        self.add_cones(rows, np.r_[room + 1, room - 1, np.zeros(factor.shape[0])], [rows.shape[0]])
        return size


def _factor(matrix: sp.csr_array) -> sp.csr_array:
    """F with F'F = matrix. Lone squares stay apart, and the rest is triangular, for sparsity."""
    is_lone, eye = np.diff(matrix.indptr) == 1, sp.eye_array(matrix.shape[0], format="csr")
    values, vectors = np.linalg.eigh(matrix[~is_lone][:, ~is_lone].toarray())
    kept = values > ROUNDING * values.max(initial=0)
    joined = np.linalg.qr((vectors[:, kept] * np.sqrt(values[kept])).T, "r")
    lone = sp.diags_array(np.sqrt(matrix.diagonal()[is_lone].clip(0)))
    return sp.vstack([sp.csr_array(joined) @ eye[~is_lone], lone @ eye[is_lone]], "csr")
