"""Every relaxation. The plan tries those that make an offer, in this order."""

from qp01conv.relaxations.active_set.bounds import ActiveSetBounds
from qp01conv.relaxations.contract import Relaxation
from qp01conv.relaxations.convex import ConvexBounds
from qp01conv.relaxations.cycles.bounds import CycleBounds
from qp01conv.relaxations.semidefinite.bounds import SemidefiniteBounds

RELAXATIONS: tuple[type[Relaxation], ...] = (
    ConvexBounds,
    CycleBounds,
    SemidefiniteBounds,
    ActiveSetBounds,
)
