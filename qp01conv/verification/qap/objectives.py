"""The two objectives as functions of the permutation matrix, each times the sign of the sense."""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.data import kronecker_of
from qp01conv.core.qap import Qap
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.qap.definitions import EPSILON, Definitions
from qp01conv.verification.qap.difference import Difference
from qp01conv.verification.qap.layout import Layout


def subtract_original(
    difference: Difference, model: Model, sign: int, columns: np.ndarray, guess: Qap
) -> None:
    """Whatever the `guess` at the two matrices misses of the model's products counts as error."""
    fixed = np.setdiff1d(np.arange(model.num_variables), columns)
    if len(fixed) and model.Q[fixed].nnz:
        raise CheckError("the original has a product with a variable that is not the QAP's")
    fixed_terms = _fixed_terms(model, fixed)
    difference.add_constants(-sign * np.r_[Long(model.constant), fixed_terms])
    difference.add_linear(-sign * model.q[columns])
    products = kronecker_of(model)
    if products and np.array_equal(columns, np.arange(products.size**2).reshape(products.size, -1)):
        difference.add_kronecker(-sign * products.flow, products.distance)
        return

    items, size = columns.shape
    flow = np.zeros((size, size), Long)
    flow[:items, :items] = guess.flow[:items, :items]
    distance = guess.distance.astype(Long)
    np.fill_diagonal(flow, 0)
    difference.add_kronecker(-flow, distance)
    difference.add_linear(-sign * model.Q.diagonal()[columns])
    # Two variables of one item, or of one location, are never both 1.
    apart = ~np.eye(size, dtype=bool)
    for i in range(items):
        blocks = model.Q[columns[i]].toarray()[:, columns]
        for j in range(i):
            terms = flow[i, j] * distance, flow[j, i] * distance.T
            missed = abs(2 * sign * blocks[:, j] - terms[0] - terms[1])
            missed += 4 * EPSILON * (abs(terms[0]) + abs(terms[1]))
            difference.error += missed[apart].max()


def add_converted(
    difference: Difference, model: Model, sign: int, layout: Layout, forms: Definitions
) -> np.ndarray:
    """Add the objective at the best values of the added variables, none of whose terms is ever
    negative. Returns the constants among its terms."""
    costs = sign * model.q
    weights = sign * model.Q.diagonal()
    is_hinge = np.zeros(model.num_variables, dtype=bool)
    is_hinge[[hinge.variable for hinge in forms.hinges]] = True
    is_equated = forms.is_defined & ~is_hinge
    is_constant = ~forms.is_defined
    is_constant[layout.grid] = False
    has_products = np.diff(model.Q.indptr) > (weights != 0)
    faults = {
        "is not convex in {}": weights < 0,
        "has a product of {} that is no square of a defined variable": (
            has_products | ((weights != 0) & ~is_equated)
        ),
        "has a cost on {}, which its rows do not explain": (
            (is_equated & (costs != 0)) | (is_hinge & (costs < 0))
        ),
        "has the variable {}, which no row defines": is_constant & (model.lower != model.upper),
        "limits the hinge {} to other values than 0 and more": (
            is_hinge & ((model.lower != 0) | (model.upper != np.inf))
        ),
    }
    for fault, is_at_fault in faults.items():
        if is_at_fault.any():
            name = model.variable_names[is_at_fault.argmax()]
            raise CheckError(f"the converted model {fault.format(name)}")
    _check_bounds(model, np.flatnonzero(is_equated), forms)

    constants = sign * np.r_[Long(model.constant), _fixed_terms(model, is_constant)]
    difference.add_constants(constants)
    difference.add_linear(costs[layout.grid])
    squared = np.flatnonzero(weights)
    _add_squares(difference, forms, squared, weights[squared].astype(Long))
    if forms.hinges:
        _add_hinges(difference, forms, costs)
    return constants


def _fixed_terms(model: Model, variables: np.ndarray) -> np.ndarray:
    """The costs of these fixed variables. An integer's value is whole, whatever its bounds say."""
    lower, _ = tolerances.variable_bounds(model)
    return model.q[variables].astype(Long) * lower[variables]


def _summands(forms: Definitions, variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two lines of forms and two of factors. A variable that is a form has a second factor of 0."""
    summands = np.stack([variables, variables])
    factors = np.zeros(summands.shape, Long)
    factors[0] = 1
    for k, variable in enumerate(variables.tolist()):
        if variable in forms.sums:
            summands[:, k], factors[:, k] = forms.sums[variable]
    return summands, factors


def _check_bounds(model: Model, variables: np.ndarray, forms: Definitions) -> None:
    """The bounds of these variables must cut off no permutation."""
    has_a_bound = (model.lower > -np.inf) | (model.upper < np.inf)
    variables = variables[has_a_bound[variables]]
    summands, factors = _summands(forms, variables)
    distinct, places = np.unique(summands, return_inverse=True)
    ends = np.array(forms.ranges(distinct))[:, places.reshape(summands.shape)]
    ends = factors * (ends - forms.offset[summands])
    slack = 2 * forms.slack[variables] + 8 * EPSILON * forms.reach[variables]
    least = forms.offset[variables] + ends.min(axis=0).sum(axis=0) - slack
    most = forms.offset[variables] + ends.max(axis=0).sum(axis=0) + slack
    is_cut = (least < model.lower[variables]) | (most > model.upper[variables])
    if is_cut.any():
        name = model.variable_names[variables[is_cut.argmax()]]
        raise CheckError(f"the bounds of {name} may cut off a feasible point")


def _add_squares(
    difference: Difference, forms: Definitions, variables: np.ndarray, weights: np.ndarray
) -> None:
    offsets = forms.offset[variables]
    slack = forms.slack[variables]
    reach = forms.reach[variables]
    difference.error += weights @ (slack * (2 * reach + slack) + 16 * EPSILON * reach**2)
    difference.add_constants(weights * offsets**2)

    summands, factors = _summands(forms, variables)
    is_used = factors != 0
    difference.add_forms(forms, summands[is_used], (2 * weights * offsets * factors)[is_used])
    first = np.r_[summands.ravel(), summands[0]]
    second = np.r_[summands.ravel(), summands[1]]
    products = np.r_[(weights * factors**2).ravel(), 2 * weights * factors[0] * factors[1]]
    is_used = products != 0
    difference.add_products(forms, first[is_used], second[is_used], products[is_used])


def _add_hinges(difference: Difference, forms: Definitions, costs: np.ndarray) -> None:
    """A hinge is binary * (form + slope), if the form is never positive and that sum is never
    negative where the binary is 1. By as much as either fails, it is off."""
    variables = np.array([hinge.variable for hinge in forms.hinges])
    binaries = np.array([hinge.binary for hinge in forms.hinges])
    slopes = np.array([hinge.slope for hinge in forms.hinges])
    costs = costs[variables].astype(Long)
    _, most = forms.ranges(variables)
    least, _ = forms.ranges(variables, binaries)
    difference.error += costs @ most.clip(min=0)

    # The other errors count only where the binary is 1, as one of each item's is.
    size = forms.lefts.rows.shape[1]
    places = forms.left[binaries], forms.right[binaries]

    def by_binary(values: np.ndarray) -> np.ndarray:
        return sp.csr_array((costs * values, places), (size, size)).toarray()

    repeats = np.bincount(binaries).max()
    rounding = (repeats + 8) * EPSILON * (forms.reach[variables] + abs(slopes))
    errors = (-least - slopes).clip(min=0) + forms.slack[variables] + rounding
    difference.error += by_binary(errors).max(axis=1).sum()
    difference.add_linear(by_binary(forms.offset[variables] + slopes))
    difference.add_products(forms, binaries, variables, costs)
