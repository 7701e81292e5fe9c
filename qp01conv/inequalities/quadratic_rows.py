"""The slack of a quadratic row as a cut. The written model has an exact product variable for each
of its products. A key holds the number of the slack."""

import numpy as np
import scipy.sparse as sp

from qp01conv.inequalities.family import Family, Fixing, Inherited
from qp01conv.inequalities.rows import lengths
from qp01conv.inequalities.terms import Terms
from qp01conv.model import Model
from qp01conv.sdp import spins
from qp01conv.sdp.cuts import KIND_SHIFT, Cuts, Entries, Found, Wanted, bit_field
from qp01conv.sdp.relaxation import SemidefiniteProgram


class _QuadraticRows(Family):
    kind = 6

    def pack(self, rows: np.ndarray) -> np.ndarray:
        return (self.kind << KIND_SHIFT) | rows

    def entries(self, keys: np.ndarray, relaxation: SemidefiniteProgram) -> Entries:
        terms = relaxation.quadratics[_rows(keys)].tocoo()
        return terms.row, terms.col, terms.data

    def violated(
        self, S: np.ndarray, relaxation: SemidefiniteProgram, wanted: Wanted
    ) -> Found | None:
        if not relaxation.quadratics.nnz:
            return None
        distance = -(relaxation.quadratics @ S.ravel()) / lengths(relaxation.quadratics)
        rows = np.flatnonzero(distance > wanted.floor)
        return wanted.best_of([(self.pack(rows), distance[rows])])

    def terms(self, block: Model, cuts: Cuts, bundled: bool) -> Terms:
        order = block.num_variables + 1
        slacks = spins.quadratic_slacks(block)[_rows(cuts.keys)]
        weighted_sum = sp.csr_array(cuts.multipliers[None]) @ slacks
        return Terms(exact=[sp.csr_array(weighted_sum.reshape((order, order)))])

    def inherited(self, cuts: Cuts, fixing: Fixing) -> Inherited:
        return Inherited(cuts.keys)


QUADRATIC_ROWS = _QuadraticRows()


def _rows(keys: np.ndarray) -> np.ndarray:
    return bit_field(keys, 0, KIND_SHIFT)
