"""Prove that added binaries stand for their integers, and put them in those integers' place.

The added binaries are an integer's bits, and the equation that links it to them is its tie.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.duties import Duties
from qp01conv.verification.exact_terms import ExactTerms, fraction, rounded_up
from qp01conv.verification.extension import with_rows_of
from qp01conv.verification.limits import (
    OUTWARDS,
    loses_points,
    owed_limits,
    typed_sides,
    with_covered_sides,
)
from qp01conv.verification.objective_row import without
from qp01conv.verification.own_rounding import charged_reach
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, Rows, row_polynomials

_CENTS = 100  # the steps of every exact row are whole numbers of these parts of 1


def with_bits(
    original: Model,
    objective: Polynomials,
    duties: Duties,
    converted: Model,
    report: Report,
    tolerance: float,
) -> tuple[Model, Polynomials, Duties]:
    """The model with bits for its integers, its unrounded objective, and its rows' duties."""
    tie_of = _ties(original, converted, report)
    if not tie_of:
        return original, objective, duties
    model, objective = with_rows_of(original, objective, converted, [*tie_of.values()], report)
    one = model.num_variables
    rows = np.arange(len(tie_of)) + original.num_rows
    ties = Rows(model.A, model.row_lower, model.row_upper)[rows]
    integers = _tied_integers(model, ties, tie_of, original.num_variables)

    # Row i of T is what replaces variable i: the sum of its bits for an integer, and else itself.
    eye = sp.eye_array(one + 1, format="csr", dtype=Long)
    T = eye - eye[:, integers] @ sp.hstack([ties.A, -ties.lower[:, None]], dtype=Long)
    objective = _in_bits(objective, T).polynomials()
    model = without(model, [], [], objective)
    model, duties = _with_rows_in_bits(model, duties, T, report, tolerance)
    return model, objective, duties


def _in_bits(polynomials: Polynomials, T: sp.csr_array) -> ExactTerms:
    """The collected terms, after each variable is replaced by its row of T. Squares stay."""
    terms = ExactTerms.of(polynomials).substituted(T)
    return terms.collect(np.zeros(T.shape[0] - 1, dtype=bool))


def _tied_integers(model: Model, ties: Rows, tie_of: dict[str, str], first_bit: int) -> list[int]:
    """The column of each tie's integer x. The tie must be x - b_0 - 2 b_1 - ... = lower bound."""
    lower, upper = tolerances.variable_bounds(model)
    uses = np.bincount(ties.A.indices, minlength=model.num_variables)

    def is_expansion(k: int, name: str) -> bool:
        columns, a = ties.terms(k)
        if not len(columns):
            return False
        x = columns[0]
        bits = columns[1:]
        weights = np.sort(-a[1:])
        start = ties.lower[k]
        is_the_integer = a[0] == 1 and model.variable_names[x] == name and model.integer[x]
        has_own_bits = ((bits >= first_bit) & (uses[bits] == 1)).all()
        return bool(
            is_the_integer
            and has_own_bits
            and (weights == 2.0 ** np.arange(len(weights))).all()
            and start == ties.upper[k]
            and start == lower[x]
            # No bit is spare, as the terms of spare bits could be so large as to drown the others.
            and 2 ** len(weights) // 2 <= fraction(upper[x]) - fraction(start) < 2 ** len(weights)
        )

    integers = []
    for k, (name, row_name) in enumerate(tie_of.items()):
        if not is_expansion(k, name):
            raise CheckError(f"row {row_name} does not give {name} each of its values in bits")
        columns, _ = ties.terms(k)
        integers.append(columns[0])
    return integers


def _ties(original: Model, converted: Model, report: Report) -> dict[str, str]:
    """For each integer written in bits, the name of the equation that ties it to them."""
    old = {report.renamed_variables.get(name, name): name for name in original.variable_names}
    is_old = np.array([name in old for name in converted.variable_names], dtype=bool)
    is_bit = ~is_old & converted.binary  # a learned bound may have fixed it
    lengths = np.diff(converted.A.indptr)
    bits = (converted.A != 0) @ is_bit.astype(float)
    found = {}
    for row in np.flatnonzero((converted.row_lower == converted.row_upper) & (bits > 0)):
        columns = converted.A[[row]].indices
        # A tie has only bits, and one variable of the original.
        if lengths[row] == bits[row] + 1 and is_old[columns].any():
            integer = converted.variable_names[columns[is_old[columns]][0]]
            found[old[integer]] = converted.row_names[row]
    return found


def _with_rows_in_bits(
    model: Model, duties: Duties, T: sp.csr_array, report: Report, tolerance: float
) -> tuple[Model, Duties]:
    """The model with the integers replaced in its quadratic rows, which must lose no point.

    Linear and editable rows keep the integers.
    """
    n = model.num_variables
    rows = row_polynomials(model)
    terms = rows[rows.has_any(T.diagonal()[:n] == 0)]  # those with an integer that is replaced
    has_integer = np.isin(np.arange(model.num_rows), terms.owner)
    changed = [
        row
        for row in model.quadratic_rows
        if has_integer[row] and model.row_names[row] not in report.editable
    ]
    if not changed:
        return model, duties
    reach = charged_reach(model)
    A = model.A.tolil()
    products = dict(model.quadratic_rows)
    constants = np.zeros(model.num_rows, Long)
    shifts = np.zeros(model.num_rows)  # the constants as doubles
    errors = np.zeros(model.num_rows, Long)
    judged = AcceptedRows.of(model)
    scales = tolerances.row_limits(model).scale
    for row in changed:
        typed = rows[rows.owner == row]
        exact = _in_bits(typed, T)
        if judged.exact[row]:
            kept = _in_bits(judged.polynomials[judged.polynomials.owner == row], T)
            kept = replace(kept, denominator=kept.denominator * int(scales[row]))
        elif report.predates_exact_bits:
            kept = exact
        else:
            kept = _without_last_digits(exact, typed, T)
        constants[row] = exact[exact.first == n].polynomials().value.sum()
        shifts[row] = kept[kept.first == n].doubles().sum()
        exact = exact[exact.first < n]
        kept = kept[kept.first < n]
        doubles = sp.csr_array((kept.doubles(), (kept.first, kept.second)), T.shape)
        products[row] = doubles[:n, :n]
        A[[row]] = doubles[:n, [n]].toarray().T
        rounded = kept.rounded(np.ones(len(kept), dtype=bool))
        errors[row] = rounded_up(_difference(exact, rounded, model.binary).size(reach))
    after = model.replace(A=A, quadratic_rows=products)
    sides = tolerances.sides_less_constants(model, after, shifts)
    if report.predates_row_tolerance:
        sides = np.where(judged.exact, sides, typed_sides(model) - shifts)
    after = after.replace(row_lower=sides[0], row_upper=sides[1])
    # A side that is just short of its last step moves on to it.
    is_moved = (shifts != 0) & (judged.exact | (not report.predates_exact_bits))
    lower, upper = np.where(is_moved, typed_sides(with_covered_sides(after, 0.0)), sides)
    after = after.replace(row_lower=lower, row_upper=upper)

    owed = owed_limits(model, tolerance) - OUTWARDS * constants + errors
    is_wrong = loses_points(after, owed, tolerance)
    is_wrong[changed] |= _changes_steps(model, after, T, changed)
    if is_wrong[changed].any():
        name = model.row_names[changed[is_wrong[changed].argmax()]]
        raise CheckError(f"row {name} may accept other whole values once it is in bits")
    return after, duties.shifted(model, after, constants, errors)


def _without_last_digits(exact: ExactTerms, typed: Polynomials, T: sp.csr_array) -> ExactTerms:
    """The row in bits, without the slopes that are only the last digit of their terms' sum."""
    one = T.shape[0] - 1
    matrix = sp.csr_array((abs(typed.value), (typed.first, typed.second)), T.shape)
    sizes = abs(T).T @ ((matrix + matrix.T) @ abs(T[:, [one]]).toarray()[:, 0])
    is_slope = (exact.first < one) & (exact.second == one)
    return exact[~is_slope | (abs(exact.doubles()) > tolerances.EPSILON * sizes[exact.first])]


def _difference(first: ExactTerms, second: ExactTerms, binary: np.ndarray) -> ExactTerms:
    return ExactTerms.join([first, -second]).collect(binary)


def _changes_steps(before: Model, after: Model, T: sp.csr_array, rows: list[int]) -> np.ndarray:
    """For each of these rows, whether it is exact and has other terms or other steps in bits."""
    one = before.num_variables
    old = AcceptedRows.of(before)
    new = AcceptedRows.of(after)
    old_units = _CENTS // tolerances.row_limits(before).scale.astype(int)
    new_units = _CENTS // tolerances.row_limits(after).scale.astype(int)

    def changes(row: int) -> bool:
        # All values here are in cents.
        old_unit = int(old_units[row])
        new_unit = int(new_units[row])
        wanted = _in_bits(old.polynomials[old.polynomials.owner == row], T)
        wanted = replace(wanted, whole=wanted.whole * old_unit)
        constant = wanted.whole[wanted.first == one].sum() // wanted.denominator
        found = ExactTerms.of(new.polynomials[new.polynomials.owner == row])
        found = replace(found, whole=found.whole * new_unit)
        if not new.exact[row] or len(_difference(wanted[wanted.first < one], found, before.binary)):
            return True
        step = max(old_unit, new_unit)
        for sign, old_limits, new_limits in ((-1, old.lower, new.lower), (1, old.upper, new.upper)):
            old_limit = sign * (fraction(old_limits[row]) * old_unit - constant)
            new_limit = sign * fraction(new_limits[row]) * new_unit
            if old_limit != new_limit and old_limit // step != new_limit // step:
                return True
        return False

    return np.array([old.exact[row] and changes(row) for row in rows])
