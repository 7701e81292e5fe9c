"""Check the parts of a report that only `postsolve` uses to bring a point back."""

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.presolve.chain import replay


def check_way_back(original: Model, converted: Model, report: Report) -> None:
    """The report's steps must replay, and work out each variable that the file lacks."""
    left = replay(original, report.content).model
    kept = set(left.variable_names).intersection(original.variable_names)
    columns = set(converted.variable_names)
    if lacked := [name for name in kept if report.renamed_variables.get(name, name) not in columns]:
        raise CheckError(f"the converted model lacks {min(lacked)}, which the report keeps")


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
