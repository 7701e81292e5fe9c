"""Try every point of a node that has few free variables."""

from collections.abc import Iterator

import numpy as np

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.presolve.standard_form import row_noise

MOST_ENUMERATED = 17  # each more doubles the time, which is then that of a relaxation
_MOST_TIES = 256  # points that doubles cannot tell from the best, and that are valued one by one


class Enumeration:
    """For an all-binary model in standard form."""

    def __init__(self, model: Model, for_a_proof: bool = False) -> None:
        self._model, self._Q, noise = model, model.Q.toarray(), row_noise(model)
        self._lower, self._upper = model.row_lower - noise, model.row_upper + noise
        self._noise = tolerances.ROUNDING * (abs(self._Q).sum() + abs(model.q).sum())
        terms = np.r_[2 * model.Q.data, model.Q.diagonal(), model.q]
        is_exact = (terms == terms.round()).all() and abs(terms).sum() < 2**50
        self._margin = 2 * model.num_variables * self._noise * (for_a_proof and not is_exact)

    def best(self, spins: np.ndarray, limit: float) -> tuple[float, np.ndarray | None]:
        """A bound on the node's feasible points, and the best if it may cost less than `limit`."""
        model, grid = self._model, _Grid(spins)
        costs = grid.quadratic(self._Q, model.q).ravel()
        candidates = np.flatnonzero(costs < limit + self._noise)
        for row, activities in self._activities(grid):
            if not len(candidates):
                break
            values = activities.ravel()[candidates]
            candidates = candidates[(values >= self._lower[row]) & (values <= self._upper[row])]
        if not len(candidates):
            return limit - self._margin, None
        least = costs[candidates].min()
        ties = candidates[costs[candidates] <= least + 2 * self._noise]
        points = grid.points(ties[np.argsort(costs[ties])[:_MOST_TIES]])
        wide = points.astype(np.longdouble)
        exact = ((model.Q @ wide.T).T * wide).sum(axis=1) + wide @ model.q
        is_sure = len(ties) <= _MOST_TIES
        bound = float(exact.min() if is_sure else least - self._noise)
        return bound - self._margin, points[exact.argmin()]

    def _activities(self, grid: "_Grid") -> Iterator[tuple[int, np.ndarray]]:
        """Each row that some point may break, with its value at every point."""
        model, A = self._model, self._model.A[:, grid.free]
        taken = model.A @ grid.ones
        least, greatest = taken + A.minimum(0).sum(axis=1), taken + A.maximum(0).sum(axis=1)
        doubtful = (least < self._lower) | (greatest > self._upper)
        doubtful[list(model.quadratic_rows)] = False
        for row, slopes in zip(
            np.flatnonzero(doubtful).tolist(), A[doubtful].toarray(), strict=True
        ):
            yield row, grid.linear(taken[row], slopes)
        for row, matrix in model.quadratic_rows.items():
            yield row, grid.quadratic(matrix.toarray(), model.A[[row]].toarray()[0])


class _Grid:
    """The points as a table: half of the free variables choose the row, and half the column."""

    def __init__(self, spins: np.ndarray) -> None:
        self.free, self.ones = np.flatnonzero(spins == 0), 1.0 * (spins > 0)
        self._half = len(self.free) // 2
        self._rows, self._columns = _cube(self._half), _cube(len(self.free) - self._half)

    def linear(self, constant: float, slopes: np.ndarray) -> np.ndarray:
        down, across = self._rows @ slopes[: self._half], self._columns @ slopes[self._half :]
        return (constant + down)[:, None] + across

    def quadratic(self, Q: np.ndarray, q: np.ndarray) -> np.ndarray:
        half, pull = self._half, Q @ self.ones
        inner = Q[np.ix_(self.free, self.free)]
        values = self.linear((q + pull) @ self.ones, (q + 2 * pull)[self.free])
        values += (self._rows @ inner[:half, :half] * self._rows).sum(axis=1, keepdims=True)
        values += (self._columns @ inner[half:, half:] * self._columns).sum(axis=1)
        values += self._rows @ (2 * inner[:half, half:]) @ self._columns.T
        return values

    def points(self, places: np.ndarray) -> np.ndarray:
        row, column = np.divmod(places, len(self._columns))
        points = np.tile(self.ones, (len(places), 1))
        points[:, self.free] = np.hstack([self._rows[row], self._columns[column]])
        return points


def _cube(size: int) -> np.ndarray:
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(float)
