"""Send a QAP's file in stages to the check that needs no matrix of products."""

import warnings

from qp01conv import formats
from qp01conv.analysis.factored_precision import precision_of
from qp01conv.analysis.fixed_assignment import assignment_beside_fixed
from qp01conv.conversion.way_back import check_positions
from qp01conv.core.data import kronecker_of
from qp01conv.core.polynomial import refusing_higher_terms
from qp01conv.errors import CheckError, ModelWarning
from qp01conv.formats.files import FilePath, read_bytes
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.planning.for_qap_file import can_be_formed
from qp01conv.reformulation.qap.stages import STEM
from qp01conv.verification import Verdict
from qp01conv.verification.objective_row import written_out
from qp01conv.verification.own_rounding import lost_in_doubles

# A file has up to 6n^3 entries of up to about 60 characters, for a QAP of size n.
_BYTES_FOR_A_CUBE = 360


def check_in_stages(original: Model, converted: Model, report: Report | None) -> Verdict | None:
    """None if this is no such file. Names and reports only choose the check; it trusts neither."""
    added = set(converted.variable_names).difference(original.variable_names)
    has_stages = any(name.startswith(STEM) for name in added)
    is_stated = report is not None and report.method == "kronecker"
    if not (has_stages or is_stated) and can_be_formed(original):
        return None
    report = report or Report()
    model = original
    error = 0.0
    if original.quadratic_rows:
        model, objective, error = written_out(original, converted, report)
        # This check reads the model's doubles, and not the objective's further digits.
        error += lost_in_doubles(objective, model)
    assignment = assignment_beside_fixed(model)
    if assignment is None:
        return None

    from qp01conv.verification.qap.check import verify_qap

    guesses = assignment.columns, assignment.qap
    return verify_qap(model, converted, report, *guesses, precision_of(model), error)


def read_converted(path: FilePath, original: Model, report: Report | None = None) -> Model:
    """The model in a file that every solver reads alike, and that `postsolve` reads rightly."""
    data = _bytes_of(path, original)
    if formats.is_nl(data, path):  # its only warning is about the names that it was given
        converted = _model_in(data, path)
        if report is not None:
            check_positions(converted, report)
        return converted
    try:
        with warnings.catch_warnings(action="error", category=ModelWarning):
            return _model_in(data, path)
    except ModelWarning as doubt:
        raise CheckError(f"a solver may read the converted model differently: {doubt}") from None


def _bytes_of(path: FilePath, original: Model) -> bytearray:
    """A QAP's file in stages may pass the limit on the size of other files."""
    # A QAP that is so large can be given only by its factors.
    factors = kronecker_of(original)
    size = factors.size if factors else 0
    return read_bytes(path, _BYTES_FOR_A_CUBE * size**3)


def _model_in(data: bytearray, path: FilePath) -> Model:
    # Reading -x³ as -x would hide that it is not convex as written.
    with refusing_higher_terms("a converted model must be quadratic as written"):
        return formats.model_in(data, path)
