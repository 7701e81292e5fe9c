"""The continuous relaxation of a convex minimisation, as Clarabel takes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.cones import Cone, cones_of
from qp01conv.core.propagation import Box
from qp01conv.model import Model, linear_rows
from qp01conv.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Inequalities:
    """A model's linear rows and bounds as A x <= b. The first few hold with equality."""

    A: sp.csr_array
    b: np.ndarray
    equalities: int
    is_bound: np.ndarray  # which rows of A come from a variable's bounds
    sources: sp.csr_array  # A = sources @ (the model's rows, stacked on the identity)

    @classmethod
    def of(cls, model: Model) -> Self:
        linear = linear_rows(model)
        rows = sp.vstack([model.A[linear], sp.eye_array(model.num_variables)], "csr")
        lower = np.r_[model.row_lower[linear], model.lower]
        upper = np.r_[model.row_upper[linear], model.upper]
        equal = np.flatnonzero(lower == upper)
        below = np.flatnonzero(np.isfinite(upper) & (lower != upper))
        above = np.flatnonzero(np.isfinite(lower) & (lower != upper))
        identity = sp.eye_array(model.num_rows + model.num_variables, format="csr")
        sources = identity[np.r_[linear, np.ones(model.num_variables, dtype=bool)]]
        return cls(
            A=sp.vstack([rows[equal], rows[below], -rows[above]], "csr"),
            b=np.r_[upper[equal], upper[below], -lower[above]],
            equalities=len(equal),
            is_bound=np.r_[equal, below, above] >= linear.sum(),
            sources=sp.vstack([sources[equal], sources[below], -sources[above]], "csr"),
        )


def interior_point(
    Q: sp.sparray,
    q: np.ndarray,
    A: sp.sparray,
    b: np.ndarray,
    equalities: int,
    seconds: float,
    cone_sizes: Sequence[int] = (),
    accuracy: float = 1e-8,
    stop: Callable[[], bool] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise x'Qx + q'x, and return the point and the dual values.

    The first entries of b - A x must be zero, and the last lie in second-order cones of the given
    sizes. Those in between must not be negative. `stop` is called from within Clarabel.
    """
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = max(seconds, 0.01)
    settings.max_threads = 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = accuracy
    inequalities = len(b) - equalities - sum(cone_sizes)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(inequalities)]
    cones += [clarabel.SecondOrderConeT(size) for size in cone_sizes]
    P = sp.csc_matrix(sp.triu(2 * Q))
    solver = clarabel.DefaultSolver(P, q, sp.csc_matrix(A), b, cones, settings)
    if stop and hasattr(solver, "set_termination_callback"):  # it came with Clarabel 0.11
        solver.set_termination_callback(lambda _: stop())
    found = solver.solve()
    return np.array(found.x), np.array(found.z)


@dataclass(frozen=True, eq=False)
class ConeAnswer:
    """Clarabel's answer, which proves nothing yet. Duals are in the objective's units."""

    point: np.ndarray
    row_duals: np.ndarray  # positive where a row's upper side binds, and negative for its lower
    last_duals: np.ndarray  # of the entries of the cones that were added last
    # For each of the model's cones, a function of (1, x) that is never negative in it. It is the
    # cone's entries times their duals.
    tangents: sp.csr_array


def largest_cost(model: Model) -> float:
    """The objective's largest coefficient in size, or 1 if it has none."""
    return max(abs(model.q).max(), abs(model.Q.data).max(initial=0)) or 1.0


class ConeProgram:
    """A convex model whose quadratic rows are written as second-order cones."""

    def __init__(self, model: Model, unit: float = 0) -> None:
        """`unit` is a likely size of the objective. With 0, its largest coefficient is used."""
        self._q = model.q
        self._Q = model.Q
        self._unit = unit or largest_cost(model)
        linear = Inequalities.of(model)
        self._equalities = linear.equalities
        self._row_sources = linear.sources[:, : model.num_rows]
        self._bound_sources = linear.sources[:, model.num_rows :].tocoo()
        # Each block of rows, plus its offsets, lies in its cones.
        self._blocks = [-linear.A]
        self._offsets = [linear.b]
        self._cone_sizes: list[int] = []
        # For each side of a quadratic row: the row, the side's sign, and what it was divided by.
        self._quadratic_sides: list[tuple[int, int, float]] = []
        cones = cones_of(model)
        for row in model.quadratic_rows:
            if row in cones:
                continue
            for sign, side in ((1, model.row_upper[row]), (-1, model.row_lower[row])):
                if np.isfinite(side):
                    self._add_quadratic_side(model, row, sign, side)
        # The model's own cones share one block.
        self._own_entries, self._own_sizes = cone_entries(model)
        constants = self._own_entries[:, [0]].toarray()[:, 0]
        self.add_cones(self._own_entries[:, 1:], constants, self._own_sizes)

    def add_cones(self, rows: sp.sparray, offsets: np.ndarray, sizes: list[int]) -> None:
        """Add second-order cones. The vector `rows` x + `offsets` is split into runs of these
        sizes, and the first entry of each run must be at least the norm of its other entries."""
        self._blocks.append(rows)
        self._offsets.append(offsets)
        self._cone_sizes += sizes

    def solve(self, seconds: float, accuracy: float = 1e-8, box: Box | None = None) -> ConeAnswer:
        """A `box` takes the place of the finite bounds. No cone may be added afterwards."""
        Q, q, A = self._matrices
        b = np.concatenate(self._offsets)
        if box is not None:
            lower, upper = box
            bounds = self._bound_sources
            b[bounds.row] = np.where(bounds.data > 0, upper[bounds.col], -lower[bounds.col])
        point, duals = interior_point(
            Q, q, A, b, self._equalities, seconds, self._cone_sizes, accuracy
        )
        duals = self._unit * np.nan_to_num(duals, posinf=0, neginf=0)
        block_ends = np.cumsum([len(offsets) for offsets in self._offsets])
        by_block = np.split(duals, block_ends[:-1])
        row_duals = by_block[0] @ self._row_sources
        for (row, sign, size), cone in zip(self._quadratic_sides, by_block[1:], strict=False):
            # The affine part r is in the cone's first two entries, so its dual is their duals' sum.
            row_duals[row] += sign * max(0.0, float(cone[0] + cone[1])) / size
        tangents = self._tangents(by_block[1 + len(self._quadratic_sides)])
        return ConeAnswer(point, row_duals, by_block[-1], tangents)

    def _tangents(self, duals: np.ndarray) -> sp.csr_array:
        starts = np.cumsum([0, *self._own_sizes])
        heads = starts[:-1]
        owners = np.repeat(np.arange(len(heads)), self._own_sizes)
        duals = duals.copy()
        head_duals = duals[heads]
        duals[heads] = 0
        # The duals must lie in the cone themselves.
        norms = np.sqrt(np.bincount(owners, duals**2, len(heads)))
        duals[heads] = np.maximum(head_duals, (1 + ROUNDING) * norms)
        shape = len(heads), len(duals)
        return sp.csr_array((duals, np.arange(len(duals)), starts), shape) @ self._own_entries

    @cached_property
    def _matrices(self) -> tuple[sp.sparray, np.ndarray, sp.sparray]:
        Q = self._Q * (1 / self._unit)
        q = self._q / self._unit
        return Q, q, -sp.vstack(self._blocks, "csc")

    def _add_quadratic_side(self, model: Model, row: int, sign: int, side: float) -> None:
        """Write the side as |Fx|^2 <= r, where F'F is its matrix and r is affine. That is the cone
        |(r - 1, 2Fx)| <= r + 1."""
        matrix = model.quadratic_rows[row]
        used = np.unique(matrix.row)
        largest = float(abs(matrix.data).max())
        # Dividing by `size` brings r near the 1 in the cone.
        size = max(abs(side), 1e-4 * largest) if side else largest
        factor = 2 * _factor(sign / size * matrix.tocsr()[used][:, used])
        embedding = sp.eye_array(len(self._q), format="csr")[used]
        r_slopes = -sign / size * model.A[[row]]
        r_constant = sign * side / size
        rows = sp.vstack([r_slopes, r_slopes, factor @ embedding])
        offsets = np.r_[r_constant + 1, r_constant - 1, np.zeros(factor.shape[0])]
        self.add_cones(rows, offsets, [rows.shape[0]])
        self._quadratic_sides.append((row, sign, size))


def cone_entries(model: Model) -> tuple[sp.csr_array, list[int]]:
    """Functions of (1, x) in a run for each of the model's cones, and the runs' lengths.

    A cone keeps the first of its run at least the norm of the others. They are divided by the root
    of the cone's weight.
    """
    parts = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
    sizes = []
    start = 0
    for cone in cones_of(model).values():
        u, v = 1 + cone.head
        on_u, on_v = cone.directions / 2
        # A rotated cone starts with (u + v) / 2 and (u - v) / 2, whose squares differ by u v.
        heads = 1 if u == v else 2
        count = 2 * heads
        rows = start + np.array([0, 0, 1, 1])
        values = np.array([on_u, on_v, on_u, -on_v])
        parts.append((rows[:count], np.array([u, v, u, v])[:count], values[:count]))
        rows, places, values = _under_root(cone)
        columns = np.append(0, 1 + cone.columns)[places]
        parts.append((start + heads + rows, columns, values / np.sqrt(cone.weight)))
        sizes.append(heads + 1 + int(rows.max(initial=-1)))
        start += sizes[-1]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), (start, 1 + model.num_variables)), sizes


def _under_root(cone: Cone) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and values of an F whose F'F is the cone's matrix."""
    filled = np.flatnonzero(cone.diagonal)
    roots = np.sqrt(cone.diagonal[filled])
    if cone.is_diagonal:
        return np.arange(len(filled)), filled, roots
    # At a unit diagonal, no small square is lost beside a large one.
    inverse = sp.diags_array(1 / roots)
    factor = _factor(sp.csr_array(inverse @ cone.matrix[filled][:, filled] @ inverse)).tocoo()
    return factor.row, filled[factor.col], factor.data * roots[factor.col]


def _factor(matrix: sp.csr_array) -> sp.csr_array:
    """F with F'F = matrix. To keep F sparse, each square that is in no product gets a row of its
    own, and the rest of F is triangular."""
    is_lone = np.diff(matrix.indptr) == 1
    values, vectors = np.linalg.eigh(matrix[~is_lone][:, ~is_lone].toarray())
    kept = values > ROUNDING * values.max(initial=0)
    dense_factor = (vectors[:, kept] * np.sqrt(values[kept])).T
    triangle = sp.csr_array(np.linalg.qr(dense_factor, "r"))
    roots = sp.diags_array(np.sqrt(matrix.diagonal()[is_lone].clip(0)))
    identity = sp.eye_array(matrix.shape[0], format="csr")
    return sp.vstack([triangle @ identity[~is_lone], roots @ identity[is_lone]], "csr")
