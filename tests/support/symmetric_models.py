"""Small models with symmetries of many kinds."""

import numpy as np

from qp01conv import Model, generators


def symmetric_model(seed):
    """Random data summed over the powers of a random permutation."""
    random = np.random.default_rng(seed)
    n = int(random.integers(6, 11))
    step = random.permutation(n)
    powers = [step]
    while (powers[-1] != np.arange(n)).any():
        powers.append(powers[-1][step])
    Q, q = random.integers(-2, 3, (n, n)), random.integers(-3, 4, n)
    row = (random.random(n) < 0.4) * 1.0
    rows = [
        np.zeros((0, n)),
        np.ones((1, n)),
        np.unique([row[p] for p in powers], axis=0),
        np.ones((1, n)),
    ]
    lower, upper = [(0, 0), (3, 3), (-np.inf, 1), (-np.inf, 1 + seed // 4 % 2)][seed % 4]
    return Model(
        sum(Q[np.ix_(p, p)] for p in powers),
        sum(q[p] for p in powers),
        sense=("min", "max")[seed // 8 % 2],
        A=rows[seed % 4],
        row_lower=lower,
        row_upper=upper,
    )


def colouring(seed):
    edges = np.triu(np.random.default_rng(seed).integers(0, 3, (4, 4)), 1)
    return Model(
        np.kron(edges, np.eye(3)), A=np.kron(np.eye(4), np.ones(3)), row_lower=1, row_upper=1
    )


MODELS = [
    *map(symmetric_model, range(64)),
    *map(colouring, range(6)),
    *(generators.max_cut(9, 0.3, seed) for seed in range(8)),
    *(generators.random_qap(4, seed) for seed in range(2)),
    generators.grey_pattern(3, 4),
    generators.grey_pattern(4, 5),
]
