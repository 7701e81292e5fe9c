"""Tighten the squares of switched variables. Where y = 0 forces x = 0, for any number p,

    d x^2 = d (x - p y)^2 + 2 d p x - d p^2 y.

The right side is convex too. With p from the multipliers of the *perspective relaxation*, in which
d x^2 becomes d x^2 / y, the model's own continuous relaxation has that relaxation's value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model, extended_names, widened
from qp01conv.options import Options
from qp01conv.presolve.switches import Switches
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.build import Built
from qp01conv.reformulation.spare_diagonal import spare_diagonal
from qp01conv.relaxations.cones import ConeProgram

_NEGLIGIBLE = 1e-7  # of the largest d p^2; a smaller one only spoils the scaling


@dataclass(frozen=True, eq=False)
class _Shifts:
    switches: Switches
    d: np.ndarray
    p: np.ndarray


def with_perspective(
    built: Built, bound: float, switches: Switches, options: Options, seconds: Callable[[], float]
) -> tuple[Built, int]:
    """The tighter model, and the number of squares that were rewritten. `bound` is the old one."""
    model = built.model
    wanted = np.isin(np.arange(model.num_variables), switches.variables)
    d = spare_diagonal(model.Q, wanted, lambda: not seconds())[switches.variables]
    switches, d = switches[d > 0], d[d > 0]
    if not len(d) or not seconds():
        return built, 0
    size = abs(bound - model.constant) / len(d)
    p = _tangent_points(
        model, switches, d, size if 1e-9 * d.mean() < size < np.inf else d.mean(), seconds()
    )
    gains = d * p**2
    count = int((gains > _NEGLIGIBLE * gains.max()).sum())
    if options.form == "factored":
        count = int(min(count, max(0, Budget.left_by(model, options).slots)))
    kept = np.sort(np.argsort(-gains, kind="stable")[:count])
    return _rewritten(built, _Shifts(switches[kept], d[kept], p[kept]), options.form), count


def _tangent_points(
    model: Model, switches: Switches, d: np.ndarray, unit: float, seconds: float
) -> np.ndarray:
    """Each p. Where y > 0 it is x / y, and elsewhere only the cone's multiplier tells.

    `unit` is a likely size of one square, without which the cones would be lopsided.
    """
    n, count, x = model.num_variables, len(d), switches.variables
    # A new s costs `unit`, and d x^2 <= unit s y is |(2 x sqrt(d / unit), s - y)| <= s + y.
    rest = model.Q - sp.csr_array((d, (x, x)), (n, n))
    program = ConeProgram(model.replace(Q=rest), np.full(count, unit), unit)
    literals, constants = switches.literals(n + count)
    eye = sp.eye_array(n + count, format="csr")
    parts = eye[n:] + literals, sp.diags_array(2 * np.sqrt(d / unit)) @ eye[x], eye[n:] - literals
    order = np.arange(3 * count).reshape(3, -1).T.ravel()
    offsets = np.r_[constants, np.zeros(count), -constants]
    program.add_cones(sp.vstack(parts, "csr")[order], offsets[order], [3] * count)
    duals = program.solve(seconds).last_duals[1::3]
    return (-duals / np.sqrt(d * unit)).clip(model.lower[x], model.upper[x])


def _rewritten(built: Built, shifts: _Shifts, form: str) -> Built:
    model, d, p, x = built.model, shifts.d, shifts.p, shifts.switches.variables
    n, count = model.num_variables, len(d)
    literals, constants = shifts.switches.literals(n)
    pick = sp.eye_array(n, format="csr")[x]
    # x - p y = forms (the variables) + offsets
    forms, offsets = pick - sp.diags_array(p) @ literals, -p * constants
    Q = model.Q - pick.T @ sp.diags_array(d) @ pick
    q = model.q + (2 * d * p) @ pick - (d * p**2) @ literals
    constant = model.constant - (d * p**2) @ constants
    if form == "expanded":
        Q, q = Q + forms.T @ sp.diags_array(d) @ forms, q + (2 * d * offsets) @ forms
        return Built(model.replace(Q=Q, q=q, constant=constant + d @ offsets**2), built.lift)

    size = n + count
    tighter = model.replace(
        Q=sp.block_diag([Q, sp.diags_array(d)]),
        q=np.r_[q, np.zeros(count)],
        constant=constant,
        A=sp.block_array([[model.A, None], [-forms, sp.eye_array(count)]]),
        row_lower=np.r_[model.row_lower, offsets],
        row_upper=np.r_[model.row_upper, offsets],
        quadratic_rows={row: widened(P, size, size) for row, P in model.quadratic_rows.items()},
        lower=np.r_[model.lower, model.lower[x] - p.clip(min=0)],
        upper=np.r_[model.upper, model.upper[x] - p.clip(max=0)],
        integer=np.r_[model.integer, np.zeros(count)],
        variable_names=extended_names(model.variable_names, qp_s=count),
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
