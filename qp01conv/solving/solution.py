"""An answer in the original model's terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from qp01conv.core.labels import Values
from qp01conv.formats.general_constraints import is_helper
from qp01conv.model import Model, labels_of, own_part, qap_of, with_helpers_set
from qp01conv.tolerances import relative_gap


@dataclass(frozen=True)
class Ending:
    """How an attempt or a run has ended, as a Solution's status and message."""

    status: str
    message: str


PROVED_BY_THE_BOUND = Ending("optimal", "the bound proved the optimum, with no branching")
LEFT_A_GAP = Ending("feasible", "there is no proof; rounding errors leave a gap")


class _NoValues(dict[str, float]):
    """The empty `values` of a solution with no point. A look-up says why it fails."""

    def __missing__(self, key: object) -> float:
        raise KeyError(f"{key!r} has no value, since no point is known; see status and message")


@dataclass(frozen=True)
class RankedPoint:
    """One of the K best points. Its fields can also be read by name, as in the JSON."""

    objective: float
    values: dict[str, float] = field(repr=False)

    @classmethod
    def of(cls, solution: "Solution") -> Self:
        assert solution.objective is not None
        return cls(solution.objective, solution.values)

    def __getitem__(self, name: str) -> Any:
        return vars(self)[name]


@dataclass(frozen=True)
class Solution:
    """`values` is the best point known, checked against the original model; empty if none is.

    `status` is optimal, feasible, time_limit, interrupted, infeasible, unbounded or failed, and
    `message` says the same in a sentence. A QAP's `permutation` is counted from 1, as in QAPLIB.
    `solutions` has the best points if they were asked for. The `conflict` of an infeasible model
    names rows that cannot hold together.
    """

    status: str
    message: str
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    values: dict[str, float] = field(default_factory=_NoValues, repr=False)
    permutation: tuple[int, ...] | None = None
    seconds: float | None = field(default=None, compare=False)
    nodes: int | None = field(default=None, compare=False)
    solver: str | None = field(default=None, compare=False)  # "tree" for the built-in search
    solutions: list[RankedPoint] = field(default_factory=list, repr=False)
    conflict: list[str] | None = field(default=None, compare=False)
    conflict_is_irreducible: bool | None = field(default=None, compare=False, repr=False)


def point_of(solution: Solution, model: Model) -> np.ndarray | None:
    """The solution's values in the order of the model's variables, or None if it has no point."""
    return None if solution.objective is None else point_from(solution.values, model)


def point_from(values: Mapping[str, float], model: Model) -> np.ndarray:
    point = np.array([values[name] for name in own_part(model).variable_names])
    # Spins are reported as -1 or 1, but the model holds them as 0 or 1.
    if labels_of(model).are_spins:
        point = point.clip(min=0)
    return with_helpers_set(model, point)


def with_failed_write(solution: Solution, failure: str) -> Solution:
    """The run has failed to leave a file that was asked for, but its point and bound stand."""
    if solution.status in ("optimal", "infeasible", "failed"):
        failure += f"; {solution.message}"
    return replace(solution, status="failed", message=failure)


def describe_point(
    model: Model, point: np.ndarray | None, bound: float | None, status: str, message: str
) -> Solution:
    if point is None:
        return Solution(status, message, bound=bound)
    objective = model.objective(point)
    gap = None
    if bound is not None:
        # A solver's tolerances can carry its bound a little past a value that is attained.
        bound = min(bound, objective) if model.sense == "min" else max(bound, objective)
        gap = relative_gap(bound, objective)
    qap = qap_of(model)
    permutation = tuple((qap.permutation(point) + 1).tolist()) if qap else None
    return Solution(status, message, objective, bound, gap, _values(model, point), permutation)


def _values(model: Model, point: np.ndarray) -> Values:
    """The point's values by name.

    A column that only carries a file's constant, or serves a general constraint or a product, is
    not listed. It goes into `others`, as do the values under the user's own labels.
    """
    labels = labels_of(model)
    names = model.variable_names
    numbers = 2 * point - 1 if labels.are_spins else point
    values = Values(zip(names, numbers.tolist(), strict=True))
    others = {label: values[name] for label, name in labels.names.items() if name in values}
    for i in np.flatnonzero((model.lower == 1) & (model.upper == 1) & labels.is_from_file):
        if len(values) > 1 and _only_carries_the_constant(model, int(i)):
            others[names[i]] = values.pop(names[i])
    for name in filter(is_helper, names):
        if name in values:
            others[name] = values.pop(name)
    values.others = others
    return values


def _only_carries_the_constant(model: Model, column: int) -> bool:
    if not re.fullmatch(r"Constant(_[0-9]+)?|ONE_VAR_CONSTANT", model.variable_names[column]):
        return False
    return not model.A[:, [column]].nnz and not model.Q[[column]].nnz
