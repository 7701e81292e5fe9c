"""Every relaxation. The plan gives a trial, in this order, to each whose offer has a budget. It
then searches with the first whose offer has no limit."""

from pkgutil import resolve_name

from qp01conv.relaxations.contract import Relaxation

_LISTED = (
    "elimination.polynomial:PolynomialEliminationBounds",
    "multilinear.bounds:MultilinearBounds",
    "convex:ConvexBounds",
    "elimination.bounds:EliminationBounds",
    "lattice.bounds:LatticeBounds",
    "hulls.bounds:DantzigWolfeBounds",
    "cycles.bounds:CycleBounds",
    "labels.bounds:LabelBounds",
    "split:SplitHullBounds",
    "split:SplitSemidefiniteBounds",
    "semidefinite.bounds:SemidefiniteBounds",
    "active_set.bounds:ActiveSetBounds",
    "lagrangian:LagrangianBounds",
    "conic:ConicBounds",
)
RELAXATIONS: list[type[Relaxation]] = [resolve_name(f"{__package__}.{name}") for name in _LISTED]
