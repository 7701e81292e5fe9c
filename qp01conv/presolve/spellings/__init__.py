"""See through the way a model is spelled, to the 0-1 quadratic that it stands for.

Each search may uncover work for another, as a load does that is defined by an equation and then
multiplied by a binary. So they take turns, and together make one step. docs/presolve.md has the
rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.spellings.equations import defined_variables
from qp01conv.presolve.spellings.grid import slacks_in_bits
from qp01conv.presolve.spellings.implied_rows import implied_rows
from qp01conv.presolve.spellings.parallel_rows import parallel_rows
from qp01conv.presolve.spellings.products import product_variables
from qp01conv.presolve.spellings.rewrite import Plan, Rewrite
from qp01conv.presolve.spellings.survey import Survey
from qp01conv.presolve.step import Step

_ROUNDS = 30  # a longer chain of definitions is left as it is
_MOST_WORK = 10_000_000  # terms, summed over the models that are built on the way


@dataclass(frozen=True, eq=False)
class Spellings(Step):
    NAME = "spellings"

    rewrites: tuple[Rewrite, ...]

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        if not options.reduce:
            return None
        survey, rewrites = Survey(model), list[Rewrite]()
        # An empty range is for the standard form to report, by its own name.
        is_empty = (survey.box[0] > survey.box[1]).any() or (
            model.row_lower > model.row_upper
        ).any()
        if is_empty:
            return None

        def take(search: Callable[[Survey], Plan | None]) -> bool:
            nonlocal survey
            plan = search(survey)
            if plan is None or survey.free.sum() == len(plan.variables) > 0:
                return False
            rewrites.append(Rewrite.of(survey.model, plan))
            survey = Survey(rewrites[-1].after)
            return True

        take(parallel_rows)
        take(implied_rows)
        for _ in range(_ROUNDS):
            has_changed = take(defined_variables) | take(product_variables)
            if not has_changed or sum(r.after.A.nnz + r.after.Q.nnz for r in rewrites) > _MOST_WORK:
                break
        if ranges := {
            r.before.row_names[row]
            for r in rewrites
            for row in r.plan.defining
            if r.plan.rewritten[row]
        }:
            take(partial(implied_rows, suspects=ranges))
        if any(rewrite.plan.rewritten.any() for rewrite in rewrites):
            take(parallel_rows)
        take(slacks_in_bits)
        return cls(model, survey.model, tuple(rewrites)) if rewrites else None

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
        plans = [rewrite.plan for rewrite in self.rewrites]
        return {
            **{
                kind: sum(len(plan.variables) for plan in plans if plan.kind == kind)
                for kind in ("products", "equations", "slacks")
            },
            "rows_removed": self.before.num_rows - self.after.num_rows,
            "variables": self.after.num_variables,
            "rows": self.after.num_rows,
        }

    def record(self) -> list[dict[str, Any]]:
        return [rewrite.record() for rewrite in self.rewrites]

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        rewrites, after = [], model
        try:
            for entry in record:
                rewrites.append(Rewrite.replay(after, entry))
                after = rewrites[-1].after
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            raise CheckError("the report's record of spellings does not fit the model") from None
        return cls(model, after, tuple(rewrites))
