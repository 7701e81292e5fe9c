"""QUBOs with penalties: small random ones, and a comparison of the presolve step with enumeration.

python -m benchmarks.penalty_models --count 3000
"""

import argparse
import itertools
import json
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

import qp01conv
from qp01conv import Model, tolerances
from qp01conv.conversion import pipeline
from qp01conv.formats.report import Report
from qp01conv.options import Options
from qp01conv.presolve.penalties.step import Penalties
from qp01conv.verification import verify
from qp01conv.verification.penalties import with_penalties_as_rows
from qp01conv.verification.polynomials import Polynomials


@dataclass
class Qubo:
    """A minimisation that is built term by term, as a modeller would."""

    size: int
    terms: Counter = field(default_factory=Counter)  # by the sorted variables that they multiply

    def add(self, value: float, *variables: int) -> None:
        self.terms[tuple(sorted(set(map(int, variables))))] += value

    def equation(self, weight: float, columns: Sequence[int], a: Sequence[float], b: float) -> None:
        self.add(weight * b * b)
        for i, a_i in zip(columns, a, strict=True):
            self.add(weight * a_i * (a_i - 2 * b), i)
        for (i, a_i), (j, a_j) in itertools.combinations(zip(columns, a, strict=True), 2):
            self.add(2 * weight * a_i * a_j, i, j)

    def count(self, weight: float, columns: Sequence[int], b: float = 1) -> None:
        self.equation(weight, columns, [1] * len(columns), b)

    def with_slack(
        self, weight: float, columns: Sequence[int], a: Sequence[float], b: int, bits: Sequence[int]
    ) -> None:
        self.size += len(bits)
        self.equation(weight, [*columns, *range(self.size - len(bits), self.size)], [*a, *bits], b)

    def model(self) -> Model:
        Q = np.zeros((self.size, self.size))
        for variables, value in self.terms.items():
            if variables:
                Q[variables[0], variables[-1]] += value
        return Model(Q - np.diag(Q.diagonal()), Q.diagonal(), constant=self.terms[()])


def slack_bits(most: int) -> list[int]:
    """Their sums are 0..most, as in dimod."""
    powers = [2**k for k in range(most.bit_length() - 1)]
    return [*powers, most - sum(powers)]


Weight = Callable[[], float]


def _count(rng: np.random.Generator, weight: Weight) -> tuple[Qubo, int]:
    qubo = Qubo(n := int(rng.integers(4, 13)))
    for _ in range(rng.choice([1, 1, 2])):
        columns = rng.permutation(n)[: rng.integers(3, n + 1)]
        qubo.count(weight(), columns, rng.integers(1, len(columns)) + 0.5 * (rng.random() < 0.1))
    return qubo, n


def _choices(rng: np.random.Generator, weight: Weight) -> tuple[Qubo, int]:
    groups = np.arange(12).reshape(-1, rng.choice([3, 4]))[: rng.integers(2, 5)]
    qubo = Qubo(groups.size)
    for group in groups:
        qubo.count(weight(), group)
    for _ in range(rng.choice([0, 0, 2, 6])):
        i, j = rng.choice(groups.size, 2, replace=False)
        qubo.add(weight(), i, j)
    if rng.random() < 0.3:
        qubo.with_slack(weight(), groups[:, 0], rng.integers(1, 4, len(groups)), 3, [1, 2])
    return qubo, groups.size


def _assignment(rng: np.random.Generator, weight: Weight) -> tuple[Qubo, int]:
    cells = np.arange(3 * rng.choice([3, 3, 4])).reshape(3, -1)
    qubo, columns_may_be_empty = Qubo(cells.size), cells.size > 9 and rng.random() < 0.8
    for line in cells:
        qubo.count(weight(), line)
    for line in cells.T[int(rng.random() < 0.1) :]:
        qubo.count(weight(), line, 0.5 if columns_may_be_empty else 1)
    return qubo, cells.size


def _conflicts(rng: np.random.Generator, weight: Weight) -> tuple[Qubo, int]:
    qubo, implications = Qubo(n := int(rng.integers(5, 13))), rng.choice([0, 0.4])
    for _ in range(rng.integers(2, 2 * n)):
        (i, j), price = rng.choice(n, 2, replace=False), weight()
        if rng.random() < implications:
            qubo.add(price, i)
            qubo.add(-price, i, j)
        else:
            qubo.add(price, i, j)
    return qubo, n


def _knapsacks(rng: np.random.Generator, weight: Weight) -> tuple[Qubo, int]:
    rows = rng.choice([1, 1, 2])
    qubo = Qubo(n := int(rng.integers(4, 11 if rows == 1 else 9)))
    for _ in range(rows):
        a = rng.integers(1, 7, n) * np.where(rng.random(n) < rng.choice([0, 0.3]), -1, 1)
        b = int(rng.integers(2, 16 if rows == 1 else 8))
        # Some have too few bits, bits that skip values, or none.
        bits = [slack_bits(b), slack_bits(b), [1, 2, 4], [1, 2], [1, 4], []][rng.integers(6)]
        sign = rng.choice([1, 1, -1])
        qubo.with_slack(weight(), range(n), a, b, [sign * bit for bit in bits])
    return qubo, n


def draw(rng: np.random.Generator) -> Model:
    """At most 14 binaries. Some penalties are too weak, and some are not quite squares."""
    strength, varies = rng.choice([1.5, 4, 10, 30, 200, 1e4]), rng.random() < 0.3

    def weight() -> float:
        return strength * (rng.choice([1, 2, 3, 10]) if varies else 1)

    kinds = _count, _choices, _assignment, _conflicts, _knapsacks, _knapsacks
    qubo, n = kinds[rng.integers(len(kinds))](rng, weight)
    low, high = [(-9, 10), (0, 10), (-9, 1)][rng.integers(3)]
    digits, density = rng.choice([0, 0, 2, 15]), rng.choice([0, 0.3, 1])
    for variables in itertools.combinations_with_replacement(range(n), 2):
        if rng.random() < (0.8 if variables[0] == variables[1] else density):
            qubo.add(round(rng.uniform(low, high - 1), digits), *variables)
    if rng.random() < 0.2:
        qubo.add(rng.choice([-1, 1]) * rng.choice([1e-3, 1, strength]), *rng.choice(qubo.size, 2))
    return _disguised(rng, qubo.model())


def _disguised(rng: np.random.Generator, model: Model) -> Model:
    """In another order, scale and sense; perhaps rounded, with a row, or with a fixed variable."""
    n, sign = model.num_variables, rng.choice([1, -1])
    order, scale = rng.permutation(n), sign * rng.choice([1, 1, 1, 1e-6, 0.01, 1 / 3, np.pi, 1e5])
    Q, q = 2 * scale * model.Q.toarray()[np.ix_(order, order)], scale * model.q[order]
    if rng.random() < 0.15:
        Q, q = (np.vectorize(lambda value: float(f"{value:.6g}"))(part) for part in (Q, q))
    constant = scale * model.constant * (rng.random() < 0.7)
    model = Model(Q / 2, q, constant=constant, sense="min" if sign > 0 else "max")
    inside = rng.integers(2, size=n)
    if rng.random() < 0.25:
        a = rng.integers(-2, 4, n) * (rng.random(n) < 0.4)
        lower = rng.choice([-np.inf, a @ inside])
        model = Model(
            **{
                **vars(model),
                "A": a[None],
                "row_names": None,
                "row_lower": lower,
                "row_upper": a @ inside,
            }
        )
    if rng.random() < 0.1:
        is_fixed = np.arange(n) == 0
        model = model.replace(lower=is_fixed * inside, upper=np.where(is_fixed, inside, 1))
    return model


def costs(model: Model, points: np.ndarray) -> np.ndarray:
    """The objective as a minimisation; infinite where a point is not feasible."""
    x, activities = points.astype(np.longdouble), points @ model.A.T
    values = ((x @ model.Q) * x).sum(axis=1) + x @ model.q + model.constant
    is_feasible = ((activities >= model.row_lower) & (activities <= model.row_upper)).all(axis=1)
    is_feasible &= ((points >= model.lower) & (points <= model.upper)).all(axis=1)
    return np.where(is_feasible, values if model.sense == "min" else -values, np.inf)


def corners(n: int) -> np.ndarray:
    return 1.0 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)


def check_step(model: Model) -> Penalties | None:
    """Raises AssertionError or CheckError if the step, its replay or its proof is wrong."""
    step = Penalties.find(model, Options(reduce=True))
    if step is None:
        return None
    points, precision = corners(model.num_variables), tolerances.Precision.of(model)
    values = costs(model, points)
    noise = 4 * tolerances.ROUNDING * (precision.magnitude + abs(model.constant))
    sample = np.r_[values.argmin(), np.flatnonzero(np.isfinite(values))[:: 1 + len(points) // 8]]
    images = np.array([step.forward(point) for point in points[sample]])
    after = costs(step.after, images)
    assert (after <= values[sample] + noise).all(), "a point is lost on the way forward"
    back = costs(model, np.array([step.back(image) for image in images]))
    assert (abs(back - after) <= noise).all(), "a point changes its value on the way back"
    if step.after.num_variables <= 16:
        best = costs(step.after, corners(step.after.num_variables)).min()
        assert abs(best - values.min()) <= noise, "the optimum has changed"

    record = json.loads(json.dumps(step.record()))
    report = Report(content={"penalties": record})
    verified = with_penalties_as_rows(model, Polynomials.objective(model), report)[0]
    for other in (Penalties.replay(model, record).after, verified):
        assert other.variable_names == step.after.variable_names
        assert (other.A != step.after.A).nnz == 0
        assert (abs(costs(other, images) - after) <= noise).all()
    return step


def check_solve(model: Model) -> None:
    best, answer = costs(model, corners(model.num_variables)).min(), qp01conv.solve(model)
    precision = tolerances.Precision.of(model)
    gap = precision.gap(precision.cost(precision.sign * float(best)))
    assert answer.status == "optimal", answer.message
    assert precision.sign * answer.objective - best <= gap, "the answer is not the optimum"


def check_file(model: Model) -> None:
    conversion = pipeline.convert(model, Options(reduce=True))
    content, result = json.loads(json.dumps(conversion.presolved.records())), conversion.result
    verify(model, result.model, Report(bound=result.bound, content=content))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, outcomes = parser.parse_args(), Counter[str]()
    warnings.simplefilter("ignore", qp01conv.ModelWarning)
    for seed in range(arguments.first, arguments.first + arguments.count):
        model = draw(np.random.default_rng(seed))
        try:
            if step := check_step(model):
                check_solve(model)
                check_file(model)
        except (AssertionError, qp01conv.Error) as error:
            print(f"seed {seed}: {error}", flush=True)
            outcomes["wrong"] += 1
            continue
        has_rows = step is not None and len(step.rows) > 0
        outcomes["with rows" if has_rows else "unchanged"] += 1
        if has_rows:
            outcomes["with rows that may be broken"] += bool(step.excess[:, step.rows].any())
            outcomes.update({f"proved by {claim['argument']}" for claim in step.proof})
    print(*(f"{count:6} {outcome}" for outcome, count in sorted(outcomes.items())), sep="\n")
    raise SystemExit(outcomes["wrong"] > 0)


if __name__ == "__main__":
    main()
