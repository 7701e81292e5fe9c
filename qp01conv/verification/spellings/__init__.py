"""Prove the report's record of spellings, entry by entry, and carry it out.

The record says what each removed variable stands for and how rows change. Nothing is searched for.

Each entry is a `Claim`. A variable's value is the polynomial that replaces it, and its miss bounds
how far that value can be from what the variable is at an optimum.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import located
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, sums
from qp01conv.verification.duties import Duties
from qp01conv.verification.objective_row import without
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.spans import check_spans
from qp01conv.verification.spellings.claim import Claim, UsersSizes
from qp01conv.verification.spellings.drift import Drift
from qp01conv.verification.spellings.equations import check_equations
from qp01conv.verification.spellings.errors import Change, unsure_costs
from qp01conv.verification.spellings.implied_rows import check_implied
from qp01conv.verification.spellings.kept_rows import KeptRows
from qp01conv.verification.spellings.leeway import charged
from qp01conv.verification.spellings.parallel_rows import check_parallel
from qp01conv.verification.spellings.products import check_products, with_fair_values
from qp01conv.verification.spellings.row_rounding import judged_sides
from qp01conv.verification.spellings.rows import Expected, check_rewritten
from qp01conv.verification.spellings.slacks import check_slacks
from qp01conv.verification.spellings.true_rows import TrueRows


def respelled(
    model: Model,
    objective: Polynomials,
    report: Report,
    tolerance: float = tolerances.FEASIBILITY,
    true_rows: TrueRows | None = None,
) -> tuple[Model, Polynomials, list[Change], Duties]:
    """The model and the objective that are left, and the changes that may move the optimum.

    Last comes what the later steps owe to the rewritten rows.
    """
    changes: list[Change] = []
    entries = report.content.get("spellings")
    if not entries:
        return model, objective, changes, Duties()
    gross = abs(objective)  # as if no terms cancelled
    drift = Drift.none(model)
    users = UsersSizes.of(model)
    for entry in entries:
        claim = Claim.read(model, entry, drift, users)
        objective = objective.widened(model.num_variables, claim.one)
        gross = gross.widened(model.num_variables, claim.one)
        model = _with_new_rows(claim)
        misses, errors, drift = _check(claim, objective, model, tolerance)
        if true_rows:
            blur = OWN_ROUNDING + sum(change.rounding for change in changes)
            true_rows.follow(claim, model, objective, gross.times(blur), misses, errors)
            drift = true_rows.handed_over(model, drift)
        drift = drift.of_rows(~claim.dropped)
        users = claim.users.of_variables(~claim.removed)
        new_number = np.cumsum(~np.append(claim.removed, False)) - 1
        if len(claim.variables):
            is_unsure = unsure_costs(claim, objective, gross, len(changes))
            changes.append(Change.of(claim, objective, misses, is_unsure))
            gross = _put_in_gross(claim, gross).renumbered(new_number)
            objective = claim.put_in(objective).renumbered(new_number)
        elif len(claim.bits):
            raise CheckError("the report adds bits that stand for no variable")
        conditions = [
            condition for condition, columns in located(model) if not claim.removed[columns].any()
        ]
        model = model.replace(conditions=conditions)
        dropped_rows = np.flatnonzero(claim.dropped).tolist()
        model = without(model, claim.variables.tolist(), dropped_rows, objective)
        check_spans(model)
    return model, objective, changes, drift.duties(model)


def _put_in_gross(claim: Claim, gross: Polynomials) -> Polynomials:
    """The gross objective with the sizes of the values put in."""
    one = claim.one
    has_products = np.isin(np.arange(one), claim.values.owner[claim.values.second < one])
    # Such a value fits in no product, so that product has cancelled. Its other factor stays unsure.
    is_lost = (np.maximum(gross.first, gross.second) < one) & gross.has_any(has_products)
    factors = np.r_[gross.first[is_lost], gross.second[is_lost]]
    factors = factors[~has_products[factors]]
    squares = Polynomials.of(0, factors, factors, 1)
    return claim.put_in(Polynomials.join([gross[~is_lost], squares]), sizes=True)


def _check(
    claim: Claim, objective: Polynomials, after: Model, tolerance: float
) -> tuple[Polynomials, np.ndarray, Drift]:
    """Prove the claim. Return how far each value can be from an optimum's, how far that can move
    each row, and the rows' drift.

    Each distance is given as a polynomial, whose terms' sizes add up to that distance.
    """
    model = claim.model
    kind = claim.kind
    misses = Polynomials.join([])
    errors = np.zeros(model.num_rows)
    if kind == "parallel_rows":
        return misses, errors, check_parallel(claim, after, tolerance)
    kept_rows = KeptRows(claim)
    sides = judged_sides(model, claim.limits)
    rows = claim.old(claim.rewritten)
    defining = np.zeros(0, dtype=int)
    fair = claim  # whose terms' sizes say what counts as rounding
    if kind == "equations":
        rest, sides, misses = check_equations(claim, objective)
        errors = _errors_in_rows(claim, misses)
        defining = claim.defining
        rows = Polynomials.join([rows[~np.isin(rows.owner, defining)], rest])
        rows = rows[np.isin(rows.owner, claim.rewritten)]
    elif kind == "products":
        leeway = check_products(claim, objective, kept_rows)
        fair = with_fair_values(claim, leeway.sizes)
    elif kind == "slacks":
        # The bits reach only as far as the rows need with their tolerance.
        if not tolerance and (claim.touched & claim.limits.discrete & ~claim.limits.exact).any():
            raise CheckError("the report's slacks rely on the tolerance of their rows")
        misses = check_slacks(claim, objective)
        errors = _errors_in_rows(claim, misses)
    unexplained = np.setdiff1d(np.flatnonzero(claim.dropped), np.r_[claim.implied, defining])
    # A product's own rows go with it, and check_products has judged them.
    if len(unexplained) and kind != "products":
        raise CheckError(f"the report drops row {model.row_names[unexplained[0]]} without a reason")
    ranges = check_implied(claim, fair, kept_rows, errors)
    if kind == "products":
        misses, errors = charged(claim, fair, objective, leeway, ranges)
    sizes = claim.put_in(rows, sizes=True)
    fair_sizes = sizes if fair is claim else fair.put_in(rows, sizes=True)
    expected = Expected(claim.put_in(claim.in_cents(rows)), sizes, fair_sizes, sides, errors)
    drift = check_rewritten(claim, after, expected, tolerance)
    if kind == "products":  # the drift has a charge of its own for what our sums lose
        errors = errors + abs(model.A) @ leeway.rounding
    return misses, errors, drift


def _errors_in_rows(claim: Claim, misses: Polynomials) -> np.ndarray:
    """How far each row's value can move, if each variable is off by its miss."""
    terms = claim.old_rows
    miss = np.append(misses.sizes(claim.reach, claim.one), 0)
    size = np.append(claim.reach, 1)
    moves = miss[terms.first] * size[terms.second] + size[terms.first] * miss[terms.second]
    return sums(terms.owner, abs(terms.value) * moves, claim.model.num_rows)


def _with_new_rows(claim: Claim) -> Model:
    """The model with the rewritten rows in place. The dropped rows stay, but with no limits."""
    model = claim.model
    rows = claim.rows
    one = claim.one
    if (rows.first == one).any():
        raise CheckError("the report's rewritten rows are damaged")
    sides = np.where(claim.dropped, [[-np.inf], [np.inf]], [model.row_lower, model.row_upper])
    sides[:, claim.rewritten] = claim.sides
    stays = ~np.isin(np.arange(model.num_rows), claim.rewritten)
    linear = rows[rows.second == one]
    products = rows[rows.second < one]
    added = sp.csr_array((linear.value.astype(float), (linear.owner, linear.first)), model.A.shape)
    quadratic_rows = {
        row: P for row, P in model.quadratic_rows.items() if stays[row] and not claim.dropped[row]
    }
    starts = np.searchsorted(products.owner, np.arange(model.num_rows + 1))
    for row in np.unique(products.owner).tolist():
        own = products[starts[row] : starts[row + 1]]
        places = own.first, own.second
        quadratic_rows[row] = sp.coo_array((own.value.astype(float), places), (one, one))
    return model.replace(
        A=sp.diags_array(stays.astype(float)) @ model.A + added,
        row_lower=sides[0],
        row_upper=sides[1],
        quadratic_rows=quadratic_rows,
    )
