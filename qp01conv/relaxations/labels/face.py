"""The *face* is the subspace of the vectors that meet the equations. *Normals* span the rest."""

import numpy as np

_RANK_TOLERANCE = 1e-10


def normals_of(equations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An orthonormal basis of the equations' rows, and the combinations of rows that make it."""
    values, vectors = np.linalg.eigh(equations @ equations.T)
    is_kept = values > _RANK_TOLERANCE * values[-1]
    combinations = vectors[:, is_kept] / np.sqrt(values[is_kept])
    return equations.T @ combinations, combinations


def projected(matrix: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The part of a symmetric matrix that lies on the face."""
    normals = normals.astype(matrix.dtype)
    along = matrix @ normals
    along -= normals @ (normals.T @ along) / 2
    return np.asarray(matrix - np.hstack([along, normals]) @ np.hstack([normals, along]).T)


def moving_part(cost: np.ndarray, equations: np.ndarray) -> np.ndarray:
    """The cost's curvature in the directions in which a point can move, which keep z[0] at 1."""
    constant = np.eye(1, len(cost))
    return projected(cost, normals_of(np.vstack([equations, constant]))[0])
