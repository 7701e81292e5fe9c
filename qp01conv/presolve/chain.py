"""The presolve steps in order, and the way through them in both directions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from qp01conv.analysis.factored_precision import precision_of
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.condition_rows import ConditionRows
from qp01conv.presolve.convex_repair import ConvexRepair
from qp01conv.presolve.graph_reduction import GraphReduction
from qp01conv.presolve.implied_bounds import ImpliedBounds
from qp01conv.presolve.integer_bits import IntegerBits
from qp01conv.presolve.learned_rows import LearnedRows
from qp01conv.presolve.norm_equations import NormEquations
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.penalties.step import Penalties
from qp01conv.presolve.rounded_rows import RoundedRows
from qp01conv.presolve.scaling import Scaling
from qp01conv.presolve.spellings import Spellings
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.presolve.step import Step
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.presolve.unbounded_products import UnboundedProducts
from qp01conv.runtime.long_doubles import full_long_doubles

STEPS: tuple[type[Step], ...] = (
    ObjectiveRow,
    Spellings,
    NormEquations,
    ImpliedBounds,
    RoundedRows,
    UnboundedProducts,
    ConditionRows,
    ConvexRepair,
    IntegerBits,
    Penalties,
    GraphReduction,
    LearnedRows,
    BrokenSymmetry,
)

_NEEDED = (ObjectiveRow, ConditionRows)  # without these steps, no point can be checked

SomeStep = TypeVar("SomeStep", bound=Step)


@dataclass(frozen=True, eq=False)
class Presolved:
    original: Model
    steps: tuple[Step, ...] = ()

    @property
    def model(self) -> Model:
        return self.steps[-1].after if self.steps else self.original

    def then(self, step: Step | None) -> "Presolved":
        return self if step is None else Presolved(self.original, (*self.steps, step))

    def scaled(self) -> "Presolved":
        """The chain with scaling added. That step comes last, and no report needs it."""
        return self.then(Scaling.find(self.model))

    def unscaled(self) -> "Presolved":
        steps = tuple(step for step in self.steps if not isinstance(step, Scaling))
        return Presolved(self.original, steps)

    def since(self, step: Step) -> "Presolved":
        """The part of the chain that follows this step."""
        return Presolved(step.after, self.steps[self.steps.index(step) + 1 :])

    def step(self, kind: type[SomeStep]) -> SomeStep | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def standard_form(self) -> StandardForm:
        """The presolved model's standard form, with a gap that is no wider than the original's."""
        standard = StandardForm.of(self.model)
        if standard.precision.is_strict:  # no point is better at all, in either model
            return standard
        objective_row = ObjectiveRow.find(self.original)
        original = precision_of(objective_row.after if objective_row else self.original)
        return replace(standard, precision=replace(standard.precision, original=original))

    def forward(self, point: np.ndarray) -> np.ndarray:
        for step in self.steps:
            point = step.forward(point)
        return point

    def back(self, point: np.ndarray) -> np.ndarray:
        for step in reversed(self.steps):
            point = step.back(point)
        return point

    def records(self) -> dict[str, Any]:
        """For the report: an entry for each of STEPS, None where it was not taken."""
        records = {}
        for kind in STEPS:
            step = self.step(kind)
            records[kind.NAME] = None if step is None else step.record()
        return records


@full_long_doubles()
def presolve(
    model: Model,
    options: Options,
    stop: Callable[[], bool] = lambda: False,
    keeps_points: bool = False,
    defers_symmetry: bool = False,
    for_file: bool = False,
) -> Presolved:
    """Apply each step that fits, in order. `keeps_points` leaves out those that remove points.
    With `defers_symmetry`, the caller breaks symmetry itself if the options ask for that.
    With `for_file`, the result must suit a solver that has tolerances of its own.

    Once `stop` is true, only the needed steps are taken. The result then serves to check points,
    but not to search or to convert.
    """
    presolved = Presolved(model)
    if options.method == "none":
        return presolved
    for kind in STEPS:
        if stop() and kind not in _NEEDED:
            continue
        if keeps_points and kind.REMOVES_POINTS:
            continue
        if defers_symmetry and kind is BrokenSymmetry:
            continue
        if kind is LearnedRows:
            presolved = presolved.then(_learned_rows(presolved, options, stop))
        elif kind is Spellings:
            presolved = presolved.then(Spellings.find(presolved.model, options, stop, for_file))
        else:
            presolved = presolved.then(kind.find(presolved.model, options))
    return presolved


def _learned_rows(presolved: Presolved, options: Options, stop: Callable[[], bool]) -> Step | None:
    # `verify` reads a condition's rows from the converted file, so they must stay as they are.
    conditions = presolved.step(ConditionRows)
    kept_rows = set(conditions.after.row_names[conditions.before.num_rows :] if conditions else ())
    return LearnedRows.find(presolved.model, options, stop, kept_rows)


def barely_presolved(model: Model) -> Presolved:
    """Only the steps that move an objective out of its row, and turn conditions into rows."""
    presolved = Presolved(model).then(ObjectiveRow.find(model))
    return presolved.then(ConditionRows.find(presolved.model))


@full_long_doubles()
def plainly_spelled(model: Model) -> Presolved:
    """Only the step that sees through spellings.

    The model must be the whole problem, since the step may remove variables.
    """
    return Presolved(model).then(Spellings.find(model, Options(reduce=True), for_file=True))


@full_long_doubles()
def replay(model: Model, records: Mapping[str, Any]) -> Presolved:
    """The steps that a report records. An older one lacks the keys of later steps."""
    presolved = Presolved(model)
    for kind in STEPS:
        if records.get(kind.NAME):
            presolved = presolved.then(kind.replay(presolved.model, records[kind.NAME]))
    return presolved
