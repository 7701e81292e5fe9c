"""Numbers in a model that are beyond what solvers handle at their default settings."""

import numpy as np

from qp01conv.core.data import row_terms
from qp01conv.core.units import Units
from qp01conv.model import Model

_DROPPED = 1e-9  # SCIP and HiGHS read a coefficient this small as zero
_HUGE = 1e11  # beside it, the rounding of a sum is more than a solver's tolerance
_SWALLOWED = 1e-4  # a row of this size is met within 1% by a tolerance of 1e-6 alone


def extremes(model: Model) -> list[str]:
    """In words, the worst of each kind."""
    names, terms = (*model.variable_names, ""), model.Q.tocoo()
    row, value, first, second = row_terms(model)
    row_sizes = np.zeros(model.num_rows)
    sizes = np.r_[Units.of(model).sizes, 1]
    np.maximum.at(row_sizes, row, abs(value) * sizes[first] * sizes[second])
    costs = np.flatnonzero(model.q)
    row = np.r_[row, np.full(terms.nnz + len(costs), -1)]
    value = np.r_[value, np.where(terms.row == terms.col, 1, 2) * terms.data, model.q[costs]]
    first, second = np.r_[first, terms.row, costs], np.r_[second, terms.col, 0 * costs - 1]
    # A tiny coefficient on a variable of ordinary size may well be dropped.
    matters = abs(value) * sizes[first] * sizes[second] > _DROPPED * np.r_[row_sizes, 0][row]
    found = []
    for is_extreme, pick in (
        ((abs(value) <= _DROPPED) & matters, np.argmin),
        (abs(value) >= _HUGE, np.argmax),
    ):
        if len(chosen := np.flatnonzero(is_extreme)):
            k = chosen[pick(abs(value[chosen]))]
            term = " * ".join(filter(None, (names[first[k]], names[second[k]])))
            place = "the objective" if row[k] < 0 else f"row {model.row_names[row[k]]}"
            more = f", and {len(chosen) - 1:,} more" if len(chosen) > 1 else ""
            found.append(f"{value[k]:.3g} on {term} in {place}{more}")
    if len(small := np.flatnonzero((row_sizes > 0) & (row_sizes <= _SWALLOWED))):
        k = small[row_sizes[small].argmin()]
        found.append(f"row {model.row_names[k]}, whose terms are of size {row_sizes[k]:.1g}")
    return found
