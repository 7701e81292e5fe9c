"""Numbers in a model that are beyond what solvers handle at their default settings."""

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import kept_factors, row_terms
from qp01conv.core.units import Units
from qp01conv.model import Model
from qp01conv.tolerances import Precision

_DROPPED = 1e-9  # SCIP and HiGHS read a coefficient this small as zero
_HUGE = 1e11  # a sum with a term this large is rounded by more than a solver's tolerance
_SWALLOWED = 1e-4  # a solver's tolerance of 1e-6 is 1% of a row whose terms have this size


def extremes(model: Model) -> list[str]:
    """The smallest coefficient, the largest one and the smallest row, in words, if extreme."""
    # These arrays get an extra last entry, since index -1 means no variable, or the objective.
    names = (*model.variable_names, "")
    variable_sizes = np.r_[Units.of(model).sizes, 1]
    row, value, first, second = _all_terms(model)
    term_sizes = abs(value) * variable_sizes[first] * variable_sizes[second]
    row_sizes = np.zeros(model.num_rows + 1)
    np.maximum.at(row_sizes, row[row >= 0], term_sizes[row >= 0])

    def described(k: int, others: int) -> str:
        term = " * ".join(name for name in (names[first[k]], names[second[k]]) if name)
        place = "the objective" if row[k] < 0 else f"row {model.row_names[row[k]]}"
        more = f", and {others:,} more" if others else ""
        return f"{value[k]:.3g} on {term} in {place}{more}"

    found = []
    # It does no harm to drop a term that is negligible beside the rest of its row.
    matters = term_sizes > _DROPPED * row_sizes[row]
    tiny = np.flatnonzero((abs(value) <= _DROPPED) & matters)
    if len(tiny):
        found.append(described(tiny[abs(value[tiny]).argmin()], len(tiny) - 1))
    huge = np.flatnonzero(abs(value) >= _HUGE)
    if len(huge):
        found.append(described(huge[abs(value[huge]).argmax()], len(huge) - 1))
    small_rows = np.flatnonzero((row_sizes > 0) & (row_sizes <= _SWALLOWED))
    if len(small_rows):
        k = small_rows[row_sizes[small_rows].argmin()]
        found.append(f"row {model.row_names[k]}, whose terms are of size {row_sizes[k]:.1g}")
    return found


def swallowed_part(model: Model) -> str | None:
    """In words, a continuous variable, or its row or cost, that is lost in a solver's tolerance."""
    units = Units.of(model)
    is_free = ~model.integer & (model.lower < model.upper)
    small = np.flatnonzero(is_free & (units.sizes <= _SWALLOWED))
    if len(small):
        return f"variable {model.variable_names[small[0]]}"
    row_sizes = units.of_rows(model)
    small = np.flatnonzero((row_sizes > 0) & (row_sizes <= _SWALLOWED))
    if len(small):
        return f"row {model.row_names[small[0]]}"
    precision = Precision.of(model)
    if not precision.is_discrete and precision.magnitude <= _SWALLOWED:
        return "the objective"
    return None


def _extreme_products(model: Model) -> sp.coo_array:
    """Q, or only its least and its largest entry if it is kept as its factors."""
    factors = kept_factors(model)
    if factors is None or not factors.products:
        return model.Q.tocoo()
    i, j, flows = _least_and_largest(factors.flow)
    k, m, distances = _least_and_largest(factors.distance)
    places = i * factors.size + k, j * factors.size + m
    return sp.coo_array((flows * distances, places), (model.num_variables,) * 2)


def _least_and_largest(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of those two of its nonzero entries."""
    entries = sp.coo_array(matrix)
    chosen = [abs(entries.data).argmin(), abs(entries.data).argmax()]
    return entries.row[chosen], entries.col[chosen], entries.data[chosen]


def _all_terms(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each term's row, coefficient and two variables. The objective's terms have the row -1."""
    row, value, first, second = row_terms(model)
    products = _extreme_products(model)
    # Q holds half of a product's coefficient on each side of its diagonal.
    product_values = np.where(products.row == products.col, 1, 2) * products.data
    linear = np.flatnonzero(model.q)
    return (
        np.r_[row, np.full(products.nnz + len(linear), -1)],
        np.r_[value, product_values, model.q[linear]],
        np.r_[first, products.row, linear],
        np.r_[second, products.col, np.full(len(linear), -1)],
    )
