"""The semidefinite bound at a node of a search tree, started from its parent's multipliers.

Fixing a variable sets its spin to plus or minus spin 0, so a node's relaxation is a smaller one
of the same kind. Spins are numbered as at the root; `values` is spin 0 and then the node's spins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model
from qp01conv.options import FAMILIES
from qp01conv.sdp import spins
from qp01conv.sdp.backend import Goal
from qp01conv.sdp.certificate import Certificate
from qp01conv.sdp.cuts import NO_KEYS, Cuts, Kind, pack, unpack
from qp01conv.sdp.engine import Engine
from qp01conv.sdp.relaxation import Relaxation
from qp01conv.tolerances import ROUNDING

_PATIENCE = 2.5  # rounds at the latest pace that may be needed to reach the target
_ROOT_PATIENCE = 20.0
_SPARE_ROOM = 1e-3
_MOST_STEPS = 3000


@dataclass(frozen=True, eq=False)
class Start:
    """Where a node's solve ended. `cuts` count the node's own spins and rows."""

    spins: np.ndarray
    rows: np.ndarray
    cuts: Cuts
    diagonal: np.ndarray
    moments: np.ndarray
    stiffness: float

    @property
    def nbytes(self) -> int:
        return self.moments.nbytes + 16 * len(self.cuts)


@dataclass(frozen=True, eq=False)
class NodeBound:
    bound: float
    means: np.ndarray  # of every variable, between 0 and 1
    children: np.ndarray  # the bounds with each variable at 0 (row 0) and at 1 (row 1)
    start: Start | None = None


class NodeRelaxations:
    """For an all-binary model in standard form."""

    def __init__(self, model: Model) -> None:
        self._root = spins.relaxation_of(_with_counts(model))
        self._zero_products = Cuts.of(spins.zero_products(model))
        self._equalities = self._root.equalities.toarray()
        self._noise = ROUNDING * float(abs(self._root.cost).sum())  # of a node's cost matrix

    def bound(
        self, fixings: np.ndarray, start: Start | None, target: float, stop: Callable[[], bool]
    ) -> NodeBound:
        """Raise the bound until it reaches `target`, or until branching is the quicker way."""
        values, target = np.r_[1.0, fixings], target + self._noise
        relaxation, kept, rows = self._restricted(values)
        means = (1 + values[1:]) / 2
        children = np.full((2, len(means)), -np.inf)
        if relaxation.face.radius_squared < 1e-9:  # the equalities leave one candidate
            point = np.r_[1, np.where(relaxation.face.centre > 0, 1.0, -1.0)]
            means[kept[1:] - 1] = (1 + point[1:]) / 2
            children[(point[1:] < 0).astype(int), kept[1:] - 1] = np.inf
            return NodeBound(-np.inf, means, children)

        engine = Engine(relaxation)
        if start is None:
            everything = np.arange(len(values)), np.arange(self._root.slacks.shape[0])
            cuts = _inherited(self._zero_products, *everything, values, kept, rows)[0]
            if len(rows) <= len(kept):  # more are better brought in when violated
                cuts = cuts.joined(pack(Kind.ROW, np.arange(len(rows))))
        else:
            cuts, absorbed = _inherited(start.cuts, start.spins, start.rows, values, kept, rows)
            stays = values[start.spins[1:]] == 0
            diagonal = start.diagonal[stays] - absorbed[1:]
            engine.resume(cuts, diagonal, _conditioned(start, values), start.stiffness)
        watch = _until_stalled(target, _PATIENCE if start else _ROOT_PATIENCE, 1 if start else 4)
        iterate = engine.solve(cuts, FAMILIES, Goal(lambda _: 0, np.inf, watch, stop, _MOST_STEPS))
        found = iterate.certificate
        means[kept[1:] - 1] = (1 + iterate.moments[0, 1:].clip(-1, 1)) / 2
        children[:, kept[1:] - 1] = _child_bounds(relaxation, found)
        moments = iterate.moments.astype(np.float32)
        end = Start(kept, rows, found.cuts, found.diagonal, moments, engine.stiffness)
        return NodeBound(found.bound - self._noise, means, children - self._noise, end)

    def _restricted(self, values: np.ndarray) -> tuple[Relaxation, np.ndarray, np.ndarray]:
        """The node's relaxation, its spins, and the inequalities that can still bind."""
        kept = np.r_[0, np.flatnonzero(values == 0)]
        embedding = embedding_of(values[1:])
        slacks = self._root.slacks @ embedding
        rows = np.flatnonzero(slacks[:, 0] - abs(slacks[:, 1:]).sum(axis=1) < 0)
        relaxation = Relaxation(
            embedding.T @ self._root.cost @ embedding,
            sp.csr_array(self._equalities @ embedding),
            sp.csr_array(slacks[rows]),
            _restricted_quadratics(self._root.quadratics, values),
        )
        return relaxation, kept, rows


def _with_counts(model: Model) -> Model:
    """The model with a row for each knapsack that says how many of its items fit at most.

    The relaxation would otherwise fill the last of the capacity with a part of one more item.
    """
    slacks, rows, sides = spins.slacks(model).toarray(), [], []
    for constant, slopes in zip(slacks[:, 0], slacks[:, 1:], strict=True):
        weights = np.sort(abs(slopes[slopes != 0]))
        room = constant + slopes.clip(0).sum()
        count = (np.cumsum(weights) <= room + ROUNDING * (1 + weights.sum())).sum()
        if count < len(weights) and weights[:count].sum() < room - _SPARE_ROOM * weights[0]:
            rows.append(-np.sign(slopes))
            sides.append(count - (slopes > 0).sum())
    return model.replace(
        A=sp.vstack([model.A, sp.csr_array(np.reshape(rows, (-1, model.num_variables)))]),
        row_lower=np.r_[model.row_lower, np.full(len(sides), -np.inf)],
        row_upper=np.r_[model.row_upper, sides],
        row_names=None,
    )


def embedding_of(fixings: np.ndarray) -> np.ndarray:
    """The matrix that takes a node's spins to the root's."""
    values = np.r_[1.0, fixings]
    return np.column_stack([values, np.eye(len(values))[:, values == 0]])


def _until_stalled(target: float, patience: float, window: int) -> Callable[[float], bool]:
    history: list[float] = []

    def watch(bound: float) -> bool:
        history.append(bound)
        if bound >= target or len(history) <= window:
            return bound >= target
        pace = (bound - history[-1 - window]) / window
        return pace * patience < target - bound

    return watch


def _restricted_quadratics(quadratics: sp.csr_array, values: np.ndarray) -> sp.csr_array:
    """The flattened quadratic rows, with each fixed spin replaced by plus or minus spin 0."""
    free, terms = values == 0, quadratics.tocoo()
    place, sign, order = np.cumsum(free) * free, np.where(free, 1, values), 1 + free.sum()
    i, j = np.divmod(terms.col, len(values))
    flat = np.minimum(place[i], place[j]) * order + np.maximum(place[i], place[j])
    data = terms.data * sign[i] * sign[j]
    return sp.csr_array((data, (terms.row, flat)), (terms.shape[0], order**2))


def _inherited(
    cuts: Cuts,
    old_spins: np.ndarray,
    old_rows: np.ndarray,
    values: np.ndarray,
    new_spins: np.ndarray,
    new_rows: np.ndarray,
) -> tuple[Cuts, np.ndarray]:
    """The cuts after the fixings, and what the diagonal takes over from those now a mere literal.

    A triangle with a fixed corner is a pair, and a row's product with a true literal is the row.
    """
    fixed = values[old_spins]
    place = np.where(fixed == 0, np.searchsorted(new_spins, old_spins), 0)
    turn = np.where(fixed == 0, 1, fixed).astype(int)
    kind, a, b, c, sign_b, sign_c = unpack(cuts.keys)
    keys = np.full(len(cuts), -1)

    k = np.flatnonzero(kind <= Kind.TRIANGLE)
    corners = np.stack([a[k], b[k], c[k]])
    signs = np.stack([np.ones_like(k), sign_b[k], sign_c[k]]) * turn[corners]
    order = np.argsort(place[corners], axis=0, kind="stable")
    corners, signs = (np.take_along_axis(x, order, 0) for x in (place[corners], signs))
    fields = (*corners, signs[0] * signs[1], signs[0] * signs[2])
    new_kind = np.where(corners[0] > 0, Kind.TRIANGLE, np.minimum(kind[k], Kind.PAIR))
    for each in (Kind.ZERO, Kind.PAIR, Kind.TRIANGLE):
        chosen = (new_kind == each) & (corners[1] > 0)
        keys[k[chosen]] = pack(each, *(field[chosen] for field in fields))
    literal = (corners[1] == 0) & (signs[0] == signs[1])
    absorbed = np.bincount(corners[2][literal], cuts.multipliers[k[literal]] / 4, len(new_spins))

    keys[kind == Kind.QUADRATIC] = cuts.keys[kind == Kind.QUADRATIC]
    k = np.flatnonzero((kind == Kind.ROW) | (kind == Kind.PRODUCT))
    k = k[np.isin(old_rows[a[k]], new_rows)]
    row, spin = np.searchsorted(new_rows, old_rows[a[k]]), place[b[k]]
    plain = np.where(sign_b[k] * turn[b[k]] > 0, pack(Kind.ROW, row), -1)
    keys[k] = np.where(spin > 0, pack(Kind.PRODUCT, row, spin, 0, sign_b[k]), plain)

    merged, number = np.unique(np.r_[NO_KEYS, keys[keys >= 0]], return_inverse=True)
    multipliers = np.bincount(number, cuts.multipliers[keys >= 0], len(merged))
    return Cuts(merged, multipliers.astype(float)), absorbed


def _conditioned(start: Start, values: np.ndarray) -> np.ndarray:
    """The moments given the new fixings, as if the spins were normally distributed."""
    values, moments = values[start.spins[1:]], start.moments.astype(float)
    means = moments[0, 1:]
    covariance = moments[1:, 1:] - np.outer(means, means)
    given, free = values != 0, values == 0
    across = covariance[given][:, free]
    gain = np.linalg.solve(covariance[given][:, given] + 0.02 * np.eye(given.sum()), across).T
    first = np.r_[1, (means[free] + gain @ (values - means)[given]).clip(-1, 1)]
    result = np.outer(first, first)
    result[1:, 1:] += covariance[free][:, free] - gain @ across
    return result


def _child_bounds(relaxation: Relaxation, certificate: Certificate) -> np.ndarray:
    """The least of the certificate's squares with one spin fixed.

    Every 0-1 point lies on one sphere, so any multiple of its equation may be added first.
    """
    weights, offsets = certificate.weights, certificate.forms[:, 0]
    directions, face = certificate.forms[:, 1:], relaxation.face
    added = (weights.max(initial=0) or 1.0) * np.geomspace(1e-5, 0.3, 12)[:, None]
    curvatures = weights + added
    least = (weights * offsets**2 * added / curvatures).sum(axis=1, keepdims=True)
    least -= added * face.radius_squared
    minimiser = face.centre - (weights * offsets / curvatures) @ directions
    freedom = (1 / curvatures) @ directions**2
    distances = (abs(np.array([-1, 1])[:, None, None] - minimiser) - 1e-7).clip(0)
    rises = least + distances**2 / (freedom + 1e-12 / curvatures.max())
    return certificate.bound + rises.max(axis=1).clip(0)
