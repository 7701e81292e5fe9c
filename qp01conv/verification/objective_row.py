"""Write out an objective that the original holds in a variable and a quadratic row.

If z is only in the objective, as c z, and in one row a z + g(x), it moves until the row meets a
side b. It then costs c (b - g(x)) / a, provided that its own bounds never stop it.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import in_conditions
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long
from qp01conv.verification.kernel import exact
from qp01conv.verification.own_rounding import finest_unit, reach_with, sum_rounding
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials

_MOST_CANDIDATES = 20  # variables tried as z; each costs a pass over all rows


class WrittenOut(NamedTuple):
    """A model without z. If no z qualifies, it is the original itself."""

    model: Model
    objective: Polynomials  # with the digits that the model's doubles lose
    error: float = 0.0  # how far that can be from the original's objective


def written_out(
    original: Model, converted: Model, report: Report, extents: Mapping[str, float] | None = None
) -> WrittenOut:
    """The original with z written out, if the report says so or the converted model lacks z.

    An added column may have taken the name that z left free. Rounding is charged at the `extents`
    where they pass the variables' likely sizes.
    """
    record = report.content.get("objective_row")
    if not record:
        return _without_variable(original, _missing_variable(original, converted, report), extents)
    name = record["variable"]
    z = original.variable_names.index(name) if name in original.variable_names else None
    written = _without_variable(original, z, extents)
    if written.model is original:
        raise CheckError(f"the report writes out {name}, which does not just hold the objective")
    return written


def with_objective_written_out(original: Model) -> tuple[Model, Polynomials]:
    """Like `written_out`, for the first z that the model has, whatever a file says."""
    of_quadratic_rows, of_linear_rows = _candidates(original)
    for z in [*of_quadratic_rows, *of_linear_rows][:_MOST_CANDIDATES]:
        model, objective, _ = _without_variable(original, z)
        if model is not original:
            return model, objective
    return original, Polynomials.objective(original)


def as_judged(original: Model, written: WrittenOut) -> WrittenOut:
    """The form whose step and gap count: with the first z of a quadratic row written out.

    A file that keeps that z has no claim to the wider gap of a continuous objective.
    """
    of_quadratic_rows, _ = _candidates(original)
    for z in of_quadratic_rows[:_MOST_CANDIDATES]:
        if original.variable_names[z] not in written.model.variable_names:
            break
        judged = _without_variable(original, z)
        if judged.model is not original:
            return judged
    return written


def _candidates(original: Model) -> tuple[list[int], list[int]]:
    """The continuous variables with a cost and one row: those of quadratic rows, and the others."""
    entries = np.bincount(original.A.indices, minlength=original.num_variables)
    candidates = np.flatnonzero(~original.integer & (original.q != 0) & (entries == 1))
    in_quadratic_row = np.isin(candidates, original.A[list(original.quadratic_rows)].indices)
    return candidates[in_quadratic_row].tolist(), candidates[~in_quadratic_row].tolist()


def _without_variable(
    original: Model, z: int | None, extents: Mapping[str, float] | None = None
) -> WrittenOut:
    objective = Polynomials.objective(original)
    if z is None or original.integer[z]:
        return WrittenOut(original, objective)
    if not original.q[z] or original.Q[[z]].nnz or in_conditions(original)[z]:
        return WrittenOut(original, objective)
    rows = row_polynomials(original)
    one = original.num_variables
    has_z = (rows.first == z) | (rows.second == z)
    is_one_linear_term = has_z.sum() == 1 and rows.second[has_z][0] == one
    if not is_one_linear_term:
        return WrittenOut(original, objective)

    row = int(rows.owner[has_z][0])
    a = rows.value[has_z][0]
    cost = original.q[z] if original.sense == "min" else -original.q[z]
    side = original.row_lower[row] if cost / a > 0 else original.row_upper[row]
    if not np.isfinite(side) or original.row_lower[row] > original.row_upper[row]:
        return WrittenOut(original, objective)
    g = rows[(rows.owner == row) & ~has_z]
    g = Polynomials.of(0, g.first, g.second, g.value)
    value = Polynomials.join([Polynomials.of(0, one, one, side), -g])  # what a * z equals
    overshoot = _overshoot(value.times(1 / a), original, original.lower[z], original.upper[z])
    if overshoot == np.inf:
        return WrittenOut(original, objective)

    others = objective[objective.first != z]
    weight = original.q[z] / a
    terms = Polynomials.join([others, value.times(weight)])
    error = abs(original.q[z]) * overshoot
    unit = min(finest_unit(others.value), finest_unit(np.array([weight])) * finest_unit(g.value))
    varying = terms[terms.first < one]
    is_exact = Fraction(exact(weight)) * exact(a) == exact(original.q[z])
    is_copied = abs(weight) == 1 and not (others.first < one).any()  # as in min z, z >= g(x)
    if not is_exact or (not is_copied and sum_rounding(unit, abs(varying.value).sum())):
        # The terms count as they are before any of them cancel.
        error += OWN_ROUNDING * varying.term_sizes(reach_with(original, extents or {})).sum()
        varying = _with_shared_terms_exact(others[others.first < one], g, original.q[z], a, one)
    new_number = np.arange(one + 1)
    new_number[z + 1 :] -= 1
    collected = varying.renumbered(new_number).collect(np.zeros(one - 1, dtype=bool))
    constant = exact(original.constant) + Fraction(exact(original.q[z])) * exact(side) / exact(a)
    objective = Polynomials.join([collected, Polynomials.of(0, one - 1, one - 1, _parts(constant))])
    model = without(original, [z], [row], objective)
    return WrittenOut(model, objective, float(error))


def _with_shared_terms_exact(
    others: Polynomials, g: Polynomials, cost: float, a: np.longdouble, one: int
) -> Polynomials:
    """`others` less g times cost / a. Like terms are added before dividing, to keep their sign."""
    own_keys, keys = (terms.first * (one + 1) + terms.second for terms in (others, g))
    is_own_shared = np.isin(own_keys, keys)
    is_shared = np.isin(keys, own_keys)
    numerators = [
        others[is_own_shared].exactly_times(np.full(is_own_shared.sum(), a)),
        g[is_shared].exactly_times(np.full(is_shared.sum(), -cost)),
    ]
    shared = Polynomials.join(numerators).collect(np.zeros(one, dtype=bool))
    quotients = Polynomials.of(0, shared.first, shared.second, shared.value / a)
    return Polynomials.join([others[~is_own_shared], g[~is_shared].times(-cost / a), quotients])


def _parts(number: Fraction) -> np.ndarray:
    """Doubles that add up to the number, so that a huge constant keeps its last step."""
    parts = []
    while part := float(number):
        parts.append(part)
        number -= Fraction(part)
    return np.array(parts)


def _missing_variable(original: Model, converted: Model, report: Report) -> int | None:
    """The first continuous variable that the converted model lacks, and no spelling explains."""
    if report.content.get("spellings"):  # spellings remove variables too, so the report must name z
        return None
    kept = set(converted.variable_names)
    missing = [
        i
        for i, name in enumerate(original.variable_names)
        if report.renamed_variables.get(name, name) not in kept and not original.integer[i]
    ]
    return missing[0] if missing else None


def _overshoot(value: Polynomials, model: Model, lower: float, upper: float) -> float:
    """How far the value can pass the bounds over the box. Infinite if that is not just rounding."""
    least, most = value.term_ranges(*tolerances.variable_bounds(model), Long)
    is_varying = value.first < model.num_variables
    overshoot = 0.0
    for terms, bound in ((-least, -lower), (most, upper)):
        if bound < np.inf:
            # A huge constant is rounded only once, and must not hide a step of the other terms.
            size = min(abs(bound), abs(terms[is_varying]).sum())
            excess = terms.sum() - bound
            if excess > tolerances.ROUNDING * size + tolerances.EPSILON * abs(bound):
                return np.inf
            rounding = sum_rounding(finest_unit(terms), abs(terms).sum())
            overshoot = max(overshoot, float(excess + rounding))
    return overshoot


def without(
    model: Model, variables: list[int], lost_rows: list[int], objective: Polynomials
) -> Model:
    """The model without these variables and rows. Its new objective is over the variables left."""
    columns = np.delete(np.arange(model.num_variables), variables)
    rows = np.delete(np.arange(model.num_rows), lost_rows)
    n = len(columns)
    lost = set(lost_rows)
    places = objective.first, objective.second
    bordered = sp.csr_array((objective.value.astype(float), places), (n + 1, n + 1))
    affine = bordered[:, [n]].toarray()[:, 0]
    return model.replace(
        Q=bordered[:n, :n],
        q=affine[:n],
        constant=affine[n],
        A=model.A[rows][:, columns],
        row_lower=model.row_lower[rows],
        row_upper=model.row_upper[rows],
        quadratic_rows={
            int(np.searchsorted(rows, other)): matrix.tocsr()[columns][:, columns]
            for other, matrix in model.quadratic_rows.items()
            if other not in lost
        },
        lower=model.lower[columns],
        upper=model.upper[columns],
        integer=model.integer[columns],
        variable_names=[model.variable_names[i] for i in columns],
        row_names=[model.row_names[i] for i in rows],
    )
