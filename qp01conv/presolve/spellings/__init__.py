"""See through the way a model is spelled, to the 0-1 quadratic that it stands for.

Each search may uncover work for another. For example, once an equation for a machine's load is
substituted, that load times a binary becomes a sum of products of binaries. So the searches take
turns, and together make one step. docs/presolve.md has the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.spellings.blur import blurring_variables
from qp01conv.presolve.spellings.equations import defined_variables
from qp01conv.presolve.spellings.grid import slacks_in_bits
from qp01conv.presolve.spellings.implied_rows import implied_rows
from qp01conv.presolve.spellings.new_rows import granted_after, moved_after
from qp01conv.presolve.spellings.parallel_rows import parallel_rows
from qp01conv.presolve.spellings.polynomials import mask
from qp01conv.presolve.spellings.products import product_variables
from qp01conv.presolve.spellings.rewrite import Plan, Rewrite
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.step import Step
from qp01conv.tolerances import Precision

_ROUNDS = 30  # a longer chain of definitions is left as it is
_TRIES = 3  # of one search, each without the variables that had to stay in the last
_MOST_WORK = 10_000_000  # terms, summed over the models that are built on the way


@dataclass(frozen=True, eq=False)
class Spellings(Step):
    NAME = "spellings"

    rewrites: tuple[Rewrite, ...]

    @classmethod
    def find(
        cls,
        model: Model,
        options: Options,
        stop: Callable[[], bool] = lambda: False,
        for_file: bool = False,
    ) -> Self | None:
        """A `stop` keeps the rewrites so far."""
        if not options.reduce:
            return None
        rewriter = _Rewriter(Survey(model, for_file), stop)
        lower, upper = rewriter.survey.box
        # The standard form reports an empty range, and should do so under the name that was typed.
        if (lower > upper).any() or (model.row_lower > model.row_upper).any():
            return None

        rewriter.apply(parallel_rows)
        rewriter.apply(implied_rows)
        for _ in range(_ROUNDS):
            found_definitions = rewriter.apply(defined_variables)
            found_products = rewriter.apply(product_variables)
            if not (found_definitions or found_products) or rewriter.work > _MOST_WORK:
                break
        if suspects := rewriter.rows_from_bounds():
            rewriter.apply(partial(implied_rows, suspects=suspects))
        if any(rewrite.plan.rewritten.any() for rewrite in rewriter.rewrites):
            rewriter.apply(parallel_rows)
        rewriter.apply(slacks_in_bits)
        if not rewriter.rewrites:
            return None
        return cls(model, rewriter.survey.model, tuple(rewriter.rewrites))

    def forward(self, point: np.ndarray) -> np.ndarray:
        for rewrite in self.rewrites:
            point = rewrite.forward(point)
        return point

    def back(self, point: np.ndarray) -> np.ndarray:
        for rewrite in reversed(self.rewrites):
            point = rewrite.back(point)
        return point

    def summary(self) -> dict[str, int]:
        """The variables removed, by kind, the rows removed, and what is left."""
        removed = {"products": 0, "equations": 0, "slacks": 0}
        for rewrite in self.rewrites:
            if rewrite.plan.kind in removed:
                removed[rewrite.plan.kind] += len(rewrite.plan.variables)
        return {
            **removed,
            "rows_removed": self.before.num_rows - self.after.num_rows,
            "variables": self.after.num_variables,
            "rows": self.after.num_rows,
        }

    def record(self) -> list[dict[str, Any]]:
        return [rewrite.record() for rewrite in self.rewrites]

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        rewrites = []
        after = model
        try:
            for entry in record:
                rewrites.append(Rewrite.replay(after, entry))
                after = rewrites[-1].after
        except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
            raise CheckError("the report's record of spellings does not fit the model") from None
        return cls(model, after, tuple(rewrites))


class _Rewriter:
    """Applies one search after another, each to the model that the last one left."""

    def __init__(self, survey: Survey, stop: Callable[[], bool]) -> None:
        self._stop = stop
        self._original = survey.model
        self.survey = survey
        self.rewrites: list[Rewrite] = []

    def apply(self, search: Callable[[Survey], Plan | None]) -> bool:
        """Returns whether the model has changed. At least one free variable must stay."""
        plan = self._plan(search)
        if plan is None or self._stop():
            return False
        removed = len(plan.variables)
        if removed > 0 and removed == self.survey.free.sum():
            return False
        rewrite = Rewrite.of(self.survey.model, plan)
        self.rewrites.append(rewrite)
        granted = granted_after(self.survey, plan)
        moved = moved_after(self.survey, plan)
        self.survey = Survey(rewrite.after, self.survey.for_file, granted=granted, moved=moved)
        return True

    def _plan(self, search: Callable[[Survey], Plan | None]) -> Plan | None:
        """What the search finds, if it leaves alone the variables that must stay."""
        survey = self.survey
        for _ in range(_TRIES):
            plan = None if self._stop() else search(survey)
            if plan is None or not len(plan.variables):
                return plan
            blurring = blurring_variables(survey, plan, self._precision)
            if not (len(plan.too_loose) or len(blurring)):
                return plan
            terms = survey.rows.only(mask(survey.model.num_rows, plan.too_loose))
            loosening = np.intersect1d(plan.variables, [terms.first, terms.second])
            survey = replace(survey, held=(*survey.held, *loosening.tolist(), *blurring.tolist()))
        return None

    @cached_property
    def _precision(self) -> Precision:
        return Precision.of(self._original)

    @property
    def work(self) -> int:
        """The number of terms in all the models built so far."""
        return sum(rewrite.after.A.nnz + rewrite.after.Q.nnz for rewrite in self.rewrites)

    def rows_from_bounds(self) -> set[str]:
        """The names of the defining equations that now state their removed variable's bounds."""
        names = set()
        for rewrite in self.rewrites:
            for row in rewrite.plan.defining:
                if rewrite.plan.rewritten[row]:
                    names.add(rewrite.before.row_names[row])
        return names
