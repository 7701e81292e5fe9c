"""The continuous relaxation of a convex minimisation, as Clarabel takes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, linear_rows, widened
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Inequalities:
    """A model's linear rows and bounds as A x <= b. The first few hold with equality."""

    A: sp.csr_array
    b: np.ndarray
    equalities: int
    is_bound: np.ndarray

    @classmethod
    def of(cls, model: Model) -> Self:
        linear = linear_rows(model)
        rows = sp.vstack([model.A[linear], sp.eye_array(model.num_variables)], "csr")
        lower = np.r_[model.row_lower[linear], model.lower]
        upper = np.r_[model.row_upper[linear], model.upper]
        equal = np.flatnonzero(lower == upper)
        below, above = (np.flatnonzero(np.isfinite(x) & (lower != upper)) for x in (upper, lower))
        return cls(
            sp.vstack([rows[equal], rows[below], -rows[above]], "csr"),
            np.r_[upper[equal], upper[below], -lower[above]],
            len(equal),
            np.r_[equal, below, above] >= linear.sum(),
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
    row_duals: dict[int, float]  # of the quadratic rows: positive on an upper side
    last_duals: np.ndarray  # of the entries of the cones that were added last


class ConeProgram:
    def __init__(self, model: Model, more_costs: np.ndarray | None = None, unit: float = 0) -> None:
        """`more_costs` are of further, free variables. `unit` is a likely size of the objective."""
        self._q = model.q if more_costs is None else np.r_[model.q, more_costs]
        size, linear = len(self._q), Inequalities.of(model)
        self._unit = unit or max(abs(model.q).max(), abs(model.Q.data).max(initial=0)) or 1.0
        self._Q, self._equalities = widened(model.Q, size, size), linear.equalities
        # Each block of rows, plus its offsets, lies in its cones.
        self._blocks, self._offsets = [-widened(linear.A, len(linear.b), size)], [linear.b]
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

    def solve(self, seconds: float, accuracy: float = 1e-8) -> ConeAnswer:
        Q, q = self._Q * (1 / self._unit), self._q / self._unit
        A, b = -sp.vstack(self._blocks), np.concatenate(self._offsets)
        point, duals = interior_point(Q, q, A, b, self._equalities, seconds, self._sizes, accuracy)
        duals = np.nan_to_num(duals, posinf=0, neginf=0)
        blocks = np.split(self._unit * duals, np.cumsum([len(x) for x in self._offsets])[:-1])
        row_duals = {
            row: sign * max(0.0, float(own[0] + own[1])) / size
            for (row, sign, size), own in zip(self._quadratic, blocks[1:], strict=False)
        }
        return ConeAnswer(point, row_duals, blocks[-1])

    def _add_quadratic_row(self, model: Model, row: int, sign: int, side: float) -> float:
        """|Fx|^2 <= r is |(r - 1, 2Fx)| <= r + 1. Returns what the row was divided by."""
        matrix, width = model.quadratic_rows[row], len(self._q)
        used, largest = np.unique(matrix.row), float(abs(matrix.data).max())
        size = max(abs(side), 1e-4 * largest) if side else largest
        values, vectors = np.linalg.eigh(sign / size * matrix.tocsr()[used][:, used].toarray())
        kept = values > ROUNDING * values[-1]
        factor = sp.csr_array(2 * (vectors[:, kept] * np.sqrt(values[kept])).T)
        slack, room = widened(-sign / size * model.A[[row]], 1, width), sign * side / size
        rows = sp.vstack([slack, slack, factor @ sp.eye_array(width, format="csr")[used]])
        self.add_cones(rows, np.r_[room + 1, room - 1, np.zeros(kept.sum())], [rows.shape[0]])
        return size
