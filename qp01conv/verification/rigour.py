"""Charge to a proof the rounding in rows that the check of a converted file excuses.

A row on integers keeps every point. But a continuous variable takes its value from its rows, and a
cost can magnify their last digits. In a proof, either the spellings remove such a variable, which
`TrueRows` follows, or rows pin it. Those must be rows that no step has rounded.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import Indicator
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model, extended_names
from qp01conv.verification.limits import typed_sides
from qp01conv.verification.pinning import effects, past_last_digits
from qp01conv.verification.points import with_active_indicators
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.presolving import Stages
from qp01conv.verification.region import Region
from qp01conv.verification.spellings.true_rows import TrueRows, has_free_continuous

_SAME_VALUE = 1e-12  # the share by which rounded rows may move a pinned value
_ROUNDS = 20  # in each, the variables fixed so far may switch on more indicators


def error_from_rows(stages: Stages, presolved: Model, true_rows: TrueRows, report: Report) -> float:
    """What the last digits of rows can take from the optimum, through continuous variables."""
    model = stages.learned
    is_free = ~model.integer & (model.lower < model.upper)
    if true_rows.is_exact and not is_free.any():
        return 0.0
    region = _unrounded_region(stages, true_rows.rounded_rows, report)
    drifts = region.drifts
    if is_free.any():
        drifts = _unpaid_drifts(region, Region(presolved), is_free, report.breaks_symmetry)

    # The later steps may flip an integer between 0 and 1, but they keep an optimum's other values.
    respelled = stages.respelled
    lower, upper = tolerances.variable_bounds(respelled)
    extents = np.maximum(-lower, upper)
    own_drifts = np.zeros(len(extents))
    place = {name: i for i, name in enumerate(model.variable_names)}
    others = np.flatnonzero(~respelled.integer | (extents > 1))
    columns = [place[respelled.variable_names[i]] for i in others]
    own_drifts[others] = drifts[columns]
    extents[others] = (np.maximum(-region.lower, region.upper) + region.drifts)[columns]
    extents = np.where(respelled.integer, extents.clip(min=1), extents)
    (effect,) = effects(Polynomials.objective(respelled), own_drifts, extents, 1)
    return true_rows.error(respelled, extents) + float(effect)


def _unpaid_drifts(
    region: Region, final: Region, is_free: np.ndarray, breaks_symmetry: bool
) -> np.ndarray:
    """The errors in the pinned values, less the drifts that the `final` region charges."""
    place = {name: i for i, name in enumerate(final.names)}
    columns = [place[name] for name in region.names]
    # A variable that the presolved model leaves free is refused where the search is matched.
    is_pinned = is_free & final.fixed[columns]
    distances = np.zeros(region.size)
    both = is_pinned & region.fixed
    distances[both] = abs(final.lower[columns][both] - region.lower[both])
    most = region.drifts + final.drifts[columns]
    most[both] += _SAME_VALUE * abs(region.lower[both])
    is_doubtful = is_pinned & ~region.fixed | (distances > most)
    if is_doubtful.any():
        name = region.names[is_doubtful.argmax()]
        raise CheckError(f"variable {name} is fixed only by rows that presolve may have rounded")
    unpaid = (region.drifts + distances - final.drifts[columns]).clip(min=0)
    if breaks_symmetry:  # it forgives last digits, both at an optimum and at its image
        unpaid += 2 * (region.drifts - past_last_digits(region.drifts, region.lower) + distances)
    return unpaid


def _unrounded_region(stages: Stages, rounded_rows: set[str], report: Report) -> Region:
    """The region before any symmetry is broken, with the user's own big Ms and indicators."""
    old = stages.unlearned
    new = stages.learned
    entries = report.content.get("conditions") or ()
    # The rows of a semi-continuous variable, which has a binary, are exact.
    of_indicators = {row for entry in entries if not entry["binary"] for row in entry["rows"]}
    is_rounded = np.isin(old.row_names, [*rounded_rows, *of_indicators]) & has_free_continuous(old)
    sides = np.where(is_rounded, [[-np.inf], [np.inf]], typed_sides(old))
    lower, upper = np.c_[sides, typed_sides(new)[:, old.num_rows :]]
    A = sp.vstack([old.A, new.A[old.num_rows :]])
    model = new.replace(A=A, row_lower=lower, row_upper=upper)
    region = Region(model)

    names = set(model.variable_names)
    indicators = [
        condition
        for condition in stages.respelled.conditions
        if isinstance(condition, Indicator) and names.issuperset(condition.variables)
    ]
    for _ in range(_ROUNDS if indicators else 0):
        values = np.where(region.fixed, region.lower, np.nan)
        _, active = with_active_indicators(model.replace(conditions=indicators), values)
        count = region.fixed.sum()
        region = Region(_with_rows(model, active))
        if region.fixed.sum() <= count:
            break
    return region


def _with_rows(model: Model, rows: Model) -> Model:
    return model.replace(
        A=sp.vstack([model.A, rows.A]),
        row_lower=np.r_[model.row_lower, rows.row_lower],
        row_upper=np.r_[model.row_upper, rows.row_upper],
        row_names=extended_names(model.row_names, indicator=rows.num_rows),
    )
