"""How numbers, models and results are put into words."""

import math
import sys
from collections import Counter
from collections.abc import Iterable

import click

from qp01conv import formats
from qp01conv.analysis.cones import cones_of
from qp01conv.analysis.convexity import nonconvex_terms
from qp01conv.conversion.report import polynomial_sizes, sizes
from qp01conv.core.data import kept_factors
from qp01conv.formats import Written
from qp01conv.model import Model, Sense, own_part
from qp01conv.options import Options
from qp01conv.presolve.chain import Presolved, plainly_spelled
from qp01conv.presolve.condition_rows import ConditionRows
from qp01conv.presolve.convex_repair import ConvexRepair
from qp01conv.presolve.graph_reduction import GraphReduction
from qp01conv.presolve.implied_bounds import ImpliedBounds
from qp01conv.presolve.integer_bits import IntegerBits
from qp01conv.presolve.learned_rows import LearnedRows
from qp01conv.presolve.norm_equations import NormEquations
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.presolve.penalties.step import Penalties
from qp01conv.presolve.rounded_rows import RoundedRows
from qp01conv.presolve.spellings import Spellings
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.presolve.unbounded_products import UnboundedProducts
from qp01conv.reformulation.result import Conversion

Lines = list[tuple[str, str]]  # each has a label and a content

# What each method adds to the model.
_METHODS = {
    "ndqcr": "squares and inequalities",
    "qcr": "squares",
    "eigenvalue": "squares",
    "dominance": "squares",
    "kronecker": "squares in stages",
    "linear": "no new squares",
    "perspective": "shifted squares",
    "none": "no change",
}
# The words for each family of inequalities, in the order in which they are listed.
_FAMILIES = {
    "S": "on pairs of variables",
    "T": "on pairs of variables",
    "U": "on pairs of variables",
    "V": "on pairs of variables",
    "triangle": "on triples",
    "pentagon": "on larger groups",
    "heptagon": "on larger groups",
    "row": "from the model's rows",
    "cycle": "on cycles",
    "cell": "on a polynomial's terms",
    "table": "on tables of labels",
    "perspective": "on switched variables",
}


def show(lines: Iterable[tuple[str, str]], err: bool = True) -> None:
    # Use sys.stderr rather than click's own stream, as a live display may have wrapped sys.stderr.
    stream = sys.stderr if err else None
    for label, content in lines:
        click.echo(f"{label:<11} {content}", file=stream)


def number(value: float | None, digits: int = 10) -> str:
    if value is None or not math.isfinite(value):
        return "none"
    return f"{value + 0.0:.{digits}g}"  # adding 0.0 turns -0.0 into 0.0


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return "none"
    # Below 0.01%, two decimals would show too little, so up to four are printed.
    return f"{100 * share:.2f}%" if share >= 1e-4 else f"{round(100 * share, 4):g}%"


def count(amount: int, noun: str) -> str:
    ending = "" if amount == 1 else "s"
    return f"{amount:,} {noun}{ending}"


def describe_model(model: Model) -> str:
    size = sizes(own_part(model))
    variables = count(size["variables"], "variable")
    kind = "all" if size["binaries"] == size["variables"] else f"{size['binaries']:,}"
    words = (
        f"{model.name}: {model.sense}imise, {variables} ({kind} binary), "
        f"{count(size['rows'], 'row')}, {count(size['quadratic_terms'], 'quadratic term')}"
    )
    if polynomial := polynomial_sizes(model):
        words += f", {describe_polynomial(polynomial)}"
    return words


def describe_polynomial(size: dict[str, int]) -> str:
    products = count(size["products"], "product")
    degrees = "3" if size["degree"] == 3 else f"3 to {size['degree']:,}"
    return f"{products} of {degrees} binaries with {count(size['helpers'], 'helper')}"


def read(source: str, source_format: str | None, sense: Sense | None, quiet: bool) -> Model:
    """Read the input, and say at once what it is."""
    model = formats.read(source, source_format, sense)
    if not quiet:
        show([("Read", describe_model(model))])
    return model


def describe_file(path: str, written: Written) -> str:
    size = f"{count(written.num_columns, 'column')}, {count(written.num_rows, 'row')}"
    name = "standard output" if path == "-" else path
    return f"{name} ({written.format}, {size})"


def describe_route(presolved: Presolved, method: str) -> Lines:
    """The method, and a line for each presolve step that changed the model."""
    lines = [("Method", method)]
    if spellings := presolved.step(Spellings):
        lines.append(("Simplified", f"removed {describe_spellings(spellings.summary())}"))
    if norms := presolved.step(NormEquations):
        lines.append(("Relaxed", f"{count(len(norms.heads), 'equation')} for a norm, to a cone"))
    if implied := presolved.step(ImpliedBounds):
        lines.append(("Bounded", f"{count(len(implied.variables), 'variable')} by the rows"))
    if repair := presolved.step(ConvexRepair):
        lines.append(
            ("Repaired", f"rounded data made convex, by {repair.share:.1g} of the squares")
        )
    if rounded := presolved.step(RoundedRows):
        rows = count(len(rounded.rows), "row")
        lines.append(("Rounded", f"{rows} with rounded decimals written in whole numbers"))
    if unbounded := presolved.step(UnboundedProducts):
        products = count(len(unbounded.places), "product")
        lines.append(("Switched", f"{products} with an unbounded variable, by indicators"))
    if rewritten := presolved.step(ConditionRows):
        conditions = count(len(rewritten.entries), "condition")
        lines.append(("Rewritten", f"{conditions} (SOS, indicator or semi-continuous) as rows"))
    if kept := presolved.model.conditions:
        lines.append(("Kept", f"{count(len(kept), 'condition')} for the solver, such as {kept[0]}"))
    if bits := presolved.step(IntegerBits):
        added = bits.after.num_variables - bits.before.num_variables
        lines.append(("Expanded", f"{count(len(bits.variables), 'integer')} into {added:,} bits"))
    if penalties := presolved.step(Penalties):
        lines.append(("Penalties", penalties.summary()))
    if reduction := presolved.step(GraphReduction):
        variables = count(len(reduction.removals), "variable")
        lines.append(("Removed", f"{variables}, whose best values follow from their neighbours'"))
    if learned := presolved.step(LearnedRows):
        lines.append(("Learned", _describe_learning(learned.summary())))
    if symmetry := presolved.step(BrokenSymmetry):
        lines.append(("Symmetry", _describe_symmetry(symmetry)))
    return lines


def _describe_learning(summary: dict[str, int]) -> str:
    nouns = {"rows": "new row", "big_ms": "smaller big M", "bounds": "narrower range"}
    found = [count(summary[key], noun) for key, noun in nouns.items() if summary[key]]
    return f"{', '.join(found)}, from what your rows imply"


def describe_spellings(summary: dict[str, int]) -> str:
    removed = []
    if summary["products"]:
        removed.append(f"{count(summary['products'], 'variable')} standing for products")
    if summary["equations"]:
        removed.append(f"{count(summary['equations'], 'variable')} defined by equations")
    if summary["slacks"]:
        removed.append(f"{count(summary['slacks'], 'slack')} in favour of bits")
    if summary["rows_removed"]:
        removed.append(count(summary["rows_removed"], "row"))
    variables = count(summary["variables"], "variable")
    rows = count(summary["rows"], "row")
    return f"{', '.join(removed)}; that leaves {variables} and {rows}"


def gain_of_reducing(model: Model, options: Options) -> dict[str, int] | None:
    """Counts of what --reduce would remove or turn into rows.

    Returns None if it would do nothing, is already given, or cannot go with the method.
    """
    if options.reduce or options.method == "none" or kept_factors(model):
        return None
    objective_row = ObjectiveRow.find(model)
    plain = plainly_spelled(objective_row.after if objective_row else model)
    spellings = plain.step(Spellings)
    gain = spellings.summary() if spellings else {}
    penalties = Penalties.find(plain.model, Options(reduce=True))
    if penalties and len(penalties.rows):
        gain["penalties"] = len(penalties.rows)
    return gain or None


def describe_gain(gain: dict[str, int] | None) -> Lines:
    spellings = dict(gain or {})
    penalty_rows = spellings.pop("penalties", 0)
    lines = []
    if spellings:
        lines.append(("Hint", f"--reduce would remove {describe_spellings(spellings)}"))
    if penalty_rows:
        lines.append(("Hint", f"--reduce would turn penalties into {count(penalty_rows, 'row')}"))
    return lines


def describe_conversion(conversion: Conversion, interrupted: bool = False) -> Lines:
    result = conversion.result
    method = f"{result.method} ({_METHODS[result.method]}): {result.reason}"
    lines = describe_route(conversion.presolved, method)
    if result.method == "none":
        return lines
    cause = "SIGTERM or Ctrl-C" if interrupted else "a time or step limit"
    note = "" if result.converged else f" (valid, but {cause} cut the search short)"
    lines.append(("Bound", number(result.bound) + note))
    if result.best_value is not None:
        # A gap is a share of the best value, so beside a value of 0 only a gap of 0 has a meaning.
        has_gap = result.gap is not None and (result.best_value != 0 or result.gap == 0)
        gap = f" (gap {percent(result.gap)})" if has_gap else ""
        lines.append(("Feasible", number(result.best_value) + gap))
    variables = count(conversion.added_variables, "variable")
    rows = count(conversion.added_rows, "row")
    lines.append(("Added", f"{variables}, {rows}"))
    cones = cones_of(result.model)
    if cones:
        lines.append(("Cones", f"{count(len(cones), 'second-order cone')} kept for the solver"))
    if passed := nonconvex_terms(result.model, cones):
        factors = count(len({i for terms in passed for i in terms.variables}), "variable")
        lines.append(("Passed", f"non-convex products of {factors}, left for the solver"))
    if inequalities := _describe_inequalities(conversion):
        lines.append(("Tightened", inequalities))
    return lines


def _describe_inequalities(conversion: Conversion) -> str:
    totals = Counter[str]()
    for family, words in _FAMILIES.items():
        totals[words] += conversion.inequalities.get(family, 0)
    return ", ".join(f"{total:,} {words}" for words, total in totals.items() if total)


def _describe_symmetry(symmetry: BrokenSymmetry) -> str:
    if not symmetry.fixed and not symmetry.rows:
        return "none broken in advance"
    return (
        f"{number(symmetry.group_order, 7)} symmetric copies of a solution: "
        f"{count(len(symmetry.fixed), 'variable')} fixed, "
        f"{count(len(symmetry.rows), 'ordering row')} added; an optimum remains, not every one"
    )
