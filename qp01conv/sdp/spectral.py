"""Project onto the positive semidefinite matrices of the face that have a given trace."""

import numpy as np

from qp01conv.sdp.relaxation import Face

_LOW_RANK_SHARE = 0.3  # a wider subspace is no cheaper than the full decomposition
_LOW_RANK_ORDER = 48
_WIDEST_SUBSPACE = 240  # past the order where this binds, a full decomposition takes too long


class SpectralProjection:
    """Successive matrices differ little, so one Rayleigh-Ritz step on the last eigenvectors and
    their residuals stands in for an eigendecomposition. An error here only slows the search: the
    certificate does not rely on it.
    """

    def __init__(self, face: Face, weight: float) -> None:
        self._trace = weight**2 + len(face.centre)
        self._dimension = 1 + len(face.centre) - face.normals.shape[1]
        self._basis = None if face.basis is None else face.homogeneous_basis(weight)
        self.normals = np.linalg.qr(
            np.vstack([-face.centre @ face.normals / weight, face.normals])
        )[0]
        self._random = np.random.default_rng(0)
        self._subspace = np.zeros((1 + len(face.centre), 0))
        self._width = _WIDEST_SUBSPACE

    def factor(self, matrix: np.ndarray) -> np.ndarray:
        """F such that FF' is the projection."""
        low_rank = _LOW_RANK_SHARE * self._dimension >= self._width
        if low_rank and self._dimension >= _LOW_RANK_ORDER:
            values, vectors = self._refined(matrix)
        else:
            values, vectors = self._decomposed(matrix)
        levels = (np.cumsum(values, dtype=float) - self._trace) / np.arange(1, len(values) + 1)
        rank = max(1, int((values > levels).sum()))
        self._width = min(rank + 6 + rank // 8, _WIDEST_SUBSPACE)
        self._subspace = vectors[:, : self._width]
        kept = np.sqrt((values[:rank] - levels[rank - 1]).clip(0))
        return vectors[:, :rank] * kept.astype(matrix.dtype)

    def _decomposed(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._basis is None:
            return _descending_eigenpairs(matrix)
        basis = self._basis.astype(matrix.dtype, copy=False)
        values, vectors = _descending_eigenpairs(basis.T @ matrix @ basis)
        return values, basis @ vectors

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
        if self._basis is None:
            return vectors
        normals = self.normals.astype(vectors.dtype, copy=False)
        return vectors - normals @ (normals.T @ vectors)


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
