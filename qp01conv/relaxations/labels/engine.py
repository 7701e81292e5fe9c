"""Improve a node's multipliers by Peaceman-Rachford splitting, a form of ADMM.

The method alternates between two sets of moments: those that are semidefinite and meet the
equations, and those that have the right signs and meet the triangles. It keeps one matrix, the
*iterate*, which is the moments less the dual matrix.

The first projection needs the iterate's negative part, but we seldom decompose the iterate. We keep
the part as a product FF', and give the *factor* F one step of a shifted power method each time.
That is several times quicker, and needs few more steps. It also makes the dual matrix a sum of
squares, so that the certificate needs no eigenvalue.

All of this is in single precision, on lower triangles, and with each variable scaled by how likely
it is. An error here only weakens the bound.
"""

import numpy as np
from scipy.linalg import blas, lapack

from qp01conv.relaxations.contract import Stop
from qp01conv.relaxations.labels._loops import advance, clip, symmetric
from qp01conv.relaxations.labels.certificate import Multipliers
from qp01conv.relaxations.labels.eigenpairs import some_eigenpairs
from qp01conv.relaxations.labels.face import moving_part, normals_of, projected
from qp01conv.relaxations.labels.state import State
from qp01conv.relaxations.labels.structure import Program
from qp01conv.relaxations.labels.triangles import Spins, Triangles

_PENALTY = 0.12  # times the norm of the cost's products
_LINEAR_SHARE = 0.003  # of the whole cost's norm, which counts if there are hardly any products
_FACTOR_STEP = 0.7  # at 1, the factor would swing without end
_LEADING = 16  # the largest eigenvalues of the moments, which the power method treats apart
_LEAST_SHIFT = 0.5  # of the power method, as a share of the mean square of the factor's columns
_MOST_GROWTH = 1.15  # of the factor in one step, past which the step is not trusted
_LEAST_EIGENVALUE = 1e-3  # a smaller leading one counts as this
_RIDGE = 1e-6  # of the trace, so that the factor's Gram matrix has an inverse in single precision
_FIRST_POWER_STEPS = 4  # for the leading vectors
_TYPICAL = 0.85  # the share of the factor's columns that set their mean; a few may dwarf the rest
_SPARE_COLUMNS = 3
_SPARE_SHARE = 0.05  # of the needed columns, in addition
_WIDENING = 0.125  # of a factor that has no spare column
_DIVERGED = 1e8
_NOISE = 3e-4
_SCALE_FLOOR = 1.2  # is added to each label's mean, counted in even shares
_WEIGHT_FLOOR = 0.02  # is added to its weight in the dual matrix, as a share of the mean
_POWER_OF_WEIGHT = 0.15


def _scales(program: Program, start: State) -> np.ndarray:
    """The unit of each variable. It is larger for a likely label, and smaller where the dual
    matrix is heavy, so that one penalty suits all entries."""
    labels = (program.order - 1) / program.groups
    scales = np.sqrt(labels * start.moments[0].clip(0) + _SCALE_FLOOR, dtype=float)
    squares = (start.factor**2).sum(axis=1)
    if squares.any():
        weights = np.ones(program.order)
        for owner in (program.group + 1, program.column + 1):
            weights *= np.bincount(owner, squares)[owner] / np.bincount(owner)[owner]
        scales /= (weights / weights[1:].mean() + _WEIGHT_FLOOR) ** _POWER_OF_WEIGHT
    scales /= np.sqrt(np.mean(scales[1:] ** 2))
    scales[0] = 1
    return np.asarray(scales)


class Engine:
    def __init__(self, program: Program, signs: np.ndarray, start: State) -> None:
        """`signs` are those of the regions."""
        self._program = program
        self._random = np.random.default_rng(0)
        self._scales = scales = _scales(program, start)
        both_scales = np.outer(scales.astype(np.float32), scales.astype(np.float32))
        equations = program.equations * scales
        normals, self._combinations = normals_of(equations)
        self._normals = normals.astype(np.float32)

        cost = program.live_cost() * both_scales
        size = np.linalg.norm(moving_part(cost, equations))
        size = max(size, _LINEAR_SHARE * np.linalg.norm(cost[1:]))
        self._penalty = _PENALTY * (float(size) or 1.0)
        self._cost = cost / self._penalty
        self._dual = start.dual * both_scales / self._penalty
        moments = projected(start.moments / both_scales, self._normals)
        self._iterate = moments - self._dual
        self._clipped = np.zeros_like(cost)  # the moments with the right signs
        self._push = np.zeros_like(cost)  # what the triangles' multipliers add to them
        self._is_allowed = program.are_compatible.view(np.uint8)
        self._off_face = np.zeros_like(self._normals)  # the multipliers of the normals

        factor = start.factor * (scales / np.sqrt(self._penalty))[:, None]
        self._factor = self._on_face(factor.astype(np.float32) + self._noise(factor.shape[1]))
        self._leading = self._on_face(self._noise(min(_LEADING, program.order)))
        for _ in range(_FIRST_POWER_STEPS):
            self._leading = _orthonormal(moments @ self._leading)

        self._spins = Spins(program, (signs * scales).astype(np.float32))
        self._triangles = start.triangles.active(1 / self._penalty)
        if len(self._triangles):
            self._spins.write_products(self._triangles, self._push)

    @property
    def width(self) -> int:
        return int(self._factor.shape[1])

    @property
    def has_diverged(self) -> bool:
        """Whether the numbers are on their way to an overflow."""
        return not abs(self._iterate.diagonal()).max() < _DIVERGED

    def step(self, relaxation: float, stop: Stop) -> None:
        self._update_dual(stop)
        self._clip()
        if len(self._triangles):
            self._spins.enforce(self._triangles, self._clipped)
            self._spins.write_products(self._triangles, self._push)
            self._clip()
        advance(self._iterate, self._dual, self._clipped, relaxation)

    def _clip(self) -> None:
        clip(self._iterate, self._dual, self._cost, self._push, self._is_allowed, self._clipped)
        self._clipped[0, 0] = 1

    def _update_dual(self, stop: Stop) -> None:
        """Make the dual what the iterate lacks of being semidefinite and meeting the equations."""
        normals = self._normals
        vectors = np.hstack([self._factor, self._leading, normals])
        # BLAS is column-major, so it takes our lower triangle as the transpose's upper one.
        images = blas.ssymm(1.0, self._iterate.T, vectors.T, side=1).T
        followed = self.width + self._leading.shape[1]
        along = images[:, followed:]
        self._off_face = along - normals @ (normals.T @ along / 2)
        size_before = np.linalg.norm(self._factor)
        self._improve_factor(self._on_face(images[:, :followed]))
        if np.linalg.norm(self._factor) > _MOST_GROWTH * size_before:
            self._decompose(stop)
        dual = self._dual.T
        blas.ssyrk(1.0, self._factor.T, trans=1, c=dual, overwrite_c=True)
        blas.ssyr2k(-1.0, self._off_face.T, normals.T, 1.0, dual, trans=1, overwrite_c=True)

    def _improve_factor(self, images: np.ndarray) -> None:
        """One preconditioned gradient step on |iterate + FF'|^2. `images` has the iterate times
        the factor, and times the leading vectors."""
        factor = self._factor
        leading = self._leading
        width = self.width
        gram = factor.T @ factor
        overlap = leading.T @ factor
        of_leading = images[:, width:] + factor @ overlap.T
        values = np.maximum(np.linalg.norm(of_leading, axis=0), _LEAST_EIGENVALUE)
        shift = max(values.min(), _LEAST_SHIFT * gram.trace() / width)
        values = values.clip(shift)
        # The step must be shorter along the leading vectors, whose values are above the shift.
        slopes = leading.T @ images[:, :width] + overlap @ gram
        target = shift * factor - images[:, :width]
        target += leading @ ((1 - shift / values)[:, None] * slopes)
        gram[np.diag_indices(width)] += shift + _RIDGE * gram.trace()
        inverse = lapack.spotri(lapack.spotrf(gram)[0])[0]
        self._factor = blas.ssymm(
            _FACTOR_STEP, inverse, target.T, 1 - _FACTOR_STEP, factor.T, overwrite_c=True
        ).T
        self._leading = _orthonormal(of_leading)

    def _decompose(self, stop: Stop) -> None:
        """Find the factor afresh, since the iterate has moved too far for the power method.

        A stop leaves the factor as it is. No certificate relies on it.
        """
        iterate = symmetric(self._iterate, np.ones(self._program.order))
        on_face = projected(iterate.astype(np.float32), self._normals)
        order = self._program.order
        wanted = np.r_[: self.width, order - self._leading.shape[1] : order]
        found = some_eigenpairs(on_face, wanted, stop)
        if found is None:
            return
        values, vectors = found
        sizes = np.sqrt(-values[: self.width].clip(max=0))
        factor = vectors[:, : self.width] * sizes + self._noise(self.width)
        self._factor = np.ascontiguousarray(self._on_face(factor))
        self._leading = vectors[:, self.width :].copy()

    def _on_face(self, vectors: np.ndarray) -> np.ndarray:
        return np.asarray(vectors - self._normals @ (self._normals.T @ vectors))

    def _noise(self, width: int) -> np.ndarray:
        """Columns from which the power method can grow new ones."""
        return _NOISE * self._random.standard_normal((self._program.order, width), np.float32)

    def fit_width(self) -> None:
        """Drop the factor's negligible columns but a few, or add some if it has none."""
        values, vectors = np.linalg.eigh(self._factor.T @ self._factor)
        typical = values[: 1 + int(_TYPICAL * self.width)].mean()
        # Only a wide factor is dear, so a narrow one keeps far smaller columns.
        negligible = typical * (self.width / self._program.order) ** 2
        needed = int((values > negligible).sum())
        width = needed + _SPARE_COLUMNS + int(_SPARE_SHARE * needed)
        if needed == self.width:
            width += int(_WIDENING * width)
        width = min(width, self._program.order)
        kept = self._factor @ vectors[:, -width:]
        self._factor = self._on_face(np.hstack([kept, self._noise(width - kept.shape[1])]))

    def separate(self, stop: Stop) -> None:
        """Add violated triangles, and drop those with no multiplier."""
        if self._spins.regions:
            moments = self._spins.moments(self._clipped)
            self._triangles = self._triangles.with_violated(moments, self._spins.regions, stop)

    def reduced_cost(self) -> np.ndarray:
        """Roughly the cost less all that the multipliers take."""
        weight = self._penalty * self._program.unit
        matrix = symmetric(self._cost - self._dual - self._push, np.sqrt(weight) / self._scales)
        matrix[0, 0] -= weight * self._triangles.multipliers.sum(dtype=float)
        return np.asarray(matrix)

    def multipliers(self) -> Multipliers:
        weight = self._penalty * self._program.unit
        scales = self._scales[:, None]
        active = self._triangles.active()
        return Multipliers(
            self._factor * (np.sqrt(weight) / scales),
            (self._off_face * (-2 * weight / scales)) @ self._combinations.T,
            Triangles(active.codes, active.multipliers.astype(float) * weight),
        )

    def state(self) -> State:
        root_of_penalty = np.sqrt(self._penalty)
        moments = symmetric(self._iterate + self._dual, self._scales)
        dual = symmetric(self._dual, root_of_penalty / self._scales)
        factor = self._factor * (root_of_penalty / self._scales)[:, None]
        return State(
            self._program.variables,
            self._program.group,
            moments.astype(np.float32),
            dual.astype(np.float32),
            factor.astype(np.float32),
            self._triangles.active(self._penalty),
        )


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    reflectors, weights, _, _ = lapack.sgeqrf(vectors)
    return np.asarray(lapack.sorgqr(reflectors, weights)[0])
