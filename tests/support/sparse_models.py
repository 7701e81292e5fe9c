"""Small sparse and convex models with awkward data, and the value of every point."""

import numpy as np
import pytest

from qp01conv import Model

DATA = ("signs", "whole", "cents", "real", "tiny", "lopsided")


def weights(random, kind, size):
    if kind == "signs":
        return random.choice([-1.0, 1.0], size)
    if kind in ("real", "tiny"):
        return random.normal(size=size) * (1e-7 if kind == "tiny" else 1)
    whole = random.integers(-99, 100, size).astype(float)
    if kind == "lopsided":
        return whole * 10.0 ** random.choice([0, 0, 7], size)
    return whole * (0.01 if kind == "cents" else 1)


def sparse_model(seed, n=13, degree=4.0):
    """Odd seeds are cut problems, and every third has a row."""
    random, kind = np.random.default_rng(seed), DATA[seed // 2 % len(DATA)]
    W = np.triu(weights(random, kind, (n, n)) * (random.random((n, n)) < degree / n), 1)
    q = (W + W.T).sum(axis=1) + (0 if seed % 2 else weights(random, kind, n))
    rows = {"A": [(np.arange(n) < 5) / 3], "row_upper": 0.666667} if seed % 3 == 0 else {}
    return Model(-2 * W, q, constant=7, sense=("min", "max")[seed // 4 % 2], **rows)


def convex_model(seed, n=13):
    """Of rank 4, with its entries rounded to ten digits, under two budgets."""
    random, scale = np.random.default_rng(seed), (1, 1e-6, 1e5)[seed % 3]
    factor, A = random.normal(size=(4, n)), random.integers(1, 900, (2, n))
    q = random.normal(size=n) * (seed % 4 > 0)
    Q = (factor.T @ factor).round(10)
    return Model(scale * Q, scale * q, A=A, row_upper=A.sum(axis=1) / 2 + 0.25)


def all_values(model):
    """The feasible points, and their objectives."""
    n = model.num_variables
    points = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(float)
    points = points[(points @ model.A.T <= model.row_upper + 1e-6).all(axis=1)]
    return points, ((points @ model.Q) * points).sum(axis=1) + points @ model.q + model.constant


def best_value(model):
    values = all_values(model)[1]
    return values.min() if model.sense == "min" else values.max()


def close_to(value, model):
    return pytest.approx(value, rel=0, abs=1e-13 * (abs(model.Q).sum() + abs(model.constant)))
