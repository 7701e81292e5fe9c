"""A point that the user gives to start from."""

import os
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError, InfeasibleError, UsageError, warn
from qp01conv.formats.files import display_name
from qp01conv.formats.general_constraints import is_helper
from qp01conv.formats.names import SPELLINGS
from qp01conv.formats.solutions import read_solution
from qp01conv.model import Model, labels_of, own_part, with_helpers_set


def start_point(
    model: Model, given: Any, complete: Callable[[Model], np.ndarray | None]
) -> np.ndarray | None:
    """A feasible point from a file, from values by name or label, or from a full vector.

    Values that are left out are 0 if that is feasible. Otherwise `complete` finds them, given the
    model with the rest fixed. Values of other variables, such as a converted model's, are ignored.
    """
    if given is None:
        return None
    title = "the start"
    if isinstance(given, str | os.PathLike):
        title = display_name(given)
        given = _from_file(model, os.fspath(given))
    values = _as_vector(model, given, title)
    is_missing = np.isnan(values)
    point = _filled_and_rounded(model, values)
    violation = model.violation(point)
    if not violation:
        return point

    within_bounds = point.clip(model.lower, model.upper)
    breaks_a_bound = ~is_missing & ~np.isclose(within_bounds, point, rtol=1e-6, atol=0)
    is_whole = not is_missing[: own_part(model).num_variables].any()
    if is_whole or breaks_a_bound.any():
        raise CheckError(f"{title} is not feasible: {violation}")
    lower = np.where(is_missing, model.lower, within_bounds)
    upper = np.where(is_missing, model.upper, within_bounds)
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


def _as_vector(model: Model, given: Any, title: str) -> np.ndarray:
    """The given values in the model's order, with NaN for each that a mapping leaves out."""
    n = own_part(model).num_variables
    wrong_kind = UsageError(f"start must be a file, values by name, or {n:,} numbers")
    is_mapping = isinstance(given, Mapping)
    try:
        values = np.array(_by_name(model, given, title) if is_mapping else given, float)
    except (TypeError, ValueError):
        raise wrong_kind from None
    is_allowed = ~np.isinf(values) if is_mapping else np.isfinite(values)
    if values.shape not in ((n,), (model.num_variables,)) or not is_allowed.all():
        raise wrong_kind
    # A polynomial's helpers follow from the rest, so they count as left out.
    return np.r_[values[:n], np.full(model.num_variables - n, np.nan)]


def _filled_and_rounded(model: Model, values: np.ndarray) -> np.ndarray:
    defaults = np.where(model.lower == model.upper, model.lower, 0.0)
    point = np.where(np.isnan(values), defaults, values)
    if labels_of(model).are_spins:
        point = point.clip(min=0)  # a spin of -1 is a binary at 0
    whole = tolerances.rounded(model, point)
    point = np.where(abs(point - whole) <= tolerances.NEARLY_INTEGER, whole, point)
    return with_helpers_set(model, point)


def _from_file(model: Model, path: str) -> Mapping[str, float]:
    """The values in a solution file.

    Warns if the file should list every variable, but lacks some and has unknown names as well,
    since those variables have probably been renamed.
    """
    found = read_solution(path, model.variable_names, model)
    names = _spelling(model, found.values)
    strangers = found.values.keys() - set(names)
    is_free = model.lower < model.upper
    missing = [x for x in compress(names, is_free) if x not in found.values and not is_helper(x)]
    if found.complete and missing and 0 < len(strangers) < len(found.values):
        warn(
            f"{display_name(path)} has a variable {min(strangers)} that the model lacks, "
            f"and no value for {missing[0]}"
        )
    return found.values


def _spelling(model: Model, values: Mapping[Any, float]) -> Sequence[str]:
    """The variables' names, as they are or as we write them in an LP or an MPS file.

    A solver's file may use any of these, so we take the one that matches the most values.
    """
    names = model.variable_names
    if all(name in values for name in names):
        return names
    spellings = names, *(spelling.safe(names) for spelling in SPELLINGS)
    return max(spellings, key=lambda own: sum(name in values for name in own))


def _by_name(model: Model, given: Mapping[Any, float], title: str) -> list[float]:
    labels = labels_of(model).names
    values = {labels.get(key, key): value for key, value in given.items()}
    spelled = _spelling(model, values)
    if values and values.keys().isdisjoint(spelled):
        raise CheckError(f"{title} names none of the model's variables")
    return [values.get(name, np.nan) for name in spelled]
