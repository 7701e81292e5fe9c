"""Quadratic models whose helpers are defined by rows, in the ways that people type them."""

import itertools
from collections import Counter

import numpy as np
from structured_models import cube

from qp01conv import Model

INF = np.inf
PRODUCTS = "mccormick", "summed", "range", "negated", "or", "long", "equation"
LINEAR_GATES = (*PRODUCTS[:-1], "xor")
GATES = (*LINEAR_GATES, "equation", "xor equation")


def _gate(kind, a, b, c, y):
    """The gate's function, and its rows as (linear terms, coefficient of a b, lower, upper)."""
    return {
        "mccormick": (
            lambda x: x[a] * x[b],
            [({y: 1, a: -1}, 0, -INF, 0), ({y: -1, b: 1}, 0, 0, INF),
             ({a: 1, b: 1, y: -1}, 0, -INF, 1)],
        ),
        "summed": (
            lambda x: x[a] * x[b],
            [({y: 2, a: -1, b: -1}, 0, -INF, 0), ({a: 0.3, b: 0.3, y: -0.3}, 0, -INF, 0.3)],
        ),
        "range": (lambda x: x[a] * x[b], [({a: 1, b: 1, y: -2}, 0, 0, 1)]),
        "negated": (
            lambda x: x[a] * (1 - x[b]),
            [({y: 1, a: -1}, 0, -INF, 0), ({y: 1, b: 1}, 0, -INF, 1),
             ({a: 1, b: -1, y: -1}, 0, -INF, 0)],
        ),
        "or": (
            lambda x: np.maximum(x[a], x[b]),
            [({y: 2, a: -1, b: -1}, 0, 0, INF), ({a: 1, b: 1, y: -1}, 0, 0, INF)],
        ),
        "long": (
            lambda x: x[a] * x[b] * x[c],
            [*(({y: 1, k: -1}, 0, -INF, 0) for k in (a, b, c)),
             ({a: 1, b: 1, c: 1, y: -1}, 0, -INF, 2)],
        ),
        "xor": (
            lambda x: abs(x[a] - x[b]),
            [({a: 1, b: 1, y: 1}, 0, -INF, 2), ({a: 1, b: 1, y: -1}, 0, 0, INF),
             ({a: 1, b: -1, y: 1}, 0, 0, INF), ({a: -1, b: 1, y: 1}, 0, 0, INF)],
        ),
        "equation": (lambda x: x[a] * x[b], [({y: -1}, 1, 0, 0)]),
        "xor equation": (lambda x: abs(x[a] - x[b]), [({a: 1, b: 1, y: -1}, -2, 0, 0)]),
    }[kind]  # fmt: skip


def gated_model(seed, n=8, helpers=10, kinds=GATES, with_rows=None):
    """A model in shuffled columns and random units, and all its feasible points as rows."""
    random = np.random.default_rng(seed)
    size = n + helpers
    values = list(cube(n).T.astype(float))
    rows = []
    for y in range(n, size):
        inputs = random.choice(y if random.random() < 0.25 else min(n, 6), 3, replace=False)
        function, own = _gate(random.choice(kinds), *inputs, y)
        values.append(function(values))
        rows += [(*row, tuple(inputs[:2])) for row in own]
    points = np.array(values).T
    if seed % 2 if with_rows is None else with_rows:
        some = points[random.integers(len(points))]
        count = some[:n].sum()
        rows.append((dict.fromkeys(range(n), 1), 0, count, count + seed % 3, (0, 1)))
        weights = (random.integers(0, 6, size) / 3).round(7)
        rows.append((dict(enumerate(weights)), 0, -INF, weights @ some + 0.1, (0, 1)))

    A = np.zeros((len(rows), size))
    products = {}
    for row, (terms, product, _, _, pair) in enumerate(rows):
        A[row, list(terms)] = list(terms.values())
        if product:
            products[row] = np.zeros((size, size))
            products[row][pair] = product
    Q = random.normal(0, 9, (size + 1, size)) * (random.random((size + 1, size)) < 0.5)
    Q = Q.round() if seed % 4 < 2 else Q * 10.0 ** random.integers(-7, 8)
    order = random.permutation(size)
    model = Model(
        Q[order][:, order],
        Q[-1],
        A=A[:, order],
        row_lower=[row[2] for row in rows],
        row_upper=[row[3] for row in rows],
        quadratic_rows={row: P[order][:, order] for row, P in products.items()},
    )
    points = points[:, order]
    activities = np.array([model.activities(x) for x in points])
    holds = (activities >= model.row_lower - 1e-9) & (activities <= model.row_upper + 1e-9)
    return model, points[holds.all(axis=1)]


def costs_of(model, points):
    return (points @ model.Q.toarray() * points).sum(axis=1) + points @ model.q


def spin_terms(random, n, count, degree):
    """Random products of spins, multiplied out in binaries."""
    terms = Counter({(i,): 0 for i in range(n)})
    for _ in range(count):
        spins = sorted(random.choice(n, degree, replace=False).tolist())
        weight = int(random.integers(-5, 6))
        for size in range(degree + 1):
            for part in itertools.combinations(spins, size):
                terms[part] += weight * (-2) ** size
    return dict(terms)


def picture(side, seed=0):
    """Noisy pixels, with a reward for each square of four that are all black or all white."""
    random = np.random.default_rng(seed)
    terms = Counter({(i,): int(random.choice([-9, 9])) for i in range(side**2)})
    for i, j in np.ndindex(side - 1, side - 1):
        square = [i * side + j + step for step in (0, 1, side, side + 1)]
        terms[tuple(square)] -= 11
        for size in range(5):
            for part in itertools.combinations(square, size):
                terms[part] -= 11 * (-1) ** size
    return Model(dict(terms))
