"""Rewrite each block of binaries as squares and hinges, by the planned method."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from qp01conv.heuristics.first_point import first_point
from qp01conv.inequalities.terms import Terms
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.reformulation import ndqcr, simple_methods
from qp01conv.reformulation.decomposition import Decomposition
from qp01conv.reformulation.multipliers import MultiplierSearch
from qp01conv.reformulation.plan import FilePlan
from qp01conv.reformulation.selection import hinge_use
from qp01conv.runtime.monitor import Monitor, ProgressCallback

# Each block may use at least this share of the work for cycles. A small block needs far less.
_LEAST_SHARE = 0.05


@dataclass
class Progress:
    """What is known so far. Bounds and terms belong to the blocks, in order."""

    point: np.ndarray | None  # the best point of the all-binary part
    bounds: list[float] = field(default_factory=list)
    terms: list[Terms] = field(default_factory=list)
    inequalities: Counter[str] = field(default_factory=Counter)
    converged: bool = True


def best_first_point(
    parts: Decomposition,
    deadline: float,
    monitor: Monitor,
    start: np.ndarray | None,
    most_work: float,
) -> np.ndarray | None:
    """The better of the heuristics' point and the user's start, on the all-binary part."""
    binaries = parts.objective.binaries
    points = []
    found = first_point(binaries.model, deadline, monitor, most_work=most_work)
    if found is not None:
        points.append(found)
    if start is not None:
        points.append(start[binaries.columns])
    return min(points, key=binaries.model.objective, default=None)


def rewrite_blocks(
    parts: Decomposition,
    options: Options,
    deadline: float,
    monitor: Monitor,
    point: np.ndarray | None,
) -> Progress:
    """The terms of each block, with any bounds and better points that are found on the way."""
    plan = parts.plan
    progress = Progress(point)
    if monitor.gives_up():
        return progress
    if plan.method in ("qcr", "ndqcr"):
        _search_blocks(parts, options, progress, deadline, monitor)
    elif plan.cycles:
        monitor.show("finding cycle inequalities")
        progress = linearised_blocks(
            parts, lambda: monitor.must_stop() or time.monotonic() >= deadline
        )
        progress.point = point
    else:
        progress.terms = [_rewritten(block.model, plan) for block in parts.blocks]
    return progress


def _search_blocks(
    parts: Decomposition, options: Options, progress: Progress, deadline: float, monitor: Monitor
) -> None:
    """Find each block's multipliers. A block's share of the budget grows with its size, and its
    share of the time with the square of its size."""
    budget = parts.plan.budget
    sizes = np.array([len(block.columns) for block in parts.blocks])
    precision = parts.standard.precision
    for k, block in enumerate(parts.blocks):
        share = sizes[k] / sizes[k:].sum()
        now = time.monotonic()
        point = None if progress.point is None else progress.point[block.columns]
        if monitor.gives_up():
            return
        search = MultiplierSearch(
            block.model,
            options,
            point,
            offset=precision.sign * precision.constant * sizes[k] / sizes.sum(),
            deadline=now + (deadline - now) * sizes[k] ** 2 / (sizes[k:] ** 2).sum(),
            monitor=monitor,
            show=_block_progress(monitor, parts, k),
        )
        if monitor.gives_up():
            return
        found = search.run(parts.plan.families, budget.share(share), parts.is_all_binary)
        if not monitor.gives_up():
            terms = ndqcr.terms_of(block.model, found.certificate, found.bundled)
            budget = budget.less(*hinge_use(terms, found.certificate.cuts))
            progress.terms.append(terms)
        progress.bounds.append(found.certificate.bound)
        progress.inequalities += ndqcr.family_counts(found.certificate.cuts)
        progress.converged &= found.converged
        if found.point is not None and progress.point is not None:
            progress.point[block.columns] = found.point
        # A block's point serves by itself only if the block has all the binaries.
        elif len(block.columns) == len(parts.objective.binaries.columns):
            progress.point = found.point


def _block_progress(monitor: Monitor, parts: Decomposition, number: int) -> ProgressCallback:
    """Shows a block's stage, and also its bound and best value if it is the whole model."""
    count = len(parts.blocks)

    def in_users_terms(cost: float | None) -> float | None:
        return None if cost is None else parts.standard.precision.value(cost)

    def show(stage: str, bound: float | None, best: float | None) -> None:
        if count > 1 or not parts.has_only_blocks:
            monitor.show(f"{stage}, block {number + 1} of {count}")
        else:
            monitor.show(stage, in_users_terms(bound), in_users_terms(best))

    return show


def linearised_blocks(parts: Decomposition, stop: Callable[[], bool]) -> Progress:
    """Linearise each block, and add the cycle inequalities that the planned work finds."""
    from qp01conv.reformulation.cycle_rows import linearised

    progress = Progress(None)
    edges = np.array([sp.triu(block.model.Q, 1).nnz for block in parts.blocks])
    spare_rows = parts.plan.budget.rows - edges.sum()
    for k, block in enumerate(parts.blocks):
        # The blocks share the spare rows by their edges. Adding 1 avoids a division by zero.
        most_rows = spare_rows * (edges[k] + 1) / (edges[k:] + 1).sum()
        share_of_work = max(edges[k] / edges.sum(), _LEAST_SHARE)
        found = linearised(block.model, most_rows, parts.plan.cycles * share_of_work, stop)
        spare_rows -= found.rows
        progress.terms.append(found.terms)
        progress.bounds.append(found.bound)
        progress.inequalities += Counter(cycle=found.rows)
    progress.converged = not stop()
    return progress


def _rewritten(block: Model, plan: FilePlan) -> Terms:
    if plan.method == "linear":
        return simple_methods.linear(block, plan.bundled)
    return getattr(simple_methods, plan.method)(block)
