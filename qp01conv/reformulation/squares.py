"""Write a convex quadratic as few and short squares."""

import os

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.reformulation.reach import highest
from qp01conv.reformulation.terms import Squares, Terms, affine

_NEGLIGIBLE = 1e-13


def squares_of(block: Model, weights: np.ndarray, forms: sp.csr_array) -> Squares:
    return Squares(weights, forms, -highest(block, -forms), highest(block, forms))


def dense_squares(block: Model, weights: np.ndarray, forms: np.ndarray) -> Terms:
    """Terms equal to the sum of weights[k] * (forms[k] (1, x))^2."""
    from scipy.linalg import qr

    keep = weights > _NEGLIGIBLE * weights.max(initial=0)
    weights, forms = weights[keep], forms[keep]
    if not len(weights):
        return Terms()
    mode = os.environ.get("FACTOR", "tri")
    if mode == "tri":
        scaled = np.sqrt(weights)[:, None] * forms
        rotation, triangle, order = qr(scaled[:, 1:], mode="economic", pivoting=True)
        forms = np.column_stack([rotation.T @ scaled[:, 0], triangle[:, np.argsort(order)]])
        weights = np.ones(len(forms))
    sizes = abs(forms[:, 1:]).max(axis=1)
    forms = forms / sizes[:, None]
    forms[abs(forms) < _NEGLIGIBLE] = 0
    return Terms(squares=[squares_of(block, weights * sizes**2, sp.csr_array(forms))])
