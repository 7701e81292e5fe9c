"""Node bounds from the linear program with cycle inequalities, for sparse models."""

from collections.abc import Callable

import numpy as np

from qp01conv.model import Model
from qp01conv.tree.bounds import NodeBound, by_reduced_costs, until_stalled
from qp01conv.tree.node import Node

_SPARSE_DEGREE = 8  # products for each binary; with more, the LP is slow and its bound weak
_PATIENCE, _WINDOW = 30.0, 4  # rounds are cheap, and some gain nothing before the next one does


class CycleBounds:
    nodes_per_search = 1

    def __init__(self, model: Model) -> None:
        from qp01conv.relaxations.cycles.program import CycleProgram

        self._program = CycleProgram(model)

    @staticmethod
    def suits(model: Model) -> bool:
        return 0 < model.Q.nnz < _SPARSE_DEGREE * model.num_variables and not model.quadratic_rows

    def bound(self, node: Node, target: float, stop: Callable[[], bool]) -> NodeBound:
        program, graph, n = self._program, self._program.graph, len(node.spins)
        program.fix(node.spins)
        priced = program.tightened(until_stalled(target, _PATIENCE, _WINDOW), stop)
        doubt = abs(graph.weights) * priced.z * (1 - priced.z) * program.used_edges
        scores = np.bincount(np.r_[graph.tails, graph.heads], np.tile(doubt, 2))[1:]
        children = by_reduced_costs(priced.bound, priced.reduced[:n] * (node.spins == 0))
        return NodeBound(
            priced.bound, graph.rounded(priced.z, program.used_edges), children, scores
        )
