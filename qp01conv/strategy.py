"""The one plan: what `convert`, `solve` and the SCIP plugin do with a presolved model, and why.

It reads the model's structure and the options, and solves nothing. Where structure cannot tell, it
plans a trial. Budgets are counted in work, never on the clock, and shrink as a method gets less
promising.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.choices import Choices
from qp01conv.analysis.graph import Part, connected_parts, hanging_parts
from qp01conv.inequalities import FAMILIES
from qp01conv.inequalities.pairs import PAIRS
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.integer_bits import IntegerBits
from qp01conv.presolve.problem import Problem
from qp01conv.presolve.switches import Switches
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.convex_already import has_low_rank, is_convex_as_typed
from qp01conv.reformulation.decomposition import Decomposition, Parts
from qp01conv.reformulation.plan import (
    LARGEST_DENSE_BLOCK,
    NOTHING_TO_TIGHTEN,
    FilePlan,
    check_limits,
    check_size,
    count_products,
    count_squares,
    least_hinges,
    squares_blur_a_step,
)
from qp01conv.reformulation.products import Products, row_products
from qp01conv.relaxations import cycles
from qp01conv.relaxations.registry import RELAXATIONS
from qp01conv.runtime.workers import may_fork
from qp01conv.search import enumeration
from qp01conv.search.orders import ORDERS
from qp01conv.search.rules import RULES
from qp01conv.search.stage import Stage
from qp01conv.tolerances import Precision

_SPARSE_DEGREE = 7  # products for each binary; with fewer, an LP with cuts beats the squares
_MOST_SEPARATE_PAIRS = 1_000_000  # stars are weaker under branching, but keep the file small
_CYCLE_WORK = 6e-3  # for each product; more would tighten a file by less than it delays it
_MOST_CYCLE_WORK = 25.0
_CYCLE_EDGES = 100_000  # on more, rounds of the LP get so dear that the budget shrinks
_MOST_RIVAL_PRODUCTS = 20_000  # with more, the linear form is not built just to compare it
_QUICK_ENTRIES = 1_500_000  # of a factor, which is then built and written in about three seconds
_STOP_SAVING = 8  # times fewer entries; for less, a stop keeps the multipliers that it has
_TINY = 40  # binaries; the relaxation of fewer takes no time
_FEW = 100  # variables, which the search can take even as independent parts, or with no square
_WEAK_LEANING = 0.25  # random coefficients give 1 or more
# With a binary factor. Each may add a variable with no square, and many of those slow DAQP down.
_MOST_MIXED_PRODUCTS = 300
_BINARY_PRODUCT = 0.15  # what one of two binaries counts for, since few need a variable
_LEAST_HOPE, _MOST_HOPE = 0.03, 0.5  # the share of the time that SCIP alone starts with
_HOPE_FOR_FEW_PRODUCTS = 0.3  # of the most
_FEW_PRODUCTS = 200  # with more, that share shrinks, since its LP gets slow and weak
_FEW_INTEGERS, _WIDE_BITS = 10, 5  # and so it does with more integers, or with fewer bits each
_LEAST_PART = 40  # variables; a smaller part costs more to set up than it saves
_LARGEST_PART = 0.8  # of the variables; what a larger one leaves is hardly worth solving it twice
_LABELLING_WORK = 3e6  # toulbar2's nodes times the labels of its tables, for about half a second


@dataclass(frozen=True)
class SolverTrial:
    """A solver gets the model as it is, for so many nodes."""

    solver: str
    nodes: int
    reason: str


@dataclass(frozen=True)
class SearchPlan:
    """All stages but the last are trials. With none, a solver gets the convex model."""

    reason: str
    stages: tuple[Stage, ...] = ()
    first: SolverTrial | None = None
    parts: tuple[Part, ...] = ()  # to be solved one after another, before any of the stages
    rival: float = 0.0  # the share of the time that SCIP gets at first, on the original model

    @property
    def convex_form(self) -> str | None:
        """That of the convex model which the search needs, if it needs one."""
        return self.stages[-1].relaxation.CONVEX_FORM if self.stages else None

    def summary(self) -> dict[str, Any]:
        stages = [
            {
                "relaxation": stage.relaxation.NAME,
                "branching": stage.rule.NAME,
                "order": stage.order.NAME,
                "budget": round(stage.budget, 3) if stage.budget < np.inf else None,
                "reason": stage.reason,
            }
            for stage in self.stages
        ]
        route, first = "tree" if stages else "solver", self.first and asdict(self.first)
        more = {"parts": len(self.parts) or 1, "rival": round(self.rival, 3)}
        return {"route": route, "reason": self.reason, "first": first, "stages": stages, **more}


def for_solve(presolved: Presolved, problem: Problem, options: Options) -> SearchPlan:
    plan = for_search(problem, options)
    if not options.leaves_bounds_to_us or problem.integers <= enumeration.MOST_ENUMERATED:
        return plan
    rival = _hope_for_scip(presolved, problem) if may_fork() else 0.0
    return replace(plan, first=_for_labels(problem), parts=_parts(problem), rival=rival)


def _hope_for_scip(presolved: Presolved, problem: Problem) -> float:
    """SCIP branches on an integer's value, which beats its bits while there are few."""
    model = problem.model
    products = (model.Q.nnz + sum(matrix.nnz for matrix in model.quadratic_rows.values())) / 2
    hope = _HOPE_FOR_FEW_PRODUCTS * _FEW_PRODUCTS / (_FEW_PRODUCTS + products)
    if bits := presolved.step(IntegerBits):
        n = int((bits.before.lower < bits.before.upper).sum())
        width = (bits.after.num_variables - bits.before.num_variables) / n
        hope = max(hope, (min(1, _FEW_INTEGERS / n) * min(1, width / _WIDE_BITS)) ** 4)
    return max(_LEAST_HOPE, _MOST_HOPE * hope)


def _parts(problem: Problem) -> tuple[Part, ...]:
    model, n = problem.model, problem.binaries
    longest = np.diff(model.A.indptr).max(initial=0)
    may_split = max(longest, np.sqrt(model.Q.nnz)) <= _LARGEST_PART * n >= _LEAST_PART
    parts = hanging_parts(model, _LEAST_PART) if problem.is_binary and may_split else []
    largest = max((len(part.variables) for part in parts), default=n)
    return tuple(parts) if largest <= _LARGEST_PART * n else ()


def _for_labels(problem: Problem) -> SolverTrial | None:
    """toulbar2's bounds are cheap, and strong where groups have many labels and few neighbours."""
    model = problem.model
    if not (problem.is_binary and model.num_rows and model.Q.nnz and may_fork()):
        return None
    if not find_spec("pytoulbar2") or len((choices := Choices.of(model)).rows) < model.num_rows:
        return None
    nodes = 1 + int(_LABELLING_WORK / (1 + choices.sizes[choices.tables()[0]].sum()))
    return SolverTrial("toulbar2", nodes, "each group of binaries chooses one label")


def for_search(problem: Problem, options: Options, must_search: bool = False) -> SearchPlan:
    """`must_search` takes our own search wherever it can work, even if a solver may be quicker."""
    if not options.leaves_bounds_to_us:
        return SearchPlan("the options name a relaxation for the solver")
    if not (problem.integers or problem.wants_proof):
        return SearchPlan("no integer variable is free")
    most = enumeration.MOST_ENUMERATED
    is_tiny, stages, lasting = problem.is_binary and problem.binaries <= most, [], []
    for kind in RELAXATIONS:
        if (kind.GIVES_LEMMAS or not problem.wants_proof) and (offer := kind.offer(problem)):
            rule = next(rule for rule in RULES if rule.suits(kind))
            order = next(order for order in ORDERS if order.suits(kind))
            stages.append(Stage(kind, rule, order, offer.reason, offer.budget, most))
            lasting += stages[-1:] * offer.may_go_on
    last = next((stage for stage in stages if stage.budget == np.inf), next(iter(lasting), None))
    if last is None:
        return SearchPlan("no relaxation of ours takes a model of this kind and size")
    if not (must_search or is_tiny) and (doubt := _why_a_solver_is_quicker(problem)):
        return SearchPlan(doubt)
    trials = [x for x in stages if x.budget < np.inf and x is not last and not is_tiny]
    return SearchPlan(last.reason, (*trials, replace(last, budget=np.inf)))


def _why_a_solver_is_quicker(problem: Problem) -> str | None:
    model, n = problem.model, problem.binaries
    if not problem.others_are_linear:
        terms, curved = model.Q.tocoo(), (model.Q.diagonal() > 0)[n:].sum()
        partners = terms.col[(terms.row < n) & (terms.row < terms.col)]
        if np.where(partners < n, _BINARY_PRODUCT, 1.0).sum() > _MOST_MIXED_PRODUCTS:
            return "it has squares of other variables and many products, so our nodes would be slow"
        curved += sum((P.row == P.col).sum() for P in model.quadratic_rows.values())
        if 3 * curved < model.num_variables - _FEW:
            return "most variables have no square, so an LP with cuts does better"
        return None
    Q = model.Q - sp.diags_array(model.Q.diagonal())
    couplings, is_dense = float(Q.power(2).sum()), Q.count_nonzero() >= _SPARSE_DEGREE * n
    if not (couplings or model.quadratic_rows):
        return "the model is linear"
    if n > _FEW and np.bincount(connected_parts(model)[:n]).max() < n / 2:
        return "a search would multiply the nodes of its independent parts, which a solver adds"
    if not problem.is_binary and not (is_dense and model.num_variables < 2 * n):
        return "much of the model is linear, in other variables than its binaries"
    # In a cut problem no variable leans, and rows undo it too.
    leanings = model.q + model.Q.sum(axis=1)  # the slopes at the centre of the cube
    if not (is_dense or model.num_rows or leanings @ leanings < _WEAK_LEANING * couplings):
        return "it is sparse and its variables lean one way, so its linear form is nearly exact"
    return None


def unheeded(options: Options, parts: Decomposition | None) -> list[str]:
    """The options that were given and have no effect on these parts, or on a search with none."""
    has_multipliers = parts is not None and bool(parts.blocks) and "qcr" in parts.plan.method
    given = {
        "max_rows": options.max_rows is not None and parts is None,
        "max_columns": options.max_columns is not None and parts is None,
        "tol": options.tol is not None and not has_multipliers,
        "sdp": options.sdp != "native" and not has_multipliers,
        "families": options.families is not None and not has_multipliers,
        "pairs": options.pairs != "auto" and not has_multipliers,
        "select": options.select != "multiplier" and not has_multipliers,
    }
    cause = "the built-in search builds no model" if parts is None else "no multipliers are sought"
    return [f"{name} has no effect, since {cause}" for name, is_idle in given.items() if is_idle]


def for_file(presolved: Model, options: Options) -> Decomposition:
    """The model's parts, with the plan for rewriting them."""
    parts = Parts.of(presolved)
    products = Products.of(parts.standard.model, parts.objective.mixed)
    budget = Budget.left_by(presolved, options).less(len(products.envelope()[1]), len(products))
    blocks = [block.model for block in parts.blocks]
    plan = _for_blocks(blocks, budget, options, parts.standard.precision)
    is_pure = not (
        parts.objective.convex.nnz or parts.objective.mixed.nnz or presolved.quadratic_rows
    )
    is_tiny = sum(block.num_variables for block in blocks) <= _TINY
    if options.leaves_bounds_to_us and options.tol is None and is_pure and not is_tiny:
        plan = replace(plan, may_use_tables=bool(presolved.num_rows))
    is_curved = parts.objective.convex.diagonal() > 0
    for matrix in row_products(parts.standard.model, with_binary=False).values():
        is_curved[matrix.row] = True
    switches = Switches(*np.zeros((3, 0), dtype=int))
    if is_curved.any() and options.method in ("auto", "qcr", "ndqcr"):
        switches = Switches.of(presolved)
        switches = switches[is_curved[switches.variables]]
    if len(switches) and plan.method == "linear" and not blocks:
        reason = f"binaries switch {len(switches):,} of the squared variables"
        plan = replace(plan, method="perspective", reason=reason)
    return Decomposition(**vars(parts), plan=plan, switches=switches)


def _for_blocks(
    blocks: Sequence[Model], budget: Budget, options: Options, precision: Precision
) -> FilePlan:
    method, reason = options.method, "as asked"
    too_fine = squares_blur_a_step(precision)
    if (
        too_fine
        and options.leaves_bounds_to_us
        and sum(map(count_products, blocks)) <= budget.slots
    ):
        return FilePlan(
            "linear", "beside such large coefficients, squares would blur a step", budget
        )
    if options.leaves_bounds_to_us and options.tol is None and _are_few_squares(blocks, budget):
        return FilePlan(
            "eigenvalue", "the objective is convex and of low rank", budget, as_it_is=True
        )
    if method == "auto":
        method, reason = _automatic(blocks, budget, options)
    largest = max((block.num_variables for block in blocks), default=0)
    check_size(method, blocks, options)

    squares = count_squares(method, blocks, options)
    budget = budget.less(squares, squares)
    needed = least_hinges(blocks) if method == "linear" else 0
    check_limits(method, budget.less(needed, needed), options)
    if method == "linear":
        bundled = _needs_stars(blocks, budget, options)
        work = 0.0 if bundled else _work_for_cycles(blocks)
        return FilePlan(method, reason, budget, bundled=bundled, cycles=work)
    if method != "ndqcr":
        return FilePlan(method, reason, budget)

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
    products, has_quadratic_rows = (
        sum(map(count_products, blocks)),
        any(b.quadratic_rows for b in blocks),
    )
    is_tiny = sum(block.num_variables for block in blocks) <= _TINY
    work = 0.0 if has_quadratic_rows or is_tiny else _work_for_cycles(blocks)
    may_be_linear = options.leaves_bounds_to_us and products <= min(
        budget.slots, _MOST_RIVAL_PRODUCTS
    )
    may_be_linear &= has_quadratic_rows or work > 0
    return FilePlan(
        method, reason, budget, tuple(families), cycles=work, may_be_linear=may_be_linear
    )


def after_a_stop(first: FilePlan, blocks: Sequence[Model], options: Options) -> FilePlan | None:
    """The linear form, where a scheduler's patience might not last for the factor."""
    entries = sum(block.num_variables**2 for block in blocks)
    is_slow = entries > max(_QUICK_ENTRIES, _STOP_SAVING * sum(map(count_products, blocks)))
    is_ours = options.leaves_bounds_to_us and options.form == "factored"
    if not (first.method == "ndqcr" and is_slow and is_ours):
        return None
    return FilePlan(
        "linear", "no time was left for the squares, which are slow to write", first.budget
    )


def _are_few_squares(blocks: Sequence[Model], budget: Budget) -> bool:
    """Whether the objective's own squares make a model that is both small and tight."""
    size = sum(block.num_variables for block in blocks)
    is_dense = 2 * sum(map(count_products, blocks)) >= _SPARSE_DEGREE * size
    return (
        is_dense
        and _TINY < size <= budget.slots
        and all(
            not block.quadratic_rows and is_convex_as_typed(block) and has_low_rank(block)
            for block in blocks
        )
    )


def _automatic(blocks: Sequence[Model], budget: Budget, options: Options) -> tuple[str, str]:
    if not blocks:
        return "linear", NOTHING_TO_TIGHTEN
    sizes, products = [block.num_variables for block in blocks], sum(map(count_products, blocks))
    too_large, degree = max(sizes) > LARGEST_DENSE_BLOCK, 2 * products / sum(sizes)
    asked = options.chooses_inequalities or options.sdp != "native"
    if asked or (options.tol is not None and not too_large):
        return "ndqcr", "the options ask for the semidefinite relaxation"
    if too_large:
        return "linear", f"a block of {max(sizes):,} binaries is too large for the relaxation"
    has_room = budget.slots >= count_squares("ndqcr", blocks, options)
    if has_room and any(block.quadratic_rows for block in blocks):
        return "ndqcr", "multipliers price the quadratic rows better than their linear form does"
    stars_fit = least_hinges(blocks) <= budget.slots
    if sum(sizes) > _TINY and degree < _SPARSE_DEGREE and products <= budget.slots:
        return "linear", f"the model is sparse, with {degree:.1f} products for each binary"
    if sum(sizes) > _TINY and all(map(_is_knapsack, blocks)) and stars_fit:
        return "linear", "every product pays and no row is an equality, so the LP bound is strong"
    if stars_fit and not has_room:
        return "linear", "the size limits leave no room for a convex quadratic"
    return "ndqcr", f"the model has {degree:.1f} products for each binary"


def _needs_stars(blocks: Sequence[Model], budget: Budget, options: Options) -> bool:
    products, n = sum(map(count_products, blocks)), sum(block.num_variables for block in blocks)
    if options.method == "auto" and 2 * products > _SPARSE_DEGREE * n:
        has_rows = any(block.num_rows for block in blocks)
        return has_rows or products > min(budget.slots, _MOST_SEPARATE_PAIRS)
    return products > budget.slots


def _is_knapsack(block: Model) -> bool:
    equalities = (block.row_lower == block.row_upper).any()
    return not (equalities or block.quadratic_rows or (sp.triu(block.Q, 1).data > 0).any())


def _work_for_cycles(blocks: Sequence[Model]) -> float:
    products, n = sum(map(count_products, blocks)), sum(block.num_variables for block in blocks)
    if not products:
        return 0.0
    work = min(_CYCLE_WORK * products, _MOST_CYCLE_WORK * min(1, _CYCLE_EDGES / products))
    work *= cycles.promise(2 * products / n)
    return max(0.0, work - cycles.WORK_TO_BEGIN * products)
