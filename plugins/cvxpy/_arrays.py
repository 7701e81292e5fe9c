"""CVXPY lists an array's entries with the first index running fastest."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.plugins.cvxpy._program import described


def flat(values: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    dense = np.asarray(values.toarray() if sp.issparse(values) else values, float)
    return (dense if shape is None else np.broadcast_to(dense, shape)).ravel("F")


def numbered(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F")


def owners_of(node: Any) -> np.ndarray:
    """For a reduction, perhaps along axes: the entry to which each of its argument's belongs."""
    shape = node.args[0].shape
    kept = np.zeros(shape).sum(axis=getattr(node, "axis", None), keepdims=True).shape
    return np.broadcast_to(numbered(kept), shape).ravel("F")


def value_of(node: Any) -> Any:
    """Of an expression without variables."""
    for parameter in node.parameters():
        if parameter.value is None:
            raise UsageError(f"the parameter {parameter.name()} has no value")
    value = node.value
    if np.iscomplexobj(value):
        raise UnsupportedError(f"{described(node)} is complex")
    if value is None or np.isnan(value.tocoo().data if sp.issparse(value) else value).any():
        raise UsageError(f"{described(node)} is not a number")
    return value
