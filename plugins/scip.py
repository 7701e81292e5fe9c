"""The reformulation as a presolver of SCIP. Only `include_presolver` is public."""

import time
from dataclasses import dataclass, replace
from typing import Any

import pyscipopt
from pyscipopt import SCIP_PRESOLTIMING, SCIP_RESULT

from qp01conv.errors import Error, UnsupportedError, UsageError
from qp01conv.options import Options
from qp01conv.plugins._assembly import kept_columns
from qp01conv.plugins._scip_log import log
from qp01conv.plugins._scip_reading import Reading, read
from qp01conv.plugins._scip_rewriting import rewrite
from qp01conv.plugins._scip_solutions import ExactSolutions, offer
from qp01conv.reformulation.pipeline import preview, reformulate
from qp01conv.reformulation.result import Reformulation
from qp01conv.solvers import scip_settings
from qp01conv.solvers.scip_binary import BinaryProblem, is_free_choice
from qp01conv.solvers.scip_tree import SemidefiniteTree

__all__ = ["include_presolver"]

_NAME = "qp01conv"
_FIRST = 536_870_911  # the highest priority: later, SCIP has linearised the products
_SHARE_OF_TIME = 1 / 3


@dataclass
class Summary:
    """What the presolver did in the latest solve. The figures are None unless it was `applied`.

    `bound` is in the model's own sense, and `rows` and `columns` count the reformulated model.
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
    checked = Options.from_keywords(**options)
    if not isinstance(model, pyscipopt.Model):
        raise UsageError(f"model is a {type(model).__name__}; expected a pyscipopt.Model")
    if model.getStage() > pyscipopt.SCIP_STAGE.PROBLEM:
        raise UsageError("SCIP has begun to solve this model; call freeTransform() first")
    if f"presolving/{_NAME}/priority" in model.getParams():
        raise UsageError("this model has the presolver already")
    presolver = _Presolver(model, checked, "time_limit" in options)
    model.includePresol(
        presolver, _NAME, "convex reformulation", _FIRST, -1, SCIP_PRESOLTIMING.FAST
    )
    return presolver.summary


class _Presolver(pyscipopt.Presol):
    def __init__(self, scip: pyscipopt.Model, options: Options, has_own_limit: bool) -> None:
        self.summary = Summary()
        self._options, self._has_own_limit = options, has_own_limit
        self._solutions = ExactSolutions(scip)
        self._tree = SemidefiniteTree(scip, self._fall_back)
        self._settings = scip_settings.Settings(scip)
        self._has_run = False

    def presolinit(self) -> None:
        self._has_run = False
        self._report(Summary())

    def presolexit(self) -> None:
        if self.model is not None:  # the garbage collector may have been here first
            self._settings.restore()

    def presolexec(self, nrounds: int, presoltiming: Any) -> dict[str, Any]:
        if self._has_run:
            return {"result": SCIP_RESULT.DIDNOTRUN}
        self._has_run, started = True, time.monotonic()
        answer: dict[str, Any] = {"result": SCIP_RESULT.DIDNOTRUN}
        try:
            summary, counts = self._apply()
            answer = {"result": SCIP_RESULT.SUCCESS, **counts}
        except Error as error:
            summary = Summary(reason=str(error))
        except KeyboardInterrupt:
            summary = Summary(reason="interrupted")
            self.model.interruptSolve()
        except Exception as error:  # SCIP cannot pass it on, and can still solve the problem
            summary = Summary(reason=f"an internal error: {error!r}")
        self._report(replace(summary, seconds=time.monotonic() - started))
        log(self.model, f"{_NAME}: {_in_words(self.summary)}")
        return answer

    def _apply(self) -> tuple[Summary, dict[str, int]]:
        scip = self.model
        self._check_mode()
        reading = read(scip)
        options, notes = self._fitted_options(reading)
        plan = preview(reading.model, replace(options, break_symmetry=False))
        has_tree = self._wants_tree(reading, plan.method)
        if options.method == "auto" and plan.method == "linear" and not has_tree:
            raise UnsupportedError(f"{plan.reason}, so SCIP's own linearisation will do")
        result = reformulate(reading.model, options)
        is_feasible = result.best_point is not None and offer(scip, reading, result.best_point)
        # Unread constraints that cut off the best point may be what makes the model hard.
        has_tree &= is_feasible or not reading.num_unread
        binary = BinaryProblem.behind(result) if has_tree else None

        counts = rewrite(scip, reading, result, tangents=binary is None)
        self._solutions.start(reading)
        if binary is not None:
            self._start_tree(binary, reading, result)
            notes.append("each node gets a semidefinite bound")
        elif result.method != "linear":
            self._settings.apply(scip_settings.CONVEX)
            self._settings.apply(scip_settings.WITH_START if is_feasible else {})
        return _applied(result, notes), counts

    def _start_tree(self, binary: BinaryProblem, reading: Reading, result: Reformulation) -> None:
        self._tree.start(
            binary,
            [reading.variables[i] for i in kept_columns(result)],
            result.bound,
            lambda point: offer(self.model, reading, reading.carrier.restore(point)),
        )
        self._settings.apply(scip_settings.SEMIDEFINITE)

    def _check_mode(self) -> None:
        scip = self.model
        if self._options.method == "none":
            raise UnsupportedError("the method is none")
        if scip.getParam("constraints/countsols/active"):
            raise UnsupportedError("SCIP is counting solutions")
        if scip.getParam("reoptimization/enable"):
            raise UnsupportedError("SCIP is reoptimising")
        if scip.getNVars(transformed=True) != scip.getNVars(transformed=False):
            raise UnsupportedError("another plugin has changed the problem")

    def _fitted_options(self, reading: Reading) -> tuple[Options, list[str]]:
        options, notes = self._options, []
        left = self.model.getParam("limits/time") - self.model.getSolvingTime()
        if left <= 0:
            raise UnsupportedError("SCIP's time limit has passed")
        allowed = left if self._has_own_limit else _SHARE_OF_TIME * left
        options = replace(options, time_limit=min(options.time_limit, allowed))
        if options.break_symmetry and (reading.num_unread or reading.range_can_bind):
            options = replace(options, break_symmetry=False)
            notes.append("symmetry is kept, as some constraints or bounds might not share it")
        return options, notes

    def _wants_tree(self, reading: Reading, method: str) -> bool:
        if not is_free_choice(self._options) or (method == "linear" and reading.num_unread):
            return False
        binary = BinaryProblem.of(reading.carrier.inline())
        is_allowed = self._settings.is_default("lp/solvefreq")
        return is_allowed and binary is not None and binary.needs_tree(method)

    def _fall_back(self, error: Exception) -> None:
        note = f"the semidefinite bounds failed with {error!r}, so the LP took over"
        self._settings.restore()
        self.summary.reason += f"; {note}"
        log(self.model, f"{_NAME}: {note}")

    def _report(self, summary: Summary) -> None:
        vars(self.summary).update(vars(summary))


def _applied(result: Reformulation, notes: list[str]) -> Summary:
    reason, model = "; ".join([result.reason, *notes]), result.model
    return Summary(True, reason, result.method, result.bound, model.num_rows, model.num_variables)


def _in_words(summary: Summary) -> str:
    if not summary.applied:
        return f"not applied: {summary.reason}"
    return (
        f"{summary.method} in {summary.seconds:.2f} s, bound {summary.bound:.10g}, "
        f"{summary.rows} rows, {summary.columns} columns: {summary.reason}"
    )
