"""Rebuild the model in which the report's penalties are rows, and check that it keeps an optimum.

The report proposes penalties P (t - l)(t - u), with t = a'x whole and u - l either 0 or 1. Whatever
they leave of the cost is the rest, so this split needs no proof. The report also says how far an
optimum can break each row. That does need a proof, which `penalty_proof` follows. Nothing
here is rounded, except where the report asks for it.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import in_conditions
from qp01conv.core.units import Units
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.allowance import Allowance
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.exact_terms import ExactTerms, fraction, rounded_up
from qp01conv.verification.extension import with_binaries
from qp01conv.verification.limits import owed_limits
from qp01conv.verification.objective_row import without
from qp01conv.verification.penalty_proof import Penalised, proved_excess
from qp01conv.verification.points import broken_rows, values_at, with_active_indicators
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.rows import row_polynomials

_CANCELLED = 8 * tolerances.EPSILON  # a leftover below this share of a penalty term is rounding
_CLEAR_OF_A_LIMIT = -0.01  # the share of a row's rounding that a point must leave unused
_LARGEST = 2.0**50  # the most that the rows' numbers may add up to, so that their sums are exact


class Rebuilt(NamedTuple):
    """`cap` is the cost of the point with which the proof compares an optimum, if it has one.

    An optimum that costs more may be lost. There is such an optimum if the point needs rounding to
    meet a row that counts as typed, so no bound may pass the cap.
    """

    model: Model
    objective: Polynomials
    error: float  # how far rounding can move the optimum
    cap: Fraction | None


def with_penalties_as_rows(
    model: Model, objective: Polynomials, report: Report, tolerance: float = tolerances.FEASIBILITY
) -> Rebuilt:
    """The model with the report's rows, once it is proved that they keep an optimum."""
    record = report.content.get("penalties")
    if not record or all(entry["row"] is None for entry in record["squares"]):
        return Rebuilt(model, objective, 0.0, None)
    _check_names(model, record)
    if _relies_on_its_point(record):
        _check_point(model, record["point"], tolerance)
    return _rebuilt(model, objective, record)


def _relies_on_its_point(record: Any) -> bool:
    return any(claim["argument"] == "bound" for claim in record["proof"])


def _check_names(model: Model, record: Any) -> None:
    used = {name for entry in record["squares"] for name in entry["terms"]}
    used.update(record["slack"], record["point"] or ())
    if unknown := used.difference(model.variable_names):
        raise CheckError(f"the report's penalties are damaged: the model lacks {min(unknown)}")
    taken = set(record["units"]).intersection(model.variable_names)
    taken |= {entry["row"] for entry in record["squares"]}.intersection(model.row_names)
    if taken:
        raise CheckError(f"the report's penalties are damaged: the name {min(taken)} is taken")


def _check_point(model: Model, ones: list[str], tolerance: float) -> None:
    """A point that caps the optimum may gain from no tolerance that the optimum does not have.

    It must also keep clear of each limit's last digits, as a later step may lose a point there.
    """
    lower, upper = tolerances.variable_bounds(model)
    point = np.where(lower == upper, lower, np.isin(model.variable_names, ones))
    units = Units.of(model)
    is_feasible = model.violation(point) is None
    for rows in with_active_indicators(model, point):
        counts_as_typed = ~tolerances.row_limits(rows).discrete | (tolerance == 0)
        # The least tolerance leaves each row just its rounding.
        needs_tolerance = broken_rows(rows, point, units, tolerances.EPSILON, _CLEAR_OF_A_LIMIT)
        is_broken = broken_rows(rows, point, units, margin=0.0) | _is_at_a_limit(rows, point)
        is_feasible &= not (needs_tolerance & counts_as_typed | is_broken).any()
    is_binary = model.integer & (lower == 0) & (upper == 1)
    if not (is_feasible and (is_binary | (lower == upper)).all()):
        raise CheckError("the point that the report's penalties rely on is not feasible")


def _is_at_a_limit(model: Model, point: np.ndarray) -> np.ndarray:
    """A mask of the inexact rows on integers whose new forms need not accept the point."""
    values = values_at(row_polynomials(model), point, model.num_rows)
    owed = owed_limits(model, tolerances.FEASIBILITY)
    is_past = [
        math.isfinite(end) and sign * value > fraction(end)
        for sign, ends in zip((-1, 1), owed, strict=True)
        for value, end in zip(values, ends, strict=True)
    ]
    below, above = np.array(is_past, dtype=bool).reshape(owed.shape)
    return below | above


def _rebuilt(model: Model, objective: Polynomials, record: Any) -> Rebuilt:
    n = model.num_variables
    entries = record["squares"]
    sign = 1 if model.sense == "min" else -1
    number = {name: i for i, name in enumerate(model.variable_names)}
    lower, upper = tolerances.variable_bounds(model)
    binary = model.integer & (lower == 0) & (upper == 1)
    A, weights, roots = _squares(entries, number, binary)

    # Take the penalties from the cost, and clear the rest of what their rounding leaves.
    cost = ExactTerms.of(objective.times(sign)).without_fixed(lower, upper)
    # The constants stay apart, since the rounding allowed in their sum depends on each of them.
    is_constant = (cost.first == n) & (cost.second == n)
    constants = cost[is_constant]
    penalties = _multiplied_out(A, weights, roots)
    exact_rest = ExactTerms.join([cost[~is_constant], -penalties]).collect(binary)
    if record["grid"]:
        rest = _on_grid(exact_rest, float(record["grid"]), n)
    else:
        rest = exact_rest[~_is_leftover(exact_rest, A, weights, roots)]

    tie = Fraction(float(record["tie"]))
    lost = ExactTerms.join([exact_rest, -rest]).collect(binary)
    error = lost.size(np.maximum(-lower, upper))
    is_slack = np.isin(np.arange(n), [number[name] for name in record["slack"]])
    penalised = Penalised.of(model, rest, A, weights, roots, is_slack, tie)
    is_tie_free = not tie or _only_breaks_ties(penalised)
    # The error counts twice, since it can raise one point's cost and lower another's.
    worst = float(2 * error + (0 if is_tie_free else n * tie))
    is_rounding = worst <= Allowance.of(model, objective).rounding
    if not is_rounding:
        raise CheckError(f"the report's penalties change the objective, by up to {worst:.3g}")

    _check_slack(model, A, rest, is_slack)
    ones = None if record["point"] is None else [number[name] for name in record["point"]]
    proved = proved_excess(penalised, record["proof"], ones)
    if not (is_tie_free or _needs_no_tie(penalised, record["proof"], ones)):
        error += n * tie
    is_row = np.array([entry["row"] is not None for entry in entries])
    # A penalty with no row stays in the objective, and its claimed excess counts as 0.
    claimed = np.array([entry["excess"] for entry in entries], dtype=np.int64).T * is_row
    is_unproved = is_row & (claimed < proved).any(axis=0)
    if is_unproved.any():
        name = entries[is_unproved.argmax()]["row"]
        raise CheckError(f"the report does not prove that an optimum meets row {name}")

    cap = None
    if _relies_on_its_point(record):
        cap = Fraction(penalised.cost_at(ones), penalised.rest.denominator)
        cap += Fraction(constants.whole.sum(), constants.denominator)

    kept_penalties = _multiplied_out(A[~is_row], weights[~is_row], roots[:, ~is_row])
    cost = ExactTerms.join([rest, kept_penalties]).collect(binary)
    model, unit_costs = _with_rows(penalised, claimed, is_row, record)
    one = model.num_variables
    old_terms = ExactTerms.join([cost, constants]).polynomials().widened(n, one)
    terms = Polynomials.join([old_terms, unit_costs.polynomials()])
    removed = np.flatnonzero(is_slack & (abs(A[is_row]).sum(axis=0) > 0))
    new_number = np.cumsum(~np.isin(np.arange(one + 1), removed)) - 1
    objective = terms.renumbered(new_number).times(sign)
    model = without(model, removed.tolist(), [], objective)
    return Rebuilt(model, objective, rounded_up(error), cap)


def _only_breaks_ties(penalised: Penalised) -> bool:
    """Whether any two costs that differ do so by more than the most that `tie` adds."""
    n = penalised.model.num_variables
    varying = penalised.rest[penalised.rest.first < n]
    if varying.has_any(~penalised.model.integer).any():
        return False
    return n * penalised.tie < math.gcd(*varying.whole, *penalised.weights)


def _needs_no_tie(penalised: Penalised, proof: Any, ones: list[int] | None) -> bool:
    """Whether the argument also holds for an optimum of the cost itself."""
    try:
        proved_excess(replace(penalised, tie=0), proof, ones)
    except CheckError:
        return False
    return True


def _squares(
    entries: Any, number: dict[str, int], binary: np.ndarray
) -> tuple[sp.csr_array, np.ndarray, np.ndarray]:
    """The penalties' rows a, their weights P, and their roots l and u in two lines."""
    terms = [
        (k, number[x], a) for k, entry in enumerate(entries) for x, a in entry["terms"].items()
    ]
    row, column, value = np.array(terms, dtype=float).T
    A = sp.csr_array((value, (row.astype(int), column.astype(int))), (len(entries), len(binary)))
    weights = np.array([float(entry["weight"]) for entry in entries])
    roots = np.array([entry["roots"] for entry in entries], dtype=float).T
    low, high = roots
    has_exact_sums = abs(np.r_[value, low, high]).sum() < _LARGEST
    is_square = np.isin(high - low, (0, 1)).all() and (weights > 0).all()
    if not (has_exact_sums and is_square and value.all() and binary[A.indices].all()):
        raise CheckError("a penalty in the report is no positive square of a whole row of binaries")
    return A, weights, roots


def _multiplied_out(A: sp.csr_array, weights: np.ndarray, roots: np.ndarray) -> ExactTerms:
    """The sum of the penalties P (a'x - l)(a'x - u)."""
    m = len(weights)
    factors = sp.vstack([sp.hstack([A, sp.csr_array(-root[:, None])]) for root in roots], "csr")
    products = Polynomials.of(0, np.arange(m), m + np.arange(m), weights)
    return ExactTerms.of(products).substituted(factors)


def _on_grid(rest: ExactTerms, grid: float, one: int) -> ExactTerms:
    """Round all but the constant to multiples of `grid`. The caller charges the difference."""
    is_constant = rest.first == one
    terms = rest[~is_constant].polynomials().collect(np.zeros(one, dtype=bool))
    multiples = (terms.value / grid).round() * Long(grid)
    on_grid = Polynomials.of(0, terms.first, terms.second, multiples)
    return ExactTerms.join([ExactTerms.of(on_grid), rest[is_constant]])


def _is_leftover(
    rest: ExactTerms, A: sp.csr_array, weights: np.ndarray, roots: np.ndarray
) -> np.ndarray:
    """Which terms are only what rounding has left of the penalties. The caller charges them."""
    one = A.shape[1]
    # These are the penalties' terms with nothing cancelled, in the upper triangle.
    weighted = sp.diags_array(weights) @ abs(A)
    products = sp.csr_array(abs(A).T @ weighted)
    linear = products.diagonal() + weighted.T @ abs(roots.sum(axis=0))
    sizes = sp.hstack([2 * products, sp.csr_array(linear[:, None])], "csr")
    is_leftover = np.zeros(len(rest), dtype=bool)
    varying = np.flatnonzero(rest.first < one)
    if len(varying):
        noise = _CANCELLED * sizes[rest.first[varying], rest.second[varying]]
        is_leftover[varying] = abs(rest[varying].doubles()) <= noise
    return is_leftover


def _check_slack(model: Model, A: sp.csr_array, rest: ExactTerms, is_slack: np.ndarray) -> None:
    """Each bit must be in one penalty and nowhere else, and their sums must leave no holes."""
    n = len(is_slack)
    in_rows = [model.A.indices, *(P.row for P in model.quadratic_rows.values())]
    is_elsewhere = np.isin(np.arange(n), np.concatenate([rest.first, rest.second, *in_rows]))
    is_elsewhere |= in_conditions(model)
    is_in_one_penalty = np.bincount(A.indices, minlength=n) == 1
    is_wrong = is_slack & (is_elsewhere | ~is_in_one_penalty)
    if is_wrong.any():
        name = model.variable_names[is_wrong.argmax()]
        raise CheckError(f"the report calls {name} a slack bit, which it is not")
    bits = abs(A[:, is_slack])
    if not bits.nnz:
        return
    for sizes in np.split(bits.data, bits.indptr[1:-1]):
        # No bit may weigh more than 1 plus all the lighter ones.
        rising = np.sort(sizes)
        if (2 * rising > 1 + rising.cumsum()).any():
            raise CheckError("the slack bits of a penalty in the report skip some values")


def _with_rows(
    penalised: Penalised, excess: np.ndarray, is_row: np.ndarray, record: Any
) -> tuple[Model, ExactTerms]:
    """The model with the rows and a binary for each unit of excess, and those binaries' costs.

    A unit costs what it adds to the penalty. Each further unit costs more, so no point costs less
    in the new model than in the old.
    """
    model = penalised.model
    m, n = penalised.A.shape
    # A unit above the row's range enters the row with -1, and a unit below it with +1.
    units = [
        (k, direction, step)
        for direction, counts in zip((-1, 1), excess, strict=True)
        for k in np.flatnonzero(counts)
        for step in range(counts[k])
    ]
    row, direction, step = np.array(units, dtype=int).reshape(-1, 3).T
    size = n + len(units)
    added = np.arange(len(units))
    unit_columns = sp.csr_array((direction, (row, added)), (m, len(units)))
    rows = sp.hstack([penalised.A, unit_columns], "csr")
    before = penalised.high[row] + step
    rises = penalised.at(row, before + 1) - penalised.at(row, before)
    places = np.zeros_like(added), n + added, np.full_like(added, size)
    unit_costs = ExactTerms(*places, rises, penalised.rest.denominator)

    # A row that is no equation drops a side that no point can pass, but never both sides.
    low = penalised.low
    high = penalised.high
    least, most = penalised.reach
    lacks_low = (low < high) & (low <= least)
    lacks_high = (low < high) & (high >= most) & ~lacks_low
    names = [entry["row"] for entry in record["squares"] if entry["row"] is not None]
    # The model keeps its old objective, until the caller puts the new cost in.
    wider = with_binaries(model, record["units"])
    wider = wider.replace(
        A=sp.vstack([wider.A, rows[is_row]]),
        row_lower=np.r_[model.row_lower, np.where(lacks_low, -np.inf, low)[is_row]],
        row_upper=np.r_[model.row_upper, np.where(lacks_high, np.inf, high)[is_row]],
        row_names=[*model.row_names, *names],
    )
    return wider, unit_costs
