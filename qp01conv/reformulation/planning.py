"""Choose the method and the inequalities from the model's structure, before anything is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import scipy.sparse as sp

from qp01conv.errors import UnsupportedError
from qp01conv.inequalities import FAMILIES
from qp01conv.inequalities.pairs import PAIRS
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.reformulation import simple_methods
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.convex_already import has_low_rank, is_nearly_convex
from qp01conv.tolerances import Precision

LARGEST_DENSE_BLOCK = 3000  # time grows with its cube, and the file with its square
_LARGEST_CVXPY_BLOCK = {"scs": 600, "clarabel": 150, "mosek": 400}
_SPARSE_DEGREE = 7  # products for each binary; with fewer, an LP with cuts beats the squares
_MOST_SEPARATE_PAIRS = 1_000_000  # stars are weaker under branching, but keep the file small
_MOST_STEPS = 4e12  # in the sum of the coefficients; doubles keep squares exact up to about there
_MOST_STEPS_IN_A_TERM = 1e10  # past it, a binary that is off by 1e-5 can shrink a square by a step
_MOST_CYCLE_EDGES = 20_000  # on more, one round of the LP takes longer than all the rest
_QUICK_ENTRIES = 1_500_000  # of a factor, which is then built and written in about three seconds
_STOP_SAVING = 8  # times fewer entries; for less, a stop keeps the multipliers that it has
NOTHING_TO_TIGHTEN = (
    "nothing can be tightened, as the objective has no product of two binaries, "
    "and no switched variable has a square to spare"
)
_TINY = 40  # binaries; the relaxation of fewer takes no time


@dataclass(frozen=True)
class Plan:
    method: str
    reason: str
    budget: Budget  # for the hinges
    families: tuple[str, ...] = ()
    bundled: bool = False  # whether method linear writes stars
    cycles: bool = False  # whether it adds cycle inequalities
    as_it_is: bool = False  # whether the objective is convex already, and only gets its squares
    may_be_linear: bool = False  # whether to compare the result with method linear's


def plan(blocks: Sequence[Model], budget: Budget, options: Options, precision: Precision) -> Plan:
    method, reason = options.method, "as asked"
    too_fine = squares_blur_a_step(precision)
    if too_fine and options.leaves_bounds_to_us and sum(map(_products, blocks)) <= budget.slots:
        return Plan("linear", "beside such large coefficients, squares would blur a step", budget)
    if options.leaves_bounds_to_us and options.tol is None and _are_few_squares(blocks, budget):
        return Plan("eigenvalue", "the objective is convex and of low rank", budget, as_it_is=True)
    if method == "auto":
        method, reason = _automatic(blocks, budget, options)
    largest = max((block.num_variables for block in blocks), default=0)
    _check_size(method, blocks, options)

    squares = _squares(method, blocks, options)
    budget = budget.less(squares, squares)
    needed = _least_hinges(blocks) if method == "linear" else 0
    _check_limits(method, budget.less(needed, needed), options)
    if method == "linear":
        bundled, products = _needs_stars(blocks, budget, options), sum(map(_products, blocks))
        is_sparse = 2 * products < _SPARSE_DEGREE * sum(block.num_variables for block in blocks)
        cycles = is_sparse and not bundled and products <= _MOST_CYCLE_EDGES
        return Plan(method, reason, budget, bundled=bundled, cycles=cycles)
    if method != "ndqcr":
        return Plan(method, reason, budget)

    families = options.families
    if families is None and (options.pairs != "auto" or options.select == "largest"):
        families = PAIRS.names
    elif families is None:
        families = [
            n for family in FAMILIES if largest <= family.largest_block for n in family.names
        ]
    count = options.pair_count(sum(block.num_variables for block in blocks))
    if count is not None:
        budget = replace(budget, pairs=count)
    # Quadratic rows have variables for their products anyway, so the LP may be the stronger.
    may_be_linear = (
        options.leaves_bounds_to_us
        and any(block.quadratic_rows for block in blocks)
        and sum(map(_products, blocks)) <= min(budget.slots, _MOST_CYCLE_EDGES)
    )
    return Plan(method, reason, budget, tuple(families), may_be_linear=may_be_linear)


def plan_after_a_stop(first: Plan, blocks: Sequence[Model], options: Options) -> Plan | None:
    """The linear form, where a scheduler's patience might not last for the factor."""
    entries = sum(block.num_variables**2 for block in blocks)
    is_slow = entries > max(_QUICK_ENTRIES, _STOP_SAVING * sum(map(_products, blocks)))
    is_ours = options.leaves_bounds_to_us and options.form == "factored"
    if not (first.method == "ndqcr" and is_slow and is_ours):
        return None
    return Plan("linear", "no time was left for the squares, which are slow to write", first.budget)


def squares_blur_a_step(precision: Precision) -> bool:
    most = max(precision.magnitude / _MOST_STEPS, precision.largest / _MOST_STEPS_IN_A_TERM)
    return precision.is_strict and most > precision.step


def _are_few_squares(blocks: Sequence[Model], budget: Budget) -> bool:
    """Whether the objective's own squares make a model that is both small and tight."""
    size = sum(block.num_variables for block in blocks)
    is_dense = 2 * sum(map(_products, blocks)) >= _SPARSE_DEGREE * size
    return (
        is_dense
        and _TINY < size <= budget.slots
        and all(
            not block.quadratic_rows and is_nearly_convex(block) and has_low_rank(block)
            for block in blocks
        )
    )


def _automatic(blocks: Sequence[Model], budget: Budget, options: Options) -> tuple[str, str]:
    if not blocks:
        return "linear", NOTHING_TO_TIGHTEN
    sizes, products = [block.num_variables for block in blocks], sum(map(_products, blocks))
    too_large, degree = max(sizes) > LARGEST_DENSE_BLOCK, 2 * products / sum(sizes)
    asked = options.chooses_inequalities or options.sdp != "native"
    if asked or (options.tol is not None and not too_large):
        return "ndqcr", "the options ask for the semidefinite relaxation"
    if too_large:
        return "linear", f"a block of {max(sizes):,} binaries is too large for the relaxation"
    has_room = budget.slots >= _squares("ndqcr", blocks, options)
    if has_room and any(block.quadratic_rows for block in blocks):
        return "ndqcr", "multipliers price the quadratic rows better than their linear form does"
    stars_fit = _least_hinges(blocks) <= budget.slots
    if sum(sizes) > _TINY and degree < _SPARSE_DEGREE and products <= budget.slots:
        return "linear", f"the model is sparse, with {degree:.1f} products for each binary"
    if sum(sizes) > _TINY and all(map(_is_knapsack, blocks)) and stars_fit:
        return "linear", "every product pays and no row is an equality, so the LP bound is strong"
    if stars_fit and not has_room:
        return "linear", "the size limits leave no room for a convex quadratic"
    return "ndqcr", f"the model has {degree:.1f} products for each binary"


def _needs_stars(blocks: Sequence[Model], budget: Budget, options: Options) -> bool:
    products, n = sum(map(_products, blocks)), sum(block.num_variables for block in blocks)
    if options.method == "auto" and 2 * products > _SPARSE_DEGREE * n:
        has_rows = any(block.num_rows for block in blocks)
        return has_rows or products > min(budget.slots, _MOST_SEPARATE_PAIRS)
    return products > budget.slots


def _is_knapsack(block: Model) -> bool:
    equalities = (block.row_lower == block.row_upper).any()
    return not (equalities or block.quadratic_rows or (sp.triu(block.Q, 1).data > 0).any())


def _products(block: Model) -> int:
    return int(block.Q.nnz - (block.Q.diagonal() != 0).sum()) // 2


def _squares(method: str, blocks: Sequence[Model], options: Options) -> int:
    """At most this many variables hold the convex part."""

    def count(block: Model) -> int:
        if method == "dominance" and not simple_methods.dominance_is_dense(block):
            return _products(block)
        has_equality = (block.row_lower == block.row_upper).any() and not block.quadratic_rows
        return block.num_variables - int(method in ("qcr", "ndqcr") and has_equality)

    return 0 if method == "linear" or options.form == "expanded" else sum(map(count, blocks))


def _least_hinges(blocks: Sequence[Model]) -> int:
    return sum(min(_products(block), block.num_variables) for block in blocks)


def _check_size(method: str, blocks: Sequence[Model], options: Options) -> None:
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


def _check_limits(method: str, left: Budget, options: Options) -> None:
    for unit, limit, spare in (
        ("rows", options.max_rows, left.rows),
        ("columns", options.max_columns, left.columns),
    ):
        if limit is not None and spare < 0:
            squares = method != "linear" and options.form == "factored"
            raise UnsupportedError(
                f"method {method} needs {limit - spare:,.0f} {unit} for this model, more than "
                f"--max-{unit} {limit}; raise the limit"
                + (" or use --form expanded" if squares else "")
            )
