"""The linear form with the first level of the RLT, for rows that allow at most one choice.

Each product y = x_a x_b gets a variable. Where a row lets at most one of some binaries b be 1,
their products with any x_a add up to at most x_a, and to at least x_a less the chance that none of
them is chosen. Unlike label tables, this needs no variable for a product that has no cost, and the
rows may overlap, as in a matching or a tour.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.choices import plain_sums
from qp01conv.inequalities.terms import affine
from qp01conv.model import Model, extended_names, widened
from qp01conv.reformulation import simple_methods
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.decomposition import Parts


@dataclass(frozen=True, eq=False)
class ChoiceProducts:
    """Product k is x[first[k]] x[second[k]], in the all-binary part. The rows over (x, y) are at
    most their `limits`, and the first `tightening` of them come from the choices."""

    first: np.ndarray
    second: np.ndarray
    costs: np.ndarray
    linear: np.ndarray
    rows: sp.csr_array
    limits: np.ndarray
    tightening: int

    @classmethod
    def of(cls, parts: Parts) -> Self | None:
        """None if no binary has two products within one row of choices."""
        model = parts.objective.binaries.model
        choices, is_equation = choice_rows(model)
        if not choices.nnz:
            return None
        model = simple_methods.without_zero_products(model)
        pairs = sp.triu(model.Q, 1, "coo")
        costs = 2 * pairs.data
        sums = _Sums.of(pairs, choices)
        ceilings = sums.ceilings(costs < 0)
        floors, floor_limits = sums.floors(costs > 0, choices, is_equation)
        tightening = ceilings.shape[0] + floors.shape[0]
        if not tightening:
            return None
        envelope, envelope_limits = _envelope(pairs)
        return cls(
            pairs.row,
            pairs.col,
            costs,
            model.q,
            sp.vstack([ceilings, floors, envelope], "csr"),
            np.r_[np.zeros(ceilings.shape[0]), floor_limits, envelope_limits],
            tightening,
        )

    def built(self, parts: Parts, form: str) -> Built:
        """The model in which the variables y carry the costs of the products."""
        unary = [affine(np.r_[0.0, self.linear[block.columns]]) for block in parts.blocks]
        plain = parts.built(unary, form)
        model = plain.model
        columns = parts.objective.binaries.columns
        count = len(self.costs)
        size = model.num_variables + count
        places = np.r_[columns, model.num_variables + np.arange(count)]
        rows = self.rows @ sp.eye_array(size, format="csr")[places]
        whole = model.replace(
            Q=widened(model.Q, size, size),
            q=np.r_[model.q, self.costs],
            A=sp.vstack([widened(model.A, model.num_rows, size), rows]),
            row_lower=np.r_[model.row_lower, np.full(len(self.limits), -np.inf)],
            row_upper=np.r_[model.row_upper, self.limits],
            quadratic_rows={row: widened(P, size, size) for row, P in model.quadratic_rows.items()},
            lower=np.r_[model.lower, np.zeros(count)],
            upper=np.r_[model.upper, np.ones(count)],
            integer=np.r_[model.integer, np.zeros(count)],
            variable_names=extended_names(model.variable_names, qp_y=count),
            row_names=extended_names(
                model.row_names,
                qp_choice=self.tightening,
                qp_envelope=len(self.limits) - self.tightening,
            ),
        )
        return Built(whole, partial(_lifted, plain.lift, columns[self.first], columns[self.second]))


def choice_rows(model: Model) -> tuple[sp.csr_array, np.ndarray]:
    """The rows that say sum <= 1 of some binaries, and which of them say sum = 1."""
    A = model.A
    is_sum = plain_sums(model) & (np.diff(A.indptr) > 1)
    chosen = is_sum & (model.row_upper >= 1) & (model.row_upper < 2)
    return A[chosen], model.row_lower[chosen] > 0


@dataclass(frozen=True, eq=False)
class _Sums:
    """Sum k has the products of the binary centres[k] with members of the choice row rows[k]."""

    centres: np.ndarray
    rows: np.ndarray
    products: sp.csr_array  # by sum and product
    partners: sp.csr_array  # by sum and binary: the other factors

    @classmethod
    def of(cls, pairs: sp.coo_array, choices: sp.csr_array) -> Self:
        centre = np.r_[pairs.row, pairs.col]
        partner = np.r_[pairs.col, pairs.row]
        ends, row = sp.csr_array(choices.T)[partner].nonzero()
        count = choices.shape[0]
        keys, number = np.unique(centre[ends].astype(np.int64) * count + row, return_inverse=True)
        ones = np.ones(len(ends))
        products = sp.csr_array((ones, (number, ends % max(1, pairs.nnz))), (len(keys), pairs.nnz))
        partners = sp.csr_array((ones, (number, partner[ends])), (len(keys), pairs.shape[0]))
        return cls(keys // count, keys % count, products, partners)

    def _centres(self) -> sp.csr_array:
        return sp.eye_array(self.partners.shape[1], format="csr")[self.centres]

    def ceilings(self, pays: np.ndarray) -> sp.csr_array:
        """The rows sum - centre <= 0, for the sums with several products, of which one pays."""
        wanted = (np.diff(self.products.indptr) > 1) & (self.products @ pays > 0)
        return sp.hstack([-self._centres(), self.products], "csr")[wanted]

    def floors(
        self, costs_more: np.ndarray, choices: sp.csr_array, is_equation: np.ndarray
    ) -> tuple[sp.csr_array, np.ndarray]:
        """The rows centre - sum <= the chance that no partner is chosen, and their limits.

        In an equation, that chance is the sum of the other members which can go with the centre.
        """
        wanted = (np.diff(self.products.indptr) > 1) & (self.products @ costs_more > 0)
        centres = self._centres()[wanted]
        partners = self.partners[wanted]
        others = choices[self.rows[wanted]] - partners
        shares_a_row = (centres @ choices.T @ choices) > 0
        excluded = others.multiply(shares_a_row)
        uses_others = is_equation[self.rows[wanted]] & (excluded.sum(axis=1) > 0)
        on_x = centres - sp.diags_array(1.0 * uses_others) @ (others - excluded)
        on_x += sp.diags_array(1.0 * ~uses_others) @ partners
        return sp.hstack([on_x, -self.products[wanted]], "csr"), 1.0 * ~uses_others


def _envelope(pairs: sp.coo_array) -> tuple[sp.csr_array, np.ndarray]:
    """McCormick's rows over (x, y), on the side to which each product's cost pushes it."""
    eye = sp.eye_array(pairs.shape[0], format="csr")
    first = eye[pairs.row]
    second = eye[pairs.col]
    own = sp.eye_array(pairs.nnz, format="csr")
    pays = pairs.data < 0
    rows = sp.block_array(
        [
            [-first[pays], own[pays]],
            [-second[pays], own[pays]],
            [(first + second)[~pays], -own[~pays]],
        ],
        format="csr",
    )
    return rows, np.r_[np.zeros(2 * pays.sum()), np.ones((~pays).sum())]


def _lifted(
    lift: Callable[[np.ndarray], np.ndarray], first: np.ndarray, second: np.ndarray, x: np.ndarray
) -> np.ndarray:
    return np.r_[lift(x), x[first] * x[second]]
