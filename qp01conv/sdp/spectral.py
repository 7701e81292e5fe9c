"""Project onto the positive semidefinite matrices of the face that have a given trace."""

import numpy as np

from qp01conv.sdp.relaxation import Face

_LOW_RANK_SHARE = 0.15  # a wider subspace is no cheaper than the full decomposition
_FEW_NORMALS = 0.02  # of the order; with more, it pays to decompose in a basis of the face
_LOW_RANK_ORDER = 48
_WIDEST_SUBSPACE = 240  # past the order where this binds, a full decomposition takes too long


class SpectralProjection:
    """Successive matrices differ little, so most eigendecompositions have a stand-in.

    At a low rank it is one Rayleigh-Ritz step on the last eigenvectors and their residuals, and
    otherwise the projection's first-order expansion. An error here only slows the search: the
    certificate does not rely on it.
    """

    def __init__(self, face: Face, weight: float, linearised_steps: int) -> None:
        self._linearised_steps = linearised_steps  # after each eigendecomposition
        self._trace = weight**2 + len(face.centre)
        self._dimension = 1 + len(face.centre) - face.normals.shape[1]
        self._has_normals = face.basis is not None
        uses_basis = self._has_normals and face.normals.shape[1] > _FEW_NORMALS * len(face.centre)
        self._basis = face.homogeneous_basis(weight) if uses_basis else None
        self.normals = np.linalg.qr(
            np.vstack([-face.centre @ face.normals / weight, face.normals])
        )[0]
        self._random = np.random.default_rng(0)
        self._subspace = np.zeros((1 + len(face.centre), 0))
        self._width = _WIDEST_SUBSPACE
        self._vectors = self._slopes = self._subspace
        self._linearised_left = 0

    def project(self, matrix: np.ndarray) -> np.ndarray:
        if self._linearised_left:
            self._linearised_left -= 1
            return self._linearised(matrix)
        is_low_rank = self._dimension >= max(_LOW_RANK_ORDER, self._width / _LOW_RANK_SHARE)
        values, vectors = self._refined(matrix) if is_low_rank else self._decomposed(matrix)
        rank, level = self._water_level(values)
        self._width = min(rank + 6 + rank // 8, _WIDEST_SUBSPACE)
        self._subspace = np.ascontiguousarray(vectors[:, : self._width])
        if not is_low_rank:
            self._vectors, self._linearised_left = vectors, self._linearised_steps
            self._slopes = _slopes(values - level, self._subspace.shape[1])
        factor = vectors[:, :rank] * np.sqrt((values[:rank] - level).clip(0))
        return factor @ factor.T

    def forget(self) -> None:
        """The next matrix is not near the last one."""
        self._linearised_left = 0

    def _water_level(self, descending: np.ndarray) -> tuple[int, float]:
        """How many eigenvalues stay, and what comes off each to leave the right trace."""
        excess = np.cumsum(descending, dtype=float) - self._trace
        levels = excess / np.arange(1, len(descending) + 1)
        rank = max(1, int((descending > levels).sum()))
        return rank, float(levels[rank - 1])

    def _linearised(self, matrix: np.ndarray) -> np.ndarray:
        """In the last eigenvectors the matrix is nearly diagonal. Its diagonal is projected
        exactly, and each other entry is multiplied by its slope."""
        block = self._vectors.T @ (matrix @ self._subspace)
        values = block.diagonal().copy()
        level = self._water_level(np.sort(values)[::-1])[1]
        block *= self._slopes
        np.fill_diagonal(block, (values - level).clip(0) / 2)
        half = (self._vectors @ block) @ self._subspace.T
        return half + half.T

    def _decomposed(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self._has_normals:
            return _descending_eigenpairs(matrix)
        if self._basis is not None:
            basis = self._basis.astype(matrix.dtype, copy=False)
            values, vectors = _descending_eigenpairs(basis.T @ matrix @ basis)
            return values, basis @ vectors
        # Project the normals out, and give them an eigenvalue below all the others.
        normals = self.normals.astype(matrix.dtype, copy=False)
        image = matrix @ normals
        floor = 1.1 * np.linalg.norm(matrix) * np.eye(normals.shape[1], dtype=matrix.dtype)
        half = (image - normals @ (normals.T @ image - floor) / 2) @ normals.T
        values, vectors = _descending_eigenpairs(matrix - half - half.T)
        return values[: self._dimension], np.ascontiguousarray(vectors[:, : self._dimension])

    def _refined(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fresh = self._random.normal(size=(len(matrix), self._width - self._subspace.shape[1]))
        old = self._on_face(np.hstack([self._subspace, fresh], dtype=matrix.dtype))
        old = _orthonormal(old)
        image = matrix @ old
        new = self._on_face(image - old @ (old.T @ image))
        new = self._on_face(new - old @ (old.T @ new))  # rounding spoils the first pass
        new = _orthonormal(new)
        both = np.hstack([old, new])
        values, vectors = _descending_eigenpairs(both.T @ np.hstack([image, matrix @ new]))
        return values, both @ vectors

    def _on_face(self, vectors: np.ndarray) -> np.ndarray:
        if not self._has_normals:
            return vectors
        normals = self.normals.astype(vectors.dtype, copy=False)
        return vectors - normals @ (normals.T @ vectors)


def _slopes(values: np.ndarray, width: int) -> np.ndarray:
    """(max(a, 0) - max(b, 0)) / (a - b), for each value a and the first `width` values b.

    The square at the top is halved, since the result is added to its transpose.
    """
    kept, sizes = values.clip(0), abs(values) + np.finfo(values.dtype).tiny
    slopes = (kept[:, None] + kept[:width]) / (sizes[:, None] + sizes[:width])
    slopes[:width] /= 2
    return slopes


def _descending_eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # NumPy would compute in double precision whatever it is given.
    from scipy.linalg import get_lapack_funcs

    values, vectors, _ = get_lapack_funcs("syevd", (matrix,))(matrix)
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """Cholesky QR, damped so that dependent columns shrink and do not fail."""
    from scipy.linalg import lapack

    wide = vectors.astype(float, copy=False)
    gram = wide.T @ wide
    gram[np.diag_indices(len(gram))] *= 1 + 1e-9
    gram[np.diag_indices(len(gram))] += 1e-30
    inverse = lapack.dtrtri(lapack.dpotrf(gram)[0])[0]
    return (wide @ inverse).astype(vectors.dtype, copy=False)
