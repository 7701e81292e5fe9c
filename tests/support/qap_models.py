"""Small QAPs in every disguise, and their points by enumeration."""

from itertools import permutations

import numpy as np
import scipy.sparse as sp

from qp01conv import Model


def general_qap(seed, items, size, unit=1.0, sense="min", digits=None):
    """A QAP as a user would build it, with asymmetric matrices, diagonals and negative entries, and
    its variables and rows shuffled. Also returns the variable of each item and location."""
    rng = np.random.default_rng(seed)
    flow = rng.integers(-4, 9, (items, items)) * (rng.random((items, items)) < 0.8)
    distance = rng.integers(-3, 9, (size, size))
    if seed % 3 == 1:
        flow = flow + flow.T
    if seed % 4 == 2:
        distance = distance + distance.T
    Q = unit * np.kron(flow, distance)
    if digits:
        Q = np.array([float(f"{x:.{digits}g}") for x in Q.ravel()]).reshape(Q.shape)
    A = sp.vstack(
        [sp.kron(sp.eye(items), np.ones((1, size))), sp.kron(np.ones((1, items)), sp.eye(size))]
    ).toarray()
    least = np.r_[np.ones(items), np.full(size, 1 if items == size else -np.inf)]
    factors = rng.choice([1, 3, 0.1, 1e4], len(A))
    order = rng.permutation(items * size)
    rows = rng.permutation(len(A))
    model = Model(
        Q[np.ix_(order, order)],
        unit * rng.integers(-20, 20, items * size),
        constant=17 * unit,
        sense=sense,
        A=(factors[:, None] * A)[np.ix_(rows, order)],
        row_lower=(factors * least)[rows],
        row_upper=factors[rows],
    )
    return model, np.argsort(order).reshape(items, size)


def all_points(columns):
    items, size = columns.shape
    places = np.array(list(permutations(range(size), items)))
    points = np.zeros((len(places), columns.size))
    np.put_along_axis(points, columns[np.arange(items), places], 1, axis=1)
    return points


def values_at(model, points):
    return ((points @ model.Q) * points).sum(axis=1) + points @ model.q + model.constant
