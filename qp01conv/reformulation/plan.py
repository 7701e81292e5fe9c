"""How a model is to be rewritten, as plain data, and what that takes. planning/ chooses it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from qp01conv.errors import UnsupportedError
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.reformulation import simple_methods
from qp01conv.reformulation.budget import Budget
from qp01conv.tolerances import Precision

LARGEST_DENSE_BLOCK = 3000  # binaries; time grows with their cube, and the file with their square
_LARGEST_CVXPY_BLOCK = {"scs": 600, "clarabel": 150, "mosek": 400}  # binaries, by back end
# Doubles keep squares exact while the coefficients sum to at most about this many objective steps.
_MOST_STEPS = 4e12
# With a coefficient of more steps, a binary that is off by 1e-5 can shrink a square by a step.
_MOST_STEPS_IN_A_TERM = 1e10
_ROUNDING_OF_A_SQUARE = 1e-14  # a factor's entries below about this share are cleared as noise
_LEAST_COST = 5e-4  # half the finest step that counts; smaller costs may be rounding themselves
NOTHING_TO_TIGHTEN = (
    "nothing can be tightened, so the squares are left as they were: the objective has no product "
    "of two binaries, and no switched variable has a square to spare"
)
NO_ROOM = (
    "the products are left as they were, on a diagonal that makes them convex, since the size "
    "limits leave no room for a tighter form"
)


class Form(StrEnum):
    """A way to write the products of binaries that needs no multipliers."""

    RLT = "RLT"
    CELLS = "cells"
    STARS = "stars"
    HINGES = "hinges"
    UNCHANGED = "unchanged"
    DIAGONAL = "diagonal"


@dataclass(frozen=True)
class FilePlan:
    method: str
    reason: str
    budget: Budget  # what the hinges may take
    families: tuple[str, ...] = ()  # the families of inequalities that method ndqcr uses
    bundled: bool = False  # whether method linear gives the products of one binary a single hinge
    cycles: float = 0.0  # the work that method linear may spend on cycle inequalities
    # If there are forms, they are compared with `multipliers`, and `method` is only the likely one.
    forms: tuple[Form, ...] = ()
    multipliers: "FilePlan | None" = None  # the plan for ndqcr, if its squares fit
    is_tiny: bool = False  # whether every form is so small that only its bound counts

    @property
    def form_names(self) -> list[str]:
        return [*map(str, self.forms), *(["multipliers"] if self.multipliers else [])]


def squares_blur_a_step(precision: Precision) -> bool:
    """Whether the errors of a form with squares could exceed the objective's step."""
    error = max(precision.magnitude / _MOST_STEPS, precision.largest / _MOST_STEPS_IN_A_TERM)
    return (precision.is_strict and error > precision.step) or squares_lose_a_cost(precision)


def squares_lose_a_cost(precision: Precision) -> bool:
    """Whether a whole coefficient could vanish in the rounding of the largest one's square."""
    return _LEAST_COST <= precision.resolution < _ROUNDING_OF_A_SQUARE * precision.largest


def count_products(block: Model) -> int:
    return int(block.Q.nnz - (block.Q.diagonal() != 0).sum()) // 2


def count_squares(method: str, blocks: Sequence[Model], options: Options) -> int:
    """The most variables that the method adds for its squares."""
    if method == "linear" or options.form == "expanded":
        return 0

    def count(block: Model) -> int:
        if method == "dominance" and not simple_methods.dominance_is_dense(block):
            return count_products(block)
        has_equality = (block.row_lower == block.row_upper).any() and not block.quadratic_rows
        if method in ("qcr", "ndqcr") and has_equality:
            # An equality takes one dimension away, and so one square.
            return block.num_variables - 1
        return block.num_variables

    return sum(map(count, blocks))


def least_hinges(blocks: Sequence[Model], room: float) -> int:
    """The hinges that the linear form needs, if it bundles products into stars. They are counted
    exactly only if a quick count from above exceeds the `room`."""
    most = sum(min(count_products(block), block.num_variables) for block in blocks)
    if most <= room:
        return most
    terms = [simple_methods.linear(block, bundled=True) for block in blocks]
    return sum(len(hinges.costs) for each in terms for hinges in each.hinges)


def check_size(method: str, blocks: Sequence[Model], options: Options) -> None:
    """Refuse a block that is too large for the method or for the back end."""
    if method == "linear":
        return
    if method == "dominance":
        blocks = [block for block in blocks if simple_methods.dominance_is_dense(block)]
    largest = max((block.num_variables for block in blocks), default=0)
    if largest > LARGEST_DENSE_BLOCK:
        raise UnsupportedError(
            f"method {method} takes at most {LARGEST_DENSE_BLOCK:,} connected binaries, and this "
            f"model has {largest:,}; use --method linear, which stays sparse"
        )
    if method in ("qcr", "ndqcr") and largest > _LARGEST_CVXPY_BLOCK.get(options.sdp, math.inf):
        raise UnsupportedError(
            f"--sdp {options.sdp} takes at most {_LARGEST_CVXPY_BLOCK[options.sdp]} connected "
            f"binaries, and this model has {largest:,}; use --sdp native"
        )


def check_limits(method: str, left: Budget, options: Options) -> None:
    """Refuse a method that needs more rows or columns than the user allows."""
    for unit, limit, spare in (
        ("rows", options.max_rows, left.rows),
        ("columns", options.max_columns, left.columns),
    ):
        if limit is not None and spare < 0:
            advice = "raise the limit"
            if method != "linear" and options.form == "factored":
                advice += " or use --form expanded"
            raise UnsupportedError(
                f"method {method} needs {limit - spare:,.0f} {unit} for this model, more than "
                f"--max-{unit} {limit}; {advice}"
            )
