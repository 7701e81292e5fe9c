"""The converted model's rows, with sides that every accepted point of the original meets."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model, linear_rows
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long
from qp01conv.verification.directed import widened_by
from qp01conv.verification.far_cents import distances_near_sides
from qp01conv.verification.limits import covered_limits, side_tolerances, typed_sides
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.presolving import Presolving
from qp01conv.verification.rows import Rows, row_polynomials


@dataclass(frozen=True, eq=False)
class AcceptedRelaxation:
    """A point breaks `rows` by at most the `sure_breaches`, and seldom by more than the likely."""

    model: Model  # without its constant; its sides do not count
    rows: Rows
    likely_breaches: np.ndarray
    sure_breaches: np.ndarray

    @classmethod
    def of(cls, steps: Presolving, breaches: np.ndarray, cones: list[int], as_typed: bool) -> Self:
        """The checks of the added variables have found the given `breaches`."""
        converted = steps.converted
        limits = covered_limits(converted, 0.0 if as_typed else tolerances.FEASIBILITY)
        # An exact row is judged in whole steps. So it is written in them if it is the original's.
        in_steps = limits.exact & linear_rows(converted) & (breaches == 0)
        in_steps[steps.added_rows] = False
        for image in steps.linearised:
            in_steps[list(image.parts)] = False
        scale = np.where(in_steps, limits.scale, 1.0)
        A = sp.csr_array(sp.diags_array(scale) @ converted.A)
        is_rounded = np.repeat(in_steps, np.diff(A.indptr))
        A.data[is_rounded] = A.data[is_rounded].round()
        lower, upper = _sides(steps, as_typed)
        # Any other row may be off its steps, as by an added variable that passes its bounds.
        lower = np.where(in_steps, lower, np.minimum(lower, converted.row_lower))
        upper = np.where(in_steps, upper, np.maximum(upper, converted.row_upper))
        is_moved = ~in_steps & ((lower != converted.row_lower) | (upper != converted.row_upper))
        lower = np.where(in_steps, np.minimum(limits.lower, _in_steps(lower, scale)), lower)
        upper = np.where(in_steps, np.maximum(limits.upper, _in_steps(upper, scale)), upper)

        likely = np.where(in_steps, 0, _off_the_steps(steps, is_likely=True))
        sure = np.where(in_steps, 0, _off_the_steps(steps, is_likely=False))
        # Moving a side has rounded it.
        sizes = np.nan_to_num(abs(np.stack([lower, upper])), posinf=0).max(axis=0)
        sure += OWN_ROUNDING * sizes * is_moved
        # An added row holds in doubles, and a cone's tangents have last digits to spare.
        is_typed = ~limits.discrete
        is_typed[[*steps.added_rows, *cones]] = False
        if is_typed.any():
            breaches = breaches + np.where(is_typed, _lost_of_decimals(converted), 0)
        model = converted.replace(constant=0.0, A=A)
        return cls(model, Rows(model.A, lower, upper), breaches + likely, breaches + sure)

    def with_rows_of(self, lifted: Model) -> Self:
        """The same for a model that has more columns, and more rows after these."""
        m = len(self.rows)
        more = (0, lifted.num_rows - m)
        lower = np.r_[self.rows.lower, lifted.row_lower[m:]]
        upper = np.r_[self.rows.upper, lifted.row_upper[m:]]
        likely, sure = np.pad(self.likely_breaches, more), np.pad(self.sure_breaches, more)
        return type(self)(lifted, Rows(lifted.A, lower, upper), likely, sure)

    def for_feasibility(self) -> Self:
        """The same with no objective, and with the tolerance of the rows on continuous variables.

        A model that only a tolerance makes feasible then has a point, as it has for `solve`.
        """
        model = self.model
        limits = tolerances.row_limits(model)
        room = np.where(limits.discrete, 0, side_tolerances(model, limits).max(axis=0))
        return type(self)(
            model.replace(Q=sp.csr_array(model.Q.shape), q=0.0),
            self.rows,
            self.likely_breaches + room,
            self.sure_breaches + room,
        )

    @property
    def sure_rows(self) -> Rows:
        return Rows(self.rows.A, *widened_by(self.rows.lower, self.rows.upper, self.sure_breaches))


def _in_steps(sides: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The sides times the scale, made whole where only rounding keeps them from it."""
    scaled = sides * scale
    return np.where(np.isclose(scaled, scaled.round(), OWN_ROUNDING, 0), scaled.round(), scaled)


def _sides(steps: Presolving, as_typed: bool) -> list[np.ndarray]:
    """The sides as written, but with the tolerance in those of the rows on integers.

    A whole row keeps a side that is well between two whole numbers, as a solver's relaxation does.
    """
    converted = steps.converted
    original = steps.model
    lower, upper = _accepted_sides(converted, as_typed)
    if not steps.linearised:
        return [lower, upper]
    # A linearised row may have continuous variables, but keeps the tolerance of its original.
    old_lower, old_upper = _accepted_sides(original, as_typed)
    for image in steps.linearised:
        row = image.original_row
        parts = list(image.parts)
        if old_lower[row] < original.row_lower[row]:
            room = original.row_lower[row] - old_lower[row]
            lower[parts] = np.minimum(lower[parts], converted.row_lower[parts] - room)
        if old_upper[row] > original.row_upper[row]:
            room = old_upper[row] - original.row_upper[row]
            upper[parts] = np.maximum(upper[parts], converted.row_upper[parts] + room)
    return [lower, upper]


def _accepted_sides(model: Model, as_typed: bool) -> list[np.ndarray]:
    """The lower and the upper sides, with the tolerance in those of the rows on integers."""
    limits = covered_limits(model, 0.0 if as_typed else tolerances.FEASIBILITY)
    sides = []
    for sign, side, accepted in (
        (-1, model.row_lower, limits.lower),
        (1, model.row_upper, limits.upper),
    ):
        accepted = accepted / limits.scale.astype(Long)
        moves = limits.discrete & (sign * side <= sign * accepted + tolerances.FEASIBILITY)
        sides.append(np.where(moves, accepted, side))
    return sides


def _lost_of_decimals(model: Model) -> np.ndarray:
    """By row, what it may have lost when its numbers and its variables' bounds became doubles.

    In doubles no x >= 0.1 and y >= 0.2 meet x + y <= 0.3, from which huge duals prove any bound.
    """
    lower, upper = tolerances.variable_bounds(model)
    sizes = np.maximum.reduce([charged_reach(model), lower, -upper])
    is_whole = model.integer | ((lower == upper) & (lower == lower.round()))
    terms = row_polynomials(model)
    is_exact = terms.has_only(is_whole) & (terms.value == terms.value.round())
    sides = typed_sides(model)
    side_sizes = np.where(sides == sides.round(), 0, abs(sides)).max(axis=0)
    return 2 * tolerances.EPSILON * (side_sizes + terms[~is_exact].sizes(sizes, model.num_rows))


def _off_the_steps(steps: Presolving, is_likely: bool) -> np.ndarray:
    """How far an accepted point can break each converted row, since a double holds no cent."""
    breaches = _distances_from_steps(steps.converted, is_likely)
    if steps.linearised:
        of_originals = _distances_from_steps(steps.model, is_likely)
        for image in steps.linearised:
            breaches[list(image.parts)] += of_originals[image.original_row]
    return breaches


def _distances_from_steps(model: Model, is_likely: bool) -> np.ndarray:
    """How far each exact row's value can be from its value in whole steps; 0 for other rows."""
    limits = tolerances.row_limits(model)
    terms = row_polynomials(model)
    terms = terms[limits.exact[terms.owner]]
    scale = limits.scale[terms.owner]
    scaled = terms.value * scale
    distances = abs(scaled - scaled.round()) + OWN_ROUNDING * abs(scaled) * (scale != 1)
    off = replace(terms, value=distances / scale)[distances > 0]
    if not len(off):
        return np.zeros(model.num_rows, Long)
    lower, upper = tolerances.variable_bounds(model)
    reach = charged_reach(model) if is_likely else np.maximum(-lower, upper)
    in_the_box = off[~off.has_any(reach == 0)].sizes(reach, model.num_rows)
    # An accepted point that is far inside its sides meets them in doubles too.
    near_sides = distances_near_sides(model, limits, OWN_ROUNDING)
    return np.where(near_sides < 1, np.minimum(in_the_box, near_sides), in_the_box)
