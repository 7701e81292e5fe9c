"""Convert, solve, and answer in the original's terms. Each solver has one thin adapter."""

from qp01conv.solvers.driver import SOLVERS, options_for, solve
from qp01conv.solvers.solution import Solution

__all__ = ["SOLVERS", "Solution", "options_for", "solve"]
