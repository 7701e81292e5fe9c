"""Fix and order binaries so that, of each set of equivalent solutions, at least one survives.

Each step uses a symmetry of the model as restricted so far, so the steps can follow each other:

- if x -> 1 - x changes nothing in a connected part, one variable there is 0;
- if a row allows at most one 1 and every symmetry keeps the row, the variable at 1 is the
  first of its orbit;
- if the rows force a 1 somewhere in an orbit, or a 0, the orbit's first variable has it;
- otherwise the first variable of an orbit is at least each of the others, and later steps
  use only symmetries that do not move it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.analysis.graph import connected_parts
from qp01conv.core.sparse import row_entries
from qp01conv.model import Model, activity_range, extended_names, linear_rows
from qp01conv.options import Options
from qp01conv.presolve.automorphisms import Group, automorphisms, symmetry_group
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.presolve.step import Step
from qp01conv.presolve.usage import in_row_products

_MOST_STEPS = 12  # each step searches for the group again, and the later ones gain little
# Orderings get this share of the rows that --max-rows leaves; inequalities need the rest.
_ORDERING_SHARE = 0.1
_LARGEST_GROUP_FOR_BRANCHING = 1000  # the search lists all its permutations


@dataclass(frozen=True, eq=False)
class BrokenSymmetry(Step):
    """`proof` lists the steps with the symmetries that justify them, for `verify` to check."""

    NAME = "symmetry"

    group_order: float
    fixed: dict[str, int]
    rows: tuple[str, ...]  # added after the model's own
    proof: list[dict[str, Any]]

    @classmethod
    def find(
        cls, model: Model, options: Options, stop: Callable[[], bool] = lambda: False
    ) -> Self | None:
        if not options.break_symmetry or model.conditions:
            return None
        return cls.within(model, _ORDERING_SHARE * options.rows_left_by(model), stop)

    @classmethod
    def within(
        cls, model: Model, spare_rows: float, stop: Callable[[], bool] = lambda: False
    ) -> Self:
        """Break symmetry with at most `spare_rows` new rows. A `stop` keeps the steps so far."""
        breaker = _Breaker(StandardForm.of(model), spare_rows)
        for _ in range(_MOST_STEPS):
            if stop() or not breaker.take_step():
                break
        values = breaker.values
        after = _with_orderings(_with_values(model, values), breaker.ordered)
        is_fixed = ~np.isnan(values)
        fixed = {model.variable_names[i]: int(values[i]) for i in np.flatnonzero(is_fixed)}
        rows = after.row_names[model.num_rows :]
        return cls(model, after, breaker.group_order, fixed, rows, breaker.proof)

    @classmethod
    def for_a_tree(
        cls, problem: Problem, branches_on_choices: bool, stop: Callable[[], bool]
    ) -> Self:
        """Symmetry is broken only by fixing variables, since branching does better than rows.

        A tree that branches on whole rows `sum = 1` gets no fixing either, unless the group is
        large. A fixing would spend the symmetry on a row that the tree might not choose.
        """
        model = problem.standard.source
        if branches_on_choices:
            order = symmetry_group(problem.model).order
            if order <= _LARGEST_GROUP_FOR_BRANCHING:
                return cls(model, model, order, {}, (), [])
        return cls.within(model, 0, stop)

    @property
    def begins_as_a_branch(self) -> bool:
        """Whether there is no step, or the first step only fixes an orbit's first variable at 1.

        Branching on that orbit would do the same. Its other child, with the whole orbit at 0, has
        no feasible point.
        """
        if not self.proof:
            return True
        first = self.proof[0]
        return first["rule"] == "forced" and all(first["fixed"].values())

    def summary(self) -> dict[str, Any]:
        return {"group_order": self.group_order, "fixed": self.fixed, "rows": self.rows}

    def record(self) -> dict[str, Any]:
        return {**self.summary(), "proof": self.proof}


class _Breaker:
    """`values` holds the fixings, NaN elsewhere, and `ordered` the pairs with x_i >= x_j."""

    def __init__(self, form: StandardForm, spare_rows: float) -> None:
        self._model = form.model
        self._spare_rows = spare_rows
        self._names = form.model.variable_names
        self._weight = abs(form.model.Q).sum(axis=1)
        # Variables with different marks play different parts in the orderings, so cannot swap.
        self._marks = np.zeros(len(self._names), dtype=int)
        self._first_order: float | None = None
        self.values = np.full(len(self._names), np.nan)
        self.ordered: list[tuple[int, int]] = []
        self.proof: list[dict[str, Any]] = []
        self._flips = _complement_leaders(form, self._weight)
        if len(self._flips):
            self._fix("complement", self._flips, 0)

    @property
    def group_order(self) -> float:
        """The number of symmetries of the model, capped so that it fits a float."""
        permutations = self._first_order or 1.0
        complements = 2.0 ** min(len(self._flips), 1000)  # each part may be complemented or not
        return min(permutations * complements, 1e300)

    def take_step(self) -> bool:
        """Apply the first rule that fits, and return whether any did."""
        model = _with_values(self._model, self.values)
        n = len(self.values)
        group = automorphisms(model, self._marks)
        if self._first_order is None:
            self._first_order = group.order
        label = group.orbits
        sizes = np.bincount(label)[label]
        movable = np.flatnonzero(model.binary & (model.lower < model.upper) & (sizes[:n] > 1))
        if not len(movable):
            return False
        row, spare = _spare_in_packing_row(model, label, sizes, self._weight)
        if len(spare):
            self._fix("packing", spare, 0, row=model.row_names[row], generators=self._named(group))
            return True
        by_size_and_weight = np.lexsort((-self._weight[movable], -sizes[movable]))
        leader = int(movable[by_size_and_weight[0]])
        orbit = np.flatnonzero(label[:n] == label[leader])
        value = _forced_somewhere(model, orbit)
        if value is not None:
            self._fix("forced", np.array([leader]), value, generators=self._named(group))
            return True
        if len(self.ordered) + len(orbit) - 1 > self._spare_rows:
            return False
        self._order(leader, orbit, group)
        return True

    def _order(self, leader: int, orbit: np.ndarray, group: Group) -> None:
        """Make the leader at least each other variable of its orbit."""
        others = orbit[orbit != leader].tolist()
        self.ordered += [(leader, other) for other in others]
        # Each ordering adds a digit in base 3: 2 for the leader, 1 for a follower, and 0 otherwise.
        self._marks = 3 * self._marks
        self._marks[others] += 1
        self._marks[leader] += 2
        self.proof.append(
            {
                "rule": "order",
                "leader": self._names[leader],
                "followers": [self._names[i] for i in others],
                "generators": self._named(group),
            }
        )

    def _fix(self, rule: str, variables: np.ndarray, value: int, **evidence: Any) -> None:
        self.values[variables] = value
        fixed = {self._names[i]: value for i in variables}
        self.proof.append({"rule": rule, "fixed": fixed, **evidence})

    def _named(self, group: Group) -> list[dict[str, str]]:
        """The image of each variable that a generator moves."""
        names = self._names
        n = len(self._names)
        return [
            {names[i]: names[images[i]] for i in np.flatnonzero(images != np.arange(n))}
            for images in group.generators[:, :n]
        ]


def _with_values(model: Model, values: np.ndarray) -> Model:
    free = np.isnan(values)
    return model.replace(
        lower=np.where(free, model.lower, values), upper=np.where(free, model.upper, values)
    )


def _with_orderings(model: Model, pairs: list[tuple[int, int]]) -> Model:
    """The model with a row x_i - x_j >= 0 for each pair."""
    count = len(pairs)
    rows = np.repeat(np.arange(count), 2)
    columns = np.array(pairs, dtype=int).ravel()
    coefficients = np.tile([1.0, -1.0], count)
    orderings = sp.csr_array((coefficients, (rows, columns)), (count, model.num_variables))
    return model.replace(
        A=sp.vstack([model.A, orderings]),
        row_lower=np.r_[model.row_lower, np.zeros(count)],
        row_upper=np.r_[model.row_upper, np.full(count, np.inf)],
        row_names=extended_names(model.row_names, qp_order=count),
    )


def _complement_leaders(form: StandardForm, weight: np.ndarray) -> np.ndarray:
    """The heaviest variable of each connected part that x -> 1 - x maps to itself."""
    model = form.model
    n = model.num_variables
    label = connected_parts(model)
    # x -> 1 - x keeps the objective if its slopes are 0 where all variables are 1/2. It keeps a row
    # whose value there is midway between its sides.
    slope_at_centre = model.q + model.Q.sum(axis=1)
    noise = tolerances.ROUNDING * weight
    if form.precision.step:
        noise = np.minimum(noise, form.precision.step / 4)
    is_free_binary = model.binary & (model.lower < model.upper)
    is_even = is_free_binary & (abs(slope_at_centre) <= noise) & ~in_row_products(model)
    with np.errstate(invalid="ignore"):
        is_balanced = model.row_lower + model.row_upper == model.A.sum(axis=1)
    is_balanced &= linear_rows(model)
    uneven_parts = label[~np.r_[is_even, is_balanced]]
    candidates = np.flatnonzero(~np.isin(label[:n], uneven_parts) & (weight > 0))
    candidates = candidates[np.argsort(-weight[candidates], kind="stable")]
    _, first_of_part = np.unique(label[candidates], return_index=True)
    return candidates[first_of_part]


def _spare_in_packing_row(
    model: Model, label: np.ndarray, sizes: np.ndarray, weight: np.ndarray
) -> tuple[int, np.ndarray]:
    """A row that allows just one 1 and that no symmetry moves, and the variables to fix at 0 in it.

    Those are all its variables but the first of each orbit. The array is empty if there is no such
    row.
    """
    best_row = 0
    best_spare = np.zeros(0, dtype=int)
    best_merit = (0, 0.0)
    usable = model.binary & (model.lower == 0)
    for row in np.flatnonzero(sizes[model.num_variables :] == 1):
        members, values = row_entries(model.A, row)
        if row in model.quadratic_rows or not usable[members].all():
            continue
        allows_only_one = (values > 0).all() and (2 * values > model.row_upper[row]).all()
        if not allows_only_one:
            continue
        members = members[model.upper[members] == 1]
        _, first_of_orbit = np.unique(label[members], return_index=True)
        spare = np.delete(members, first_of_orbit)
        merit = (len(spare), weight[members].sum())
        if merit > best_merit:
            best_row = int(row)
            best_spare = spare
            best_merit = merit
    return best_row, best_spare


def _forced_somewhere(model: Model, orbit: np.ndarray) -> int | None:
    """A value that some variable of the orbit must take; None if the rows show none."""
    linear = linear_rows(model)
    for value in (1, 0):
        lower = model.lower.copy()
        upper = model.upper.copy()
        lower[orbit] = 1 - value
        upper[orbit] = 1 - value
        least, greatest = activity_range(model.A, lower, upper)
        slack = tolerances.ROUNDING * abs(model.A).sum(axis=1)
        is_broken = (least > model.row_upper + slack) | (greatest < model.row_lower - slack)
        if (linear & is_broken).any():
            return value
    return None
