"""Reading and writing models. A format's module is imported only when it is used."""

import os
import re
from contextlib import ExitStack
from importlib import import_module

import numpy as np

from qp01conv.errors import ReadError, UnsupportedError, UsageError
from qp01conv.formats.detection import QAP_EXTENSIONS, UNKNOWN, detect
from qp01conv.formats.files import (
    FilePath,
    as_text,
    display_name,
    extension,
    is_stream,
    open_output,
    read_bytes,
    uncompressed,
)
from qp01conv.formats.names import spelling_for
from qp01conv.formats.output import Written, check_limits
from qp01conv.formats.source import Source
from qp01conv.model import Model, Sense, mark_as_read, qap_of

__all__ = [
    "READ_FORMATS",
    "WRITE_FORMATS",
    "Written",
    "name_files",
    "output_format",
    "read",
    "write",
]

# The module and the function that read each text format. An .nl file may be binary, so it is
# not listed here.
_READERS = {
    "lp": ("lp_reader", "read"),
    "mps": ("mps_reader", "read"),
    "qplib": ("qplib_reader", "read"),
    "opb": ("opb_reader", "read"),
    "pip": ("pip_reader", "read"),
    "qaplib": ("qaplib", "read"),
    "maxcut": ("edge_list", "read_maxcut"),
    "edges": ("edge_list", "read_edges"),
    "biqmac": ("qubo_readers", "read_biqmac"),
    "qs": ("qubo_readers", "read_biqmac"),
    "qubo": ("qubo_readers", "read_qubo"),
    "coo": ("qubo_readers", "read_coo"),
    "matrix": ("matrix_reader", "read"),
}
READ_FORMATS = (*_READERS, "nl")
WRITE_FORMATS = ("lp", "mps", "nl", "qplib")

_EXTENSIONS = {".lp": "lp", ".mps": "mps", ".qps": "mps", ".qplib": "qplib", ".nl": "nl"}


def read(path: FilePath, format: str | None = None, sense: Sense | None = None) -> Model:
    """Read a model from a file, or from standard input for "-".

    By default the format follows from the extension and the content. The file may be compressed
    with gzip, bzip2 or xz. A `sense` replaces the one that the file or its format gives.
    """
    if sense not in (None, "min", "max"):
        raise UsageError(f"sense is {sense!r}; expected 'min' or 'max'")
    if format:
        format = _checked(format, READ_FORMATS)
    return model_in(read_bytes(path), path, format, sense)


def model_in(
    data: bytearray, path: FilePath, format: str | None = None, sense: Sense | None = None
) -> Model:
    """The model in the bytes that were read from the path."""
    name = display_name(path)
    try:
        with np.errstate(all="ignore"):
            model = _read(data, path, format)
    except UsageError as error:  # numbers that are finite one by one can overflow together
        raise ReadError(f"{name}: the coefficients are too large: {error}") from None
    if not model.num_variables:
        raise ReadError(f"{name} has no variables; expected a model")
    if sense not in (None, model.sense):
        model = model.replace(sense=sense, _qap=qap_of(model))
    mark_as_read(model)
    return model


def _read(data: bytearray, path: FilePath, format: str | None) -> Model:
    name = display_name(path)
    stem = "model" if os.fspath(path) == "-" else uncompressed(path).stem
    if data.startswith(b"\x93NUMPY") and format in (None, "matrix"):
        return import_module(f"{__name__}.matrix_reader").read_npy(data, name, stem)
    if is_nl(data, path, format):
        nl_reader = import_module(f"{__name__}.nl_reader")
        return nl_reader.read(data, name, stem, name_files(path, "nl"))
    source = Source.of(as_text(data, name), name, stem)
    if source.text.isspace():
        raise ReadError(f"{name} is empty; expected a model")
    found = format or detect(source, extension(path))
    module, function = _READERS[found]
    read_source = getattr(import_module(f"{__name__}.{module}"), function)
    try:
        return read_source(source)
    except ReadError as error:
        pip_reader = import_module(f"{__name__}.pip_reader")
        if found == "lp" and pip_reader.has_bare_products(source):  # the two formats start alike
            if format or _from_extension(path):
                raise ReadError(f"{error}; for a polynomial in PIP, give --from pip") from None
            return pip_reader.read(source)
        is_guess = not format and extension(path) not in QAP_EXTENSIONS
        # Detection falls back on qaplib for a file of numbers, so the format may be unknown.
        if found == "qaplib" and is_guess:
            raise ReadError(f"{name}: {UNKNOWN}. As qaplib: {error}") from None
        raise


def is_nl(data: bytearray, path: FilePath, format: str | None = None) -> bool:
    if not data:
        return False
    if named_format := format or _from_extension(path):
        return named_format == "nl"
    return bool(re.match(rb"[gb][0-9]+ [0-9]", data))


def write(
    model: Model, path: FilePath, format: str | None = None, solver: str | None = None
) -> Written:
    """Write a model to a file, or to standard output for "-", and say how its names came out.

    The format is "lp", "mps", "nl" or "qplib". By default it follows from the extension, and a
    further .gz, .bz2 or .xz compresses the file. An .nl file gets .row and .col files beside it.
    With a `solver`, every name is kept that this solver reads.
    """
    format = output_format(path, format)
    if not model.num_variables:
        raise UnsupportedError(f"a model without variables cannot be written as {format}")
    if model.conditions and format not in ("lp", "mps"):
        raise UnsupportedError(f"{format} cannot hold the {model.conditions[0]}; write lp or mps")
    if format != "qplib":
        check_limits(model, format)
    writer = import_module(f"{__name__}.{format}_writer")
    naming = {"spelling": spelling_for(format, solver)} if format in ("lp", "mps") else {}
    with ExitStack() as files:
        name_streams = [files.enter_context(open_output(name)) for name in name_files(path, format)]
        # The model's file is replaced before the name files. Those are flushed first, so that an
        # error in writing them shows before any file is replaced.
        with open_output(path) as stream:
            written = writer.write(model, stream, *name_streams, **naming)
            for name_stream in name_streams:
                name_stream.flush()
    return written


def output_format(path: FilePath, format: str | None = None) -> str:
    """The format that `write` will use."""
    if format:
        return _checked(format, WRITE_FORMATS)
    if found := _from_extension(path):
        return found
    if os.path.isdir(path):
        raise UsageError(f"{os.fspath(path)} is a folder; name a file to write")
    if is_stream(path):
        return "lp"
    raise UsageError(
        f"cannot tell the format of {os.fspath(path)}; "
        "end the name with .lp, .mps, .nl or .qplib, or give the format (--to)"
    )


def _checked(format: str, known: tuple[str, ...]) -> str:
    if str(format).lower() not in known:
        raise UsageError(f"the format is {format!r}; expected one of {', '.join(known)}")
    return format.lower()


def _from_extension(path: FilePath) -> str | None:
    return _EXTENSIONS.get(extension(path))


def name_files(path: FilePath, format: str) -> list[str]:
    """The files written beside the model: for .nl, the names of its rows and of its columns."""
    if format != "nl" or is_stream(path):
        return []
    stub = re.sub(r"(?i)\.nl$", "", str(uncompressed(path)))
    return [stub + ".row", stub + ".col"]
