"""The problem that branch and bound sees: a standard form in its free variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.analysis.assignment import Assignment, assignment_of
from qp01conv.analysis.polynomial_form import PolynomialForm, polynomial_form
from qp01conv.core.conditions import in_conditions
from qp01conv.core.data import kept_factors
from qp01conv.core.propagation import Box
from qp01conv.model import Model, linear_rows
from qp01conv.presolve.definitions import Definitions
from qp01conv.presolve.standard_form import StandardForm, with_accepted_sides
from qp01conv.presolve.usage import is_only_linear
from qp01conv.tolerances import Precision


@dataclass(frozen=True, eq=False)
class Wanted:
    """The `count` best points, of which any two differ in a `distinct` variable."""

    count: int
    distinct: np.ndarray  # a mask of the standard form's integers


@dataclass(frozen=True, eq=False)
class Problem:
    """`model` has the variables `columns` of the standard form.

    The binaries come first, then the other integers, and then the continuous variables. Any
    variable that is left out is fixed, or is an integer that one row defines by binaries. But a
    QAP that keeps its factors has all its variables.
    """

    model: Model
    standard: StandardForm
    columns: np.ndarray
    rows: np.ndarray  # the rows of the standard form that `model` keeps
    fixed: np.ndarray  # the standard form's point is `fixed` plus `embedding` times ours
    embedding: sp.csr_array
    typed_sides: Box  # the rows' sides without the tolerance that continuous variables could use
    # A convex equivalent that starts with the standard form's variables.
    convex: Model | None = None
    wants_proof: bool = False  # if so, each bound leaves room for a checker's own rounding
    wanted: Wanted | None = None  # None if only the best point is wanted

    @classmethod
    def of(cls, standard: StandardForm) -> Self:
        whole = standard.model
        defined = _unused_definitions(standard.model)
        free = (whole.lower < whole.upper) | in_conditions(whole)
        factors = kept_factors(whole)
        if factors:
            free[:] = True
        fixed = np.where(free, 0.0, whole.lower)
        free[defined.variables] = False
        columns = np.flatnonzero(free)
        columns = columns[np.lexsort((~whole.binary[columns], ~whole.integer[columns]))]
        A = whole.A[:, columns]
        fixed_part = whole.A @ fixed
        lower = whole.row_lower - fixed_part
        upper = whole.row_upper - fixed_part

        # A defined integer is its row's side less the row's other terms.
        x = defined.variables
        eye = sp.eye_array(whole.num_variables, format="csr")
        embedding = eye[:, columns] - eye[:, x] @ sp.diags_array(defined.signs) @ A[defined.rows]
        fixed[x] = defined.signs * upper[defined.rows]
        # Its bounds become the range of that row.
        ends = upper[defined.rows] - defined.signs * np.stack([whole.lower[x], whole.upper[x]])
        lower[defined.rows], upper[defined.rows] = np.sort(ends, axis=0)

        # A row with no free variable stays only if it is broken.
        has_terms = (np.diff(A.indptr) > 0) | ~linear_rows(whole)
        holds = (whole.row_lower <= fixed_part) & (fixed_part <= whole.row_upper)
        rows = np.flatnonzero(has_terms | ~holds)
        model = Model(
            factors or whole.Q[columns][:, columns],
            whole.q[columns],
            A=A[rows],
            row_lower=lower[rows],
            row_upper=upper[rows],
            quadratic_rows=_renumbered_quadratic_rows(whole, rows, columns),
            lower=whole.lower[columns],
            upper=whole.upper[columns],
            integer=whole.integer[columns],
            variable_names=[whole.variable_names[i] for i in columns],
            conditions=whole.conditions,
        )
        typed = np.stack([lower, upper]) + _tolerance_undone(standard.source)
        typed_sides = typed[0, rows], typed[1, rows]
        return cls(model, standard, columns, rows, fixed, sp.csr_array(embedding), typed_sides)

    @property
    def precision(self) -> Precision:
        return self.standard.precision

    @cached_property
    def binaries(self) -> int:
        return int(self.model.binary.sum())

    @cached_property
    def integers(self) -> int:
        """The number of integers, binaries included."""
        return int(self.model.integer.sum())

    @cached_property
    def is_binary(self) -> bool:
        return self.binaries == self.model.num_variables and not self.model.conditions

    @cached_property
    def _keeps_factors(self) -> bool:
        """Whether `model.Q` is formed only on reading, which is slow or impossible."""
        return kept_factors(self.model) is not None

    @cached_property
    def others_are_linear(self) -> bool:
        """Whether only binaries are in products, and the model has no conditions."""
        if self.is_binary:
            return True
        model = self.model
        factors = [model.Q.indices, *(P.row for P in model.quadratic_rows.values())]
        return not model.conditions and all((x < self.binaries).all() for x in factors)

    @cached_property
    def assignment(self) -> Assignment | None:
        """The QAP that `model` is, if it is one. Its sign is 1."""
        return assignment_of(self.model)

    @property
    def polynomial(self) -> PolynomialForm | None:
        """The polynomial of degree three or more that the model's helpers stand for, if any."""
        return polynomial_form(self.model)

    @property
    def can_be_annealed(self) -> bool:
        if self._keeps_factors and not (self.assignment and self.assignment.is_pure):
            return False
        return bool(self.binaries) and (self.others_are_linear or self.polynomial is not None)

    def clearly_costs_more(self, point: np.ndarray, cost: float) -> bool:
        """A test that is far quicker than the exact cost. False settles nothing."""
        if self._keeps_factors:
            return False
        rough = point @ (self.model.Q @ point + self.model.q)
        return bool(rough > cost + tolerances.ROUNDING * self.precision.magnitude)

    def whole_point(self, point: np.ndarray) -> np.ndarray:
        """The point of the standard form for one of ours."""
        return self.fixed + self.embedding @ point


def _renumbered_quadratic_rows(
    model: Model, rows: np.ndarray, columns: np.ndarray
) -> dict[int, sp.coo_array]:
    n = len(columns)
    place = np.zeros(model.num_variables, dtype=int)
    place[columns] = np.arange(n)
    matrices = {}
    for row, P in model.quadratic_rows.items():
        places = place[P.row], place[P.col]
        matrices[int(rows.searchsorted(row))] = sp.coo_array((P.data, places), (n, n))
    return matrices


def _unused_definitions(model: Model) -> Definitions:
    """The definitions of the integers that occur nowhere else."""
    found = Definitions.of(model)
    if not len(found.variables):
        return found
    in_several_rows = np.bincount(model.A.indices, minlength=model.num_variables) > 1
    is_unused = (model.q == 0) & is_only_linear(model) & ~in_several_rows
    kept = is_unused[found.variables]
    return Definitions(found.variables[kept], found.rows[kept], found.signs[kept])


def _tolerance_undone(model: Model) -> np.ndarray:
    """What to add to the standard form's lower and upper sides to get those for a solver."""
    if model.integer.all():
        return np.zeros((2, model.num_rows))
    limits = tolerances.row_limits(model)
    typed = with_accepted_sides(model, model)
    sides = np.stack([typed.row_lower, typed.row_upper])
    hard = np.stack([limits.lower, limits.upper])
    is_moved = np.isfinite(sides) & ~limits.discrete
    return np.subtract(sides, hard, out=np.zeros(sides.shape), where=is_moved)
