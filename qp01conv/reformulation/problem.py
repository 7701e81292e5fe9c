"""Normalise a model and take it apart, without solving anything."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.reformulation import core
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.build import Built, build
from qp01conv.reformulation.fixing import settle
from qp01conv.reformulation.objective_row import ObjectiveRow, find_objective_row
from qp01conv.reformulation.options import Options
from qp01conv.reformulation.planning import Plan, plan
from qp01conv.reformulation.products import Products
from qp01conv.reformulation.result import Symmetry
from qp01conv.reformulation.terms import Terms, affine

_ORDERING_SHARE = 0.1  # of the rows that the limit leaves


@dataclass(frozen=True, eq=False)
class Problem:
    base: Model  # the variables and rows that the written model starts with
    settled: Model  # the same as a minimisation, with forced values fixed
    split: core.Split
    blocks: list[core.Part]  # over the variables of the core
    linear: np.ndarray  # the costs that are in no block
    plan: Plan
    objective_row: ObjectiveRow | None
    symmetry: Symmetry | None

    @classmethod
    def of(cls, model: Model, options: Options) -> "Problem":
        objective_row = find_objective_row(model)
        base, symmetry = objective_row.inline() if objective_row else model, None
        if options.break_symmetry:
            from qp01conv.reformulation.symmetry import break_symmetry

            base, symmetry = break_symmetry(
                base, _ORDERING_SHARE * Budget.left_by(base, options).rows
            )
        settled = settle(minimisation(base))
        split = core.split(settled)
        inner = split.core.model
        blocks, loose = core.blocks(inner)
        linear = split.linear.copy()
        linear[split.core.columns[loose]] = (inner.q + inner.Q.diagonal())[loose]

        products = Products.of(settled, split.mixed)
        budget = Budget.left_by(base, options).less(len(products.envelope()[1]), len(products))
        chosen = plan([block.model for block in blocks], budget, options)
        return cls(base, settled, split, blocks, linear, chosen, objective_row, symmetry)

    @property
    def sign(self) -> int:
        return 1 if self.base.sense == "min" else -1

    @property
    def is_pure(self) -> bool:
        """Whether the objective is the blocks' and a constant, with nothing that links them."""
        free = self.settled.lower < self.settled.upper
        return not (self.linear[free].any() or self.split.convex.nnz or self.split.mixed.nnz)

    def built(self, block_terms: list[Terms], form: str) -> Built:
        n, columns = self.base.num_variables, self.split.core.columns
        terms = affine(np.r_[self.settled.constant, self.linear])
        terms += Terms(exact=[sp.block_diag([sp.coo_array((1, 1)), self.split.mixed])])
        parts = [
            own.within(columns[block.columns], n)
            for block, own in zip(self.blocks, block_terms, strict=True)
        ]
        return build(self.base, self.settled, self.split.convex, sum(parts, terms), form)


def minimisation(model: Model) -> Model:
    if model.sense == "min":
        return model
    return model.replace(Q=-model.Q, q=-model.q, constant=-model.constant, sense="min")
