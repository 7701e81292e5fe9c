"""Read a converted model, and tell whether solvers read its spelling as we do.

The usual readers accept all that any program writes, and solvers disagree about much of that. Here
each format has a list of what is accepted: what our writers write, and plain edits of it.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from qp01conv import formats
from qp01conv.core.conditions import SemiContinuous, located
from qp01conv.core.polynomial import refusing_higher_terms
from qp01conv.errors import CheckError, ModelWarning, ReadError, UsageError, warn
from qp01conv.formats.detection import detect
from qp01conv.formats.files import FilePath, display_name, extension
from qp01conv.formats.lp_writer import gurobi_misreads_constant
from qp01conv.formats.mps_writer import has_misread_member
from qp01conv.formats.names import SPELLED_FOR
from qp01conv.formats.plain import lp, mps, nl
from qp01conv.formats.plain.text import solvers_for, source_of
from qp01conv.model import Model


def read_plain(data: bytearray, path: FilePath) -> Model:
    """The model in the bytes that were read from the path. This empties `data`."""
    source = source_of(data, path)
    if formats.is_nl(data, path):
        return nl.read(source, data, path)
    format = "lp" if source.text.isspace() else detect(source, extension(path))
    if format == "qplib":  # which none of the solvers reads
        return formats.model_in(data, path, format)
    if format not in ("lp", "mps"):
        raise ReadError(f"{display_name(path)} reads as {format}, which convert does not write")
    data.clear()
    with _without_doubts(source.path):
        model, names = (lp.read if format == "lp" else mps.read)(source)
    solvers = set(solvers_for(source, format, names))
    if format == "lp" and gurobi_misreads_constant(model):
        solvers -= {"gurobi"}
    if format == "mps" and has_misread_member(model):
        solvers -= {"scip", "xpress"}
    if others := [solver for solver in SPELLED_FOR if solver not in solvers]:
        warn(f"{source.path} has names that these solvers may misread: {', '.join(others)}")
    if _has_semi_integer(model):
        warn(f"{source.path} has a semi-integer, which HiGHS lets take fractional values")
    return model


def _has_semi_integer(model: Model) -> bool:
    return any(
        isinstance(condition, SemiContinuous) and model.integer[columns].any()
        for condition, columns in located(model)
    )


def read_any_spelling(data: bytearray, path: FilePath) -> Model:
    """The model as the usual readers see it, unless they know that solvers differ."""
    # Reading -x³ as -x would hide that it is not convex as written.
    with refusing_higher_terms("a converted model must be quadratic as written"):
        if formats.is_nl(data, path):  # its only warning is about the names that it was given
            return formats.model_in(data, path)
        with _without_doubts(display_name(path)):
            return formats.model_in(data, path)


@contextmanager
def _without_doubts(name: str) -> Iterator[None]:
    """A reader warns where solvers differ, and that is an error here."""
    try:
        with (
            warnings.catch_warnings(action="error", category=ModelWarning),
            np.errstate(all="ignore"),
        ):
            yield
    except ModelWarning as doubt:
        raise CheckError(f"a solver may read the converted model differently: {doubt}") from None
    except UsageError as error:  # numbers that are finite one by one can overflow together
        raise ReadError(f"{name}: the coefficients are too large: {error}") from None
