"""Importing this module registers the transformation "qp01conv.ndqcr" and the solver "qp01conv"."""

from qp01conv.plugins.pyomo import _solver, _transformation  # noqa: F401

__all__: list[str] = []
