"""Solve the parts of an all-binary problem one by one, so their nodes add up and do not multiply.

A part may share products or rows with one variable of a later part, which is its *joint*. Such a
part is solved for both values of the joint. The difference between the two optima is then added to
the joint's cost in the later part.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import Part, row_supports
from qp01conv.errors import InfeasibleError, SolverError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning.for_tree import tree_stages
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.search.loop import Search
from qp01conv.search.node import Incumbent, Node
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.solution import PROVED_BY_THE_BOUND, Ending
from qp01conv.tolerances import ROUNDING

_GAP_FOR_ALL_PARTS = 0.1  # the parts divide this share of the usual gap among them


def search_parts(attempt: Attempt) -> Ending | None:
    """Go over the parts twice: first with one node each, and then with no limit.

    The first pass gives an early stop a point and a bound for the whole problem.
    """
    run = attempt.run
    problem = run.problem
    findings = run.findings
    parts = attempt.planned.parts
    run.on_route(findings.presolved, None)
    attempt.begin_search()
    search = PartsSearch(problem, parts, attempt.planned.options, attempt.must_stop_searching)
    for most_nodes in (1, np.inf):
        with borrowed_threads():
            found = search.solved(most_nodes)
        attempt.nodes = search.nodes
        if found:
            findings.offer(problem.whole_point(found.point))
            findings.raise_bound(problem.model.objective(found.point) - found.gap)
            bound = problem.precision.finite_value(findings.bound)
            attempt.show(f"solving {len(parts):,} parts", bound, findings.value)
        if findings.is_proved and most_nodes == 1:
            return PROVED_BY_THE_BOUND
        if findings.is_proved:
            return Ending("optimal", f"the search proved the optimum in {len(parts):,} parts")
    return None


@dataclass(frozen=True, eq=False)
class Solved:
    point: np.ndarray
    gap: float  # no point is better by more


class _Unsolved(Exception):
    """A part has neither a point nor a proof that there is none."""


class _Finer(Incumbent):
    """An incumbent that prunes with only a share of the usual gap, since the parts' gaps add up."""

    def __init__(self, problem: Problem, share: float) -> None:
        super().__init__(problem)
        self._share = share

    @property
    def cutoff(self) -> float:
        if self.cost == np.inf:
            return super().cutoff
        precision = self.problem.precision
        return self.cost - max(precision.step_gap, self._share * precision.aim(self.cost))


class _Stopping(Monitor):
    """A monitor that only passes on a stop, since a part's figures would mislead the user."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        super().__init__()
        self._stop = stop

    def must_stop(self) -> bool:
        return self._stop()


class PartsSearch:
    def __init__(
        self, problem: Problem, parts: Sequence[Part], options: Options, stop: Callable[[], bool]
    ) -> None:
        self.nodes = 0
        self._problem = problem
        self._parts = parts
        self._options = options
        self._stop = stop
        self._supports = row_supports(problem.model)

    def solved(self, most_nodes: float) -> Solved | None:
        """Search each part for up to `most_nodes` nodes. None if a part is left without a point."""
        with suppress(_Unsolved, SolverError):
            return self._solved(most_nodes)
        return None

    def _solved(self, most_nodes: float) -> Solved:
        model = self._problem.model
        costs = model.q.copy()
        box = np.stack([model.lower, model.upper])
        gap = ROUNDING * len(self._parts) * self._problem.precision.magnitude
        points_of_parts = []  # for each part, its best point by the value of its joint
        for part in self._parts:
            # A part with no joint is solved once, and is filed under the value 0.
            values = (
                [0] if part.joint is None else np.unique(box[:, part.joint]).astype(int).tolist()
            )
            found = {}
            optima = {}
            for value in values:
                submodel = self._submodel(part, costs, box, value)
                with suppress(InfeasibleError):
                    found[value] = self._searched(submodel, most_nodes)
                    optima[value] = submodel.objective(found[value].point)
            if not found:
                raise _Unsolved  # the search of the whole will say that it is infeasible
            if len(found) == 2:  # both values of the joint are feasible
                costs[part.joint] += optima[1] - optima[0]
            elif part.joint is not None:  # only one value is feasible, so the joint is fixed at it
                box[:, part.joint] = min(found)
            gap += max(solved.gap for solved in found.values())
            points_of_parts.append(found)

        # Go backwards, so that each joint has its value before the part that hangs on it.
        point = np.zeros(model.num_variables)
        for part, found in zip(reversed(self._parts), reversed(points_of_parts), strict=True):
            value = 0 if part.joint is None else int(point[part.joint])
            point[part.variables] = found[value].point[: len(part.variables)]
        return Solved(point, gap)

    def _submodel(self, part: Part, costs: np.ndarray, box: np.ndarray, value: int) -> Model:
        """The model of one part. Its last variable is the joint, if any, fixed at `value`.

        The joint's linear cost and its square are left out, since they count in the later part.
        """
        model, n, supports = self._problem.model, len(part.variables), self._supports
        columns = part.variables if part.joint is None else np.r_[part.variables, part.joint]
        # Keep the rows that use only these columns, and at least one of the part's own variables.
        is_inside = supports[:, columns].sum(axis=1) == supports.sum(axis=1)
        rows = np.flatnonzero(is_inside & (supports[:, part.variables].sum(axis=1) > 0))
        Q, is_own = model.Q[columns][:, columns], np.arange(len(columns)) < n
        return Model(
            Q - sp.diags_array(Q.diagonal() * ~is_own),
            costs[columns] * is_own,
            A=model.A[rows][:, columns],
            row_lower=model.row_lower[rows],
            row_upper=model.row_upper[rows],
            quadratic_rows={
                k: model.quadratic_rows[row].tocsr()[columns][:, columns]
                for k, row in enumerate(rows.tolist())
                if row in model.quadratic_rows
            },
            lower=np.where(is_own, box[0, columns], value),
            upper=np.where(is_own, box[1, columns], value),
        )

    def _searched(self, model: Model, most_nodes: float) -> Solved:
        problem = Problem.of(StandardForm.of(model))
        if not problem.integers:
            if model.violation(problem.fixed):
                raise InfeasibleError("infeasible")
            return Solved(problem.fixed, 0.0)
        stages = tree_stages(problem)
        if not stages or self._stop():
            raise _Unsolved
        symmetry = None
        if self._options.break_symmetry:
            on_choices = stages[-1].relaxation.GIVES_CHOICES
            symmetry = BrokenSymmetry.for_a_tree(problem, on_choices, self._stop)
        incumbent = _Finer(problem, _GAP_FOR_ALL_PARTS / len(self._parts))
        search = Search.of(stages[-1], incumbent, [Node.root(problem, symmetry)])
        search.expander.points.before_the_root(incumbent, np.inf, _Stopping(self._stop))
        for trial in stages[:-1]:
            search.try_first(trial, self._stop)
        last_node = search.count + most_nodes
        search.run(self._stop, pause=lambda: search.count >= last_node)
        self.nodes += search.count

        if incumbent.point is not None:
            gap = incumbent.cost - problem.precision.sharpened(search.bound)
            return Solved(problem.whole_point(incumbent.point), max(0.0, gap))
        if not search.nodes and search.bound >= incumbent.cutoff:
            raise InfeasibleError("infeasible")
        raise _Unsolved
