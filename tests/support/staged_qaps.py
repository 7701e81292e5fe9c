"""QAPs of every kind for the forms in stages, with their optima and classic bounds."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.optimize import linear_sum_assignment

from qp01conv import Model
from qp01conv.formats.qaplib import qap_model

KINDS = ("symmetric", "asymmetric", "sparse", "low_rank", "skew_low_rank", "decimals", "constant")


def matrix(kind, n, random):
    entries = random.integers(-9, 20, (n, n)).astype(float)
    first, second = random.integers(0, 9, (2, n)).astype(float)
    return {
        "symmetric": entries + entries.T,
        "asymmetric": entries,
        "sparse": entries * (random.random((n, n)) < 1.5 / n),
        "low_rank": np.outer(first, first + 2) + np.outer(first + 2, first),
        "skew_low_rank": np.outer(first, second) - np.outer(second, first) + entries + entries.T,
        "decimals": (entries * random.random((n, n))).round(5),
        "constant": np.full((n, n), 3.0),
    }[kind]


@dataclass
class Case:
    flow: np.ndarray
    distance: np.ndarray
    linear: np.ndarray  # by item and location
    model: Model

    @property
    def sign(self):
        return 1 if self.model.sense == "min" else -1

    def optimum(self):
        items, size = self.linear.shape
        places = np.array(list(permutations(range(size), items)))
        costs = (self.flow * self.distance[places[:, :, None], places[:, None]]).sum(axis=(1, 2))
        costs += self.linear[np.arange(items), places].sum(axis=1)
        return self.model.constant + self.sign * (self.sign * costs).min()

    def classic_bound(self):
        """The better of Gilmore and Lawler's and the projected eigenvalue bound."""
        items, n = self.linear.shape
        F = self.sign * np.pad(self.flow, (0, n - items))
        D = self.distance
        linear = self.sign * np.pad(self.linear, ((0, n - items), (0, 0)))
        apart = ~np.eye(n, dtype=bool)
        rising, falling = np.sort(F[apart].reshape(n, -1)), -np.sort(-D[apart].reshape(n, -1))
        bound = _assigned(rising @ falling.T + np.outer(F.diagonal(), D.diagonal()) + linear)
        if np.array_equal(F, F.T) or np.array_equal(D, D.T):
            F, D = (F + F.T) / 2, (D + D.T) / 2
            V = null_space(np.ones((1, n)))
            spectral = np.linalg.eigvalsh(V.T @ F @ V) @ np.linalg.eigvalsh(V.T @ D @ V)[::-1]
            sums = _assigned(2 / n * np.outer(F.sum(axis=1), D.sum(axis=1)) + linear)
            bound = max(bound, spectral + sums - F.sum() * D.sum() / n**2)
        return self.model.constant + self.sign * bound


def _assigned(costs):
    return costs[linear_sum_assignment(costs)].sum()


def case(seed, n, kinds=None, items=None, unit=1.0, sense="min"):
    """With a number of `items`, it is a general model with linear costs and shuffled variables."""
    random = np.random.default_rng(seed)
    kinds = kinds or random.choice(KINDS, 2)
    flow = unit * matrix(kinds[0], items or n, random)
    distance = matrix(kinds[1], n, random)
    if items is None:
        model = qap_model(flow, distance)
        model = model if sense == "min" else model.replace(sense=sense)
        return Case(flow, distance, np.zeros((n, n)), model)
    linear = unit * random.integers(-50, 50, (items, n))
    order = random.permutation(items * n)
    rows = sp.vstack([sp.kron(np.eye(items), np.ones(n)), sp.kron(np.ones(items), np.eye(n))])
    model = Model(
        np.kron(flow, distance)[np.ix_(order, order)],
        linear.ravel()[order],
        constant=7 * unit,
        sense=sense,
        A=rows.tocsr()[:, order],
        row_lower=np.r_[np.ones(items), np.full(n, 1 if items == n else -np.inf)],
        row_upper=1,
    )
    return Case(flow, distance, linear, model)
