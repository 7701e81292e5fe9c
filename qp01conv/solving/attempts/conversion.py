"""Build a convex model within an attempt, and keep the point and the bound that come with it."""

import time
from contextlib import nullcontext
from typing import Literal

from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.planning.prepare import prepare_presolved_file
from qp01conv.reformulation.result import ConvexModel
from qp01conv.solving.attempt import Attempt
from qp01conv.solving.findings import Findings


def converted(
    attempt: Attempt, findings: Findings, options: Options, points: Literal["none", "thorough"]
) -> ConvexModel:
    """The convex model, whose point and bound are added to the findings.

    If the run is stopped meanwhile, the model is of no use, but the findings are still valid.
    `points` is the effort to spend on finding a point, as in `convexify`.
    """
    # A solve by the tree alone starts sooner without these imports.
    from qp01conv.conversion.pipeline import convexify, in_original_terms
    from qp01conv.planning.effort import least_work_for_multipliers

    run = attempt.run
    started = time.monotonic()
    seconds_left = run.controls.seconds_left
    with run.limits.outside_the_search() if attempt.is_main else nullcontext():
        prepared = prepare_presolved_file(findings.presolved, options)
        seconds = settings.SHARE_FOR_PREPARING * seconds_left
        # A large block's first bound is worth more than that share. Doubling allows for a first
        # point, and for the other attempts' turns.
        least = least_work_for_multipliers(prepared.parts)
        if least < seconds_left:
            seconds = max(seconds, min(2 * least, seconds_left))
        deadline = started + min(seconds, options.time_limit)
        solver = attempt.planned.solver
        convex = convexify(prepared, options, deadline, attempt, findings.point, points, solver)
    if attempt.is_main and not run.must_stop():
        conversion = in_original_terms(findings.presolved, convex, time.monotonic() - started)
        run.on_route(findings.presolved, conversion)
    findings.offer(convex.best_point)
    findings.raise_bound(convex.bound)
    run.findings.adopt(findings)
    run.forget_report(attempt)
    attempt.show("converted", findings.standard.precision.finite_value(findings.bound))
    return convex
