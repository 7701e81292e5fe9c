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


def check_positions(converted: Model, report: Report) -> None:
    """A solution of an .nl file has no names, so `postsolve` takes them from the report."""
    if len(report.columns) != converted.num_variables:
        raise CheckError(
            f"the report lists {len(report.columns):,} columns, and the converted model has "
            f"{converted.num_variables:,}"
        )
    for listed, name in zip(report.columns, converted.variable_names, strict=True):
        if listed != name:
            raise CheckError(f"the report lists the column {listed} where the file has {name}")
