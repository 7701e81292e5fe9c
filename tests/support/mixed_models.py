"""Small mixed models as users write them, and their optima by enumeration."""

import itertools

import clarabel
import numpy as np
import scipy.sparse as sp

from qp01conv import Model
from qp01conv.core.conditions import Indicator, SemiContinuous, Sos, located, sos, with_conditions

SWITCHES = ("upper", "buy-in", "two-sided", "complement", "semi", "indicator", "sos", "group")
KINDS = (*SWITCHES, "risk", "integers", "integer-rows", "logic")


def draw(seed: int) -> Model:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    if kind in ("integers", "integer-rows"):
        model = _integers(random, with_products_in_rows=kind == "integer-rows")
    else:
        model = _logic(random) if kind == "logic" else _switched(random, kind)
    scale = random.choice([1, 1, 1e-6, 1e4]) * random.choice([1, 1, -1])
    costs = {"Q": scale * model.Q, "q": scale * model.q, "sense": "min" if scale > 0 else "max"}
    return model.replace(**costs, constant=random.choice([0, 7]) * scale, name=kind)


def _covariance(random: np.random.Generator, n: int) -> np.ndarray:
    """Full, singular, or a factor model; rounded if that leaves it convex."""
    shape = random.integers(3)
    F = random.normal(size=(n, (2 * n, 2, 2)[shape]))
    Q = F @ F.T / F.shape[1] + np.diag(random.uniform(0.1, 1, n)) * (shape == 2)
    if shape == 1:
        Q[0, 0] += 1  # one variable has a square to spare
    return Q if shape == 1 else Q.round(6)


def _switched(random: np.random.Generator, kind: str) -> Model:
    n, k = 5, int(random.integers(2, 4))
    eye, ones, zeros = np.eye(n), np.ones(n), np.zeros(n)
    top = random.uniform(0.55, 1, n).round(3)
    buy_in = random.uniform(0.05, 0.3, n).round(3)
    is_free = kind in ("indicator", "sos") and random.random() < 0.5
    is_signed, is_complement = is_free or kind == "two-sided", kind in ("complement", "sos")
    rows = [(np.r_[ones, zeros][None], 1, 1)]
    rows.append((np.r_[zeros, ones][None], *((n - k, np.inf) if is_complement else (-np.inf, k))))
    if kind in ("upper", "buy-in", "two-sided", "risk"):
        rows.append((np.c_[eye, -np.diag(top * random.choice([1, 1, 1000]))], -np.inf, 0))
    if kind in ("buy-in", "two-sided"):
        rows.append((np.c_[eye, np.diag(top if is_signed else -buy_in)], 0, np.inf))
    if kind == "complement":
        rows.append((np.c_[eye, np.diag(top)], -np.inf, top))
    if kind == "group":
        rows.append((np.c_[eye + np.eye(n, k=1), -np.diag(2 * top)], -np.inf, 0))
        rows[1] = (np.r_[zeros, ones][None], -np.inf, k + 1)
    first = sum(len(A) for A, _, _ in rows)
    if kind == "indicator":
        rows.append((np.c_[eye, 0 * eye], 0, 0))
    Q, quadratic_rows = np.pad(_covariance(random, n) + is_free * eye, (0, n)), {}
    if kind == "risk":
        quadratic_rows = {first: np.pad(_covariance(random, n), (0, n))}
        rows.append((np.zeros((1, 2 * n)), -np.inf, random.uniform(0.3, 0.8)))
    if random.random() < 0.25 and not is_free:
        Q[n:, n:] = np.triu(random.normal(0, 0.1, (n, n)).round(2), 1)
    low = -np.inf if is_free else -top * is_signed + buy_in * (kind == "semi")
    model = Model(
        Q,
        np.r_[random.normal(0, 0.5, n), random.uniform(0, 0.1, n)].round(4) * random.integers(2),
        A=np.vstack([A for A, _, _ in rows]),
        row_lower=np.concatenate([np.broadcast_to(side, len(A)) for A, side, _ in rows]),
        row_upper=np.concatenate([np.broadcast_to(side, len(A)) for A, _, side in rows]),
        quadratic_rows=quadratic_rows,
        lower=np.r_[zeros + low, zeros],
        upper=np.r_[
            top + (np.inf if is_free or (kind == "semi" and k == 2) else 0), ones * (kind != "semi")
        ],
        integer=np.r_[zeros, ones],
    )
    sets = [sos(f"s{i}", 1, [(f"x{i + 1}", 1), (f"x{n + i + 1}", 2)]) for i in range(n)]
    indicators = {first + i: (n + i, 0) for i in range(n * (kind == "indicator"))}
    return with_conditions(model, sets * (kind == "sos"), indicators, range(n * (kind == "semi")))


def _integers(random: np.random.Generator, with_products_in_rows: bool) -> Model:
    n = 4
    lower = random.integers(-3, 3, n) * (np.arange(n) > 0)
    upper = lower + np.r_[1, random.integers(1, 7, n - 1)]
    A, point = (
        random.integers(-3, 6, (2, n)) / random.choice([1, 1, 3]),
        random.integers(lower, upper + 1),
    )
    P = random.integers(-3, 4, (n, n)) * with_products_in_rows
    sides = A.round(6) @ point + [0, point @ P @ point]
    return Model(
        random.integers(-9, 10, (n, n)),
        random.integers(-20, 21, n),
        A=A.round(6),
        row_lower=[sides[0] if random.random() < 0.4 else -np.inf, -np.inf],
        row_upper=sides + np.array([0, 3]),
        quadratic_rows={1: P},
        lower=lower,
        upper=upper,
    )


def _logic(random: np.random.Generator) -> Model:
    """Binaries and a semi-integer, under sets and indicators."""
    n, order = 8, random.permutation(7)
    Q = np.pad(random.integers(-9, 10, (7, 7)), (0, 1))
    A = random.integers(-2, 5, (3, n))
    A[[0, 1, 2], order[:3]] = 0
    model = Model(
        Q,
        random.integers(-9, 10, n),
        A=A,
        row_lower=[-np.inf, 3, 4],
        row_upper=[2.5, np.inf, 4],
        lower=[0] * 7 + [2],
        upper=[1] * 7 + [4],
    )
    members = [(f"x{i + 1}", float(w)) for w, i in enumerate(order)]
    sets = [sos("one", 1, members[:3]), sos("two", 2, members[3:])][: random.integers(1, 3)]
    indicators = {row: (int(order[row]), int(row != 1)) for row in range(3)}
    return with_conditions(model, sets, indicators, [7])


def optimum(model: Model) -> float | None:
    """Over every choice of the integers, and of what each condition allows; None if infeasible."""
    sign, integers = 1 if model.sense == "min" else -1, np.flatnonzero(model.integer)
    ranges = [np.arange(model.lower[i], model.upper[i] + 1) for i in integers]
    if model.integer.all():
        points = map(np.array, itertools.product(*ranges))
        best_first = sorted(points, key=model.objective, reverse=model.sense == "max")
        return next((model.objective(x) for x in best_first if not model.violation(x)), None)
    semis = [(c, columns[0]) for c, columns in located(model) if isinstance(c, SemiContinuous)]
    ranges += [np.arange(2)] * len(semis)
    best = np.inf
    for choice in itertools.product(*ranges):
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[integers] = upper[integers] = choice[: len(integers)]
        for (semi, i), on in zip(semis, choice[len(integers) :], strict=True):
            lower[i], upper[i] = (semi.lower, semi.upper) if on else (0, 0)
        for condition, (first, second) in ((c, x) for c, x in located(model) if len(x) == 2):
            if isinstance(condition, Sos) and lower[second]:
                lower[first] = upper[first] = 0
            if isinstance(condition, Indicator) and lower[first] == condition.value:
                lower[second] = upper[second] = 0
        best = min(best, _least_cost(model, sign, lower, upper))
    return None if best == np.inf else sign * best + model.constant


def _least_cost(model: Model, sign: int, lower: np.ndarray, upper: np.ndarray) -> float:
    """With the fixed variables as numbers."""
    free = lower < upper
    x, size = np.where(free, 0.0, lower), abs(model.Q).max() or 1.0
    Q, A = sign / size * model.Q.toarray(), model.A.toarray()
    rows = np.vstack([A[:, free], np.eye(free.sum())])
    low, high = (
        np.r_[model.row_lower - A @ x, lower[free]],
        np.r_[model.row_upper - A @ x, upper[free]],
    )
    if not free.any():
        return np.inf if model.violation(x) else sign * (model.objective(x) - model.constant)
    limits = np.r_[high, -low]
    matrix, sides = np.vstack([rows, -rows])[limits < np.inf], limits[limits < np.inf]
    cones = [clarabel.NonnegativeConeT(len(sides))]
    for row, P in model.quadratic_rows.items():
        values, vectors = np.linalg.eigh(P.toarray()[free][:, free])
        matrix = np.vstack([matrix, np.zeros(free.sum()), (vectors * np.sqrt(values.clip(0))).T])
        sides = np.r_[sides, np.sqrt(model.row_upper[row]), np.zeros(free.sum())]
        cones.append(clarabel.SecondOrderConeT(1 + free.sum()))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    slopes = (sign / size * model.q + 2 * Q @ x)[free]
    problem = sp.csc_matrix(np.triu(2 * Q[free][:, free])), slopes, sp.csc_matrix(matrix), sides
    found = clarabel.DefaultSolver(*problem, cones, settings).solve()
    if "Solved" not in str(found.status):
        return np.inf
    x[free] = found.x
    return sign * (model.objective(x) - model.constant)
