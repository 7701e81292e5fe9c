"""Importing this module lets `problem.solve(method="qp01conv")` take a non-convex quadratic."""

from qp01conv.plugins.cvxpy import _solver  # noqa: F401

__all__: list[str] = []
