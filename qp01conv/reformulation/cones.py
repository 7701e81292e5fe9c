"""The continuous relaxation of a convex minimisation, as Clarabel takes it."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, linear_rows, widened
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class ConeAnswer:
    """Nothing here is a proof. Prices are in the objective's units."""

    row_prices: dict[int, float]  # of the quadratic rows: positive on an upper side
    last_prices: np.ndarray  # of the entries of the cones that were added last


class ConeProgram:
    def __init__(self, model: Model, more_costs: np.ndarray | None = None, unit: float = 0) -> None:
        """`more_costs` are of further, free variables. `unit` is a likely size of the objective."""
        self._q = model.q if more_costs is None else np.r_[model.q, more_costs]
        n, size = model.num_variables, len(self._q)
        self._unit = unit or max(abs(model.q).max(), abs(model.Q.data).max(initial=0)) or 1.0
        self._Q, linear = widened(model.Q, size, size), linear_rows(model)
        rows = sp.vstack([model.A[linear], sp.eye_array(n)])
        rows = widened(rows, rows.shape[0], size).tocsr()
        lower = np.r_[model.row_lower[linear], model.lower]
        upper = np.r_[model.row_upper[linear], model.upper]
        equal = lower == upper
        below, above = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
        # Each block of rows, plus its offsets, lies in its cones.
        self._blocks = [sp.vstack([-rows[equal], -rows[below], rows[above]])]
        self._offsets = [np.r_[upper[equal], upper[below], -lower[above]]]
        self._linear_sizes = int(equal.sum()), int(below.sum() + above.sum())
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

    def solve(self, seconds: float) -> ConeAnswer:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, max(seconds, 0.01), 1
        equalities, inequalities = self._linear_sizes
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
        cones += map(clarabel.SecondOrderConeT, self._sizes)
        P, A = sp.csc_matrix(sp.triu(self._Q * (2 / self._unit))), -sp.vstack(self._blocks)
        problem = P, self._q / self._unit, sp.csc_matrix(A), np.concatenate(self._offsets)
        found = clarabel.DefaultSolver(*problem, cones, settings).solve()
        prices = np.nan_to_num(found.z, posinf=0, neginf=0)
        blocks = np.split(self._unit * prices, np.cumsum([len(x) for x in self._offsets])[:-1])
        row_prices = {
            row: sign * max(0.0, float(own[0] + own[1])) / size
            for (row, sign, size), own in zip(self._quadratic, blocks[1:], strict=False)
        }
        return ConeAnswer(row_prices, blocks[-1])

    def _add_quadratic_row(self, model: Model, row: int, sign: int, side: float) -> float:
        """|Fx|^2 <= r is |(r - 1, 2Fx)| <= r + 1. Returns what the row was divided by."""
        matrix, width = model.quadratic_rows[row], len(self._q)
        used, size = np.unique(matrix.row), abs(side) or float(abs(matrix.data).max())
        values, vectors = np.linalg.eigh(sign / size * matrix.tocsr()[used][:, used].toarray())
        kept = values > ROUNDING * values[-1]
        factor = sp.csr_array(2 * (vectors[:, kept] * np.sqrt(values[kept])).T)
        slack, room = widened(-sign / size * model.A[[row]], 1, width), sign * side / size
        rows = sp.vstack([slack, slack, factor @ sp.eye_array(width, format="csr")[used]])
        self.add_cones(rows, np.r_[room + 1, room - 1, np.zeros(kept.sum())], [rows.shape[0]])
        return size
