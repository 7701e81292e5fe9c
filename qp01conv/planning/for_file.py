"""Choose how a presolved model is to be rewritten as a convex one.

The *linear form* replaces each product by a hinge. A *star* is a single hinge for many products
that share a binary, which makes the file smaller. Unless the user names a method, the plan only
lists the forms that fit, and conversion/choice.py measures them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qp01conv.errors import UnsupportedError
from qp01conv.inequalities import FAMILIES
from qp01conv.inequalities.pairs import PAIRS
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.planning import settings
from qp01conv.presolve.switches import Switches
from qp01conv.reformulation.budget import Budget
from qp01conv.reformulation.cell_rows import may_have_cells
from qp01conv.reformulation.convex_already import is_convex_as_written
from qp01conv.reformulation.decomposition import Decomposition, Parts
from qp01conv.reformulation.plan import (
    LARGEST_DENSE_BLOCK,
    NO_ROOM,
    NOTHING_TO_TIGHTEN,
    FilePlan,
    Form,
    check_limits,
    check_size,
    count_products,
    count_squares,
    least_hinges,
    squares_blur_a_step,
    squares_lose_a_cost,
)
from qp01conv.reformulation.products import row_products
from qp01conv.relaxations import cycles
from qp01conv.tolerances import Precision


class _Blocks:
    """The independent blocks of binaries, and their sizes taken together."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = models
        self.binaries = sum(model.num_variables for model in models)
        self.products = sum(map(count_products, models))
        # The mean number of products of a binary.
        self.degree = 2 * self.products / max(1, self.binaries)
        self.largest = max((model.num_variables for model in models), default=0)
        self.is_tiny = self.binaries <= settings.TINY_MODEL
        self.have_quadratic_rows = any(model.quadratic_rows for model in models)


def plan_file(presolved: Model, options: Options) -> Decomposition:
    """The model's parts, with the plan for rewriting them."""
    if options.method == "kronecker":  # for_qap_file.py has taken every case that it suits
        raise UnsupportedError(
            "method kronecker only writes the file of a quadratic assignment problem, whose "
            "products are flows times distances; use --method auto"
        )
    parts = Parts.of(presolved)
    products = parts.products
    # A product of a binary and another kind of variable takes a column and some rows in any case.
    envelope_rows = len(products.envelope()[1])
    # Cones with linear terms share one fixed column.
    needs_one = any(cone.has_linear_terms for cone in parts.standard.cones.values())
    budget = Budget.left_by(presolved, options).less(envelope_rows, len(products) + needs_one)
    blocks = _Blocks([block.model for block in parts.blocks])
    if budget.slots < 0 and _fits_as_it_is(presolved, options):
        reason = "the model is convex, and the size limits leave no room to change it"
        plan = FilePlan("linear", reason, budget, forms=(Form.UNCHANGED,))
    elif blocks.models and _is_our_choice(options) and budget.slots >= 0:
        plan = _plan_of_forms(parts, blocks, budget, options)
    else:
        plan = _plan_blocks(blocks, budget, options, parts.standard.precision)

    switches = _switched_squares(presolved, parts, options)
    if len(switches) and plan.method == "linear" and not (blocks.models or plan.forms):
        reason = f"binaries switch {len(switches):,} of the squared variables"
        plan = replace(plan, method="perspective", reason=reason)
    return Decomposition(**vars(parts), plan=plan, switches=switches)


def _is_our_choice(options: Options) -> bool:
    """Whether the user has named neither a relaxation nor a tolerance for it."""
    return options.leaves_bounds_to_us and options.tol is None


def _fits_as_it_is(presolved: Model, options: Options) -> bool:
    fits = Budget.left_by(presolved, options).slots >= 0
    return options.leaves_bounds_to_us and fits and is_convex_as_written(presolved)


def _switched_squares(presolved: Model, parts: Parts, options: Options) -> Switches:
    """The switched variables that have a square, for which a perspective may be written."""
    is_squared = parts.objective.convex.diagonal() > 0
    for matrix in row_products(parts.standard.model, with_binary=False).values():
        is_squared[matrix.row] = True
    if not is_squared.any() or options.method not in ("auto", "qcr", "ndqcr"):
        return Switches(*np.zeros((3, 0), dtype=int))  # no switches
    switches = Switches.of(presolved)
    return switches[is_squared[switches.variables]]


def _plan_of_forms(parts: Parts, blocks: _Blocks, budget: Budget, options: Options) -> FilePlan:
    """Every form that fits the size limits, to be compared by their bounds."""
    hinges_fit = blocks.products <= min(budget.slots, settings.MOST_SEPARATE_PAIRS)
    squares = count_squares("ndqcr", blocks.models, options)
    blurs = squares_blur_a_step(parts.standard.precision) and hinges_fit
    multipliers = None
    if squares <= budget.slots and blocks.largest <= LARGEST_DENSE_BLOCK and not blurs:
        plan = FilePlan("ndqcr", "the form with multipliers", budget.less(squares, squares))
        multipliers = _with_inequalities(plan, blocks, options)
        if blocks.is_tiny and not blocks.have_quadratic_rows:
            return replace(multipliers, reason="the model is small", is_tiny=True)

    forms = []
    objective = parts.objective
    has_other_products = objective.convex.nnz or objective.mixed.nnz
    if not (has_other_products or parts.presolved.quadratic_rows or blocks.is_tiny or blurs):
        forms += [Form.RLT] if parts.presolved.num_rows else []
    if any(map(may_have_cells, blocks.models)):
        forms.append(Form.CELLS)
    # Where a star would hold only a few products, it saves less than it loses under branching.
    stars_save = blocks.degree > settings.SPARSE_DEGREE and not (blocks.is_tiny or blurs)
    stars_fit = least_hinges(blocks.models, budget.slots) <= budget.slots
    if stars_fit and (stars_save or not hinges_fit):
        forms.append(Form.STARS)
    if hinges_fit:
        forms.append(Form.HINGES)
    if multipliers is None and not (stars_fit or hinges_fit):
        return FilePlan("eigenvalue", NO_ROOM, budget, forms=(Form.DIAGONAL,))
    if multipliers and not forms:
        return replace(multipliers, reason="the size limits leave no room for a linear form")

    reason = "the forms that fit are compared by their root bounds and sizes"
    if blurs:
        reason = "beside such large coefficients, squares would blur a step"
    is_sparse = blocks.degree < settings.SPARSE_DEGREE and not blocks.have_quadratic_rows
    likely = "linear" if multipliers is None or (is_sparse and hinges_fit) else "ndqcr"
    skips_cycles = blocks.have_quadratic_rows or (blocks.is_tiny and multipliers) or not hinges_fit
    return FilePlan(
        likely,
        reason,
        budget,
        families=multipliers.families if multipliers else (),
        cycles=0.0 if skips_cycles else _work_for_cycles(blocks),
        forms=tuple(forms),
        multipliers=multipliers,
        is_tiny=blocks.is_tiny,
    )


def _plan_blocks(
    blocks: _Blocks, budget: Budget, options: Options, precision: Precision
) -> FilePlan:
    """The one method that the options ask for."""
    method, reason = options.method, "as asked"
    if method == "auto":
        method, reason = _implied_method(blocks, budget, options, precision)
    if method != "linear" and blocks.products <= budget.slots and squares_lose_a_cost(precision):
        method, reason = "linear", "beside such large coefficients, squares would lose a cost"
    check_size(method, blocks.models, options)
    squares = count_squares(method, blocks.models, options)
    # Each square, like each hinge, is counted as one row and one column.
    budget = budget.less(squares, squares)
    hinges = least_hinges(blocks.models, budget.slots) if method == "linear" else 0
    check_limits(method, budget.less(hinges, hinges), options)

    plan = FilePlan(method, reason, budget)
    if method == "ndqcr":
        return _with_inequalities(plan, blocks, options)
    if method != "linear":
        return plan
    if blocks.products > budget.slots:
        return replace(plan, bundled=True)
    return replace(plan, cycles=_work_for_cycles(blocks))


def _implied_method(
    blocks: _Blocks, budget: Budget, options: Options, precision: Precision
) -> tuple[str, str]:
    """The method and its reason, where `auto` has no forms to compare."""
    if not blocks.models:
        return "linear", NOTHING_TO_TIGHTEN
    if options.leaves_bounds_to_us:
        if blocks.products <= budget.slots and squares_blur_a_step(precision):
            return "linear", "beside such large coefficients, squares would blur a step"
        if blocks.largest > LARGEST_DENSE_BLOCK:
            return "linear", f"a block of {blocks.largest:,} binaries is too large to relax"
    return "ndqcr", "the options ask for the semidefinite relaxation"


def _with_inequalities(plan: FilePlan, blocks: _Blocks, options: Options) -> FilePlan:
    """The plan for ndqcr, with its families of inequalities."""
    budget = plan.budget
    pairs = options.pair_count(blocks.binaries)
    if pairs is not None:
        budget = replace(budget, pairs=pairs)
    return replace(plan, budget=budget, families=_families(blocks, options))


def _families(blocks: _Blocks, options: Options) -> tuple[str, ...]:
    if options.families is not None:
        return tuple(options.families)
    if options.pairs != "auto" or options.select == "largest":
        return tuple(PAIRS.names)
    affordable = [family for family in FAMILIES if blocks.largest <= family.largest_block]
    return tuple(name for family in affordable for name in family.names)


def _work_for_cycles(blocks: _Blocks) -> float:
    """The budget of work for cycle inequalities, or 0 if it would not cover a first round."""
    if not blocks.products:
        return 0.0
    most = settings.MOST_CYCLE_WORK * min(1, settings.CYCLE_PRODUCTS / blocks.products)
    work = min(settings.CYCLE_WORK * blocks.products, most) * cycles.promise(blocks.degree)
    return max(0.0, work - cycles.WORK_TO_BEGIN * blocks.products)


def plan_after_a_stop(parts: Decomposition, options: Options) -> FilePlan | None:
    """A plan for the linear form, or None if the plan should stay as it is.

    After a stop, a job scheduler may soon kill us. The squares of ndqcr come from a dense matrix
    factor, which can take too long to write.
    """
    blocks = _Blocks([block.model for block in parts.blocks])
    entries = sum(model.num_variables**2 for model in blocks.models)
    is_slow = entries > max(settings.QUICK_ENTRIES, settings.STOP_SAVING * blocks.products)
    is_our_form = options.leaves_bounds_to_us and options.form == "factored"
    if parts.plan.method == "ndqcr" and is_slow and is_our_form:
        reason = "no time was left for the squares, which are slow to write"
        return FilePlan("linear", reason, parts.plan.budget)
    return None


def unheeded(options: Options, parts: Decomposition | None) -> list[str]:
    """A warning for each option that was given and has no effect.

    `parts` is None for a search that builds no convex model.
    """
    given = {}
    if parts is None:
        given["max_rows"] = options.max_rows is not None
        given["max_columns"] = options.max_columns is not None
    if parts is None or not parts.blocks or "qcr" not in parts.plan.method:
        given["tol"] = options.tol is not None
        given["sdp"] = options.sdp != "native"
        given["families"] = options.families is not None
        given["pairs"] = options.pairs != "auto"
        given["select"] = options.select != "multiplier"
    cause = "the built-in search builds no model" if parts is None else "no multipliers are sought"
    return [f"{name} has no effect, since {cause}" for name, is_given in given.items() if is_given]
