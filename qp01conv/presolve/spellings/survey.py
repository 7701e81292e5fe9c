"""What the searches for spellings ask of a model. Each answer is worked out only when needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import in_conditions
from qp01conv.core.units import Units
from qp01conv.model import Model, linear_rows
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, mask
from qp01conv.presolve.usage import in_row_products

OUTWARDS = np.array([[-1], [1]])  # the directions in which lower and upper sides widen
# An exact row moves in whole steps, so a bound that passes its limit by this share of a step still
# proves the limit.
_WHOLE_MARGIN = 0.49


@dataclass(frozen=True, eq=False)
class Survey:
    model: Model
    for_file: bool = False  # whether the result is written, and not solved here
    held: tuple[int, ...] = ()  # the variables whose removal would loosen a row or blur a cost
    # By side and row, the tolerance of the user's row, if that has been rewritten since.
    granted: np.ndarray | None = None
    moved: np.ndarray | float = 0.0  # likewise, how far the side lies outside the user's

    @cached_property
    def is_held(self) -> np.ndarray:
        return mask(self.model.num_variables, list(self.held))

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return tolerances.variable_bounds(self.model)

    @cached_property
    def free(self) -> np.ndarray:
        return self.box[0] < self.box[1]

    @cached_property
    def binary(self) -> np.ndarray:
        """The free binaries."""
        return self.model.integer & (self.box[0] == 0) & (self.box[1] == 1)

    @cached_property
    def others(self) -> np.ndarray:
        """The free variables that are not binary."""
        return self.free & ~self.binary

    @cached_property
    def likely_sizes(self) -> np.ndarray:
        """Each variable's size, which is 1 for an integer, but within what its bounds allow."""
        lower, upper = self.box
        nearest_to_zero = abs(np.clip(0, lower, upper))
        return Units.of(self.model).sizes.clip(nearest_to_zero, np.maximum(-lower, upper))

    @cached_property
    def in_conditions(self) -> np.ndarray:
        return in_conditions(self.model)

    @cached_property
    def in_row_products(self) -> np.ndarray:
        return in_row_products(self.model)

    @cached_property
    def in_products(self) -> np.ndarray:
        """The variables in any product. A binary's square in the objective does not count."""
        Q = self.model.Q
        has_linear_square = self.binary & (Q.diagonal() != 0)
        # A variable needs one entry in Q, or two if one of them is a binary's square.
        in_objective = np.diff(Q.indptr) > has_linear_square
        return in_objective | self.in_row_products

    @cached_property
    def has_binary_products(self) -> bool:
        return bool((self.in_products & self.binary).any())

    @cached_property
    def costs(self) -> np.ndarray:
        """The linear costs, signed as for a minimisation. Products are not included."""
        model = self.model
        sign = 1 if model.sense == "min" else -1
        return (model.q + self.binary * model.Q.diagonal()) * sign

    @cached_property
    def rows(self) -> Polynomials:
        return Polynomials.rows(self.model)

    @cached_property
    def linear(self) -> np.ndarray:
        """A mask of the rows without products."""
        return linear_rows(self.model)

    @cached_property
    def A(self) -> sp.csr_array:
        """The rows' linear terms in the free variables."""
        if self.free.all():
            return self.model.A
        A = self.model.A.copy()
        A.data *= self.free[A.indices]
        A.eliminate_zeros()
        return A

    @cached_property
    def shifts(self) -> np.ndarray:
        """The rows' linear terms in the fixed variables."""
        return self.model.A @ np.where(self.free, 0.0, self.box[0])

    @cached_property
    def lengths(self) -> np.ndarray:
        """How many free variables each row has a linear term in."""
        return np.diff(self.A.indptr)

    @cached_property
    def uses(self) -> np.ndarray:
        """In how many rows each variable has a linear term."""
        return np.bincount(self.A.indices, minlength=self.model.num_variables)

    @cached_property
    def pattern(self) -> sp.csr_array:
        """A with 1 for each entry, so that multiplying by a mask counts its members."""
        return sp.csr_array((np.ones(self.A.nnz), self.A.indices, self.A.indptr), self.A.shape)

    @cached_property
    def other_counts(self) -> np.ndarray:
        """How many of each row's free variables are not binary."""
        return self.pattern @ self.others

    @cached_property
    def limits(self) -> tolerances.RowLimits:
        """The sides that each row accepts, with the least tolerance that any point gets."""
        return tolerances.least_limits(self.model, self.granted)

    @cached_property
    def sides(self) -> np.ndarray:
        """The lower and upper sides that deductions start from: for a row on integers all that it
        accepts, and otherwise as typed."""
        model = self.model
        limits = self.limits
        accepted = np.stack([limits.lower, limits.upper]) / limits.scale
        return np.where(limits.discrete, accepted, np.stack([model.row_lower, model.row_upper]))

    def sizes(self, polynomials: Polynomials) -> np.ndarray:
        """The size of each polynomial's terms, to which its rounding error is in proportion."""
        ends = np.where(np.isfinite(self.box), np.abs(self.box), 0).max(axis=0)
        reach = np.append(np.where(self.model.integer, 1, ends), 1)
        terms = polynomials.value * reach[polynomials.first] * reach[polynomials.second]
        return polynomials.sums(abs(terms))

    def reachable_sides(self, rows: Polynomials) -> np.ndarray:
        """Lower and upper sides within which these new forms of the rows surely hold.

        A row's tolerance counts only as far as it is small beside the row's new terms. A row with a
        continuous variable gets no tolerance.
        """
        model = self.model
        limits = self.limits
        # The lower sides are negated, so that adding widens both.
        typed = np.stack([-model.row_lower, model.row_upper])
        accepted = np.stack([-limits.lower, limits.upper]) / limits.scale
        sizes = np.where(np.isfinite(typed), abs(typed), 0)
        has_continuous = rows.holding(self.free & ~model.integer)
        with np.errstate(invalid="ignore"):
            tolerance = tolerances.FEASIBILITY * np.maximum(rows.largest(), sizes)
            tolerance = np.where(has_continuous, 0, tolerance)
            sides = np.minimum(accepted, typed + tolerance)
        sides += tolerances.ROUNDING * (sizes + self.sizes(rows))
        whole_sides = accepted + _WHOLE_MARGIN / limits.scale
        return np.where(limits.exact, whole_sides, sides) * OUTWARDS

    @cached_property
    def cliques(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows which say that at most one of their binaries is 1, and whether exactly one is.

        An inequality on two binaries is left out, as it may be part of a product's spelling.
        """
        A = self.A
        model = self.model
        is_long = self.lengths >= np.where(model.row_lower == model.row_upper, 2, 3)
        rows = np.flatnonzero(self.linear & is_long & (self.other_counts == 0))
        A = A[rows]
        least = np.minimum.reduceat(A.data, A.indptr[:-1])
        most = np.maximum.reduceat(A.data, A.indptr[:-1])
        # The coefficients must be equal to within a tenth.
        is_even = most - least <= 0.1 * abs(most)
        rows = rows[is_even]
        least = least[is_even]
        most = most[is_even]
        if not len(rows):
            return rows, np.zeros(0, dtype=bool)
        sides = (self.sides - self.shifts)[:, rows]
        low, high = np.sort(sides * np.sign(most), axis=0)
        unit = np.minimum(abs(least), abs(most))
        # The upper side must stay clear of two ones. A lower side clear of 0 asks for a one.
        allows_just_one = (high < 1.9 * unit) & (high > 0.5 * unit)
        needs_one = low > 0.1 * unit
        return rows[allows_just_one], needs_one[allows_just_one]

    @cached_property
    def in_cliques(self) -> np.ndarray:
        rows, _ = self.cliques
        return mask(self.model.num_variables, self.A[rows].indices)

    def holding(self, variables: np.ndarray) -> np.ndarray:
        """Which rows have a linear term in a free variable of the mask."""
        return self.pattern @ variables > 0

    def rows_with(self, values: Polynomials, replaced: np.ndarray, rows: np.ndarray) -> Polynomials:
        """The rows of the mask, with the values of the replaced variables put in."""
        new_binaries = max(0, values.count - len(self.binary))
        binary = np.append(self.binary, np.ones(new_binaries, bool))
        return self.rows.only(rows).substituted(values, replaced).collected(binary)

    def has_products(self, rows: Polynomials) -> np.ndarray:
        return rows.sums(rows.second != ONE) > 0
