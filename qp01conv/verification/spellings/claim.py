"""One entry of the report's record of spellings, and the algebra of putting its values in."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.units import NO_BOUND, Units
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import WIDE, Long, sums
from qp01conv.verification.extension import with_binaries
from qp01conv.verification.forcing import implied_bounds
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, row_polynomials, without_fixed
from qp01conv.verification.spellings.drift import Drift

CENTS = 100  # the steps of every exact row are whole numbers of these parts of 1
_PASSES = 3  # over the rows, to find how far a variable can go


class UsersSizes(NamedTuple):
    """By variable, as in the user's model. A claim that drops a row could change the estimates."""

    likely: np.ndarray
    zero: np.ndarray  # the largest value that counts as zero

    @classmethod
    def of(cls, model: Model) -> Self:
        return cls(Units.of(model).sizes, tolerances.zero_sizes(model))

    def with_bits(self, count: int) -> "UsersSizes":
        return UsersSizes(np.r_[self.likely, np.ones(count)], np.r_[self.zero, np.zeros(count)])

    def of_variables(self, variables: np.ndarray) -> "UsersSizes":
        return UsersSizes(self.likely[variables], self.zero[variables])


@dataclass(frozen=True, eq=False)
class Claim:
    """A claim that `model` keeps its optimum if `values` replace `variables`.

    The rows `rewritten` then become `rows` within `sides`. The `implied` rows are dropped, and so
    are all other rows with those variables.
    """

    kind: str  # such as "equations", "products", "slacks" or "parallel_rows"
    model: Model  # with the new binaries at its end
    bits: np.ndarray  # the new binaries
    variables: np.ndarray
    values: Polynomials  # each is owned by the removed variable that it replaces
    defining: np.ndarray  # for the kind "equations", the row that defines each variable
    implied: np.ndarray
    rewritten: np.ndarray
    rows: Polynomials
    sides: np.ndarray
    drift: Drift  # of the rows, before the claim
    users: UsersSizes

    @classmethod
    def read(cls, model: Model, entry: Any, drift: Drift, users: UsersSizes) -> Self:
        try:
            claim = cls._read(model, entry, drift, users)
        except KeyError as name:
            raise CheckError(
                f"the report's record of spellings does not fit the name {name}"
            ) from None
        if any(terms.has_any(claim.removed).any() for terms in (claim.values, claim.rows)):
            raise CheckError("the report spells out a variable by one that it removes")
        lower, upper = claim.box
        is_fixed = lower >= upper
        claim.refuse_any(claim.variables[is_fixed[claim.variables]], "it has no room to move")
        is_blurred = model.integer[claim.variables] & (claim.lost_digits[claim.variables] > 0)
        claim.refuse_any(claim.variables[is_blurred], "its value need not be whole")
        if np.isin(claim.implied, claim.rewritten).any():
            raise CheckError("the report's rewritten rows are damaged")
        if len(claim.defining) and claim.kind != "equations":
            raise CheckError("the report names a defining row that defines no variable")
        return claim

    @classmethod
    def _read(cls, model: Model, entry: Any, drift: Drift, users: UsersSizes) -> Self:
        n = model.num_variables
        model = _with_bits(model, entry["bits"])

        def numbers(key: str, names: tuple[str, ...]) -> np.ndarray:
            if not entry[key]:
                return np.zeros(0, dtype=int)
            place = {name: i for i, name in enumerate(names)}
            return np.array([place[name] for name in entry[key]], dtype=int)

        variables = numbers("variables", model.variable_names[:n])
        factors = np.append(numbers("factors", model.variable_names), model.num_variables)
        defining = numbers("defining", model.row_names)
        implied = numbers("implied", model.row_names)
        rewritten = numbers("rewritten", model.row_names)

        def terms(key: str, owners: np.ndarray) -> Polynomials:
            owner, first, second = (
                np.array(entry[key][part].split(), dtype=int)
                for part in ("owner", "first", "second")
            )
            value = np.array(entry[key]["value"].split(), dtype=float)
            stored = Polynomials.of(owners[owner], factors[first], factors[second], value)
            stored = stored.collect(model.binary)
            # Repeated terms may add up to more digits than the next model can hold.
            doubles = stored.value.astype(float)
            return Polynomials.of(stored.owner, stored.first, stored.second, doubles)

        sides = np.array([entry["lower"].split(), entry["upper"].split()], dtype=float)
        return cls(
            kind=entry["kind"],
            model=model,
            bits=np.arange(n, model.num_variables),
            variables=variables,
            values=terms("values", variables),
            defining=defining,
            implied=implied,
            rewritten=rewritten,
            rows=terms("rows", rewritten),
            sides=sides.reshape(2, len(rewritten)),
            drift=drift,
            users=users.with_bits(model.num_variables - n),
        )

    @property
    def one(self) -> int:
        """The number of the variable that stands for the constant 1."""
        return self.model.num_variables

    @cached_property
    def removed(self) -> np.ndarray:
        return np.isin(np.arange(self.one), self.variables)

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        return tolerances.variable_bounds(self.model)

    @cached_property
    def binary(self) -> np.ndarray:
        lower, upper = self.box
        return self.model.integer & (lower == 0) & (upper == 1)

    @cached_property
    def reach(self) -> np.ndarray:
        """The variables' sizes at which an error in a row's coefficient is charged."""
        return charged_reach(self.model).clip(max=np.where(self.model.integer, WIDE, np.inf))

    @cached_property
    def limits(self) -> tolerances.RowLimits:
        return tolerances.row_limits(self.model)

    @cached_property
    def granted(self) -> tolerances.RowLimits:
        """The limits whose tolerance may excuse a breach. It is no more than the user's row had."""
        return tolerances.least_limits(self.model, self.drift.granted.astype(float))

    @cached_property
    def old_rows(self) -> Polynomials:
        return row_polynomials(self.model)

    @cached_property
    def touched(self) -> np.ndarray:
        """A mask of the rows with a removed variable."""
        owners = self.old_rows.owner[self.old_rows.has_any(self.removed)]
        return np.bincount(owners, minlength=self.model.num_rows) > 0

    @cached_property
    def is_rewritten(self) -> np.ndarray:
        return np.isin(np.arange(self.model.num_rows), self.rewritten)

    @cached_property
    def dropped(self) -> np.ndarray:
        """A mask of the rows that the claim leaves out."""
        dropped = self.touched.copy()
        dropped[self.implied] = True
        dropped[self.rewritten] = False
        return dropped

    @cached_property
    def lost_digits(self) -> np.ndarray:
        """By variable, the sum of what `simplified` loses of its value's coefficients."""
        exact = without_fixed(self.values, *self.box)
        if exact is self.values:
            return np.zeros(self.one)
        lost = Polynomials.join([exact, -self.simplified(self.values)]).collect(self.binary)
        return 2 * lost.sizes(np.ones(self.one), self.one)

    def old(self, rows: np.ndarray) -> Polynomials:
        """These rows as they were before the claim."""
        return self.old_rows[np.isin(self.old_rows.owner, rows)]

    def in_cents(self, rows: Polynomials) -> Polynomials:
        """Terms of the old rows, as they are judged."""
        return in_cents(rows, self.limits)

    def simplified(self, polynomials: Polynomials) -> Polynomials:
        return without_fixed(polynomials, *self.box).collect(self.binary)

    def put_in(self, polynomials: Polynomials, sizes: bool = False) -> Polynomials:
        """Substitute the values for their variables.

        With `sizes`, all coefficients count in absolute value, so that no terms cancel.
        """
        one = self.one
        terms = polynomials.collect(self.binary)
        values = self.values
        if sizes:
            terms = abs(terms)
            values = abs(values)
        has_removed = terms.has_any(self.removed)
        linear = terms[has_removed & (terms.second == one)]
        products = terms[has_removed & (terms.second < one)]
        shape = int(terms.owner.max(initial=0)) + 1, one
        weights = sp.csr_array((linear.value, (linear.owner, linear.first)), shape)
        parts = [terms[~has_removed], values.combine(weights)]
        if len(products):
            parts += self._put_in_products(products, values)
        return Polynomials.join(parts).collect(self.binary & ~self.removed)

    def _put_in_products(self, products: Polynomials, values: Polynomials) -> list[Polynomials]:
        """Only affine values may go into a product, as any other would raise its degree."""
        one = self.one
        used = values[np.isin(values.owner, np.r_[products.first, products.second])]
        quadratic = used.owner[used.second < one]
        if len(quadratic):
            name = self.model.variable_names[quadratic[0]]
            raise CheckError(f"the report spells out {name} as a product, and it is in one")
        # Row i of T is what replaces variable i: its value if it is removed, and else itself.
        stays = np.append(~self.removed, True)
        T = sp.csr_array((used.value, (used.owner, used.first)), (one + 1, one + 1))
        T += sp.diags_array(stays.astype(float), dtype=Long)
        return [
            Polynomials.quadratic(_substituted(products[products.owner == owner], T), owner)
            for owner in np.unique(products.owner).tolist()
        ]

    def sizes(self, polynomials: Polynomials, count: int) -> np.ndarray:
        """The size against which each polynomial's rounding is measured, in any units.

        A continuous variable counts at its least size, so that a loose bound excuses nothing.
        """
        lower, upper = self.box
        from_zero = np.maximum(lower, -upper).clip(min=0)
        return polynomials.sizes(np.where(self.model.integer, 1, from_zero), count)

    def ranges(self, polynomials: Polynomials, count: int) -> np.ndarray:
        """A lower and an upper bound on each polynomial over the box, found term by term."""
        extremes = polynomials.term_ranges(*self.box, Long)
        return np.stack([sums(polynomials.owner, extreme, count) for extreme in extremes])

    def slopes(self, objective: Polynomials) -> np.ndarray:
        """The linear costs of the minimisation, with NaN for a variable in a product anywhere."""
        terms = objective.collect(self.binary)
        linear = terms[terms.second == self.one]
        costs = sums(linear.first, linear.value, self.one + 1).astype(float)
        in_objective = terms[terms.second < self.one]
        in_rows = self.old_rows[self.old_rows.second < self.one]
        for products in (in_objective, in_rows):
            costs[products.first] = np.nan
            costs[products.second] = np.nan
        sign = 1 if self.model.sense == "min" else -1
        return costs[:-1] * sign

    def refuse_any(self, variables: np.ndarray, reason: str) -> None:
        """Raise for the first of these variables, if there is one."""
        if len(variables):
            raise self.refusal(variables[0], reason)

    def refusal(self, variable: int, reason: str) -> CheckError:
        name = self.model.variable_names[variable]
        return CheckError(f"the report spells out {name}, but {reason}")


def in_cents(rows: Polynomials, limits: tolerances.RowLimits) -> Polynomials:
    """The rows in hundredths, which are whole in an exact row.

    A double misses a cent by a last digit, which a large integer makes into a whole step.
    """
    scale = limits.scale[rows.owner]
    steps = (rows.value * scale).round() * (CENTS / scale)
    return replace(rows, value=np.where(limits.exact[rows.owner], steps, rows.value * CENTS))


def from_cents(rows: Polynomials) -> Polynomials:
    return replace(rows, value=rows.value / CENTS)


def extents(model: Model, most: float = NO_BOUND, passes: int = _PASSES) -> np.ndarray:
    """How large the bounds and the rows let each variable be, up to `most`."""
    lower, upper = tolerances.variable_bounds(model)
    rows = AcceptedRows.of(model).linear(lower, upper, model.binary)
    for _ in range(passes):
        before = np.stack([lower, upper])
        lower, upper = implied_bounds(rows, lower, upper, tolerances.ROUNDING)
        if np.array_equal(before, [lower, upper]):
            break
    return np.maximum(-lower, upper).clip(0, most)


def _with_bits(model: Model, names: list[str]) -> Model:
    if not names:
        return model
    if taken := set(names).intersection(model.variable_names):
        raise KeyError(min(taken))  # `read` reports it as a name that does not fit
    return with_binaries(model, names)


def _substituted(polynomial: Polynomials, T: sp.csr_array) -> sp.csr_array:
    """The symmetric matrix over (x, 1), after each variable is replaced by its row of T."""
    M = sp.csr_array((polynomial.value / 2, (polynomial.first, polynomial.second)), T.shape)
    return sp.csr_array(T.T @ (M + M.T) @ T)
