"""Tighten the squares of switched variables. Where y = 0 forces x = 0, for any number p,

    d x^2 = d (x - p y)^2 + 2 d p x - d p^2 y.

The right side is convex too. With p from the multipliers of the *perspective relaxation*, in which
d x^2 becomes d x^2 / y, the model's own continuous relaxation has that relaxation's value. The
square may be in the objective or in a convex row.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.cones import cones_of
from qp01conv.analysis.convexity import nonconvex_terms
from qp01conv.model import Model, extended_names, widened
from qp01conv.options import Options
from qp01conv.presolve.switches import Pairs, Switches
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.spare_diagonal import spare_diagonal
from qp01conv.relaxations.cones import ConeAnswer, ConeProgram

_OBJECTIVE = -1  # in place of a row's number
_OFF = 1e-4  # in the relaxation, a binary this close to its off value counts as off
# A square whose gain is below this share of the largest is left alone, as it would only spoil the
# scaling. The gain is d p^2 times the multiplier of the square's row.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class _Squares:
    """Square k is signs[k] d[k] x^2 in row rows[k], where x is the variable of switches[k]. The
    sign is -1 in a row that has only a lower side."""

    switches: Switches
    d: np.ndarray
    rows: np.ndarray
    signs: np.ndarray

    def __getitem__(self, kept: np.ndarray) -> "_Squares":
        return _Squares(self.switches[kept], self.d[kept], self.rows[kept], self.signs[kept])


def with_perspective(
    built: Built, bound: float, switches: Switches, options: Options, seconds: Callable[[], float]
) -> tuple[Built, int]:
    """The tighter model, and the number of squares that were rewritten. `bound` is the bound of
    `built`, and `seconds` gives the time left."""
    model = built.model
    if nonconvex_terms(model, cones_of(model)):
        return built, 0
    squares = _spare_squares(model, switches, options.form, lambda: not seconds())
    if not len(squares.d) or not seconds():
        return built, 0
    sizes = _likely_sizes(model, squares, bound)
    p, multipliers = _tangent_points(model, squares, sizes, seconds())
    gains = multipliers * squares.d * p**2
    count = int((gains > _NEGLIGIBLE * gains.max()).sum())
    # In this form each square takes a variable and a row, which must fit the user's limits.
    if options.form == "factored":
        count = int(min(count, max(0, Budget.left_by(model, options).slots)))
    kept = np.sort(np.argsort(-gains, kind="stable")[:count])
    return _rewritten(built, squares[kept], p[kept], options.form), count


def _matrices(model: Model) -> dict[int, sp.csr_array]:
    return {_OBJECTIVE: model.Q} | {row: P.tocsr() for row, P in model.quadratic_rows.items()}


def _spare_squares(
    model: Model, switches: Switches, form: str, stop: Callable[[], bool]
) -> _Squares:
    """The squares of switched variables that the objective and each convex row can spare."""
    is_switched = np.isin(np.arange(model.num_variables), switches.variables)
    numbers = []
    weights = []
    rows = []
    signs = []
    for row, matrix in _matrices(model).items():
        if row in cones_of(model):  # a solver would no longer know it as a cone
            continue
        sign = 1 if row == _OBJECTIVE or np.isfinite(model.row_upper[row]) else -1
        d = spare_diagonal(sign * matrix, is_switched, stop)
        if form == "factored":
            # A square that is in no product needs no margin, whose tiny weight upsets SCIP's LP.
            is_lone = (np.diff(matrix.indptr) == 1) & (d > 0)
            d = np.where(is_lone, sign * matrix.diagonal(), d)
        d = d[switches.variables]
        spared = np.flatnonzero(d > 0)
        numbers.append(spared)
        weights.append(d[spared])
        rows.append(np.full(len(spared), row))
        signs.append(np.full(len(spared), sign))
    return _Squares(
        switches[np.concatenate(numbers)],
        np.concatenate(weights),
        np.concatenate(rows),
        np.concatenate(signs),
    )


def _likely_sizes(model: Model, squares: _Squares, bound: float) -> np.ndarray:
    """A guess at each square's value, by which its cone is scaled: an even share of its row's side,
    or of the bound."""
    sides = np.where(np.isfinite(model.row_upper), model.row_upper, model.row_lower)
    totals = abs(np.r_[sides, bound - model.constant])  # the objective comes last
    sizes = squares.d.copy()
    for row in np.unique(squares.rows):
        in_row = squares.rows == row
        share = totals[row] / in_row.sum()
        mean_weight = squares.d[in_row].mean()
        is_usable = np.isfinite(share) and share > 1e-9 * mean_weight
        sizes[in_row] = share if is_usable else mean_weight
    return sizes


def _changed(
    model: Model, squares: _Squares, linear: sp.sparray, constants: np.ndarray, forms: sp.sparray
) -> Model:
    """Replace each square d x^2 by its row of `linear`, its constant, and d times the square of its
    row of `forms`. Any further columns of these matrices become new, unbounded variables."""
    count, size = linear.shape
    n = model.num_variables
    pick = sp.eye_array(size, format="csr")[squares.switches.variables]
    matrices = {}
    for row, matrix in _matrices(model).items():
        d = sp.diags_array(squares.signs * squares.d * (squares.rows == row))
        matrices[row] = widened(matrix, size, size) - pick.T @ d @ pick + forms.T @ d @ forms
    # The remainder turns the objective's -1 into a last row, after the model's rows.
    places = squares.rows % (model.num_rows + 1), np.arange(count)
    owners = sp.csr_array((squares.signs.astype(float), places), (model.num_rows + 1, count))
    added = sp.csr_array(owners @ linear)
    shifts = owners @ constants
    return model.replace(
        Q=matrices.pop(_OBJECTIVE),
        q=np.pad(model.q, (0, size - n)) + added[[-1]].toarray()[0],
        constant=model.constant + shifts[-1],
        A=widened(model.A, model.num_rows, size) + added[:-1],
        row_lower=model.row_lower - shifts[:-1],
        row_upper=model.row_upper - shifts[:-1],
        quadratic_rows=matrices,
        lower=np.r_[model.lower, np.full(size - n, -np.inf)],
        upper=np.r_[model.upper, np.full(size - n, np.inf)],
        integer=np.r_[model.integer, np.zeros(size - n)],
        variable_names=extended_names(model.variable_names, qp_s=size - n),
    )


def _tangent_points(
    model: Model, squares: _Squares, sizes: np.ndarray, seconds: float
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the perspective relaxation, for each square's p and the multiplier of its row.

    Where y > 0, p is x / y. Where y = 0, p can only be read from the multiplier of the square's
    cone.
    """
    n = model.num_variables
    count = len(sizes)
    x = squares.switches.variables
    d = squares.d
    # Each square becomes size * s, for a new variable s with d x^2 <= size * s * y. That is the
    # cone |(2 x sqrt(d / size), s - y)| <= s + y.
    eye = sp.eye_array(n + count, format="csr")
    s = eye[n:]
    lifted = _changed(
        model, squares, linear=sp.diags_array(sizes) @ s, constants=np.zeros(count), forms=0 * s
    )
    # The second argument is a likely size of the objective, or 0 to leave that to the program.
    program = ConeProgram(lifted, sizes[0] if squares.rows[0] == _OBJECTIVE else 0)
    literals, constants = squares.switches.literals(n + count)  # y = literals x + constants
    scaled_x = sp.diags_array(2 * np.sqrt(d / sizes)) @ eye[x]
    entries = sp.vstack([s + literals, scaled_x, s - literals], "csr")
    offsets = np.r_[constants, np.zeros(count), -constants]
    cone_by_cone = np.arange(3 * count).reshape(3, -1).T.ravel()
    program.add_cones(entries[cone_by_cone], offsets[cone_by_cone], [3] * count)
    answer = program.solve(seconds)

    row_multipliers = np.r_[abs(answer.row_duals), 1]  # the objective comes last
    multipliers = row_multipliers[squares.rows].clip(min=1e-100)
    # Each cone has three entries, of which x is the second.
    duals_of_x = answer.last_duals[1::3]
    p = -duals_of_x / (multipliers * np.sqrt(d * sizes))
    p = p.clip(model.lower[x], model.upper[x])
    return _steepest(model, x, multipliers * d, p, answer), multipliers


def _steepest(
    model: Model, x: np.ndarray, weights: np.ndarray, p: np.ndarray, answer: ConeAnswer
) -> np.ndarray:
    """p, chosen anew for the squares whose y is off in the relaxation.

    There, many p give the same bound. The p that helps most after branching is the value of x with
    the least cost per unit when y is on. That is sqrt(y's reduced cost / the square's weight).
    """
    pairs = Pairs.of(model)
    point = answer.point[: model.num_variables]
    duals = answer.row_duals.copy()
    duals[pairs.own_rows] = 0
    reduced_costs = model.q + 2 * (model.Q @ point) + duals @ model.A
    # The sign flips for a binary that is off at 1.
    cost_of_on = reduced_costs[pairs.y] * (1 - 2 * pairs.off)
    paired = np.flatnonzero(np.isin(x, pairs.x))  # the squares whose x has a y of its own
    pair = pairs.x.searchsorted(x[paired])
    total_weights = np.bincount(x, weights)[x[paired]]
    steepest = np.sqrt(cost_of_on[pair].clip(0) / total_weights)
    least, most = pairs.on_range[:, pair]
    is_off = abs(point[pairs.y] - pairs.off)[pair] < _OFF
    has_one_sign = (least >= 0) | (most <= 0)  # otherwise neither sign of p is best
    chosen = np.where(is_off & has_one_sign, np.copysign(steepest, p[paired]), p[paired])
    p[paired] = chosen.clip(least, most)
    return p


def _rewritten(built: Built, squares: _Squares, p: np.ndarray, form: str) -> Built:
    """Apply the identity in the module's docstring. In the factored form, each x - p y gets a
    variable."""
    model = built.model
    d = squares.d
    x = squares.switches.variables
    n = model.num_variables
    count = len(d)
    literals, constants = squares.switches.literals(n)
    pick = sp.eye_array(n, format="csr")[x]
    # At a point v of the model, x - p y = forms @ v + offsets.
    forms = pick - sp.diags_array(p) @ literals
    offsets = -p * constants
    linear = sp.diags_array(2 * d * p) @ pick - sp.diags_array(d * p**2) @ literals
    constants = -d * p**2 * constants
    if form == "expanded":
        linear += sp.diags_array(2 * d * offsets) @ forms
        expanded = _changed(model, squares, linear, constants + d * offsets**2, forms)
        return Built(expanded, built.lift)

    new = sp.eye_array(count, n + count, k=n)
    changed = _changed(model, squares, widened(linear, count, n + count), constants, new)
    tighter = changed.replace(
        A=sp.vstack([changed.A, new - widened(forms, count, n + count)]),
        row_lower=np.r_[changed.row_lower, offsets],
        row_upper=np.r_[changed.row_upper, offsets],
        lower=np.r_[model.lower, model.lower[x] - p.clip(min=0)],
        upper=np.r_[model.upper, model.upper[x] - p.clip(max=0)],
        row_names=extended_names(model.row_names, qp_shift=count),
    )
    return Built(tighter, built.extended_lift(forms, offsets))
