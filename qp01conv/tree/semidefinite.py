"""The semidefinite bound at a node of a search tree, started from its parent's multipliers.

Fixing a variable sets its spin to plus or minus spin 0, so a node's relaxation is a smaller one
of the same kind. Spins are numbered as at the root; `values` is spin 0 and then the node's spins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.inequalities import FAMILIES, NAMES
from qp01conv.inequalities.pairs import zero_products
from qp01conv.inequalities.rows import ROWS
from qp01conv.model import Model
from qp01conv.sdp import spins
from qp01conv.sdp.backend import Goal
from qp01conv.sdp.certificate import Certificate
from qp01conv.sdp.cuts import Cuts
from qp01conv.sdp.engine import Engine
from qp01conv.sdp.relaxation import Relaxation
from qp01conv.tolerances import ROUNDING
from qp01conv.tree.warm_start import WarmStart, fixing_between, inherited

_PATIENCE = 2.5  # rounds at the latest pace that may be needed to reach the target
_ROOT_PATIENCE = 20.0  # the root's cuts and multipliers serve the whole tree
_SPARE_ROOM = 1e-3  # of the lightest item; with less left over, a count adds nothing to its row
_MOST_STEPS = 3000  # by then, branching gains more
_SPHERE_WEIGHTS = np.geomspace(1e-5, 0.3, 12)  # more find a better one, at a product each
_DISTANCE_ERROR = 1e-7  # covers the rounding in a minimiser


@dataclass(frozen=True, eq=False)
class NodeBound:
    bound: float
    means: np.ndarray  # of every variable, between 0 and 1
    children: np.ndarray  # the bounds with each variable at 0 (row 0) and at 1 (row 1)
    start: WarmStart | None = None


class NodeRelaxations:
    """For an all-binary model in standard form."""

    def __init__(self, model: Model) -> None:
        self._root = spins.relaxation_of(_with_counts(model), FAMILIES)
        self._zero_products = Cuts.of(zero_products(model))
        self._equalities = self._root.equalities.toarray()
        self._noise = ROUNDING * float(abs(self._root.cost).sum())  # of a node's cost matrix

    def bound(
        self, fixings: np.ndarray, start: WarmStart | None, target: float, stop: Callable[[], bool]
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
            fixing = fixing_between(values, np.arange(self._root.slacks.shape[0]), rows)
            cuts = inherited(self._zero_products, fixing)[0]
            if len(rows) <= len(kept):  # more are better brought in when violated
                cuts = cuts.joined(ROWS.pack(np.arange(len(rows))))
        else:
            own = start.handed_down(values, rows)
            cuts = own.cuts
            engine.resume(cuts, own.diagonal, own.moments, own.stiffness)
        watch = _until_stalled(target, _PATIENCE if start else _ROOT_PATIENCE, 1 if start else 4)
        iterate = engine.solve(cuts, NAMES, Goal(lambda _: 0, np.inf, watch, stop, _MOST_STEPS))
        found = iterate.certificate
        means[kept[1:] - 1] = (1 + iterate.moments[0, 1:].clip(-1, 1)) / 2
        children[:, kept[1:] - 1] = _child_bounds(relaxation, found)
        moments = iterate.moments.astype(np.float32)
        end = WarmStart(kept, rows, found.cuts, found.diagonal, moments, engine.stiffness)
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
            FAMILIES,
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


def _child_bounds(relaxation: Relaxation, certificate: Certificate) -> np.ndarray:
    """The certificate's bound plus the least of its squares, with each spin at -1 and at 1.

    In the certificate's directions y, the squares are the sum of w (y + offset)^2. Every 0-1 point
    has |y|^2 = r^2, so any t (|y|^2 - r^2) may be added. The result is a convex quadratic, whose
    minimum rises by distance^2 / freedom when one spin is moved that far from the minimiser.
    """
    weights, offsets = certificate.weights, certificate.forms[:, 0]
    directions, face = certificate.forms[:, 1:], relaxation.face
    added = (weights.max(initial=0) or 1.0) * _SPHERE_WEIGHTS[:, None]  # one t in each row
    curvatures = weights + added

    minimum = (weights * offsets**2 * added / curvatures).sum(axis=1, keepdims=True)
    minimum -= added * face.radius_squared
    minimiser = face.centre - (weights * offsets / curvatures) @ directions

    freedom = (1 / curvatures) @ directions**2 + 1e-12 / curvatures.max()
    distances = (abs(np.array([-1, 1])[:, None, None] - minimiser) - _DISTANCE_ERROR).clip(0)
    rises = minimum + distances**2 / freedom
    return certificate.bound + rises.max(axis=1).clip(0)
