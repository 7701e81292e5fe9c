"""Tighten the squares of switched variables. Where y = 0 forces x = 0, for any number p,

    d x^2 = d (x - p y)^2 + 2 d p x - d p^2 y.

The right side is convex too. With p from the multipliers of the *perspective relaxation*, in which
d x^2 becomes d x^2 / y, the model's own continuous relaxation has that relaxation's value. The
square may be in the objective or in a convex row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, extended_names, widened
from qp01conv.options import Options
from qp01conv.presolve.switches import Pairs, Switches
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.spare_diagonal import spare_diagonal
from qp01conv.relaxations.cones import ConeAnswer, ConeProgram

_OBJECTIVE = -1  # in place of a row's number
_OFF = 1e-4  # a binary this close to it is off in the relaxation
_NEGLIGIBLE = 1e-7  # of the largest d p^2; a smaller one only spoils the scaling


@dataclass(frozen=True, eq=False)
class _Squares:
    """Square k is signs[k] d[k] x^2 in row rows[k]. The sign is -1 where that has a lower side."""

    switches: Switches
    d: np.ndarray
    rows: np.ndarray
    signs: np.ndarray

    def __getitem__(self, kept: np.ndarray) -> "_Squares":
        return _Squares(self.switches[kept], self.d[kept], self.rows[kept], self.signs[kept])


def with_perspective(
    built: Built, bound: float, switches: Switches, options: Options, seconds: Callable[[], float]
) -> tuple[Built, int]:
    """The tighter model, and the number of squares that were rewritten. `bound` is the old one."""
    model = built.model
    squares = _spare_squares(model, switches, lambda: not seconds())
    if not len(squares.d) or not seconds():
        return built, 0
    p, prices = _tangent_points(model, squares, _likely_sizes(model, squares, bound), seconds())
    gains = prices * squares.d * p**2
    count = int((gains > _NEGLIGIBLE * gains.max()).sum())
    if options.form == "factored":
        count = int(min(count, max(0, Budget.left_by(model, options).slots)))
    kept = np.sort(np.argsort(-gains, kind="stable")[:count])
    return _rewritten(built, squares[kept], p[kept], options.form), count


def _matrices(model: Model) -> dict[int, sp.csr_array]:
    return {_OBJECTIVE: model.Q} | {row: P.tocsr() for row, P in model.quadratic_rows.items()}


def _spare_squares(model: Model, switches: Switches, stop: Callable[[], bool]) -> _Squares:
    wanted, parts = np.isin(np.arange(model.num_variables), switches.variables), []
    for row, matrix in _matrices(model).items():
        sign = 1 if row == _OBJECTIVE or np.isfinite(model.row_upper[row]) else -1
        d = spare_diagonal(sign * matrix, wanted, stop)[switches.variables]
        own = np.flatnonzero(d > 0)
        parts.append((own, d[own], np.full(len(own), row), np.full(len(own), sign)))
    own, *rest = map(np.concatenate, zip(*parts, strict=True))
    return _Squares(switches[own], *rest)


def _likely_sizes(model: Model, squares: _Squares, bound: float) -> np.ndarray:
    """Of each square. Without them the cones would be lopsided."""
    sides = np.where(np.isfinite(model.row_upper), model.row_upper, model.row_lower)
    totals, sizes = abs(np.r_[sides, bound - model.constant]), squares.d.copy()
    for row in np.unique(squares.rows):
        own = squares.rows == row
        size, mean = totals[row] / own.sum(), squares.d[own].mean()
        sizes[own] = size if 1e-9 * mean < size < np.inf else mean
    return sizes


def _changed(
    model: Model, squares: _Squares, linear: sp.sparray, constants: np.ndarray, forms: sp.sparray
) -> Model:
    """Each d x^2 gives way to its row of `linear`, its constant, and d times its form squared.
    The matrices may have further columns, for free variables."""
    (count, size), n = linear.shape, model.num_variables
    pick, matrices = sp.eye_array(size, format="csr")[squares.switches.variables], {}
    for row, matrix in _matrices(model).items():
        d = sp.diags_array(squares.signs * squares.d * (squares.rows == row))
        matrices[row] = widened(matrix, size, size) - pick.T @ d @ pick + forms.T @ d @ forms
    places = squares.rows % (model.num_rows + 1), np.arange(count)  # the objective comes last
    owners = sp.csr_array((1.0 * squares.signs, places), (model.num_rows + 1, count))
    added, shifts = sp.csr_array(owners @ linear), owners @ constants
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
    """Each p, and the price of each square. Where y > 0, p is x / y, and elsewhere only the cone's
    multiplier tells."""
    n, count, x, d = model.num_variables, len(sizes), squares.switches.variables, squares.d
    # The square becomes size s, and d x^2 <= size s y is |(2 x sqrt(d / size), s - y)| <= s + y.
    eye = sp.eye_array(n + count, format="csr")
    lifted = _changed(model, squares, sp.diags_array(sizes) @ eye[n:], 0 * d, 0 * eye[n:])
    program = ConeProgram(lifted, sizes[0] if squares.rows[0] == _OBJECTIVE else 0)
    literals, constants = squares.switches.literals(n + count)
    parts = eye[n:] + literals, sp.diags_array(2 * np.sqrt(d / sizes)) @ eye[x], eye[n:] - literals
    order = np.arange(3 * count).reshape(3, -1).T.ravel()
    offsets = np.r_[constants, np.zeros(count), -constants]
    program.add_cones(sp.vstack(parts, "csr")[order], offsets[order], [3] * count)
    answer = program.solve(seconds)
    prices = np.r_[abs(answer.row_duals), 1][squares.rows].clip(min=1e-100)
    p = -answer.last_duals[1::3] / (prices * np.sqrt(d * sizes))
    p = _steepest(model, x, prices * d, p.clip(model.lower[x], model.upper[x]), answer)
    return p, prices


def _steepest(
    model: Model, x: np.ndarray, weights: np.ndarray, p: np.ndarray, answer: ConeAnswer
) -> np.ndarray:
    """Where y = 0, many p give the same bound. The one that helps most after branching is the x
    that costs least for its size when it is on: the root of y's price over the square's weight."""
    pairs, point = Pairs.of(model), answer.point[: model.num_variables]
    duals = answer.row_duals.copy()
    duals[pairs.own_rows] = 0
    prices = (model.q + 2 * (model.Q @ point) + duals @ model.A)[pairs.y] * (1 - 2 * pairs.off)
    k = np.flatnonzero(np.isin(x, pairs.x))
    own = pairs.x.searchsorted(x[k])
    steepest = np.sqrt(prices[own].clip(0) / np.bincount(x, weights)[x[k]])
    is_off = abs(point[pairs.y] - pairs.off)[own] < _OFF
    is_off &= (pairs.on_range[0, own] >= 0) | (pairs.on_range[1, own] <= 0)  # else no side is best
    p[k] = np.where(is_off, np.copysign(steepest, p[k]), p[k]).clip(*pairs.on_range[:, own])
    return p


def _rewritten(built: Built, squares: _Squares, p: np.ndarray, form: str) -> Built:
    model, d, x = built.model, squares.d, squares.switches.variables
    n, count = model.num_variables, len(d)
    literals, constants = squares.switches.literals(n)
    pick = sp.eye_array(n, format="csr")[x]
    # x - p y = forms (the variables) + offsets
    forms, offsets = pick - sp.diags_array(p) @ literals, -p * constants
    linear = sp.diags_array(2 * d * p) @ pick - sp.diags_array(d * p**2) @ literals
    constants = -d * p**2 * constants
    if form == "expanded":
        linear += sp.diags_array(2 * d * offsets) @ forms
        return Built(
            _changed(model, squares, linear, constants + d * offsets**2, forms), built.lift
        )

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
    return Built(tighter, partial(_lifted, built.lift, forms, offsets))


def _lifted(
    lift: Callable[[np.ndarray], np.ndarray],
    forms: sp.csr_array,
    offsets: np.ndarray,
    point: np.ndarray,
) -> np.ndarray:
    lifted = lift(point)
    return np.r_[lifted, forms @ lifted + offsets]
