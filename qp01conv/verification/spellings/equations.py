"""Prove that each removed variable is what its own row makes it."""

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import in_conditions
from qp01conv.errors import CheckError
from qp01conv.verification.arithmetic import NEGLIGIBLE, Long
from qp01conv.verification.limits import OUTWARDS
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows
from qp01conv.verification.spellings.claim import Claim
from qp01conv.verification.spellings.row_rounding import judged_sides


def check_equations(
    claim: Claim, objective: Polynomials
) -> tuple[Polynomials, np.ndarray, Polynomials]:
    """Return the defining rows without their variables, all rows' sides, and each value's error.

    A defining row gets its sides from its variable's bounds. If it is dropped, they are proved.
    """
    model = claim.model
    y = claim.variables
    rows = claim.defining
    if len(rows) != len(y) or np.isin(rows, claim.implied).any():
        raise CheckError("the report does not give each defined variable a row of its own")

    old = claim.old(rows)
    has_removed = old.has_any(claim.removed)
    # `a` is each variable's coefficient in its defining row.
    a = np.asarray(model.A[rows, y])
    costs = claim.slopes(objective)[y]
    removed_terms = np.bincount(old.owner[has_removed], minlength=model.num_rows)[rows]
    _require(claim, (a != 0) & (removed_terms == 1), "its row does not")
    _require(claim, ~in_conditions(model)[y], "it is in a condition")

    # An inequality defines a variable whose cost pushes it against a side, if it has no other row.
    lower = model.row_lower[rows]
    upper = model.row_upper[rows]
    is_equation = lower == upper
    side = np.where(costs * a > 0, lower, upper)
    has_one_row = np.bincount(model.A.indices, minlength=claim.one)[y] == 1
    is_pushed = has_one_row & (abs(costs) > 0) & (lower < upper)
    _require(claim, np.isfinite(side) & (is_equation | is_pushed), "no row holds it there")

    residuals = _residuals(claim, old, side)
    values = claim.simplified(claim.values)
    _check_integers(claim, values, a, is_equation)

    # These arrays have a line for the lower bounds and one for the upper bounds.
    bounds = np.stack(claim.box)[:, y]
    least, most = claim.ranges(values, claim.one)[:, y]
    bounds_or_zero = np.where(np.isfinite(bounds), bounds, 0)
    noise = NEGLIGIBLE * (claim.sizes(values, claim.one)[y] + abs(bounds_or_zero))
    noise = np.minimum(noise, _most_past_bounds(claim, bounds))
    always_holds = np.stack([least >= bounds[0] - noise[0], most <= bounds[1] + noise[1]])
    # The bound that the cost pushes towards could stop the variable before the row's side does.
    may_stop_it = ~is_equation & np.stack([costs > 0, costs < 0])
    needs_proof = may_stop_it | claim.dropped[rows]
    _require(claim, (always_holds | ~needs_proof).all(axis=0), "its bounds are lost")
    kept_bounds = np.where(may_stop_it, [[-np.inf], [np.inf]], bounds)
    sides = judged_sides(model, claim.limits)
    sides[:, rows] = np.sort(_sides_from_bounds(claim, side, a, kept_bounds), axis=0)

    place = np.zeros(model.num_rows, dtype=int)
    place[rows] = np.arange(len(rows))
    # A row's residual, divided by `a`, is the error in its variable's value.
    misses = residuals.times(1 / a[place[residuals.owner]]).owned_by(y[place])
    # Where such a bound does stop the variable, by no more than rounding, that is an error too.
    past_bounds = OUTWARDS * (np.stack([least, most]) - bounds_or_zero)
    past_bounds = np.where(may_stop_it & np.isfinite(bounds), past_bounds, 0)
    stopped = Polynomials.of(y, claim.one, claim.one, past_bounds.max(axis=0).clip(min=0))
    return old[~has_removed], sides, Polynomials.join([misses, stopped])


def _sides_from_bounds(
    claim: Claim, side: np.ndarray, a: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The values of the defining rows' other terms at which each variable is at these bounds.

    Points lie right on an integer's bound. So its distance from the value's constant is taken
    first, which is exact, where side - a * bound could lose a step in cancelling.
    """
    y = claim.variables
    rows = claim.defining
    start = claim.values.constants(claim.one, claim.one)[y]
    inexact = np.where(claim.model.integer[y], a * (start - bounds), side - a * bounds)
    scale = claim.limits.scale[rows]
    steps = (a.astype(Long) * scale).round()
    exact = claim.limits.exact[rows]
    limit = np.where(exact, claim.limits.upper[rows], 0)
    return np.where(exact, (limit - np.where(exact, steps, 1) * bounds) / scale, inexact)


def _most_past_bounds(claim: Claim, bounds: np.ndarray) -> np.ndarray:
    """Rounding may take a value past a bound by the bound's tolerance, however large its terms."""
    y = claim.variables
    sizes = np.where(claim.model.integer[y], 1, np.maximum(claim.reach[y], abs(bounds)))
    return tolerances.FEASIBILITY * sizes


def _residuals(claim: Claim, old: Polynomials, side: np.ndarray) -> Polynomials:
    """Each defining row less its side, with the values put in. Only rounding may be left."""
    constants = Polynomials.of(claim.defining, claim.one, claim.one, -side)
    residuals = Polynomials.join([claim.put_in(old), constants]).collect(claim.binary)
    # A term of `excess` is positive where the residual is more than rounding.
    minus_allowed = claim.put_in(old, sizes=True).times(-NEGLIGIBLE)
    excess = Polynomials.join([abs(residuals), minus_allowed]).collect(claim.binary)
    wrong_rows = excess.owner[excess.value > 0]
    _require(claim, ~np.isin(claim.defining, wrong_rows), "its row gives it another value")
    return residuals


def _check_integers(
    claim: Claim, values: Polynomials, a: np.ndarray, is_equation: np.ndarray
) -> None:
    """An integer's value must be whole, and its row's tolerance too narrow to admit another."""
    integer = claim.model.integer
    limits = claim.limits
    is_fractional = (values.value != values.value.round()) | ~values.has_only(integer)
    is_whole = ~np.isin(claim.variables, values.owner[is_fractional])
    width = ((limits.upper - limits.lower) / limits.scale)[claim.defining]
    is_unique = is_equation & (width < abs(a)) & is_whole
    _require(claim, ~integer[claim.variables] | is_unique, "that need not be its only whole value")
    if integer[claim.variables].any():
        _require(claim, ~integer[claim.variables] | _are_met(claim), "its row refuses that value")


def _are_met(claim: Claim) -> np.ndarray:
    """Which defining rows accept the values. An integer cannot move to make up for rounding."""
    accepted = AcceptedRows.of(claim.model)
    count = claim.model.num_rows
    rows = accepted.polynomials[np.isin(accepted.polynomials.owner, claim.defining)]
    terms = claim.simplified(claim.put_in(rows))
    constant = terms.constants(claim.one, count)
    spread = terms[terms.first < claim.one].sizes(claim.reach, count)
    is_met = (accepted.lower <= constant - spread) & (constant + spread <= accepted.upper)
    return is_met[claim.defining]


def _require(claim: Claim, holds: np.ndarray, reason: str) -> None:
    claim.refuse_any(claim.variables[~holds], reason)
