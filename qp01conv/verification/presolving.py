"""Carry out the report's presolve steps on the user's model, and add up what they may cost."""

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress
from typing import NamedTuple

import numpy as np

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification import matching
from qp01conv.verification.allowance import Allowance
from qp01conv.verification.conditions import with_conditions_as_rows
from qp01conv.verification.declared import (
    in_like_units,
    like_units,
    with_implied_bounds,
    with_repair,
)
from qp01conv.verification.duties import Duties
from qp01conv.verification.exact_terms import fraction
from qp01conv.verification.integers import with_bits
from qp01conv.verification.learned_rows import with_learned_rows
from qp01conv.verification.norm_equations import with_norms_relaxed
from qp01conv.verification.objective_row import as_judged, written_out
from qp01conv.verification.penalties import with_penalties_as_rows
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region
from qp01conv.verification.removed import minimised_out
from qp01conv.verification.spans import check_spans
from qp01conv.verification.spellings import respelled
from qp01conv.verification.spellings.errors import Change, total_error
from qp01conv.verification.spellings.true_rows import TrueRows
from qp01conv.verification.symmetry import check_symmetry
from qp01conv.verification.typed_terms import TypedTerms
from qp01conv.verification.unbounded_products import with_product_variables


class Stages(NamedTuple):
    """The user's model on its way."""

    respelled: Model
    unlearned: Model  # after all the steps before the learned rows
    learned: Model
    scaled: Model  # the same in `units`, with no symmetry broken yet
    units: np.ndarray
    breaches: dict[str, float]  # by name, how far a point can break an indicator's row as typed


@dataclass(frozen=True, eq=False)
class Presolving:
    """The user's model after the report's steps, matched with the converted model.

    Unless convexity was repaired, the optimum of `model` is within `error` of the user's.
    """

    model: Model
    objective: Polynomials  # the model's, with the digits that its doubles lose
    error: float
    can_outgrow: bool  # whether some rounding grows past that with a variable's terms
    repair: float  # the largest share by which a square was raised
    cap: Fraction | None  # an optimum whose cost, with its constant, is above this may be lost
    whole_rows: int  # how many rows in rounded decimals became whole
    converted: Model  # with the model's variables first, and with their types and linear rows
    linearised: list[matching.Linearised]
    added_rows: np.ndarray  # the converted model's other rows, which have added variables
    allowance: Allowance  # for `model`, which depends on the report's steps
    users_allowance: Allowance
    typed_terms: TypedTerms
    duties: Duties  # of the quadratic rows, whose new forms are yet to be checked
    stages: Stages
    passed: np.ndarray | float  # by side and row, how far a symmetry can take a point past a limit


def follow_presolve(
    original: Model,
    converted: Model,
    report: Report,
    tolerance: float = tolerances.FEASIBILITY,
    true_rows: TrueRows | None = None,
) -> Presolving:
    """The steps must keep an optimum of the points that rows on integers accept at `tolerance`."""
    if original.sense != converted.sense:
        raise CheckError(
            f"the original {original.sense}imises and the converted model {converted.sense}imises"
        )
    original = _with_accepted_bounds(original)
    converted = _with_accepted_bounds(converted)
    check_spans(original)
    matching.check_renaming(converted, report)
    given = converted
    written = written_out(original, given, report)
    users_model, users_objective, row_error = written
    model, objective, error, repair, cap, spelled, duties, breaches = _after_steps(
        users_model, users_objective, converted, report, tolerance, true_rows
    )

    converted = matching.reordered(converted, matching.column_order(model, converted, report))
    model, whole_rows = matching.with_whole_rows(model, converted, report)
    unlearned = model
    model = learned = with_learned_rows(model, report)
    _check_still_free(spelled[1], model)
    if model is not original:
        check_spans(model)
    rounding = row_error + total_error(*spelled, {})[0]
    can_outgrow = False
    if rounding:  # later steps and the rows may show that a variable goes far past its size
        extents = _known_extents(model)
        can_outgrow = len(extents) < model.num_variables
        rounding, reach = total_error(*spelled, extents)
        if row_error:
            extents = dict(zip(users_model.variable_names, reach, strict=True))
            rounding += written_out(original, given, report, extents).error
    error += rounding
    typed_terms = TypedTerms(users_model, users_objective, model, objective)
    units = like_units(model, (users_model, unlearned))
    model, objective, converted = in_like_units(model, objective, converted, units)
    stages = Stages(spelled[1], unlearned, learned, model, units, breaches)
    restricted = matching.restrict(model, converted, report)
    matching.check_types(restricted, converted)
    linearised, added_rows = matching.match_rows(restricted, converted, report)
    loss = check_symmetry(model, objective, restricted, report, tolerance)
    error += loss.error
    can_outgrow |= loss.excuses_last_digits

    allowance = Allowance.of(model, objective)
    judged = as_judged(original, written)
    users_allowance = (
        allowance if model is judged.model else Allowance.of(judged.model, judged.objective)
    )
    if judged is not written and judged.error:  # this error is not charged, so no step is certain
        users_allowance = replace(users_allowance, lost_digits=np.inf)
    return Presolving(
        model=restricted,
        objective=objective,
        error=error,
        can_outgrow=can_outgrow,
        repair=repair,
        cap=cap,
        whole_rows=whole_rows,
        converted=converted,
        linearised=linearised,
        added_rows=added_rows,
        allowance=allowance,
        users_allowance=users_allowance,
        typed_terms=typed_terms,
        duties=duties,
        stages=stages,
        passed=loss.passed,
    )


def _check_still_free(before: Model, after: Model) -> None:
    """A fixed continuous variable would give its rows the tolerance of rows on integers."""
    was_free = ~before.integer & (before.lower < before.upper)
    fixed = set(compress(after.variable_names, after.lower >= after.upper))
    if names := fixed.intersection(compress(before.variable_names, was_free)):
        raise CheckError(f"the report's bounds fix the continuous variable {min(names)}")


def _known_extents(model: Model) -> dict[str, float]:
    """By name, how large each integer with a range, and each variable with one value, can be."""
    lower, upper = tolerances.variable_bounds(model)
    is_known = (model.integer | (lower == upper)) & np.isfinite([lower, upper]).all(axis=0)
    if not is_known.all():
        with suppress(CheckError):  # an editable row may leave no point
            region = Region(model)
            lower, upper = region.lower, region.upper
            is_known = region.bounded_integer | region.fixed
    extents = np.maximum(-lower, upper)
    return {model.variable_names[i]: float(extents[i]) for i in np.flatnonzero(is_known)}


def _with_accepted_bounds(model: Model) -> Model:
    """The model whose bounds hold every accepted value: an integer up to 1.9999999 may be 2."""
    lower, upper = tolerances.variable_bounds(model)
    if (model.lower <= lower).all() and (upper <= model.upper).all():
        return model
    return model.replace(lower=np.minimum(model.lower, lower), upper=np.maximum(model.upper, upper))


def _after_steps(
    users_model: Model,
    objective: Polynomials,
    converted: Model,
    report: Report,
    tolerance: float,
    true_rows: TrueRows | None,
) -> tuple[
    Model,
    Polynomials,
    float,
    float,
    Fraction | None,
    tuple[list[Change], Model],
    Duties,
    dict[str, float],
]:
    """The model, its objective, the error, the share of a repair, and the penalties' cap.

    Then come the spellings' changes and the model after them, whose error is not yet counted.
    Last come the rows' duties, and the breaches of indicators' rows.
    """
    # The constant stays aside, since a huge one would round away what the steps add to it.
    is_constant = objective.first == users_model.num_variables
    constants = objective.value[is_constant]
    objective = objective[~is_constant]
    start = users_model.replace(constant=0.0) if users_model.constant else users_model

    model, objective, changes, duties = respelled(start, objective, report, tolerance, true_rows)
    spelled = changes, model
    model = with_norms_relaxed(model, objective, report)
    model = with_implied_bounds(model, report)
    model, objective = with_product_variables(model, objective, report)
    model, objective, breaches = with_conditions_as_rows(
        model, objective, converted, report, tolerance
    )
    model, objective, repair, repair_error = with_repair(model, objective, report)
    model, objective, duties = with_bits(model, objective, duties, converted, report, tolerance)
    duties.check_own_forms(model)
    model, objective, penalty_error, cap = with_penalties_as_rows(
        model, objective, report, tolerance
    )
    model, objective, removal_error = minimised_out(model, objective, report)

    one = model.num_variables
    objective = Polynomials.join([Polynomials.of(0, one, one, constants), objective])
    if model is start:  # no step has changed it, which the caller tells by identity
        model = users_model
    else:
        model = model.replace(constant=model.constant + users_model.constant)
    if cap is not None:
        cap += sum(map(fraction, constants if model.sense == "min" else -constants))
    error = repair_error + penalty_error + removal_error
    return model, objective, error, repair, cap, spelled, duties, breaches
