"""Find the inequalities that a matrix S violates most."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from qp01conv.sdp.cuts import NO_KEYS, PAIR_SIGNS, Kind, pack

Found = tuple[np.ndarray, np.ndarray]  # keys, and the distance by which each is violated
_ROWS_AT_ONCE = 512


def most_violated(found: Sequence[Found], known: np.ndarray, limit: int) -> Found:
    keys = np.concatenate([NO_KEYS, *(keys for keys, _ in found)])
    distances = np.concatenate([np.zeros(0), *(distances for _, distances in found)])
    if len(known):
        fresh = known[np.searchsorted(known, keys).clip(max=len(known) - 1)] != keys
        keys, distances = keys[fresh], distances[fresh]
    best = _largest(distances, limit)
    return keys[best], distances[best]


def pairs(S: np.ndarray, families: Sequence[str], floor: float) -> Iterator[Found]:
    for family in families:
        sign_b, sign_c = PAIR_SIGNS[family]
        distance = S[1:, 1:] * -(sign_b * sign_c)
        distance -= 1 + sign_b * S[1:, :1]
        distance -= sign_c * S[:1, 1:]
        b, c = np.nonzero(distance > floor)
        b, c = b[b < c], c[b < c]
        yield pack(Kind.PAIR, 0, b + 1, c + 1, sign_b, sign_c), distance[b, c]


def triangles(S: np.ndarray, floor: float, limit: int) -> Iterator[Found]:
    order = len(S)
    S = S.astype(np.float32)
    above = np.triu(np.ones((order, order), dtype=bool), 1)
    for a in range(1, order - 2):
        edge, rest = S[a, a + 1 :], S[a + 1 :, a + 1 :]
        for product in (1, -1):
            total = edge[:, None] + product * edge
            distance = abs(total) - product * rest
            flat = np.flatnonzero((distance > 1 + floor) & above[a + 1 :, a + 1 :])
            # A share for each corner spreads the cuts, which then overlap less.
            flat = flat[_largest(distance.ravel()[flat], 1 + 4 * limit * len(edge) // order**2)]
            if len(flat):
                b, c = np.divmod(flat, len(edge))
                sign = -np.sign(total[b, c])
                keys = pack(Kind.TRIANGLE, a, a + 1 + b, a + 1 + c, sign, sign * product)
                yield keys, distance[b, c] - 1


def rows(S: np.ndarray, slacks: sp.csr_array, floor: float) -> Iterator[Found]:
    distance = -(slacks @ S[0]) / _norms(slacks)
    violated = np.flatnonzero(distance > floor)
    yield pack(Kind.ROW, violated), distance[violated]


def quadratic_rows(S: np.ndarray, quadratics: sp.csr_array, floor: float) -> Iterator[Found]:
    if quadratics.nnz:
        distance = -(quadratics @ S.ravel()) / _norms(quadratics)
        violated = np.flatnonzero(distance > floor)
        yield pack(Kind.QUADRATIC, violated), distance[violated]


def products(S: np.ndarray, slacks: sp.csr_array, floor: float, limit: int) -> Iterator[Found]:
    for first in range(0, slacks.shape[0], _ROWS_AT_ONCE):
        some = slacks[first : first + _ROWS_AT_ONCE]
        moments = (some @ S) / _norms(some)[:, None]
        for sign in (1, -1):
            distance = -(moments[:, :1] + sign * moments[:, 1:])
            flat = np.flatnonzero(distance > floor)
            row, b = np.divmod(flat[_largest(distance.ravel()[flat], 2 * limit)], len(S) - 1)
            yield pack(Kind.PRODUCT, first + row, b + 1, 0, sign), distance[row, b]


def _norms(slacks: sp.csr_array) -> np.ndarray:
    return np.sqrt(slacks[:, 1:].power(2).sum(axis=1)).clip(min=1e-12)


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(-values, count)[:count]
