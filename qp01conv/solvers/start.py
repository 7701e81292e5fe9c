"""A point that the user gives to start from."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError, InfeasibleError, UsageError, warn
from qp01conv.formats.files import display_name, extension
from qp01conv.formats.names import LP, MPS
from qp01conv.formats.solutions import read_permutation, read_solution
from qp01conv.model import Model, labels_of, qap_of


def start_point(
    model: Model, given: Any, complete: Callable[[Model], np.ndarray | None]
) -> np.ndarray | None:
    """From a file, from values by name or label, or from one value for each variable.

    Values that are left out are 0 if that is feasible. Otherwise `complete` finds them, given the
    model with the rest fixed. Values of other variables, such as a converted model's, are ignored.
    """
    if given is None:
        return None
    title, names = "the start", model.variable_names
    if isinstance(given, str | os.PathLike):
        title, given = display_name(given), _from_file(model, os.fspath(given))
    try:
        point = np.array(
            _by_name(model, given, title) if isinstance(given, Mapping) else given, float
        )
    except (TypeError, ValueError):
        point = np.zeros(0)
    is_missing = np.isnan(point) & isinstance(given, Mapping)
    if point.shape != (len(names),) or not (np.isfinite(point) | is_missing).all():
        raise UsageError(f"start must be a file, values by name, or {len(names):,} numbers")
    point = np.where(is_missing, np.where(model.lower == model.upper, model.lower, 0.0), point)
    point = point.clip(min=0) if labels_of(model).are_spins else point
    whole = tolerances.rounded(model, point)
    point = np.where(abs(point - whole) <= tolerances.NEARLY_INTEGER, whole, point)
    if not (violation := model.violation(point)):
        return point
    fixed = point.clip(model.lower, model.upper)
    if not is_missing.any() or (~is_missing & ~np.isclose(fixed, point, 1e-6, 0)).any():
        raise CheckError(f"{title} is not feasible: {violation}")
    lower, upper = (np.where(is_missing, end, fixed) for end in (model.lower, model.upper))
    try:
        found = complete(model.replace(lower=lower, upper=upper))
    except InfeasibleError:
        raise CheckError(
            f"{title} is not feasible, whatever the values that it leaves out; "
            f"with zeros, {violation}"
        ) from None
    if found is None:
        warn(f"{title} is not used, since no values were found for those that it leaves out")
    return found


def _from_file(model: Model, path: str) -> Mapping[str, float] | np.ndarray:
    if (qap := qap_of(model)) and extension(path) == ".sln":
        return qap.point(np.array(read_permutation(path, len(qap.flow))))
    return read_solution(path, model.variable_names).values


def _by_name(model: Model, given: Mapping[Any, float], title: str) -> list[float]:
    """A solver's file has the names as we would have written them."""
    labels, names = labels_of(model).names, model.variable_names
    values = {labels.get(key, key): value for key, value in given.items()}
    spellings = names, LP.safe(names), MPS.safe(names)
    spelled = max(spellings, key=lambda own: sum(name in values for name in own))
    if values and values.keys().isdisjoint(spelled):
        raise CheckError(f"{title} names none of the model's variables")
    return [values.get(name, np.nan) for name in spelled]
