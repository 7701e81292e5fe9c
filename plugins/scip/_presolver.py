"""The presolver: it reads SCIP's problem, and then hosts our tree or rewrites the objective."""

import atexit
import time
import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_PRESOLTIMING, SCIP_RESULT

from qp01conv import tolerances
from qp01conv.analysis.extremes import swallowed_part
from qp01conv.conversion.pipeline import convexify, in_original_terms
from qp01conv.errors import Error, UnsupportedError, UsageError
from qp01conv.heuristics.first_point import first_point
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning.for_solve import Request
from qp01conv.planning.prepare import PreparedSolve, prepare_file, prepare_solve
from qp01conv.plugins._assembly import check_needs_no_indicator
from qp01conv.plugins.scip._compatibility import check_compatible, foreign_handlers
from qp01conv.plugins.scip._library import log, pressed_ctrl_c
from qp01conv.plugins.scip._reading import IS_LINEAR, Reading, read
from qp01conv.plugins.scip._rewriting import rewrite
from qp01conv.plugins.scip._root_bound import RootBound
from qp01conv.plugins.scip._side_attempts import SideAttempts
from qp01conv.plugins.scip._solutions import ExactSolutions
from qp01conv.plugins.scip._tree import ScipIncumbent, TreeHost
from qp01conv.presolve.scaling import Scaling
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.runtime.monitor import Monitor
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.search.node import Node
from qp01conv.search.points import FIRST_EFFORT
from qp01conv.solvers.scip import settings
from qp01conv.solving.controls import Controls
from qp01conv.solving.driver import carry_out
from qp01conv.solving.limits import Limits
from qp01conv.solving.run import Run
from qp01conv.solving.solution import point_of

_NAME = "qp01conv"
_TIME_HAS_PASSED = "SCIP's time limit has passed"
_FIRST = 536_870_911  # the highest priority, so that we run before SCIP linearises the products
_SHARE_OF_TIME = 1 / 3  # for the multipliers; the search needs the rest
_SHARE_FOR_OUR_SEARCH = 2 / 3  # of the time left, for a search that SCIP cannot host
_SET_UP_PER_PRODUCT = 3e-5  # the seconds that SCIP takes between presolving and its first node
_HARMLESS_OVERRUN = 1.0  # seconds
_HARMLESS_COEFFICIENT = 1e4  # up to this size, branching makes up for the LP's inexactness
_TINY_COEFFICIENT = 1e-3  # below it, SCIP's absolute tolerances show in the objective
_LP_RESOLUTION = 1e-8  # the least share of the largest coefficient that SCIP's LP can tell apart


@dataclass
class Summary:
    """What the presolver did in the latest solve. The figures are None unless it was `applied`.

    `bound` is in the model's own sense, and `rows` and `columns` count the model that is solved.
    """

    applied: bool = False
    reason: str = "SCIP has not called the presolver"
    method: str | None = None
    bound: float | None = None
    rows: int | None = None
    columns: int | None = None
    seconds: float = 0.0


def include_presolver(model: pyscipopt.Model, **options: Any) -> Summary:
    """Have `model.optimize()` reformulate a quadratic objective; each solve updates the summary.

    The options are those of `qp01conv.reformulate`.
    """
    options.setdefault("reduce", options.get("method") != "none")
    checked = Options.from_keywords(**options)
    if not isinstance(model, pyscipopt.Model):
        raise UsageError(f"model is a {type(model).__name__}; expected a pyscipopt.Model")
    if model.getStage() > pyscipopt.SCIP_STAGE.PROBLEM:
        raise UsageError("SCIP has begun to solve this model; call freeTransform() first")
    if f"presolving/{_NAME}/priority" in model.getParams():
        raise UsageError("this model has the presolver already")
    presolver = _Presolver(model, checked, has_own_limit="time_limit" in options)
    # The -1 sets no limit on the number of presolving rounds.
    model.includePresol(
        presolver, _NAME, "convex reformulation", _FIRST, -1, SCIP_PRESOLTIMING.FAST
    )
    _LIVING.add(presolver)
    return presolver.summary


# The presolvers that have not been freed yet.
_LIVING: weakref.WeakSet["_Presolver"] = weakref.WeakSet()


@atexit.register
def _leave_to_the_system() -> None:
    """Keep SCIP from being freed at exit. Freeing it would call its Python plugins, which crashes
    once Python has begun to shut down."""
    for presolver in list(_LIVING):
        if presolver.model is not None:
            presolver.model.to_ptr(give_ownership=True)


class _Presolver(pyscipopt.Presol):
    def __init__(self, scip: pyscipopt.Model, options: Options, has_own_limit: bool) -> None:
        self.summary = Summary()
        self._options = options
        self._has_own_limit = has_own_limit  # whether the user gave us a time_limit
        self._solutions = ExactSolutions(scip)
        self._tree = TreeHost(scip, self._fall_back)
        self._root_bound = RootBound(scip)
        self._settings = settings.Settings(scip)  # our changes that last for the whole solve
        self._presolving = settings.Settings(scip)  # our changes that end with presolving
        self._stopped = settings.Settings(scip)  # our changes that end if a stopped solve resumes
        self._has_run = False
        self._is_settled = False  # whether our own search has proved the optimum

    def presolinit(self) -> None:
        self._has_run = False
        self._is_settled = False
        self._report(Summary())
        # The trivial heuristic runs before our check is in place, and may overspend a large budget.
        self._presolving.apply({"heuristics/trivial/freq": -1})

    def presolexitpre(self) -> None:
        self._stopped.restore()
        self._presolving.restore()

    def presolexit(self) -> None:
        self._solutions.reading = None
        self._solutions.is_strict = False
        self._root_bound.value = None
        self._tree.stop()
        self._stopped.restore()
        self._presolving.restore()
        self._settings.restore()

    def presolexec(self, nrounds: int, presoltiming: Any) -> dict[str, Any]:
        if self._has_run:
            if not self._is_stopped():
                self._stopped.restore()
            return {"result": SCIP_RESULT.DIDNOTRUN}
        self._has_run = True
        started = time.monotonic()
        answer: dict[str, Any] = {"result": SCIP_RESULT.DIDNOTRUN}
        try:
            summary, counts = self._apply()
            # If SCIP has been given the optimum, cutting off the whole problem ends its solve.
            result = SCIP_RESULT.CUTOFF if self._is_settled else SCIP_RESULT.SUCCESS
            answer = {"result": result, **counts}
        except Error as error:
            summary = Summary(reason=str(error))
        except KeyboardInterrupt:
            summary = Summary(reason="interrupted")
            self.model.interruptSolve()
        except Exception as error:  # SCIP cannot pass it on, and can still solve the problem
            summary = Summary(reason=f"an internal error: {error!r}")
        if self._is_stopped():
            self._stopped.apply(settings.AFTER_A_STOP)
        self._report(replace(summary, seconds=time.monotonic() - started))
        log(self.model, f"{_NAME}: {_in_words(self.summary)}")
        return answer

    def _apply(self) -> tuple[Summary, dict[str, int]]:
        """Search or rewrite. Returns the summary, and the counts for SCIP's statistics."""
        if self._options.method == "none":
            raise UnsupportedError("the method is none")
        check_compatible(self.model)
        self._check_time_is_left()
        reading = read(self.model)
        options, notes = self._fitted_options(reading)
        if reading.has_linear_objective and reading.unread:
            raise UnsupportedError(f"{IS_LINEAR}, and {reading.unread[0]} is not understood")
        deadline = time.monotonic() + options.time_limit
        monitor = _ScipMonitor(self.model)
        counts: dict[str, int] = {}
        summary = self._search(reading, options, deadline, monitor)
        if summary is None:
            if reading.has_linear_objective:
                raise UnsupportedError(IS_LINEAR)
            self._check_time_is_left()
            summary, counts = self._rewrite(reading, options, deadline, monitor)
        self._solutions.reading = reading
        return replace(summary, reason="; ".join([*notes, summary.reason])), counts

    def _search(
        self, reading: Reading, options: Options, deadline: float, monitor: Monitor
    ) -> Summary | None:
        """Use our own search, inside SCIP's tree or in its place.

        Returns None if the search is left to SCIP's LP, because that is the better way or the
        user's plugins expect an LP.
        """
        if not (options.leaves_bounds_to_us and self._settings.is_default("lp/solvefreq")):
            return None
        # Variables may be removed only if we have read every constraint on them.
        options = replace(options, reduce=options.reduce and reading.is_complete)

        def stop() -> bool:
            return monitor.must_stop() or self._seconds_left() <= 0

        request = Request(has_all_rows=reading.is_complete)
        prepared = prepare_solve(reading.model, options, request, stop)
        if stop():
            self._offer_a_quick_point(reading, prepared)
            raise UnsupportedError("interrupted" if monitor.must_stop() else _TIME_HAS_PASSED)
        presolved = prepared.presolved
        if not (presolved.model.Q.nnz or presolved.model.quadratic_rows or reading.carrier):
            return None

        problem = prepared.problem
        has_tree = prepared.plan.favourite.kind == "tree"
        is_solved_by_presolve = not problem.model.num_variables
        if reading.is_complete and (is_solved_by_presolve or prepared.plan.find("parts")):
            return self._settle(reading, prepared, options, monitor)
        scips_names = set(reading.model.variable_names[: len(reading.variables)])
        scip_has_the_variables = scips_names.issuperset(problem.model.variable_names)
        if problem.is_binary and scip_has_the_variables and not prepared.implied:
            if not has_tree or foreign_handlers(self.model):
                return None
            return self._host_tree(reading, prepared, options, deadline, monitor)
        # If presolve had to rescale the model, SCIP's tolerances would fail in the original units.
        if reading.is_complete and (has_tree or presolved.step(Scaling)):
            return self._settle(reading, prepared, options, monitor)
        return None

    def _offer_a_quick_point(self, reading: Reading, prepared: PreparedSolve) -> None:
        """Give SCIP the point of a stopped run, since it has no time left to find one."""
        stopped = Limits(Controls(), Monitor(interrupted=True))
        point = point_of(carry_out(Run(prepared, stopped)), reading.model)
        if point is not None:
            self._solutions.offer(reading, point)

    def _settle(
        self, reading: Reading, prepared: PreparedSolve, options: Options, monitor: Monitor
    ) -> Summary | None:
        """Run the whole search here, since SCIP cannot host one on added or continuous variables.

        Returns None unless the search proves an optimum, and SCIP accepts that point. But for a
        polynomial, SCIP goes on from the point and the bound, which its own LP is far from.
        """
        seconds = _SHARE_FOR_OUR_SEARCH * self._seconds_left()
        if self._has_own_limit:
            seconds = options.time_limit
        # SCIP's infinity is a finite number, so a share of it must be doubled to be recognised.
        is_unlimited = self.model.isInfinity(2 * seconds)
        controls = Controls(total_time_limit=None if is_unlimited else seconds)
        answer = carry_out(Run(prepared, Limits(controls, monitor)))
        point = point_of(answer, reading.model)
        if point is None:
            return None
        is_accepted = self._solutions.offer(reading, point)
        if not is_accepted:
            return None
        if answer.status == "optimal":
            self._is_settled = True
            reason = "its own search proved the optimum"
        elif answer.status == "time_limit" and answer.bound is not None and reading.reduction:
            self._root_bound.value = answer.bound
            reason = "its own search ran out of time, and SCIP goes on from its point and bound"
        else:
            return None
        problem = prepared.problem
        method = "ndqcr" if problem.others_are_linear else "perspective"
        return _applied(reason, method, answer.bound, problem.model)

    def _host_tree(
        self,
        reading: Reading,
        prepared: PreparedSolve,
        options: Options,
        deadline: float,
        monitor: Monitor,
    ) -> Summary | None:
        """Bound the root, and let our handler expand SCIP's nodes. Returns None if it declines."""
        presolved = prepared.presolved
        problem = prepared.problem

        def offer_to_scip(point: np.ndarray) -> bool:
            return self._solutions.offer(reading, presolved.back(point))

        incumbent = ScipIncumbent(problem, self.model, offer_to_scip)
        with borrowed_threads(0, self._options.threads):
            incumbent.offer(first_point(problem.model, deadline, monitor, FIRST_EFFORT))
        if incumbent.point is None and reading.unread:
            return None  # the constraints that we cannot read may be what makes the model hard
        by_name = dict(zip(reading.model.variable_names, reading.variables, strict=False))
        variables = [by_name[name] for name in problem.model.variable_names]
        stages = prepared.plan.favourite.stages
        symmetry = None
        if options.break_symmetry:
            on_choices = stages[-1].relaxation.GIVES_CHOICES
            symmetry = BrokenSymmetry.for_a_tree(problem, on_choices, monitor.must_stop)
        root = Node.root(problem, symmetry)
        side_attempts = SideAttempts(prepared, incumbent, monitor) if reading.is_complete else None
        seconds = self._seconds_for_the_root(reading, deadline)
        bound = self._tree.start(incumbent, stages, root, variables, seconds, side_attempts)

        self._solutions.is_strict = reading.is_complete
        self._presolving.apply(settings.TREE_PRESOLVING)
        self._settings.apply(settings.TREE | settings.NO_DUAL_REDUCTIONS)
        reason = f"each node gets a {stages[-1].relaxation.NAME} bound"
        return _applied(reason, "ndqcr", problem.precision.value(bound), presolved.model)

    def _rewrite(
        self, reading: Reading, options: Options, deadline: float, monitor: Monitor
    ) -> tuple[Summary, dict[str, int]]:
        """Put the convex model into SCIP. Returns the summary, and counts for SCIP's statistics."""
        prepared = prepare_file(reading.model, replace(options, reduce=False))
        presolved = prepared.presolved
        if part := swallowed_part(presolved.unscaled().model):
            raise UnsupportedError(f"the units of {part} are too small for SCIP's tolerance")
        check_needs_no_indicator(presolved)
        plan = prepared.parts.plan
        # Our settings for the convex model would switch off what SCIP needs for such products.
        if passed := prepared.parts.standard.nonconvex:
            raise UnsupportedError(f"{passed[0].in_words(presolved.model)} is not convex")
        if options.method == "auto" and plan.method == "linear":
            raise UnsupportedError(f"{plan.reason}, so SCIP's own relaxation will do")
        convex = convexify(prepared, options, deadline, monitor)
        point = convex.best_point
        costs = convex.standard.model
        gap = reading.precision.gap(convex.bound if point is None else costs.objective(point))
        largest = max(abs(costs.Q.data).max(initial=0), abs(costs.q).max())
        # Refuse if the LP's error may exceed the gap that has to be closed.
        if _LP_RESOLUTION * largest > min(gap, 1.0) and largest > _HARMLESS_COEFFICIENT:
            raise UnsupportedError("beside such large coefficients, SCIP's LP would blur squares")
        conversion = in_original_terms(presolved, convex, 0.0)
        result = conversion.result
        has_start = point is not None and self._solutions.offer(reading, presolved.back(point))
        counts = rewrite(self.model, reading, conversion)
        if result.method != "linear":
            with_start = settings.WITH_START if has_start else {}
            self._settings.apply(settings.CONVEX | with_start)
        # Restrict SCIP's presolving, since a point that it settles would escape our check.
        if largest < _TINY_COEFFICIENT:
            self._presolving.apply(settings.TREE_PRESOLVING)
        if _has_rows_finer_than_scip(presolved.model):
            self._settings.apply(settings.NO_DUAL_REDUCTIONS)
        return _applied(result.reason, result.method, result.bound, result.model), counts

    def _seconds_left(self) -> float:
        return self.model.getParam("limits/time") - self.model.getSolvingTime()

    def _is_stopped(self) -> bool:
        return self._seconds_left() <= 0 or pressed_ctrl_c(self.model)

    def _check_time_is_left(self) -> None:
        if self._seconds_left() <= 0:
            raise UnsupportedError(_TIME_HAS_PASSED)

    def _seconds_for_the_root(self, reading: Reading, deadline: float) -> float:
        """Until the deadline, or until SCIP's limit if its set-up would end long after that limit.

        SCIP hears no stop in that set-up, but does not begin it once its limit has passed.
        """
        seconds = deadline - time.monotonic()
        entries = sum(matrix.nnz for matrix in reading.model.quadratic_rows.values())
        products = entries / 2  # the matrices are symmetric
        overrun = max(seconds, 0.0) + _SET_UP_PER_PRODUCT * products - self._seconds_left()
        return np.inf if overrun > _HARMLESS_OVERRUN and not self._has_own_limit else seconds

    def _fitted_options(self, reading: Reading) -> tuple[Options, list[str]]:
        """The options within SCIP's time limit, and a note for each that cannot be obeyed."""
        options = self._options
        notes = []
        left = max(self._seconds_left(), 0.0)  # if reading took it all, a quick point still follows
        allowed = left if self._has_own_limit else _SHARE_OF_TIME * left
        options = replace(options, time_limit=min(options.time_limit, allowed))
        if options.break_symmetry and (reading.model.conditions or not reading.is_complete):
            options = replace(options, break_symmetry=False)
            notes.append("symmetry is kept, as some constraints or bounds might not share it")
        return options, notes

    def _fall_back(self, error: Exception) -> None:
        note = f"our bounds failed with {error!r}, so the LP took over"
        self._settings.restore()
        self._solutions.is_strict = False
        self.summary.reason += f"; {note}"
        log(self.model, f"{_NAME}: {note}")

    def _report(self, summary: Summary) -> None:
        """Change the summary in place, since the user holds it."""
        vars(self.summary).update(vars(summary))


class _ScipMonitor(Monitor):
    def __init__(self, scip: pyscipopt.Model) -> None:
        super().__init__()
        self._scip = scip

    def must_stop(self) -> bool:
        return self.interrupted or pressed_ctrl_c(self._scip)


def _applied(reason: str, method: str, bound: float | None, solved: Model) -> Summary:
    return Summary(True, reason, method, bound, rows=solved.num_rows, columns=solved.num_variables)


def _has_rows_finer_than_scip(model: Model) -> bool:
    """Whether some exact row has a side so large that SCIP's relative tolerance spans half a unit.

    SCIP might then accept a point that breaks the row.
    """
    limits = tolerances.row_limits(model)
    sides = np.nan_to_num(np.stack([limits.lower, limits.upper]), posinf=0, neginf=0)
    reaches_a_step = 2 * tolerances.FEASIBILITY * abs(sides) >= 1
    return bool(reaches_a_step[:, limits.exact].any())


def _in_words(summary: Summary) -> str:
    if not summary.applied:
        return f"not applied: {summary.reason}"
    return (
        f"{summary.method} in {summary.seconds:.2f} s, bound {summary.bound:.10g}, "
        f"{summary.rows} rows, {summary.columns} columns: {summary.reason}"
    )
