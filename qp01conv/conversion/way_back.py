"""Check the parts of a report that only `postsolve` uses to bring a point back."""

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.presolve.chain import replay
from qp01conv.presolve.penalties.step import Penalties
from qp01conv.tolerances import Precision

_MOST_CANCELLED = 1e6  # the penalties' terms may add up to this many times the objective's


def check_way_back(original: Model, converted: Model, report: Report) -> None:
    """The report's steps must replay, and work out each variable that the file lacks."""
    if report.content.get("sense", original.sense) != original.sense:
        raise CheckError(f"the report's sense is not {original.sense}, which the model has")
    # A solution is often read by eye, so no variable may pass for another.
    renamed = report.renamed_variables
    if swapped := renamed.keys() & set(renamed.values()):
        raise CheckError(f"the report renames {min(swapped)}, and gives that name to a variable")
    presolved = replay(original, report.content)
    if (penalties := presolved.step(Penalties)) and len(penalties.rows):
        _check_sizes(penalties)
    left = presolved.model
    own = set(original.variable_names)
    # `postsolve` also reads the variables that the steps add, by the names that it gives them.
    places = zip(left.variable_names, left.lower < left.upper, strict=True)
    kept = [name for name, is_free in places if is_free or name in own]
    columns = set(converted.variable_names)
    if lacked := [name for name in kept if report.renamed_variables.get(name, name) not in columns]:
        raise CheckError(f"the converted model lacks {min(lacked)}, which the report keeps")


def _check_sizes(penalties: Penalties) -> None:
    """`postsolve` rounds as it takes penalties from the objective, so huge ones swallow costs."""
    squares = penalties.split.squares
    sums = abs(squares.A).sum(axis=1)
    size = squares.weights @ ((sums + abs(squares.lower)) * (sums + abs(squares.upper)))
    if size > _MOST_CANCELLED * Precision.of(penalties.before).magnitude:
        raise CheckError("the report's penalties are far larger than the objective")
