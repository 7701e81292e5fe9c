"""Write a convex quadratic as a sum of squares."""

import numpy as np
import scipy.sparse as sp

from qp01conv.inequalities.terms import Squares, Terms
from qp01conv.inequalities.value_range import value_range
from qp01conv.model import Model
from qp01conv.tolerances import ROUNDING

# Solvers drop entries from 1e-9 down, and struggle with a row that spans nearly that much.
_LEAST_ENTRY = 1e-6
_LEAST_BOUND = 1e-7  # as a share of its variable's range; this is far above any rounding
_REFLECTIONS = 12  # the most that are tried; each leaves a tiny entry only by chance
# The entries of all tries together. A large factor gets few tries, since chance nearly always
# leaves a tiny entry in it.
_ENTRIES_IN_ALL = 3_000_000


def sparse_squares(block: Model, weights: np.ndarray, forms: sp.csr_array) -> Terms:
    """The sum of weights[k] * (forms[k] (1, x))^2."""
    lower, upper = value_range(block, forms)
    ends_at_zero = (lower == 0) | (upper == 0)
    bounds = without_tiny_bounds(lower, upper, ~ends_at_zero)
    return Terms(squares=[Squares(weights, forms, *bounds)])


def without_tiny_bounds(
    lower: np.ndarray, upper: np.ndarray, may_move: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of squared variables, moved outwards where they are nearly 0. Rows imply them.

    A square that is centred at an end of its range seems a tiny variable. It would get a tolerance
    which the rounding in its bound can pass.
    """
    ranges = upper - lower
    least = _LEAST_BOUND * np.where(may_move & np.isfinite(ranges), ranges, 0)
    return np.where(abs(lower) < least, -least, lower), np.where(abs(upper) < least, least, upper)


def dense_squares(block: Model, weights: np.ndarray, forms: np.ndarray) -> Terms:
    """A sum of squares of dense forms, scaled to a largest coefficient of 1 and cleared of noise.

    A triangular factor has half the entries, but solvers branch worse on it and end up slower.
    """
    weights, forms = normalised_factor(weights, forms)
    return sparse_squares(block, weights, sp.csr_array(forms))


def normalised_factor(weights: np.ndarray, forms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights and forms over (1, x) with the same sum of squares, fit to be written as rows."""
    keep = weights > ROUNDING * weights.max(initial=0)
    factor = _without_tiny_entries(np.sqrt(weights[keep])[:, None] * forms[keep])
    forms, sizes = _normalised(factor)
    return sizes**2, forms


def _without_tiny_entries(factor: np.ndarray) -> np.ndarray:
    """A factor with the same sum of squares, and no tiny entry if that can be found.

    Rounding a tiny entry of the factor F to zero would change the sum, but |HFx| = |Fx| for a
    reflection H. If the entries of H's normal are of similar size, H adds a little of every row to
    each row, which fills the tiny entry in.
    """
    best = factor
    best_entry = _least_entry(factor)
    random = np.random.default_rng(0)
    tries = min(_REFLECTIONS, 1 + _ENTRIES_IN_ALL // max(1, factor.size))
    for _ in range(tries):
        if best_entry >= _LEAST_ENTRY:
            break
        normal = random.choice([-1, 1], len(factor)) * random.uniform(0.5, 1, len(factor))
        reflected = factor - np.outer(normal, normal @ factor) * (2 / (normal @ normal))
        entry = _least_entry(reflected)
        if entry > 2 * best_entry:
            best = reflected
            best_entry = entry
    return best


def _normalised(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row divided by its largest coefficient on a variable, and those coefficients."""
    sizes = abs(factor[:, 1:]).max(axis=1)
    forms = factor / sizes[:, None]
    forms[abs(forms) < ROUNDING] = 0
    return forms, sizes


def _least_entry(factor: np.ndarray) -> float:
    forms, _ = _normalised(factor)
    entries = abs(forms[:, 1:])
    return float(entries.min(initial=1.0, where=entries > 0))
