"""Convert a model for a known solver: in the form that suits it, and within its licence."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qp01conv.conversion.editable import convert_editable
from qp01conv.conversion.header import with_note
from qp01conv.core.data import objective_entries
from qp01conv.errors import InfeasibleError, UnsupportedError, warn
from qp01conv.formats.output import is_ranged
from qp01conv.model import Model
from qp01conv.options import FORMS, Options
from qp01conv.planning.for_file import plan_file
from qp01conv.presolve.chain import barely_presolved
from qp01conv.reformulation.plan import NO_ROOM
from qp01conv.reformulation.result import Conversion
from qp01conv.runtime.monitor import Monitor
from qp01conv.solvers import catalogue
from qp01conv.solvers.licences import LINEAR_LIMITS, QUADRATIC_LIMITS, Limit, licence_of

Converter = Callable[[Options], Conversion]


@dataclass(frozen=True)
class Target:
    """The solver that will get the converted model."""

    solver: str
    forms: Sequence[str]  # the best first; a later one is taken only to fit the licence
    is_limited: bool
    # What the solver will hold besides the converted model. A negative count is room to spare.
    unseen_rows: int = 0
    unseen_columns: int = 0
    stays_quadratic: bool = False  # whether one of those rows is quadratic
    is_file: bool = True  # a file needs a column for the objective's constant

    def limit(self, is_quadratic: bool) -> Limit:
        """What the free licence leaves for the converted model."""
        limits = QUADRATIC_LIMITS if is_quadratic or self.stays_quadratic else LINEAR_LIMITS
        limit = limits[self.solver]
        columns = None if limit.columns is None else limit.columns - self.unseen_columns
        return Limit(max(0, limit.rows - self.unseen_rows), columns)

    def within(self, options: Options, model: Model, is_quadratic: bool) -> Options:
        """The options with the free licence's limits."""
        limits = self.limit(is_quadratic).options(model)
        if not self.is_file:  # a conversion always sets that column aside
            limits["max_columns"] += 1
        return replace(options, **limits)

    def takes(self, model: Model) -> bool:
        """Whether the model fits the free licence, with what an LP file adds to it."""
        limit = self.limit(bool(objective_entries(model) or model.quadratic_rows))
        rows = model.num_rows + int(is_ranged(model).sum())
        columns = model.num_variables + (self.is_file and bool(model.constant))
        return limit.allows_size(rows, columns)


@dataclass(frozen=True, eq=False)
class Fitted:
    conversion: Conversion
    options: Options  # as they were used
    remarks: tuple[str, ...] = ()  # for the summary


def convert_for_file(
    model: Model,
    keywords: Mapping[str, Any],
    solver: str | None,
    editable: Sequence[int],
    monitor: Monitor | None = None,
    start: np.ndarray | None = None,
) -> Fitted:
    """All that `convert` does between reading and writing. `keywords` are the given options."""

    def run(options: Options) -> Conversion:
        return convert_editable(model, editable, options, monitor, start, solver)

    options = Options(**keywords)
    if solver is None:
        return Fitted(run(options), options)
    known = catalogue.named(solver)
    # At their default settings, solvers may linearise the expanded form and lose its bound.
    forms = [options.form] if "form" in keywords else best_first("factored")
    licence = licence_of(solver)
    target = Target(solver, forms, licence is not None and licence.is_limited)
    fitted = convert_for(target, model, options, run)
    converted = fitted.conversion.result.model
    if known.linear_only:
        _check_linear(converted, known.title)
    if not needs_setting(solver, fitted.conversion):
        return fitted
    advice = f"set {known.keeps_products} to 0, or {known.title} may linearise the objective again"
    conversion = with_note(fitted.conversion, f"For speed, {advice}.")
    return Fitted(conversion, fitted.options, (*fitted.remarks, advice))


def best_first(form: str) -> list[str]:
    """The forms to try. The expanded one is the smaller, so no other follows it."""
    return list(FORMS[FORMS.index(form) :])


def needs_setting(solver: str, conversion: Conversion) -> bool:
    """Whether the solver, left to itself, may undo the conversion by linearising its products."""
    model = conversion.result.model
    if not catalogue.named(solver).keeps_products or conversion.result.method == "none":
        return False
    terms = model.Q.tocoo()
    return bool((model.binary[terms.row] & (terms.row != terms.col)).any())


def convert_for(target: Target, model: Model, options: Options, run: Converter) -> Fitted:
    """Convert by `run`, within the free licence unless the options have limits of their own."""
    options = replace(catalogue.fitted(options, target.solver), form=target.forms[0])
    has_own_limits = options.max_rows is not None or options.max_columns is not None
    if has_own_limits or not target.is_limited:
        return Fitted(run(options), options)
    licence = f"the free {catalogue.title(target.solver)} licence"
    for limited in _within_limits(target, model, options):
        with suppress(UnsupportedError):  # a cause other than the limits shows again below
            conversion = run(limited)
            is_tightened = conversion.result.reason != NO_ROOM  # else other options may do better
            if is_tightened and target.takes(conversion.result.model):
                remark = f"fitted to {licence}, which is installed; --max-rows overrides that"
                return Fitted(conversion, limited, (remark,))

    conversion = run(options)
    if target.takes(conversion.result.model):
        return Fitted(conversion, options)
    if options.method == "auto" and target.takes(model):
        warn(f"the model is left as it is, since no conversion fits {licence}")
        unchanged = Options(method="none")
        return Fitted(run(unchanged), unchanged)
    warn(f"the converted model is too large for {licence}, which is the one installed")
    return Fitted(conversion, options)


def _within_limits(target: Target, model: Model, options: Options) -> Iterator[Options]:
    """The options to try, best first. A linear model is often allowed more than a quadratic one."""
    if options.method == "none":
        return
    quadratic = target.limit(is_quadratic=True)
    linear = target.limit(is_quadratic=False)
    as_linear = target.within(options, model, is_quadratic=False)
    if linear != quadratic and _would_be_linear(model, options):
        yield as_linear
    if quadratic.allows(model):
        for form in target.forms:
            yield target.within(replace(options, form=form), model, is_quadratic=True)
    if options.leaves_bounds_to_us:
        yield replace(as_linear, method="linear")


def _would_be_linear(model: Model, options: Options) -> bool:
    """A guess from the plan, without the steps of presolve that take long."""
    try:
        return plan_file(barely_presolved(model).model, options).plan.method == "linear"
    except (InfeasibleError, UnsupportedError):  # the conversion itself will say why
        return False


def _check_linear(model: Model, title: str) -> None:
    if model.conditions:
        raise UnsupportedError(f"{title} cannot take the {model.conditions[0]}")
    if model.quadratic_rows:
        name = model.row_names[min(model.quadratic_rows)]
        raise UnsupportedError(f"{title} takes no quadratic row, and {name} stays quadratic")
    if model.Q.nnz and model.integer.any():
        name = model.variable_names[model.Q.indices[0]]
        raise UnsupportedError(f"{title} solves no MIQP, and the terms of {name} stay quadratic")
