"""Small seeded models as users make them, and their optima by enumeration in exact arithmetic.

Nothing here comes from the package but the Model class, so that its mistakes are not repeated.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qp01conv import Model

OBJECTIVES = ("whole", "cents", "real", "penalty", "cents penalty", "tiny", "tiny real", "huge")
ROWS = ("none", "count", "thirds", "repeated", "budget", "cents budget", "big-M", "quadratic")
Row = tuple[np.ndarray, float, float]


@dataclass(frozen=True, eq=False)
class Case:
    """`model` may hold its objective in a row, or have a continuous variable after the binaries."""

    label: str
    model: Model
    binaries: int
    step: float  # 0 where the objective has none that "optimal" must resolve
    values: np.ndarray  # without the constant, by point number; NaN where infeasible
    constant: float

    @property
    def sign(self) -> int:
        return 1 if self.model.sense == "min" else -1

    @property
    def optimum(self) -> float | None:
        """Without the constant."""
        costs = self.sign * self.values[~np.isnan(self.values)]
        return float(self.sign * costs.min()) if len(costs) else None

    def value_at(self, point: np.ndarray) -> float:
        bits = np.round(point[: self.binaries]).astype(int)
        return float(self.values[bits @ 2 ** np.arange(self.binaries)])


def draw(seed: int) -> Case:
    random = np.random.default_rng(seed)
    # One model in eight is too large for the tree to enumerate at its root.
    n = int(random.integers(18, 20) if seed % 8 == 7 else random.integers(4, 13))
    objective = str(random.choice(OBJECTIVES))
    kinds = [str(kind) for kind in random.choice(ROWS, random.integers(1, 3), replace=False)]
    inside = random.integers(0, 2, n)
    Q, q, constant, step = _objective(objective, random, inside)
    rows, quadratic = [], {}
    for kind in kinds:
        if kind == "quadratic":
            quadratic[len(rows)] = P = np.triu(random.integers(-3, 4, (n, n)), 1)
            rows.append((np.zeros(n), -np.inf, inside @ P @ inside + random.integers(3)))
        else:
            rows += _rows(kind, random, inside)
    A = np.reshape([row[0] for row in rows], (len(rows), n))
    lower, upper = (np.array([row[k] for row in rows], dtype=float) for k in (1, 2))
    values = _enumerated(Q, q, A, lower, upper, quadratic)
    sign = int(random.choice([1, -1]))
    model = Model(
        sign * Q,
        sign * q,
        constant=sign * constant,
        sense="min" if sign == 1 else "max",
        A=A,
        row_lower=lower,
        row_upper=upper,
        quadratic_rows=quadratic,
    )
    shape = str(random.choice(["plain", "in a row", "switch"], p=[0.7, 0.15, 0.15]))
    if shape == "switch" and objective not in ("whole", "cents", "real"):
        shape = "plain"
    if shape == "in a row":
        model = _in_a_row(model)
    elif shape == "switch":
        model, values, step = _with_switch(model, sign, random), values + _switch_gain(n), 0.0
    label = f"seed {seed}: {n} binaries, {objective}, {' and '.join(kinds)}, {shape}"
    return Case(label, model, n, step, sign * values, sign * constant)


def _objective(
    kind: str, random: np.random.Generator, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    n, unit = len(inside), 0.01 if "cents" in kind else 1.0
    most = round(20 / unit)
    Q = np.triu(random.integers(-most, most + 1, (n, n)), 1) * unit
    q = random.integers(-most, most + 1, n) * unit
    constant = float(random.choice([0, 0, 1e3, -1e7, 1e9, 1e12]))
    if "real" in kind or kind == "huge":
        Q, q, unit = np.triu(random.normal(0, 9, (n, n)), 1), random.normal(0, 9, n), 0.0
    if "penalty" in kind:
        weight, a = (
            10.0 ** random.integers(2, 6 if "cents" in kind else 8),
            random.integers(1, 99, n),
        )
        side = a @ inside
        Q, q = Q + weight * np.outer(a, a), q - 2 * weight * side * a
        constant = float(random.choice([0, weight * side**2]))
    if "tiny" in kind or kind == "huge":
        factor = 10.0 ** (random.integers(6, 10) if kind == "huge" else -random.integers(4, 9))
        return factor * Q, factor * q, 0.0, 0.0
    return Q, q, constant, unit


def _rows(kind: str, random: np.random.Generator, inside: np.ndarray) -> list[Row]:
    n = len(inside)

    def row(coefficients: np.ndarray, side: float) -> Row:
        lower, upper = [(side, side), (-np.inf, side), (side, np.inf)][random.integers(3)]
        return coefficients, lower, upper

    if kind == "count":
        return [row(np.ones(n), inside.sum())]
    if kind in ("thirds", "repeated"):
        whole, parts = random.integers(0, 5, n), random.choice([3, 7, 9, 11])
        _, lower, upper = exact = row(whole, whole @ inside)
        decimals = random.integers(6, 13)
        rounded = tuple(np.round(x / parts, decimals) for x in (whole, lower, upper))
        return [exact, rounded] if kind == "repeated" else [rounded]  # type: ignore[list-item]
    if "budget" in kind:
        unit = 0.01 if "cents" in kind else 1.0
        large = random.integers(1, 5, n) * 10.0 ** random.integers(5, 8)
        return [(large + unit * random.integers(0, 3, n), -np.inf, large @ inside)]
    if kind == "big-M":
        coefficients = random.integers(0, 9, n) * random.choice([1.0, 0.37])
        coefficients[random.integers(n)] = -(10.0 ** random.integers(5, 10))
        return [(coefficients, -np.inf, float(random.integers(0, 6)))]
    return []


def _enumerated(
    Q: np.ndarray,
    q: np.ndarray,
    A: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    quadratic: dict[int, np.ndarray],
) -> np.ndarray:
    """Feasible as docs/guarantees.md defines it."""
    values = _table(Q, q)
    for row, (a, low, high) in enumerate(zip(A, lower, upper, strict=True)):
        activity = _table(quadratic.get(row, 0 * Q), a)
        in_cents = all(100 % Fraction(str(round(x, 13))).denominator == 0 for x in a.tolist())
        size = min(1, 10 * abs(a).max())
        below, above = (
            1e-6 if in_cents else 1.001e-6 * max(size, abs(side)) if np.isfinite(side) else 0
            for side in (low, high)
        )
        values[(activity < low - below) | (activity > high + above)] = np.nan
    return values


def _table(Q: np.ndarray, q: np.ndarray) -> np.ndarray:
    """x'Qx + q'x at every point, numbered with x1 as the lowest bit, in extended precision."""
    values = np.zeros(1, np.longdouble)
    for i in range(len(q)):
        rise = np.array([np.longdouble(q[i]) + Q[i, i]])
        for j in range(i):
            rise = np.r_[rise, rise + Q[i, j] + Q[j, i]]
        values = np.r_[values, values + rise]
    return values


def _widened(model: Model, row: np.ndarray, sides: tuple[float, float], lower: float) -> dict:
    """The arguments for a model with one more continuous variable and one more row."""
    return {
        "A": np.vstack([np.pad(model.A.toarray(), ((0, 0), (0, 1))), row]),
        "row_lower": np.r_[model.row_lower, sides[0]],
        "row_upper": np.r_[model.row_upper, sides[1]],
        "quadratic_rows": {r: np.pad(P.toarray(), (0, 1)) for r, P in model.quadratic_rows.items()},
        "lower": np.r_[model.lower, lower],
        "upper": np.r_[model.upper, 7.5 if lower == 0 else np.inf],
        "integer": np.r_[model.integer, False],
        "sense": model.sense,
        "constant": model.constant,
    }


def _in_a_row(model: Model) -> Model:
    sides = (-np.inf, 0) if model.sense == "min" else (0, np.inf)
    parts = _widened(model, np.r_[model.q, -1], sides, -np.inf)
    parts["quadratic_rows"][model.num_rows] = np.pad(model.Q.toarray(), (0, 1))
    return Model(q=np.r_[0 * model.q, 1], **parts)


def _with_switch(model: Model, sign: int, random: np.random.Generator) -> Model:
    """A variable y in 0..7.5 that pays 2 a unit, with y <= M x1."""
    row = np.r_[-(10.0 ** random.integers(2, 9)), np.zeros(model.num_variables - 1), 1]
    parts = _widened(model, row, (-np.inf, 0), 0)
    return Model(np.pad(model.Q.toarray(), (0, 1)), np.r_[model.q, -2 * sign], **parts)


def _switch_gain(n: int) -> np.ndarray:
    return -15.0 * (np.arange(2**n) & 1)
