"""Anneal a polynomial's own variables. A flip then moves all the helpers that depend on it."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.polynomial_form import PolynomialForm
from qp01conv.heuristics._polynomial_annealer import PolynomialAnnealer

# A polynomial's optima lie behind higher barriers, so it takes so many times more uphill moves.
_HOTTER = 2.0
_LESS_COLD = 5.0


class OriginalsAnnealer:
    """It runs as `Annealer` does, from and to points of the whole model."""

    def __init__(self, form: PolynomialForm) -> None:
        self._form = form
        n = len(form.originals)
        m, monomials = form.A.shape
        is_used = (form.costs != 0) | (np.bincount(form.A.indices, minlength=monomials) > 0)
        factors = form.factors[is_used]
        A = form.A[:, is_used]
        terms = A.tocoo()
        members = factors[terms.col].tocoo()  # an entry for each factor of each term of a row
        columns = terms.row.astype(np.int64) * A.shape[1] + terms.col
        entries = terms.data[members.row], (members.col, columns[members.row])
        row_terms = sp.csr_array(entries, (n, max(1, m) * A.shape[1]))
        row_terms.sort_indices()
        # Divided by its mean coefficient, a row changes by about 1 at a flip.
        typical = abs(A).sum(axis=1) / np.diff(A.indptr).clip(1)
        weights = 1 / np.where(typical > 0, typical, 1.0)
        self._annealer = PolynomialAnnealer(
            factors,
            form.costs[is_used],
            A,
            row_terms,
            form.row_scopes,
            form.row_lower,
            form.row_upper,
            weights,
        )
        # This is generous, since a polynomial has more local optima than a quadratic. With rows,
        # most moves make their flips before they are judged.
        self.entries_per_sweep = 20 * n + factors.nnz * (3 if m else 1.5) + 25 * row_terms.nnz

    def run(
        self,
        start: np.ndarray,
        entries: int,
        hot: float,
        cold: float,
        seed: int,
        stop: Callable[[], bool],
    ) -> np.ndarray | None:
        start = start[self._form.originals]
        point = self._annealer.run(start, entries, _HOTTER * hot, _LESS_COLD * cold, seed, stop)
        return None if point is None else self._form.completed(point)
