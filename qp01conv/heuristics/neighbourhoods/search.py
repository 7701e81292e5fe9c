"""Free a few integers of a point at a time, and let a MIP solver choose them again."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qp01conv.core.propagation import Box, Propagation
from qp01conv.heuristics.neighbourhoods.binary_products import (
    linearised,
    with_gradient,
    with_mixed_stars,
)
from qp01conv.heuristics.neighbourhoods.contract import Answer, Subproblem, SubSolver
from qp01conv.heuristics.neighbourhoods.kinds import Kinds
from qp01conv.heuristics.neighbourhoods.restriction import Restriction
from qp01conv.heuristics.neighbourhoods.squares import Separable, with_chords
from qp01conv.model import Model, widened
from qp01conv.presolve.learned_rows.names import LEARNED
from qp01conv.presolve.problem import Problem

_FIRST_POINT_WORK = 0.3  # the first try for a first point; later ones have ever more
_STEP_WORK = 0.02  # what a subproblem should take at first, beyond its set-up
# The work of choosing and building a subproblem: at least, and for each part of the model.
_LEAST_OWN_WORK = 0.005
_WORK_PER_NONZERO = 5e-7
_WORK_PER_SQUARE = 1e-4
_WORK_PER_QUADRATIC_ROW = 1e-3
_STEPS_TO_BEGIN = 10  # the set-up and a first point take about as long as building so many
_WORK_TO_LOAD = 0.1  # importing the solver
_GROWTH = 1.25  # a neighbourhood grows by this factor if it was searched with work to spare
_SHRINKAGE = 0.75
_PATIENCE = 4  # after so many steps without a gain, a kick forces the point to change
_MOST_KICKED = 3  # the variables that a kick lowers
_RETURN_CHANCE = 0.3  # of kicking the best point, and not the current one
_LEAST_GAIN = 1e-5  # as a share of the cost
_MEMORY = 0.8  # the weight of the past in a kind's rate of success
_LEAST_RATE = 0.1  # so that no kind is forgotten
# How far a squared variable may move, in multiples of its size: in a step, and for a first point.
_REACH = 2.0
_FIRST_REACH = 32.0


@dataclass(eq=False)
class _Neighbourhood:
    """A kind of neighbourhood, with what the search has learnt of it."""

    choose: Callable[[np.ndarray, int], np.ndarray]
    size: float
    rate_of_success: float = 1.0
    due: float = 0.0  # the least has the next step; successful kinds fall due more often


def work_to_begin(problem: Problem) -> float:
    """With less work, a search would only be set up."""
    return _WORK_TO_LOAD + _STEPS_TO_BEGIN * _own_work(problem)


def _own_work(problem: Problem) -> float:
    model = problem.model
    squares = np.count_nonzero(model.Q.diagonal()[problem.binaries :])
    work = _LEAST_OWN_WORK + _WORK_PER_NONZERO * (model.A.nnz + model.Q.nnz)
    return work + _WORK_PER_SQUARE * squares + _WORK_PER_QUADRATIC_ROW * len(model.quadratic_rows)


class NeighbourhoodSearch:
    """Points are in the problem's variables.

    A solver's tolerances may let a point through that is not feasible. So `step` only proposes
    points, and the caller gives back by `offer` those that pass its check.
    """

    def __init__(self, problem: Problem, solve: SubSolver, seed: int = 0) -> None:
        self._model = _with_own_rows(problem)
        self._separable = Separable.of(self._model)
        self._problem = problem
        self._solve = solve
        self._own_work = _own_work(problem)
        self._propagation = Propagation(problem.model)
        self._random = np.random.default_rng(seed)
        kinds = Kinds(self._model, self._random)
        self._kinds = kinds
        self._exchange = _Neighbourhood(kinds.exchange, 10)
        self._neighbourhoods = [
            _Neighbourhood(kinds.cluster, 10),
            self._exchange,
            _Neighbourhood(kinds.rows, 2),
            _Neighbourhood(kinds.rebuild, 2),
        ]
        self.work = 0.0
        self.is_exhausted = False  # whether further steps are of no use
        self._best: np.ndarray | None = None
        self._best_cost = math.inf
        self._current = np.zeros(0)
        self._failures = 0  # steps since the current point last changed
        self._tries_for_a_first = 0
        self._has_proposed = False  # whether the last step gave a point
        self._work_at_last_gain = 0.0

    @property
    def fruitless_work(self) -> float:
        """The work since the search last found a new best point."""
        return self.work - self._work_at_last_gain

    def offer(self, point: np.ndarray) -> None:
        """Go on from this feasible point, if it is the best so far."""
        cost = self._model.objective(point)
        if cost >= self._best_cost:
            return
        self._best = point
        self._best_cost = cost
        self._current = point
        self._failures = 0
        # A point from elsewhere earns this search no more time.
        if self._has_proposed:
            self._work_at_last_gain = self.work
        self._has_proposed = False
        self.is_exhausted = False

    def step(self) -> np.ndarray | None:
        """Solve one subproblem. Returns its point if that seems better than the best."""
        point = self._first_point() if self._best is None else self._next_point(self._best)
        self._has_proposed = point is not None
        return point

    def _next_point(self, best: np.ndarray) -> np.ndarray | None:
        if self._failures >= _PATIENCE:
            self._kick(best)
        else:
            self._improve(min(self._neighbourhoods, key=lambda each: each.due))
        is_better = self._model.objective(self._current) < self._cutoff(self._best_cost)
        return self._current if is_better and not self._failures else None

    def _first_point(self) -> np.ndarray | None:
        """Every other try has no objective, which is often easier."""
        rounds, is_plain = divmod(self._tries_for_a_first, 2)
        self._tries_for_a_first += 1
        if is_plain:
            model = self._model.replace(Q=None, q=np.zeros(self._model.num_variables))
        else:
            model = _with_a_rough_objective(self._separable.model)
        answer = self._solve(Subproblem(model, _FIRST_POINT_WORK * 2**rounds, is_first=True))
        self.work += self._own_work + answer.work
        if answer.point is None:
            self.is_exhausted = answer.is_complete and bool(is_plain)
            return None
        self.is_exhausted = rounds > 0 and answer.is_complete  # it would give the same again
        return self._rounded(answer.point)

    def _improve(self, neighbourhood: _Neighbourhood) -> None:
        is_free = self._free_integers(neighbourhood)
        cutoff = self._cutoff(self._model.objective(self._current))
        answer = self._search(self._box(is_free), cutoff)
        is_gain = answer.point is not None and self._model.objective(answer.point) < cutoff
        if answer.point is not None and is_gain:
            self._current = answer.point
            self._failures = 0
        else:
            self._failures += 1

        self.is_exhausted = answer.is_complete and bool(is_free.all()) and not is_gain
        factor = _GROWTH if answer.is_complete else _SHRINKAGE
        neighbourhood.size = min(max(1.0, factor * neighbourhood.size), len(is_free))
        rate = _MEMORY * neighbourhood.rate_of_success + (1 - _MEMORY) * is_gain
        neighbourhood.rate_of_success = rate
        neighbourhood.due += answer.work / (_LEAST_RATE + rate)

    def _kick(self, best: np.ndarray) -> None:
        """Leave a local optimum: lower a few decisions, and mend the point as well
        as their neighbourhood allows."""
        random = self._random
        if random.random() < _RETURN_CHANCE:
            self._current = best
        is_free = self._free_integers(self._exchange)
        lower, upper = self._box(is_free)
        decisions = self._kinds.decisions(self._current[: len(is_free)])
        can_fall = decisions[(lower < self._current)[decisions]]
        count = random.integers(1, _MOST_KICKED + 1)
        kicked = random.permutation(can_fall)[:count]
        upper[kicked] = self._current[kicked] - 1
        answer = self._search((lower, upper), math.inf)
        if answer.point is None:
            self._failures -= 1
            return
        self._current = answer.point
        self._failures = 0

    def _free_integers(self, neighbourhood: _Neighbourhood) -> np.ndarray:
        size = int(neighbourhood.size + self._random.random())
        chosen = neighbourhood.choose(self._current[: self._problem.integers], size)
        return chosen | self._kinds.is_dependent

    def _box(self, is_free: np.ndarray) -> Box:
        fixed = np.flatnonzero(~is_free)
        lower = self._model.lower.copy()
        upper = self._model.upper.copy()
        lower[fixed] = self._current[fixed]
        upper[fixed] = self._current[fixed]
        return lower, upper

    def _search(self, box: Box, cutoff: float) -> Answer:
        """The solver's answer within the box, with a point of the whole problem."""
        self.work += self._own_work
        narrowed = self._propagation.tightened(*box)
        integer = self._model.integer
        if narrowed is None:
            return Answer(None, self._own_work, is_complete=True)
        # The continuous variables keep their bounds, since narrowed ones include the tolerance.
        lower, upper = np.where(integer, narrowed, box)
        is_only_the_current = (lower == upper)[integer].all() and cutoff < math.inf
        if is_only_the_current:
            return Answer(None, self._own_work, is_complete=True)
        whole = self._separable.model
        n = len(lower)
        box = np.r_[lower, whole.lower[n:]], np.r_[upper, whole.upper[n:]]
        part = Restriction.of(whole, box)
        centre = self._separable.lift(self._current)[part.columns]
        model = linearised(with_chords(part.model, centre, _REACH))
        # Subproblems grow as the search stalls, since the small ones have been tried by then.
        work = _STEP_WORK * math.sqrt(1 + self.fruitless_work)
        answer = self._solve(Subproblem(model, work, cutoff))
        self.work += answer.work
        point = None if answer.point is None else self._rounded(part.whole_point(answer.point))
        return Answer(point, self._own_work + answer.work, answer.is_complete)

    def _rounded(self, point: np.ndarray) -> np.ndarray:
        point = point[: self._model.num_variables]
        # Adding 0.0 turns -0 into 0.
        return np.where(self._model.integer, point.round() + 0.0, point)

    def _cutoff(self, cost: float) -> float:
        """The cost below which a point counts as better."""
        precision = self._problem.precision
        size = min(abs(cost), abs(precision.value(cost)))
        return cost - max(_LEAST_GAIN * size, precision.gap(cost) / 2)


def _with_own_rows(problem: Problem) -> Model:
    """The model without the rows that presolve has learned. They would slow each subproblem, and
    make all variables seem near."""
    model = problem.model
    lower, upper = problem.typed_sides
    names = problem.standard.source.row_names
    is_own = np.array([not names[row].startswith(LEARNED) for row in problem.rows], dtype=bool)
    place = np.cumsum(is_own) - 1
    return model.replace(
        A=model.A[is_own],
        row_lower=lower[is_own],
        row_upper=upper[is_own],
        quadratic_rows={place[r]: P for r, P in model.quadratic_rows.items() if is_own[r]},
        row_names=None,
    )


def _with_a_rough_objective(separable: Model) -> Model:
    """The model with a linear objective: the gradient at the centre for products of binaries, as in
    Frank and Wolfe's method, and chords from the origin for squares. The rows stay exact."""
    origin = np.clip(0.0, separable.lower, separable.upper)
    model = with_chords(separable.replace(quadratic_rows=None), origin, _FIRST_REACH)
    n = model.num_variables
    rows = {row: widened(P, n, n) for row, P in separable.quadratic_rows.items()}
    return with_mixed_stars(with_gradient(model.replace(quadratic_rows=rows), 0.5 * model.binary))
