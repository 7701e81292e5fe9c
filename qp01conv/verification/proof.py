"""Check a proof from `solve --proof` against the user's own model.

The kernel checks the tree and the claim. This module leads from the user's model to the kernel's:
the proof states the presolved model, which is checked as a converted file is.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from qp01conv import tolerances
from qp01conv.core.units import Units
from qp01conv.errors import CheckError, ReadError, UsageError
from qp01conv.formats.proof import model_from
from qp01conv.formats.reduction_record import as_recorded
from qp01conv.formats.report import Report, fingerprint, presolve_report
from qp01conv.model import Model
from qp01conv.runtime.long_doubles import full_long_doubles
from qp01conv.runtime.threads import borrowed_threads
from qp01conv.tolerances import Precision
from qp01conv.verification import kernel
from qp01conv.verification.arithmetic import sums
from qp01conv.verification.equivalence import Shortfall, has_independent_equations, presolve_error
from qp01conv.verification.kernel import Exact, exact, exact_or_infinite, require
from qp01conv.verification.mending import mended_change
from qp01conv.verification.objective_row import with_objective_written_out
from qp01conv.verification.older_tolerance import was_accepted
from qp01conv.verification.pinned_values import drift_in_objective
from qp01conv.verification.points import broken_rows, values_at, with_active_indicators
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.reduction import check_reduction
from qp01conv.verification.region import Region
from qp01conv.verification.rows import row_polynomials

_MIXED_ROW_ACCURACY = 1e-9  # of a row's largest continuous term; `solve` polishes a point to this
_RECORDS_PER_CORE = 4  # how many records may be queued for each core
_FIRST_VERSION_WITH_TODAYS_TOLERANCE = 2


@dataclass(frozen=True)
class Proved:
    """The objective is the point's exact value. The bound is never more than the tree proves."""

    status: str
    objective: float | None
    bound: float | None
    nodes: int
    rows_as_typed: bool = False  # whether the bound covers only points that need no tolerance
    # Why the point of an older proof, which its release accepted, does not count any more.
    fault_of_the_point: str | None = None


@full_long_doubles()
def check_proof(
    original: Model,
    stream: IO[bytes],
    name: str,
    cores: int = 1,
    on_progress: Callable[[int], None] = lambda nodes: None,
) -> Proved:
    """Raises CheckError or ReadError, naming the first record that fails."""
    with _in_file(name), borrowed_threads():
        is_older = kernel.version_of(stream) < _FIRST_VERSION_WITH_TODAYS_TOLERANCE
        records = kernel.frames_after_the_version(stream)
        heading = kernel.heading_of(records)
        with kernel.in_record(1):
            premises = _Premises(original, heading, is_older)
        tree = kernel.Tree(premises.problem)

        def mapped(check: Callable[[Any], Any], frames: Iterable[Any]) -> Iterator[Any]:
            for record in _on_threads(check, frames, cores):
                yield record
                on_progress(tree.nodes)

        number, claim = kernel.followed(tree, records, mapped)
        with kernel.in_record(number):
            fault = premises.fault_of_an_older_point(claim["point"]) if is_older else None
            if fault:  # the bound does not rest on the point, so it still stands
                claim = {**claim, "status": "failed", "point": None, "objective": None}
            cost = None if claim["point"] is None else premises.cost_at(claim["point"])
            facts = premises.facts(cost, *tree.weakest())
            kernel.check_claim(claim, facts)
            if cost is not None:  # the status must also hold once the point is mended
                cost += premises.cost_of_mending(claim["point"])
                facts = premises.facts(cost, *tree.weakest())
                kernel.check_claim({**claim, "objective": facts.objective(cost)}, facts)
    objective = None if facts.cost is None else facts.objective(facts.cost)
    bound = None
    if claim["bound"] is not None:
        bound = facts.objective_bound(min(facts.bound, facts.sign * claim["bound"]))
    return Proved(claim["status"], objective, bound, tree.nodes, premises.rows_as_typed, fault)


class _Premises:
    """What the first record says, once it has been checked."""

    def __init__(self, original: Model, heading: kernel.Record, is_older: bool) -> None:
        with _as_the_kernel_fails():
            original = as_recorded(original, heading["presolve"])
            check_reduction(original)
        is_same = heading["fingerprint"] == fingerprint(original)
        require(is_same, "it is the proof of another model, or of one with other names or sense")
        self.original = original
        self.problem = kernel.Problem(heading["searched"])
        with _as_the_kernel_fails():
            presolved = model_from(heading["presolved"])
            report = presolve_report(heading["presolve"])
            self.shortfall, self.rows_as_typed = _followed(original, presolved, report, is_older)
        require(
            math.isfinite(self.shortfall.error), "presolve may have moved the optimum without limit"
        )
        region = Region(presolved)
        # Presolve was checked in other units, in which the rows may pin other values.
        self.drift = drift_in_objective(presolved, region)
        self.model = _kernel_model(presolved, region, heading["searched"]["variable_names"])
        kernel.check_relaxation(self.problem, self.model, heading["rows"].tolist())
        self.presolved_precision = Precision.of(
            presolved.replace(lower=region.lower, upper=region.upper)
        )
        # The user's model alone says where its objective is held.
        with _as_the_kernel_fails():
            self.plain, objective = with_objective_written_out(original)
        self.own_precision = Precision.of(self.plain)
        lower, upper = tolerances.variable_bounds(self.plain)
        (self.constant,) = values_at(objective, np.where(lower == upper, lower, 0.0), 1)

    def facts(self, cost: Exact | None, least: float, weakest: str) -> kernel.Facts:
        """What is proved about the user's model, from the point's cost and the tree's bound.

        `least` is that bound, and `weakest` names its node. The gap is that of the user's own
        model, whatever the models in the proof file allow.
        """
        step = exact(self.presolved_precision.step)  # a guess, whose error the kernel computes
        bound = kernel.model_bound(self.problem, self.model, least, step)
        if isinstance(bound, Exact):  # only an infinite bound is a float
            bound -= exact(self.shortfall.error) + exact(self.drift)
        if self.shortfall.cap is not None:
            bound = min(bound, self.shortfall.cap)
        sign = self.own_precision.sign
        # The gap is taken at the point's cost, or without a point at the bound, or else at zero.
        near = next(figure for figure in (cost, bound, 0) if isinstance(figure, Exact))
        gap = self.own_precision.gap(float(near - sign * exact(self.own_precision.constant)))
        # What a double loses of a huge constant is no part of the cost, and widens no gap.
        relative = tolerances.RELATIVE_GAP * abs(float(near - sign * self.constant))
        gap = min(gap, max(relative, self.own_precision.gap(0.0)))
        size = exact(self.own_precision.magnitude)
        return kernel.Facts(sign, bound, weakest, cost, exact(gap), size)

    def cost_at(self, values: dict[str, float]) -> Exact:
        """The cost of a point, which must be feasible."""
        return self.own_precision.sign * self._exact_value(values)

    def fault_of_an_older_point(self, values: dict[str, float] | None) -> str | None:
        """What is wrong with the point, if only the tolerance of an earlier release accepts it."""
        names = self.original.variable_names
        if values is None or values.keys() != set(names):
            return None
        try:
            self._exact_value(values)
        except kernel.RefusedError as error:
            if not was_accepted(self.original, np.array([values[name] for name in names])):
                raise
            return str(error)
        return None

    def cost_of_mending(self, values: dict[str, float]) -> Exact:
        """What a checked point gains from the last breaches of its continuous values."""
        model = self.plain
        point = _within_bounds(model, np.array([values[name] for name in model.variable_names]))
        try:
            change = self.own_precision.sign * mended_change(model, point)
        except CheckError as error:
            raise kernel.RefusedError(f"in the point, {error}") from None
        return change if change > 0 else 0

    def _exact_value(self, values: dict[str, float]) -> Exact:
        original = self.original
        require(values.keys() == set(original.variable_names), "the point has other variables")
        point = np.array([values[name] for name in original.variable_names])
        whole = tolerances.rounded(original, point)
        broken = original.violation(point) or original.violation(whole)
        require(not broken, f"in the point, {broken}")
        # A continuous variable must not gain from the tolerance on its bounds or its rows.
        whole = _within_bounds(original, point)
        units = Units.of(original)
        for rows in with_active_indicators(original, whole):
            _check_mixed_rows(rows, whole)
            is_broken = broken_rows(rows, whole, units)
            if is_broken.any():
                name = rows.row_names[is_broken.argmax()]
                raise kernel.RefusedError(f"in the point, row {name} is broken")
        (value,) = values_at(Polynomials.objective(original), whole, 1)
        if self.plain is not original:
            value -= _cost_of_room(original, self.plain, whole)
        return value


def _within_bounds(model: Model, point: np.ndarray) -> np.ndarray:
    """The point with its integers rounded, and its continuous values clipped."""
    return np.where(model.integer, point.round() + 0.0, point.clip(model.lower, model.upper))


def _cost_of_room(original: Model, plain: Model, point: np.ndarray) -> Exact:
    """What the variable that holds the objective adds to it by leaving its row short of the side.

    `plain` lacks that variable and that row. The variable's bound may stop it a last digit earlier.
    """
    (variable,) = set(original.variable_names).difference(plain.variable_names)
    z = original.variable_names.index(variable)
    (row,), (a,) = original.A[:, [z]].tocoo().row, original.A[:, [z]].data
    is_pushed_down = (original.q[z] > 0) == (original.sense == "min")
    side = original.row_lower[row] if is_pushed_down == (a > 0) else original.row_upper[row]
    activity = values_at(row_polynomials(original), point, original.num_rows)[row]
    slope = exact(original.q[z])
    room = slope * (activity - exact(side)) / exact(a)
    bound = original.lower[z] if is_pushed_down else original.upper[z]
    if math.isinf(bound):
        return room
    to_bound = slope * (exact(point[z]) - exact(bound))
    return min(room, to_bound) if original.sense == "min" else max(room, to_bound)


def _followed(
    original: Model, presolved: Model, report: Report, is_older: bool
) -> tuple[Shortfall, bool]:
    """The error of presolve, and whether its steps hold only for the rows as typed."""
    try:
        return presolve_error(original, presolved, report), False
    except CheckError:
        # An earlier release could lose a part of a row's tolerance.
        if is_older and has_independent_equations(original):
            with suppress(CheckError):
                return presolve_error(original, presolved, report, 0.0), True
        raise


def _check_mixed_rows(original: Model, point: np.ndarray) -> None:
    """The point must meet each row with a continuous variable, with no use of the tolerance."""
    terms = row_polynomials(original)
    x = np.append(point, 1.0)
    values = terms.value * x[terms.first] * x[terms.second]
    activities = sums(terms.owner, values, original.num_rows)
    is_continuous = np.append(~original.integer & (original.lower < original.upper), False)
    can_move = is_continuous[terms.first] | is_continuous[terms.second]
    is_mixed = np.isin(np.arange(original.num_rows), terms.owner[can_move])
    # A big M makes room only for its rounding.
    shares = np.where(can_move, _MIXED_ROW_ACCURACY, tolerances.ROUNDING)
    allowed = np.zeros(original.num_rows, values.dtype)
    np.maximum.at(allowed, terms.owner, shares * abs(values))

    excess = np.maximum(original.row_lower - activities, activities - original.row_upper)
    is_broken = is_mixed & (excess > allowed)
    if is_broken.any():
        name = original.row_names[is_broken.argmax()]
        raise kernel.RefusedError(f"in the point, row {name} holds only by its tolerance")


def _kernel_model(presolved: Model, region: Region, searched: list[str]) -> kernel.Model:
    """The presolved model in the searched binaries, with the rows' tolerance in their sides."""
    number = {name: i for i, name in enumerate(presolved.variable_names)}
    require(number.keys() >= set(searched), "a searched variable is not the model's")
    columns = [number[name] for name in searched]
    lower, upper = region.lower[columns], region.upper[columns]
    is_binary = presolved.integer[columns] & (lower >= 0) & (upper <= 1)
    require(is_binary.all(), "a searched variable is no binary")
    others = np.setdiff1d(np.arange(presolved.num_variables), columns)
    is_fixed = region.fixed[others] & np.isfinite(region.lower[others])
    require(is_fixed.all(), "a free variable is not searched")

    # Each variable is a factor times some binaries: one of its own, or none.
    parts: dict[int, tuple[list[int], Exact]] = {presolved.num_variables: ([], 1)}
    parts |= {i: ([], exact(region.lower[i])) for i in others.tolist()}
    parts |= {i: ([k], 1) for k, i in enumerate(columns)}

    def in_binaries(polynomials: Polynomials, count: int) -> list[kernel.Polynomial]:
        terms: list[list[tuple[list[int], Exact]]] = [[] for _ in range(count)]
        for owner, i, j, value in _exact_terms(polynomials):
            terms[owner].append((parts[i][0] + parts[j][0], value * parts[i][1] * parts[j][1]))
        return [kernel.polynomial(own) for own in terms]

    sign = 1 if presolved.sense == "min" else -1
    (cost,) = in_binaries(Polynomials.objective(presolved).times(sign), 1)
    accepted = region.accepted
    rows = map(
        kernel.Row,
        in_binaries(accepted.polynomials, presolved.num_rows),
        map(exact_or_infinite, accepted.lower),
        map(exact_or_infinite, accepted.upper),
    )
    return kernel.Model(sign, cost, list(rows), np.asarray(lower + upper - 1, dtype=np.int64))


def _exact_terms(polynomials: Polynomials) -> Iterator[tuple[int, int, int, Exact]]:
    places = polynomials.owner.tolist(), polynomials.first.tolist(), polynomials.second.tolist()
    return zip(*places, map(exact, polynomials.value), strict=True)


def _on_threads(check: Callable[[Any], Any], frames: Iterable[Any], cores: int) -> Iterator[Any]:
    """Check the frames on threads, and yield the results in order.

    Only a few records are in memory at once. Threads help because BLAS releases the GIL.
    """
    if cores == 1:
        yield from map(check, frames)
        return
    pool = ThreadPoolExecutor(cores)
    jobs = deque[Future[Any]]()
    try:
        for job in _submitted(pool, check, frames):
            jobs.append(job)
            if len(jobs) > _RECORDS_PER_CORE * cores:
                yield jobs.popleft().result()
        for job in jobs:
            yield job.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _submitted(
    pool: ThreadPoolExecutor, check: Callable[[Any], Any], frames: Iterable[Any]
) -> Iterator[Future[Any]]:
    """A job for each frame. One that cannot be read fails in its turn, after those before it."""
    try:
        for frame in frames:
            yield pool.submit(check, frame)
    except kernel.DamagedError as error:
        failed = Future[Any]()
        failed.set_exception(error)
        yield failed


@contextmanager
def _as_the_kernel_fails() -> Iterator[None]:
    """Turn the errors from following presolve into the kernel's, which get a record's number."""
    try:
        yield
    except CheckError as error:
        raise kernel.RefusedError(str(error)) from None
    except (ReadError, UsageError) as error:
        raise kernel.DamagedError(str(error)) from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise kernel.DamagedError(f"its presolve cannot be followed: {error!r}") from None


@contextmanager
def _in_file(name: str) -> Iterator[None]:
    """Turn the kernel's errors into the package's own, with the file's name in front."""
    try:
        yield
    except kernel.RefusedError as error:
        raise CheckError(f"{name}, {error}") from None
    except kernel.DamagedError as error:
        comma = "," if str(error).startswith("record") else ":"
        raise ReadError(f"{name}{comma} {error}") from None
