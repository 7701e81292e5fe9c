"""A walk down the tree that holds a relaxation's bounds against enumeration."""

import numpy as np


def check_path(relaxation, points, costs, random, *, depth, noise, target_gap, widest_gap=np.inf):
    """Fix `depth` binaries in turn, as a random point has them. No bound may pass the best point
    of its node, or of a child. Both gaps are shares of the node's largest cost."""
    path = points[random.integers(len(points))]
    lower, upper, state = np.zeros(len(path)), np.ones(len(path)), None
    for i in random.permutation(len(path))[:depth]:
        best, size = costs.min(), abs(costs).max()
        found = relaxation.bound((lower, upper), state, best - target_gap * size, lambda: False)
        assert found.bound <= best + noise
        assert widest_gap == np.inf or found.bound >= best - widest_gap * size
        for value in (0, 1):
            least = np.where(points == value, costs[:, None], np.inf).min(axis=0)
            assert (found.children[value] <= least + noise)[lower < upper].all()
        lower[i] = upper[i] = path[i]
        state, stays = found.state, points[:, i] == path[i]
        points, costs = points[stays], costs[stays]
