"""Seeded instances of well-known 0-1 quadratic problems."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import UsageError
from qp01conv.formats.qaplib import qap_model
from qp01conv.model import Model


def example_a() -> Model:
    """The method's first published example: four variables, no rows, optimum -3."""
    Q = [[1, 2, -3, 2], [2, 2, -3, 4], [-3, -3, 2, 0], [2, 4, 0, -2]]
    return Model(np.array(Q), name="example_a")


def example_b() -> Model:
    """The method's second published example: five variables, one equality, optimum -80."""
    Q = [
        [0, -24, 2, 18, -12],
        [-24, 0, -3.5, 18, -42],
        [2, -3.5, 0, 20, 2],
        [18, 18, 20, 0, -44],
        [-12, -42, 2, -44, 0],
    ]
    return Model(
        np.array(Q),
        [-9, -7, 2, 23, 12],
        A=np.array([[1, 1, 0, 1, 1]]),
        row_lower=2,
        row_upper=2,
        name="example_b",
    )


def coulomb_glass(n: int, seed: int = 0) -> Model:
    """Charge half of n random sites, one per unit area; two charges at distance r cost 1 / r."""
    random = np.random.default_rng(seed)
    sites = random.uniform(0, np.sqrt(n), (n, 2))
    energies = random.uniform(-0.5, 0.5, n)
    distances = np.linalg.norm(sites[:, None] - sites, axis=2)
    np.fill_diagonal(distances, np.inf)
    # Six decimals keep files short, and the same on every platform.
    repulsion = (1 / distances).round(6)
    return Model(repulsion / 2, energies.round(6), **_choose(n // 2, n), name=f"glass{n}")


def boolean_least_squares(n: int, seed: int = 0) -> Model:
    """Minimise |Dx - d|^2, where d is a noisy image of a random 0-1 point."""
    random = np.random.default_rng(seed)
    D = random.integers(-9, 10, (n, n))
    d = D @ random.integers(0, 2, n) + random.normal(0, 3 * np.sqrt(n), n).round()
    return Model(D.T @ D, -2 * D.T @ d, constant=float(d @ d), name=f"bls{n}")


def grey_pattern(side: int, ones: int) -> Model:
    """Taillard's problem: spread `ones` black cells as evenly as possible over a square torus."""
    cells = np.indices((side, side)).reshape(2, -1).T
    steps = abs(cells[:, None] - cells)
    squared = (np.minimum(steps, side - steps) ** 2).sum(axis=2).astype(float)
    np.fill_diagonal(squared, np.inf)
    n = side * side
    return Model((100_000 / squared).round(), **_choose(ones, n), name=f"grey{n}_{ones}")


def max_cut(n: int, density: float = 0.5, seed: int = 0) -> Model:
    """Maximise the weight of a cut in a random graph whose edges weigh 1 or -1."""
    random = np.random.default_rng(seed)
    return _cut(n, _random_edges(n, density, random), random, f"maxcut{n}")


def grid_max_cut(rows: int, columns: int, seed: int = 0) -> Model:
    """Maximise the weight of a cut in a planar grid whose edges weigh 1 or -1."""
    nodes = np.arange(rows * columns).reshape(rows, columns)
    tails = np.r_[nodes[:, :-1].ravel(), nodes[:-1].ravel()]
    heads = np.r_[nodes[:, 1:].ravel(), nodes[1:].ravel()]
    return _cut(nodes.size, (tails, heads), np.random.default_rng(seed), f"grid{rows}x{columns}")


def k_cluster(n: int, density: float, k: int, seed: int = 0) -> Model:
    """Choose the k nodes of a random graph that have the most edges between them."""
    edges = _random_edges(n, density, np.random.default_rng(seed))
    Q = sp.coo_array((np.ones(len(edges[0])), edges), (n, n))
    return Model(Q, sense="max", **_choose(k, n), name=f"kcluster{n}_{k}")


def quadratic_knapsack(n: int, density: float = 0.5, seed: int = 0) -> Model:
    """Pack items of weight 1..50 for profits of 1..100 on items and on pairs of them."""
    random = np.random.default_rng(seed)
    Q, q = _random_objective(n, density, 1, 100, random)
    weights = random.integers(1, 51, n)
    capacity = round(weights.sum() * random.uniform(0.25, 0.75))
    return Model(Q, q, sense="max", A=weights[None], row_upper=capacity, name=f"knapsack{n}")


def qubo(n: int, density: float = 0.5, seed: int = 0) -> Model:
    """Minimise a quadratic with coefficients of -100..100, under no rows."""
    Q, q = _random_objective(n, density, -100, 100, np.random.default_rng(seed))
    return Model(Q, q, name=f"qubo{n}")


def random_qap(n: int, seed: int = 0) -> Model:
    """Place n items with symmetric flows of 0..9 on a grid, at Manhattan distances."""
    flow = np.triu(np.random.default_rng(seed).integers(0, 10, (n, n)), 1)
    places = np.stack(np.divmod(np.arange(n), int(np.ceil(np.sqrt(n)))), axis=1)
    distance = abs(places[:, None] - places).sum(axis=2)
    return qap_model(flow + flow.T, distance, f"qap{n}")


def portfolio(n: int, k: int, seed: int = 0) -> Model:
    """Spread a budget over at most k of n assets, at the least variance for a fair return."""
    if not 3 <= k <= n:
        raise UsageError(
            f"cannot hold {k} of {n} assets; no asset may pass 40%, so choose 3 or more"
        )
    random = np.random.default_rng(seed)
    exposures = random.normal(0, 0.1, (n, 1 + n // 10))
    covariance = exposures @ exposures.T / exposures.shape[1] + np.diag(
        random.uniform(0.01, 0.05, n)
    )
    returns = random.uniform(0.02, 0.15, n).round(4)
    eye, ones, zeros = np.eye(n), np.ones(n), np.zeros(n)
    rows = [np.r_[ones, zeros], np.r_[returns, zeros], np.r_[zeros, ones]]
    return Model(
        np.pad(covariance.round(8), (0, n)),
        A=np.vstack([*rows, np.c_[eye, -0.4 * eye], np.c_[eye, -0.02 * eye]]),
        row_lower=np.r_[1, returns.mean().round(4), -np.inf, zeros - np.inf, zeros],
        row_upper=np.r_[1, np.inf, k, zeros, zeros + np.inf],
        integer=np.r_[zeros, ones],
        variable_names=[f"{stem}{i + 1}" for stem in ("weight", "held") for i in range(n)],
        name=f"portfolio{n}_{k}",
    )


def best_subset(n: int, k: int, seed: int = 0) -> Model:
    """Fit 3n noisy observations by least squares, with at most k of n features."""
    count, random = _choose(k, n)["row_upper"], np.random.default_rng(seed)
    X = (random.normal(size=(3 * n, n)) + 0.5 * random.normal(size=(3 * n, 1))).round(2)
    truth = random.choice([-1, 1], n) * random.uniform(0.5, 2, n) * (random.permutation(n) < count)
    y = (X @ truth + random.normal(0, 3, 3 * n)).round(2)
    eye, zeros = np.eye(n), np.zeros(n)
    return Model(
        np.pad((X.T @ X).round(4), (0, n)),
        np.r_[(-2 * y @ X).round(4), zeros],
        constant=round(y @ y, 4),
        A=np.vstack([np.r_[zeros, zeros + 1], np.c_[eye, -5 * eye], np.c_[-eye, -5 * eye]]),
        row_upper=np.r_[count, zeros, zeros],
        lower=np.r_[zeros - 5, zeros],
        upper=np.r_[zeros + 5, zeros + 1],
        integer=np.r_[zeros, zeros + 1],
        variable_names=[f"{stem}{i + 1}" for stem in ("beta", "used") for i in range(n)],
        name=f"subset{n}_{k}",
    )


def _choose(count: int, n: int) -> dict[str, Any]:
    if not 0 <= count <= n:
        raise UsageError(f"cannot choose {count} of {n} variables")
    return {"A": np.ones((1, n)), "row_lower": count, "row_upper": count}


def _random_edges(
    n: int, density: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """That share of all pairs i < j, in memory proportional to the number chosen."""
    if not 0 <= density <= 1:
        raise UsageError(f"density is {density}; expected a number from 0 to 1")
    pairs = n * (n - 1) // 2
    ranks = random.choice(pairs, round(density * pairs), replace=False)
    first_rank = np.arange(n) * (np.arange(n) - 1) // 2
    heads = np.searchsorted(first_rank, ranks, side="right") - 1
    return ranks - first_rank[heads], heads


def _random_objective(
    n: int, density: float, least: int, most: int, random: np.random.Generator
) -> tuple[sp.coo_array, np.ndarray]:
    edges = _random_edges(n, density, random)
    values = random.integers(least, most + 1, len(edges[0]))
    return sp.coo_array((values, edges), (n, n)), random.integers(least, most + 1, n)


def _cut(
    n: int, edges: tuple[np.ndarray, np.ndarray], random: np.random.Generator, name: str
) -> Model:
    """An edge is cut when x_i + x_j - 2 x_i x_j is 1."""
    weights = sp.coo_array((random.choice([-1, 1], len(edges[0])), edges), (n, n))
    return Model(-2 * weights, weights.sum(axis=0) + weights.sum(axis=1), sense="max", name=name)
