"""Tighten a host's own model, and take that back.

We add variables and rows, and replace the objective. The user's linear rows and bounds are never
touched, and every feasible point stays. So constraints that we have not seen, such as those of a
callback, hold as before.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from qp01conv.conversion.pipeline import convert
from qp01conv.conversion.row_names import rows_named
from qp01conv.conversion.targets import Target, best_first, convert_for, needs_setting
from qp01conv.errors import InfeasibleError, UnsupportedError, UsageError, warn
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.plugins._assembly import helper_rows
from qp01conv.plugins._change import Change, change_for, usable_objective_row
from qp01conv.presolve.convex_repair import ConvexRepair
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.reformulation.result import Conversion
from qp01conv.solvers.licences import LINEAR_LIMITS
from qp01conv.solving.keywords import errors_with_keywords

_MARK = "_qp01conv_is_reformulated"  # an attribute of the host's model
# Of the rows that a free licence has left, this share stays free for those that the user adds.
_USERS_SHARE = 0.1


class Host(ABC):
    """A user's model in one solver's library."""

    SOLVER: ClassVar[str]

    def __init__(self, model: Any) -> None:
        self.model = model
        self.spare_columns = 0  # variables that are left from an earlier change, and can be reused

    @abstractmethod
    def constraints(self) -> list[tuple[str, Any]]:
        """Each constraint that may be called editable, with its name."""

    @abstractmethod
    def read(self, hidden: Sequence[Any], is_plain: bool) -> Model:
        """All the variables, with the constraints that we understand and that are not hidden.

        With `is_plain`, these are only the rows that have a linear form. A polynomial's helpers
        follow the host's variables.
        """

    @abstractmethod
    def count_rows(self) -> int:
        """The constraints of every kind."""

    @abstractmethod
    def count_columns(self) -> int: ...

    @abstractmethod
    def has_quadratic_rows(self) -> bool:
        """Whether any constraint, read or not, is not linear."""

    @abstractmethod
    def is_limited(self) -> bool:
        """Whether the licence is the free one."""

    @abstractmethod
    def best_form(self, is_limited: bool) -> str: ...

    @abstractmethod
    def limits(self) -> tuple[float | None, int | None]:
        """The seconds and the threads that the user allows the solver."""

    @abstractmethod
    def apply(self, change: Change) -> None: ...

    @abstractmethod
    def undo(self) -> None:
        """Take back as much as `apply` has done."""


@dataclass(eq=False)
class Reformulated:
    """What was done to the model. `bound` is in its sense, and infinite if none is known."""

    method: str
    reason: str
    bound: float
    seconds: float = 0.0
    _host: Host | None = field(default=None, repr=False)  # None if there is nothing to undo

    def undo(self) -> None:
        """Restore the objective, and take out what was added. A second call does nothing."""
        if self._host is not None:
            self._host.undo()
            setattr(self._host.model, _MARK, False)
            self._host = None


def reformulate_host(host: Host, keywords: Mapping[str, Any]) -> Reformulated:
    """A model that is refused stays as it was."""
    started = time.monotonic()
    if getattr(host.model, _MARK, False):
        raise UsageError("the model is reformulated already; call undo() on that result first")
    given = {name: value for name, value in keywords.items() if value is not None}
    with errors_with_keywords():
        hidden = _editable(host, given.pop("editable", ()))
        options = _options(host, given)
        try:
            result = _reformulate(host, host.read(hidden, is_plain=False), options, given)
        except UnsupportedError:  # perhaps for a constraint, which can stay unread
            result = _reformulate(host, host.read(hidden, is_plain=True), options, given)
    result.seconds = time.monotonic() - started
    return result


def _options(host: Host, given: Mapping[str, Any]) -> Options:
    seconds, threads = host.limits()
    defaults: dict[str, Any] = {"threads": threads}
    if seconds is not None:
        defaults["time_limit"] = min(Options.time_limit, settings.SHARE_FOR_PREPARING * seconds)
    options = Options.from_keywords(["editable"], **{**defaults, **given})
    if options.reduce or options.break_symmetry:
        name = "reduce" if options.reduce else "break_symmetry"
        raise UsageError(
            f"{name} removes feasible points, which a callback or a pool may need; "
            "the plugin's solve uses it"
        )
    return options


def _editable(host: Host, wanted: Any) -> list[Any]:
    """The constraints that are given by name or as the host's objects, alone or in containers."""
    items = list(_flattened(wanted))
    if not items:
        return []
    constraints = host.constraints()
    names = [item for item in items if isinstance(item, str)]
    rows = rows_named([name for name, _ in constraints], names)
    objects = [item for item in items if not isinstance(item, str)]
    known = {id(constraint) for _, constraint in constraints}
    for item in objects:
        if id(item) not in known:
            raise UsageError(f"editable holds {item!r}, which is no constraint of this model")
    return [*objects, *(constraints[row][1] for row in rows)]


def _flattened(given: Any) -> Iterator[Any]:
    if hasattr(given, "tolist"):  # a matrix of constraints
        given = given.tolist()
    if isinstance(given, Mapping):
        given = given.values()
    if isinstance(given, str) or not isinstance(given, Iterable):
        yield given
        return
    for item in given:
        yield from _flattened(item)


def _reformulate(
    host: Host, model: Model, options: Options, given: Mapping[str, Any]
) -> Reformulated:
    no_bound = -np.inf if model.sense == "min" else np.inf
    if options.method == "none":
        return Reformulated("none", "as asked", no_bound)
    if not model.Q.nnz and not model.quadratic_rows:
        return Reformulated("none", "the objective and the rows that we read are linear", no_bound)
    objective_row = usable_objective_row(model)
    try:
        conversion, room = _converted(host, model, objective_row, options, given)
    except InfeasibleError as error:  # the user's own code is ready for the solver to say so
        warn(f"the model is left as it is, since it is {error}")
        return Reformulated("none", str(error), -no_bound)
    result = conversion.result
    if result.method == "none":
        return Reformulated("none", result.reason, result.bound)
    if repair := conversion.presolved.step(ConvexRepair):
        warn(f"rounded data were made convex, by {repair.share:.1g} of their squares")

    change = change_for(model, conversion, objective_row, needs_setting(host.SOLVER, conversion))
    change = change.with_helpers(model, host.count_columns())
    try:
        host.apply(change.within(room))
    except BaseException:
        host.undo()
        raise
    setattr(host.model, _MARK, True)
    return Reformulated(result.method, result.reason, result.bound, _host=host)


def _converted(
    host: Host,
    model: Model,
    objective_row: ObjectiveRow | None,
    options: Options,
    given: Mapping[str, Any],
) -> tuple[Conversion, float]:
    """The conversion, within limits that count the host's whole model, and how many rows those
    limits let the host gain."""
    host_rows = host.count_rows()
    rows_read = model.num_rows - len(helper_rows(model, host.count_columns()))
    unseen_rows = host_rows - rows_read
    unseen_rows += len(model.quadratic_rows)  # each stays in the host beside its new form
    unseen_columns = -host.spare_columns
    if objective_row:
        model = objective_row.after
        unseen_rows += 1  # the row of its slack
        unseen_columns += 2  # its variable, and that slack

    is_limited = host.is_limited()
    room = math.inf
    if options.max_columns is not None:
        options = replace(options, max_columns=max(1, options.max_columns - unseen_columns))
    if options.max_rows is not None:
        room = options.max_rows - host_rows
        options = replace(options, max_rows=max(0, options.max_rows - unseen_rows))
    elif is_limited:
        rows_left = max(0, LINEAR_LIMITS[host.SOLVER].rows - host_rows)
        for_the_user = int(_USERS_SHARE * rows_left)
        room = rows_left - for_the_user
        unseen_rows += for_the_user
    target = Target(
        host.SOLVER,
        [options.form] if "form" in given else best_first(host.best_form(is_limited)),
        is_limited,
        unseen_rows,
        unseen_columns,
        stays_quadratic=host.has_quadratic_rows(),
        is_file=False,
    )

    def run(options: Options) -> Conversion:
        return convert(model, options, keeps_points=True, solver=host.SOLVER)

    return convert_for(target, model, options, run).conversion, room
