"""Prove that added binaries stand for their integers, and put them in those integers' place.

The added binaries are an integer's bits, and the equation that links it to them is its tie.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long
from qp01conv.verification.extension import with_rows_of
from qp01conv.verification.limits import OUTWARDS, loses_points, owed_limits, typed_sides
from qp01conv.verification.objective_row import without
from qp01conv.verification.own_rounding import charged_reach, finest_unit, sum_rounding
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import AcceptedRows, Rows, row_polynomials

_EXACT_DOUBLES = 2.0**53  # doubles hold every whole number up to this one


def with_bits(
    original: Model, objective: Polynomials, converted: Model, report: Report, tolerance: float
) -> tuple[Model, Polynomials, float]:
    """Return the model with bits for its integers, its objective, and that objective's error."""
    tie_of = _ties(original, converted, report)
    if not tie_of:
        return original, objective, 0.0
    model, objective = with_rows_of(original, objective, converted, [*tie_of.values()], report)
    one = model.num_variables
    rows = np.arange(len(tie_of)) + original.num_rows
    ties = Rows(model.A, model.row_lower, model.row_upper)[rows]
    integers = _tied_integers(model, ties, tie_of, original.num_variables)

    # Row i of T is what replaces variable i: the sum of its bits for an integer, and else itself.
    eye = sp.eye_array(one + 1, format="csr", dtype=Long)
    T = eye - eye[:, integers] @ sp.hstack([ties.A, -ties.lower[:, None]], dtype=Long)
    reach = charged_reach(model)
    reach[integers] = abs(ties.lower) + abs(ties.A).sum(axis=1)
    is_changed = np.isin(objective.first, integers) | np.isin(objective.second, integers)
    size = objective[is_changed].term_sizes(reach).sum()
    error = sum_rounding(finest_unit(objective.value), size)
    objective = Polynomials.quadratic(substituted(objective, T))
    in_bits = _with_rows_in_bits(without(model, [], [], objective), T, reach, report, tolerance)
    return in_bits, objective, error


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
            and weights.max(initial=0) <= upper[x] - start
            and upper[x] - start <= weights.sum()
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
    is_old = np.array([name in old for name in converted.variable_names])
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


def substituted(polynomial: Polynomials, T: sp.csr_array) -> sp.csr_array:
    """The symmetric matrix over (x, 1), after each variable is replaced by its row of T."""
    M = sp.csr_array((polynomial.value / 2, (polynomial.first, polynomial.second)), T.shape)
    return sp.csr_array(T.T @ (M + M.T) @ T)


def _with_rows_in_bits(
    model: Model, T: sp.csr_array, reach: np.ndarray, report: Report, tolerance: float
) -> Model:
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
        return model
    sizes = terms.sizes(reach, model.num_rows)
    A = model.A.tolil()
    products = dict(model.quadratic_rows)
    constants = np.zeros(model.num_rows, Long)
    errors = np.zeros(model.num_rows, Long)
    for row in changed:
        M = substituted(rows[rows.owner == row], T)
        doubles = M.astype(float)
        products[row] = doubles[:n, :n]
        A[[row]] = 2 * doubles[[n]][:, :n].toarray()
        constants[row] = M[n, n]
        lost = Polynomials.quadratic(M - doubles)
        errors[row] = lost[lost.first < n].term_sizes(reach).sum() + OWN_ROUNDING * sizes[row]
    after = model.replace(A=A, quadratic_rows=products)
    if report.predates_row_tolerance:
        lower, upper = typed_sides(model) - constants.astype(float)
    else:
        lower, upper = tolerances.sides_less_constants(model, after, constants.astype(float))
    after = after.replace(row_lower=lower, row_upper=upper)

    owed = owed_limits(model, tolerance) - OUTWARDS * constants + errors
    is_wrong = loses_points(after, owed, tolerance) | _changes_steps(model, after, T, sizes)
    if is_wrong[changed].any():
        name = model.row_names[changed[is_wrong[changed].argmax()]]
        raise CheckError(f"row {name} may accept other whole values once it is in bits")
    return after


def _changes_steps(before: Model, after: Model, T: sp.csr_array, sizes: np.ndarray) -> np.ndarray:
    """A mask of the exact quadratic rows that may accept other steps in bits.

    `sizes` are those of each row's terms with an integer that is replaced.
    """
    one = before.num_variables
    old = AcceptedRows.of(before)
    new = tolerances.row_limits(after)
    scale = tolerances.row_limits(before).scale
    is_wrong = np.zeros(before.num_rows, dtype=bool)
    for row in before.quadratic_rows:
        if not old.exact[row]:
            continue
        constant = substituted(old.polynomials[old.polynomials.owner == row], T)[one, one]
        # Both pairs of limits are in the old row's steps, with the lower one negated.
        wanted = np.array([constant - old.lower[row], old.upper[row] - constant])
        found = np.array([-new.lower[row], new.upper[row]]) * (scale[row] / new.scale[row])
        step = scale[row] / new.scale[row] if new.exact[row] else 1.0
        is_same = (np.floor(wanted / step) == np.floor(found / step)).all()
        is_rounded = scale[row] * sizes[row] > _EXACT_DOUBLES and np.isfinite(wanted).any()
        is_wrong[row] = is_rounded or not is_same
    return is_wrong
