"""Points and duals for a convex program. Nothing here is trusted: duality.py judges them.

A slope is a reduced cost. A bound is far if its size passes _FAR, and a guess is levelled by moving
it until no slope leads down to a far bound. A lone square is a square whose variable is in no
product; the other quadratic terms are coupled.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from qp01conv.verification.duality import Guess, Program
from qp01conv.verification.rows import Rows

_FACTORISED_SIZE = 6000  # rows and columns; past it, steps that need no factorisation go first
_ZOOMS = (1.0, 1e3, 1e6)  # each solve magnifies the step from the last point by this factor
_FAR = 1e3  # a bound past this multiplies a solver's error in a slope by more than we can spare
_SECONDS = 300.0  # for one solve; only a large model with a doubtful bound gets there
# The solvers' tolerances are absolute, so large costs resolve more digits, until solves fail.
_LARGEST_LP_COST = 1e5
_LARGEST_LP_ENTRY = 1e6  # HiGHS drops tiny entries, such as the 1 beside a big M if scaled down
_INTERIOR_TOLERANCE = 1e-12  # about the least that the interior point method can reach
_BREACH_COST = 1e6  # times the largest cost, for breaking a row of an infeasible LP
_FIRST_ORDER_ROUNDS = 30  # after these rounds, the methods that factorise take over
_STEPS_IN_A_ROUND = 100  # so that a round costs about as much as judging its answer
_LEVELLING_PASSES = 4  # one pass can give other variables a slope towards a far bound


def guesses(program: Program) -> Iterator[Guess]:
    """Ever costlier guesses. One that slopes towards a far bound is followed by a levelled one."""
    # A variable in no row and no square goes to its bound, and its cost could drown the others.
    is_alone = (abs(program.rows.A).sum(axis=0) == 0) & (np.diff(program.Q.indptr) == 0)
    program = replace(program, q=program.q * ~is_alone)
    if len(program.q) + len(program.rows) > _FACTORISED_SIZE:
        # These are too rough to level: that would take far longer than a factorisation.
        yield from _by_first_order(program)
    for guess in _attempts(program):
        yield guess
        slopes = program.slopes(program.usable(guess))
        if program.leads_past(slopes, _FAR).any():
            yield _levelled(program, guess)


def _attempts(program: Program) -> Iterator[Guess]:
    start = np.zeros(len(program.q)).clip(program.lower, program.upper)
    # The simplex method leaves lone squares out, so its duals are poor if a row has one.
    simplex_helps = len(program.rows) > 0 and not program.squares[program.rows.A.indices].any()
    if simplex_helps and not program.coupled.nnz:
        guess = by_simplex(program, start)
        if guess is not None:
            yield guess
    # Far bounds are seldom met, and cost an interior point method most of its digits.
    lower = np.where(program.lower < -_FAR, -np.inf, program.lower)
    upper = np.where(program.upper > _FAR, np.inf, program.upper)
    opened = replace(program, lower=lower, upper=upper)
    variants = [partial(_by_interior_point, opened)]
    if (lower != program.lower).any() or (upper != program.upper).any():
        variants += [partial(_in_units_of_ranges, program), partial(_by_interior_point, program)]
    for solve in variants:
        guess = Guess(start, np.zeros(len(program.rows)))
        for zoom in _ZOOMS:
            guess = solve(guess, zoom)
            guess = replace(guess, point=guess.point.clip(program.lower, program.upper))
            yield guess
            if simplex_helps and program.coupled.nnz:
                with_best_duals = by_simplex(program, guess.point)
                if with_best_duals is not None:
                    yield with_best_duals


def by_simplex(program: Program, point: np.ndarray) -> Guess | None:
    """The best duals for the tangent plane at the point. Lone squares are left out."""
    rows, row_scale = _equilibrated(program.rows, _LARGEST_LP_ENTRY)
    costs = (program.q + 2 * (program.coupled @ point)).astype(float)
    scale = (abs(costs).max(initial=0) or 1.0) / _LARGEST_LP_COST
    box = np.c_[program.lower, program.upper]
    found = _linear_program(costs / scale, rows, box)
    if found is None:
        # If the rows cannot be met, the duals of breaking them prove a very high bound.
        eye = sp.eye_array(len(rows))
        breaches = 2 * len(rows)
        found = _linear_program(
            np.r_[costs / scale, np.full(breaches, _BREACH_COST * _LARGEST_LP_COST)],
            replace(rows, A=sp.hstack([rows.A, eye, -eye], "csr")),
            np.vstack([box, np.tile([0, np.inf], (breaches, 1))]),
        )
    if found is None:
        return None
    is_coupled = np.diff(program.coupled.indptr) > 0
    point = np.where(is_coupled, point, found.point[: len(point)])
    return Guess(point, found.duals * scale / row_scale)


def _by_interior_point(program: Program, last: Guess, zoom: float) -> Guess:
    """Solve for the step from the last guess, in units of 1 / zoom."""
    import clarabel

    centre = last.point
    n = len(last.point)
    rows, row_scale = _equilibrated(program.rows)
    rows = _without_idle_sides(rows)
    rows = Rows.join([rows, Rows(sp.eye_array(n, format="csr"), program.lower, program.upper)])
    at_centre = rows.A @ centre
    moved = Rows(rows.A, zoom * (rows.lower - at_centre), zoom * (rows.upper - at_centre))
    pick, limits, equalities = _standard_form(moved)
    # Moving the equations into the cost, at their last duals, changes no feasible point's cost.
    equation_duals = np.where(program.rows.lower == program.rows.upper, last.duals, 0)
    gradient = program.q + 2 * (program.Q @ centre)
    slopes = (gradient - program.rows.A.T @ equation_duals).astype(float)
    curvature = sp.triu(program.Q * (2 / zoom))
    scale = max(abs(slopes).max(), abs(curvature.data).max(initial=0)) or 1.0

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = _SECONDS
    settings.max_threads = 1
    settings.tol_gap_abs = _INTERIOR_TOLERANCE
    settings.tol_gap_rel = _INTERIOR_TOLERANCE
    settings.tol_feas = _INTERIOR_TOLERANCE
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
    P = sp.csc_matrix(curvature / scale)
    A = sp.csc_matrix(pick @ rows.A)
    found = clarabel.DefaultSolver(P, slopes / scale, A, limits, cones, settings).solve()
    scaled_duals = (pick.T @ np.array(found.z))[: len(row_scale)]  # those of the bounds follow
    duals = -scale * scaled_duals / row_scale
    return program.usable(Guess(centre + np.array(found.x) / zoom, equation_duals + duals))


def _without_idle_sides(rows: Rows) -> Rows:
    """A quadratic row may leave no linear terms, and a side so far that it drowns the others."""
    is_empty = abs(rows.A).sum(axis=1) == 0
    lower = np.where(is_empty & (rows.lower < 0), -np.inf, rows.lower)
    upper = np.where(is_empty & (rows.upper > 0), np.inf, rows.upper)
    return Rows(rows.A, lower, upper)


def _in_units_of_ranges(program: Program, last: Guess, zoom: float) -> Guess:
    """An interior point answer with far bounds scaled to 1, for variables that go there."""
    ranges = np.maximum(-program.lower, program.upper)
    unit = np.where(np.isfinite(ranges) & (ranges > _FAR), ranges, 1.0)
    D = sp.diags_array(unit)
    rows = program.rows
    scaled = Program(
        sp.csr_array(D @ program.Q @ D),
        unit * program.q,
        replace(rows, A=sp.csr_array(rows.A @ D)),
        program.lower / unit,
        program.upper / unit,
    )
    guess = _by_interior_point(scaled, Guess(last.point / unit, last.duals), zoom)
    return Guess(unit * guess.point, guess.duals)


def _by_first_order(program: Program) -> Iterator[Guess]:
    """Ever better answers from primal-dual hybrid gradient steps, which are linear in the size."""
    rows, row_scale = _equilibrated(program.rows)
    scale = max(abs(program.q).max(), abs(program.Q.data).max(initial=0)) or 1.0
    hessian = program.Q * (2 / scale)
    q = program.q / scale
    columns = sp.csr_array(rows.A.T)
    tiny = np.finfo(float).eps
    dual_step = 1 / abs(rows.A).sum(axis=1).clip(min=tiny)
    point_step = 1 / (abs(columns).sum(axis=1) + abs(hessian).sum(axis=1)).clip(min=tiny)
    point = np.zeros(len(q)).clip(program.lower, program.upper)
    duals = np.zeros(len(rows))
    for _ in range(_FIRST_ORDER_ROUNDS):
        for _ in range(_STEPS_IN_A_ROUND):
            slopes = hessian @ point + q - columns @ duals
            last = point
            point = (last - point_step * slopes).clip(program.lower, program.upper)
            activity = rows.A @ (2 * point - last) - duals / dual_step
            duals = dual_step * (activity.clip(rows.lower, rows.upper) - activity)
        yield Guess(point, duals * scale / row_scale)


def _levelled(program: Program, guess: Guess) -> Guess:
    """The nearest guess without the small slopes towards far bounds that a solver leaves."""
    guess = program.usable(guess)
    n = len(guess.point)
    level = np.zeros(n, dtype=bool)
    for _ in range(_LEVELLING_PASSES):
        slopes = program.slopes(guess)
        level |= program.leads_past(slopes, _FAR) & (slopes != 0)
        if not level.any():
            break
        # An inequality's dual moves in proportion to its size, so that it keeps its sign.
        rows = program.rows
        size = abs(guess.duals).astype(float)
        relative_size = size / (size.max(initial=0) or 1)
        freedom = np.where(rows.lower == rows.upper, 1.0, np.sqrt(relative_size))
        by_dual = -rows.A.T.astype(float) @ sp.diags_array(freedom)
        effect = sp.hstack([2 * program.coupled, by_dual], "csr")[level]
        change = lsqr(effect, -slopes[level].astype(float), atol=0, btol=0, conlim=0)[0]
        guess = program.usable(Guess(guess.point + change[:n], guess.duals + freedom * change[n:]))
    return guess


def _linear_program(costs: np.ndarray, rows: Rows, box: np.ndarray) -> Guess | None:
    """HiGHS's optimal point and duals, or None if it finds no optimum."""
    from scipy.optimize import linprog

    pick, limits, equalities = _standard_form(rows)
    A = sp.csr_array(pick @ rows.A)
    if not np.isfinite(np.r_[costs, limits, A.data]).all():  # scaling has overflowed
        return None
    found = linprog(
        costs,
        A_ub=A[equalities:],
        b_ub=limits[equalities:],
        A_eq=A[:equalities],
        b_eq=limits[:equalities],
        bounds=box,
        options={"time_limit": _SECONDS},
    )
    if found.status != 0:
        return None
    return Guess(found.x, pick.T @ np.r_[found.eqlin.marginals, found.ineqlin.marginals])


def _equilibrated(rows: Rows, largest: float = 1.0) -> tuple[Rows, np.ndarray]:
    """The rows in doubles, with a largest coefficient in 1..largest, and their divisors."""
    A = rows.A.astype(float)
    scale = abs(A).max(axis=1).toarray().ravel() if A.nnz else np.zeros(len(rows))
    scale[scale == 0] = 1
    scale /= scale.clip(1, largest)
    lower = (rows.lower / scale).astype(float)
    upper = (rows.upper / scale).astype(float)
    return Rows(sp.csr_array(sp.diags_array(1 / scale) @ A), lower, upper), scale


def _standard_form(rows: Rows) -> tuple[sp.csr_array, np.ndarray, int]:
    """P, b and k such that the rows are P A x <= b, with equality in the first k."""
    equal = rows.lower == rows.upper
    eye = sp.eye_array(len(rows), format="csr")
    pick, limits = Rows(eye, rows.lower, rows.upper)[~equal].one_sided()
    limits = np.r_[rows.upper[equal], limits].astype(float)
    return sp.vstack([eye[equal], pick], "csr"), limits, int(equal.sum())
