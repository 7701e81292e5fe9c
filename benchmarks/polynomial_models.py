"""Small seeded polynomials in binaries, with rows and in random units, and their values.

The values come from the products as they are drawn, and nothing here is multiplied out by the
package, so that its mistakes are not repeated.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.user_models import Case
from qp01conv import Model

MOST_DEGREE = 5
# A coefficient and its factors. The factor i stands for x[i], and ~i for 1 - x[i].
Sum = list[tuple[float, tuple[int, ...]]]


@dataclass(frozen=True, eq=False)
class Row:
    terms: Sum
    relation: str  # <=, >= or =
    side: float
    is_broken: np.ndarray  # by point number

    @property
    def is_linear(self) -> bool:
        return all(len(factors) == 1 for _, factors in self.terms)


@dataclass(frozen=True, eq=False)
class PolynomialCase(Case):
    objective: Sum  # without the constant
    rows: list[Row]

    @property
    def names(self) -> list[str]:
        return [f"x{i + 1}" for i in range(self.binaries)]

    def with_rows(self, rows: list[Row]) -> "PolynomialCase":
        model = _model(self.objective, self.constant, self.sign, rows, self.binaries)
        values = _values(self.objective, rows, self.binaries)
        return replace(self, model=model, values=values, rows=rows)


def draw(seed: int, decades: float = 6) -> PolynomialCase:
    """The objective and each row may be multiplied by up to 10**decades, or by its inverse."""
    random = np.random.default_rng([seed, MOST_DEGREE])
    n = int(random.integers(15, 19) if seed % 8 == 7 else random.integers(5, 11))
    degree = int(random.integers(3, MOST_DEGREE + 1))
    inside = int(random.integers(2**n))  # a point at which the rows' sides are chosen

    def unit() -> float:
        exponent = random.uniform(-decades, decades)
        return float(random.choice([1.0, 10.0 ** round(exponent), 10.0**exponent]))

    kind = str(random.choice(["whole", "cents", "real"]))
    objective = _products(random, n, degree, int(random.integers(n // 2, 2 * n)), most=20)
    objective += [(float(random.integers(1, 9) * random.choice([-1, 1])), (i,)) for i in range(n)]
    if kind == "real":
        objective = [(value * random.uniform(0.5, 1.5), factors) for value, factors in objective]
    scale = {"whole": 1.0, "cents": 0.01, "real": unit()}[kind]
    objective = _times(scale, objective)
    constant = scale * float(random.choice([0, 0, 7, -1e4]))

    rows = []
    for _ in range(random.integers(0, 4)):
        row = _whole_row(random, n, degree, inside)
        factor = unit()
        rows.append(replace(row, terms=_times(factor, row.terms), side=factor * row.side))
    values = _values(objective, rows, n)
    sign = int(random.choice([1, -1]))
    label = f"seed {seed}: {n} binaries, degree {degree}, {kind}, {len(rows)} rows"
    model = _model(objective, constant, sign, rows, n)
    step = 0.0 if kind == "real" else scale
    return PolynomialCase(label, model, n, step, values, constant, objective, rows)


def expression(terms: Sum, x: Sequence[Any]) -> Any:
    """The sum in a library's own variables."""
    return sum(
        math.prod((x[i] if i >= 0 else 1 - x[~i] for i in factors), start=value)
        for value, factors in terms
    )


def related(left: Any, row: Row) -> Any:
    if row.relation == "=":
        return left == row.side
    return left <= row.side if row.relation == "<=" else left >= row.side


def multiplied_out(terms: Sum) -> dict[tuple[int, ...], float]:
    parts = defaultdict(list)
    for value, factors in terms:
        plain = [i for i in factors if i >= 0]
        negated = [~i for i in factors if i < 0]
        for size in range(len(negated) + 1):
            for chosen in itertools.combinations(negated, size):
                parts[tuple(sorted([*plain, *chosen]))].append((-1) ** size * value)
    return {key: math.fsum(values) for key, values in parts.items()}


def sides(rows: list[Row]) -> dict[str, list[float]]:
    return {
        "row_lower": [-np.inf if row.relation == "<=" else row.side for row in rows],
        "row_upper": [np.inf if row.relation == ">=" else row.side for row in rows],
    }


def _products(random: np.random.Generator, n: int, degree: int, count: int, most: int) -> Sum:
    """The first product has the full degree."""
    negated_share = random.choice([0, 0.3, 0.9], p=[0.5, 0.4, 0.1])
    terms: Sum = []
    for size in [degree, *random.integers(1, degree + 1, count - 1)]:
        chosen = random.choice(n, size, replace=False).tolist()
        factors = tuple(~i if random.random() < negated_share else i for i in chosen)
        terms.append((float(random.integers(1, most + 1) * random.choice([-1, 1])), factors))
    return terms


def _whole_row(random: np.random.Generator, n: int, degree: int, inside: int) -> Row:
    """It holds at the point numbered `inside`, but for one row in ten."""
    if random.random() < 0.4:
        most = random.choice([1, 9])
        terms: Sum = [(float(random.integers(1, most + 1)), (i,)) for i in range(n)]
    else:
        terms = _products(random, n, degree, int(random.integers(2, 7)), most=5)
    relation = str(random.choice(["<=", ">=", "="], p=[0.4, 0.4, 0.2]))
    shift = random.integers(-4, 5) if random.random() < 0.1 else 0
    activities = _table(terms, n)
    side = float(activities[inside] + shift)
    is_broken = {"<=": activities > side, ">=": activities < side, "=": activities != side}
    return Row(terms, relation, side, is_broken[relation])


def _values(objective: Sum, rows: list[Row], n: int) -> np.ndarray:
    values = _table(objective, n)
    for row in rows:
        values[row.is_broken] = np.nan
    return values


def _times(factor: float, terms: Sum) -> Sum:
    return [(factor * value, factors) for value, factors in terms]


def _table(terms: Sum, n: int) -> np.ndarray:
    """The value at every point, numbered with x1 as the lowest bit, in extended precision."""
    points = np.arange(2**n)
    values = np.zeros(2**n, np.longdouble)
    for value, factors in terms:
        ones = sum(1 << i for i in factors if i >= 0)
        zeros = sum(1 << ~i for i in factors if i < 0)
        values[points & (ones | zeros) == ones] += value
    return values


def _model(objective: Sum, constant: float, sign: int, rows: list[Row], n: int) -> Model:
    names = [f"x{i + 1}" for i in range(n)]

    def by_names(terms: Sum) -> dict[tuple[str, ...], float]:
        return {tuple(names[i] for i in key): value for key, value in multiplied_out(terms).items()}

    return Model(
        by_names(objective),
        constant=constant,
        sense="min" if sign == 1 else "max",
        A=np.zeros((len(rows), n)),
        quadratic_rows={k: by_names(row.terms) for k, row in enumerate(rows)},
        variable_names=names,
        **sides(rows),
    )
