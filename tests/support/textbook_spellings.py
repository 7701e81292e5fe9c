"""Linearisations from the literature, at any size. Each names its own binaries x_..."""

import itertools

import numpy as np
import scipy.sparse as sp

from qp01conv import Model
from qp01conv.core.conditions import Indicator

INF = np.inf


class Builder:
    def __init__(self, n: int, seed: int = 0) -> None:
        self.n, self.random = n, np.random.default_rng(seed)
        self.variables, self.rows, self.conditions, self.products = [], [], [], []
        self.pairs = list(itertools.combinations(range(n), 2))
        self.W = np.triu(self.random.integers(1, 10, (n, n)), 1)

    def add(self, cost=0, lower=0, upper=1, integer=False, stem="y") -> int:
        self.variables.append((f"{stem}_{len(self.variables)}", cost, lower, upper, integer))
        return len(self.variables) - 1

    def binaries(self, *shape: int) -> np.ndarray:
        return np.reshape([self.add(integer=True, stem="x") for _ in np.ndindex(shape)], shape)

    def row(self, columns, values, lower=-INF, upper=INF) -> None:
        self.rows.append((columns, np.broadcast_to(values, len(columns)), lower, upper))

    def selection(self) -> np.ndarray:
        x = self.binaries(self.n)
        self.row(x, 1, self.n // 3, self.n // 3)
        return x

    def assignment(self) -> np.ndarray:
        x = self.binaries(self.n, self.n)
        for own in (*x, *x.T):
            self.row(own, 1, 1, 1)
        return x

    def product(self, a: int, b: int, cost: float, integer: bool) -> int:
        y = self.add(cost, integer=integer)
        self.row([y, a], [1, -1], upper=0), self.row([y, b], [1, -1], upper=0)
        self.row([y, a, b], [-1, 1, 1], upper=1)
        return y

    def model(self) -> Model:
        names, q, lower, upper, integer = zip(*self.variables, strict=True)
        A, Q = sp.lil_array((len(self.rows), len(q))), sp.lil_array((len(q), len(q)))
        for k, (columns, values, *_) in enumerate(self.rows):
            A[k, list(columns)] = values
        for i, j, value in self.products:
            Q[i, j] += value
        sides = {"row_lower": [r[2] for r in self.rows], "row_upper": [r[3] for r in self.rows]}
        kinds = {"lower": lower, "upper": upper, "integer": integer}
        return Model(Q, q, A=A, **sides, **kinds, variable_names=names, conditions=self.conditions)


def adams_johnson(b: Builder) -> None:
    x, D, n = b.assignment(), b.random.integers(1, 9, (b.n, b.n)), b.n
    cells = [(i, k, j, h) for i, k, j, h in np.ndindex((n,) * 4) if i != j and k != h]
    y = {(i, k, j, h): b.add(b.W[i, j] * D[k, h], upper=INF) for i, k, j, h in cells}
    for i, k, j, h in cells:
        if i < j:
            b.row([y[i, k, j, h], y[j, h, i, k]], [1, -1], 0, 0)
    for i, k, j in np.ndindex(n, n, n):
        for keys in ([(i, k, j, h) for h in range(n)], [(i, k, h, j) for h in range(n)]):
            if own := [y[key] for key in keys if key in y]:
                b.row([x[i, k], *own], [-1] + [1] * len(own), 0, 0)


def kaufman_broeckx(b: Builder) -> None:
    """With a big M that holds only because of the assignment."""
    x, D = b.assignment(), b.random.integers(1, 9, (b.n, b.n)) * (1 - np.eye(b.n))
    for i, k in np.ndindex(x.shape):
        a = np.outer((b.W + b.W.T)[i], D[k])
        a[i, k] = M = a.max(axis=1).sum()
        b.row([b.add(1, upper=INF), *x.ravel()], np.r_[-1, a.ravel()], upper=M)


def tight_glover(b: Builder) -> None:
    x = b.selection()
    for i, weights in enumerate(b.W + b.W.T):
        z, largest = b.add(-1, upper=INF), np.sort(weights)[::-1]
        b.row([z, x[i]], [1, -largest[: b.n // 3 - 1].sum()], upper=0)
        b.row([z, *x], np.r_[1, -weights], upper=0)


def indicators(b: Builder) -> None:
    x = b.selection()
    for i, weights in enumerate(b.W[:-1]):
        z = b.variables[b.add(-1, -INF, INF)][0]
        names = (f"x_{x[i]}", z, *(f"x_{j}" for j in x[i + 1 :]))
        b.conditions.append(Indicator(f"on{i}", names, 1, (1, *-weights[i + 1 :]), -INF, 0))
        b.conditions.append(Indicator(f"off{i}", names[:2], 0, (1,), -INF, 0))


def glover_woolsey(b: Builder) -> None:
    """Binary products, with each binary's upper rows summed."""
    x, y = b.selection(), {pair: b.add(-b.W[pair], integer=True) for pair in b.pairs}
    for i in range(b.n):
        b.row(
            [x[i], *(v for pair, v in y.items() if i in pair)], [1 - b.n] + [1] * (b.n - 1), upper=0
        )


def row_products(b: Builder) -> None:
    """McCormick's rows on binaries, and the count times each binary."""
    x = b.selection()
    y = {(i, j): b.product(x[i], x[j], -b.W[i, j], True) for i, j in b.pairs}
    for i in range(b.n):
        own = [v for pair, v in y.items() if i in pair]
        b.row([x[i], *own], [1 - b.n // 3] + [1] * len(own), 0, 0)


def cut_with_triangles(b: Builder) -> None:
    x, y = b.binaries(b.n), {pair: b.add(-b.W[pair]) for pair in b.pairs}
    for (i, j), v in y.items():
        b.row([v, x[i], x[j]], [1, -1, -1], upper=0), b.row([v, x[i], x[j]], 1, upper=2)
    for triple in itertools.combinations(range(b.n), 3):
        b.row([y[pair] for pair in itertools.combinations(triple, 2)], 1, upper=2)


def budget_of_products(b: Builder) -> None:
    x = b.selection()
    y = [b.product(x[i], x[j], -b.W[i, j], True) for i, j in b.pairs]
    b.row(y, b.random.integers(1, 10, len(y)), upper=b.n**2 // 4)


def objective_variable(b: Builder) -> None:
    x = b.selection()
    y = [b.product(x[i], x[j], 0, False) for i, j in b.pairs]
    b.row([b.add(-1, -INF, INF), *y], [1, *(-b.W[pair] for pair in b.pairs)], 0, 0)


def partly_linearised(b: Builder) -> None:
    x = b.selection()
    for i, j in b.pairs[::2]:
        b.product(x[i], x[j], -b.W[i, j], True)
    b.products += [(x[i], x[j], -b.W[i, j]) for i, j in b.pairs[1::2]]


def separated_pairs(b: Builder) -> None:
    """A variable for each pair in different groups."""
    x = b.binaries(b.n, b.n // 2)
    for own in x:
        b.row(own, 1, 1, 1)
    for i, j in b.pairs:
        y = b.add(b.W[i, j] * b.random.choice([1, -1]), integer=True)
        for s, t in zip(x[i], x[j], strict=True):
            b.row([y, s, t], [1, -1, 1], lower=0), b.row([y, s, t], [1, 1, -1], lower=0)
            b.row([y, s, t], 1, upper=2)


def distances(b: Builder) -> None:
    """Each position is a variable, and so is each distance."""
    x, places = b.assignment(), [b.add(upper=b.n) for _ in range(b.n)]
    for place, own in zip(places, x, strict=True):
        b.row([place, *own], np.r_[1, -np.arange(b.n)], 0, 0)
    for i, j in b.pairs:
        ahead, behind = (b.add(b.W[i, j], upper=INF) for _ in range(2))
        b.row([ahead, behind, places[i], places[j]], [1, -1, 1, -1], 0, 0)


def spins(b: Builder) -> None:
    x, s = b.binaries(b.n), [b.add(lower=-1, integer=True) for _ in range(b.n)]
    for pair in zip(s, x, strict=True):
        b.row(pair, [1, -2], -1, -1)
    b.products += [(s[i], s[j], b.W[i, j]) for i, j in b.pairs]


SPELLINGS = (
    adams_johnson,
    kaufman_broeckx,
    tight_glover,
    indicators,
    glover_woolsey,
    row_products,
    cut_with_triangles,
    budget_of_products,
    objective_variable,
    partly_linearised,
    separated_pairs,
    distances,
    spins,
)
ASSIGNMENTS = adams_johnson, kaufman_broeckx, distances


def spelled(spelling, n: int) -> Model:
    builder = Builder(n)
    spelling(builder)
    return builder.model()
