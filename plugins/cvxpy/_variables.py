"""CVXPY's variables, with their attributes."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.matrix_stuffing import extract_mip_idx

from qp01conv.errors import UnsupportedError, UsageError
from qp01conv.plugins.cvxpy._arrays import flat, numbered, value_of
from qp01conv.plugins.cvxpy._program import Entries, Program, total

_SIGNS = ("nonneg", "nonpos", "pos", "neg")
_ATTRIBUTES = ("boolean", "integer", "bounds", *_SIGNS, "symmetric", "diag", "sparsity")


def add_variable(program: Program, x: Any) -> Entries:
    for attribute, value in x.attributes.items():
        if attribute not in _ATTRIBUTES and value is not None and value is not False:
            raise UnsupportedError(f"variable {x.name()} has the attribute {attribute}")
    is_boolean, is_integer = _discrete_entries(x)
    lower, upper = _bounds(x)
    lower, upper = np.where(is_boolean, [lower.clip(min=0), upper.clip(max=1)], [lower, upper])
    entries = program.variables(_entry_names(x), lower, upper, is_boolean | is_integer)
    if x.attributes["symmetric"]:
        mirror = numbered(x.shape).swapaxes(-1, -2).ravel("F")
        below = np.flatnonzero(mirror > np.arange(x.size))
        program.require(total(entries[below], -entries[mirror[below]]), 0, 0, "symmetric")
    return entries


def _discrete_entries(x: Any) -> list[np.ndarray]:
    """As CVXPY's own solvers read a list of indices."""
    try:
        return [np.isin(np.arange(x.size), places) for places in extract_mip_idx([x])]
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"variable {x.name()} has boolean or integer indices that CVXPY cannot read: {error}"
        ) from None


def _bounds(x: Any) -> tuple[np.ndarray, np.ndarray]:
    ends = [value_of(end) if isinstance(end, cp.Expression) else end for end in x.bounds or ()]
    lower, upper = (
        flat(default if end is None else end, x.shape)
        for end, default in zip(ends or (None, None), (-np.inf, np.inf), strict=True)
    )
    if x.attributes["nonneg"] or x.attributes["pos"]:
        lower = lower.clip(min=0)
    if x.attributes["nonpos"] or x.attributes["neg"]:
        upper = upper.clip(max=0)
    is_free = np.ones(x.size, dtype=bool)
    if x.attributes["diag"]:
        is_free = flat(np.eye(x.shape[-1]), x.shape) == 1
    elif x.attributes["sparsity"]:
        is_free = np.isin(np.arange(x.size), numbered(x.shape)[tuple(x.sparse_idx)])
    return np.where(is_free, lower, 0), np.where(is_free, upper, 0)


def _entry_names(x: Any) -> list[str]:
    places = (",".join(map(str, place[::-1])) for place in np.ndindex(x.shape[::-1]))
    return [f"{x.name()}[{place}]" if place else x.name() for place in places]
