"""Write a convex quadratic as a sum of squares."""

import numpy as np
import scipy.sparse as sp

from qp01conv.inequalities.terms import Squares, Terms
from qp01conv.inequalities.value_range import value_range
from qp01conv.model import Model
from qp01conv.tolerances import ROUNDING


def sparse_squares(block: Model, weights: np.ndarray, forms: sp.csr_array) -> Terms:
    """The sum of weights[k] * (forms[k] (1, x))^2."""
    return Terms(squares=[Squares(weights, forms, *value_range(block, forms))])


def dense_squares(block: Model, weights: np.ndarray, forms: np.ndarray) -> Terms:
    """The same for eigenvectors, scaled to a largest coefficient of 1 and cleared of noise.

    A triangular factor has half the entries, but solvers branch worse on it and end up slower.
    """
    keep = weights > ROUNDING * weights.max(initial=0)
    sizes = abs(forms[keep, 1:]).max(axis=1)
    forms = forms[keep] / sizes[:, None]
    forms[abs(forms) < ROUNDING] = 0
    return sparse_squares(block, weights[keep] * sizes**2, sp.csr_array(forms))
