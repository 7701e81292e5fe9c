"""Write the objective so that a solver that works by tangents starts at the bound.

Such a solver, as SCIP is, knows from the start that a square is not negative, and little else. If
every square is zero at the optimum of the continuous relaxation, then the linear terms are the
gradient there, and they alone give the bound. So each square t^2 is written as

    (t - c)^2 + 2 c (t - c) + c^2,    for t's value c at that optimum.

A convex matrix is first split into squares, since it gets only one tangent at a time.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.convexity import LARGEST_FACTORED, is_convex_in_doubles, nonconvex_terms
from qp01conv.analysis.graph import components
from qp01conv.model import Model, extended_names
from qp01conv.presolve.implied_bounds import implied_box
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.squares import normalised_factor, without_tiny_bounds
from qp01conv.relaxations.continuous import box_bound, relaxed_point

_CLOSE = 1e-6  # linear terms that come this close to the bound, as a share, need no help
_FILL = 4  # a matrix is split only if its factor has at most this many times its entries
_NEAR = 1000.0  # on variables that can be larger, a factor's rounding would show in the objective
_NOISE = 1e-7  # a centre below this share of its square's range is the solver's noise


def centred(
    built: Built, own_variables: int, bound: float, room: float, entries: float, seconds: float
) -> Built:
    """The model with centred squares. Up to `room` variables are added, each with a row, for
    matrices that have up to this many `entries` in all.

    A square of one of the `own_variables` that is in no product stays: a solver's first rounds of
    tangents find its centre.
    """
    model = built.model
    if not model.Q.nnz or model.quadratic_rows or nonconvex_terms(model, {}):
        return built
    start = model.constant + box_bound(model.q, model.lower, model.upper)
    groups = _coupled_groups(model, own_variables, room, entries)
    has_squares = model.Q.diagonal()[own_variables:].any()
    if not groups and (not has_squares or start >= bound - _CLOSE * abs(bound)):
        return built
    point = relaxed_point(model, seconds)
    if point is None:
        return built
    forms = sp.csr_array((0, model.num_variables))
    if groups:
        model, forms = _split(model, groups)
    centres = np.r_[point, forms @ point] * (model.Q.diagonal() > 0)
    centres[:own_variables] = 0
    ranges = model.upper - model.lower
    centres[abs(centres) < _NOISE * np.where(np.isfinite(ranges), ranges, 1)] = 0
    lift = built.extended_lift(forms, centres=centres)
    return replace(built, model=_shifted(model, centres), lift=lift)


def _coupled_groups(
    model: Model, own_variables: int, room: float, entries: float
) -> list[np.ndarray]:
    """The connected groups of bounded variables that the objective multiplies together."""
    terms = model.Q.tocoo()
    label = components(model.num_variables, terms.row, terms.col)
    is_coupled = np.diff(model.Q.indptr) > 1
    is_coupled[own_variables:] = False
    if not is_coupled.any():
        return []
    lower, upper = implied_box(model)
    groups = []
    for group in np.unique(label[is_coupled]):
        members = np.flatnonzero(label == group)
        is_dense = len(members) ** 2 <= _FILL * model.Q[members].nnz
        is_near = np.maximum(-lower[members], upper[members]).max() <= _NEAR
        fits = len(members) <= min(room, LARGEST_FACTORED) and len(members) ** 2 <= entries
        if is_dense and is_near and fits and is_convex_in_doubles(model.Q[members][:, members]):
            groups.append(members)
            room -= len(members)
            entries -= len(members) ** 2
    return groups


def _split(model: Model, groups: list[np.ndarray]) -> tuple[Model, sp.csr_array]:
    """The model in which new variables t = forms x carry the groups' terms, and those forms."""
    eye = sp.eye_array(model.num_variables, format="csr")
    all_forms = []
    all_weights = []
    for members in groups:
        matrix = model.Q[members][:, members].toarray()
        roots = np.sqrt(matrix.diagonal())
        values, vectors = np.linalg.eigh(matrix / np.outer(roots, roots))
        weights, forms = normalised_factor(values, np.pad(vectors.T * roots, ((0, 0), (1, 0))))
        all_weights.append(weights)
        all_forms.append(sp.csr_array(forms[:, 1:]) @ eye[members])
    joined = sp.vstack(all_forms, "csr")
    count = joined.shape[0]
    stays = ~np.isin(np.arange(model.num_variables), np.concatenate(groups))
    rising = joined.maximum(0)
    falling = joined.minimum(0)
    rising.eliminate_zeros()  # a stored zero times an infinite bound is no number
    falling.eliminate_zeros()
    rest = sp.diags_array(1.0 * stays) @ model.Q
    split = model.replace(
        Q=sp.block_diag([rest, sp.diags_array(np.concatenate(all_weights))]),
        q=np.r_[model.q, np.zeros(count)],
        A=sp.block_array([[model.A, None], [-joined, sp.eye_array(count)]]),
        row_lower=np.r_[model.row_lower, np.zeros(count)],
        row_upper=np.r_[model.row_upper, np.zeros(count)],
        lower=np.r_[model.lower, rising @ model.lower + falling @ model.upper],
        upper=np.r_[model.upper, rising @ model.upper + falling @ model.lower],
        integer=np.r_[model.integer, np.zeros(count, dtype=bool)],
        variable_names=extended_names(model.variable_names, qp_u=count),
        row_names=extended_names(model.row_names, qp_split=count),
    )
    return split, joined


def _shifted(model: Model, centres: np.ndarray) -> Model:
    """The same model in the variables x - centres."""
    moves = model.A @ centres
    lower, upper = without_tiny_bounds(model.lower - centres, model.upper - centres, centres != 0)
    return model.replace(
        q=model.q + 2 * (model.Q @ centres),
        constant=model.objective(centres),
        row_lower=model.row_lower - moves,
        row_upper=model.row_upper - moves,
        lower=lower,
        upper=upper,
    )
