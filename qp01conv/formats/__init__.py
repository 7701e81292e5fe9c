"""Reading and writing models. A format's module is imported only when it is used."""

import os
import re
from contextlib import ExitStack
from importlib import import_module
from itertools import islice

import numpy as np

from qp01conv.errors import ReadError, UnsupportedError, UsageError
from qp01conv.formats.files import (
    FilePath,
    display_name,
    extension,
    is_stream,
    open_output,
    read_text,
    uncompressed,
)
from qp01conv.formats.output import Written, check_limits
from qp01conv.formats.source import Source
from qp01conv.model import Model

__all__ = [
    "READ_FORMATS",
    "WRITE_FORMATS",
    "Written",
    "name_files",
    "output_format",
    "read",
    "write",
]

_READERS = {"lp": "lp_reader", "mps": "mps_reader", "qplib": "qplib_reader", "qaplib": "qaplib"}
READ_FORMATS = tuple(_READERS)
WRITE_FORMATS = ("lp", "mps", "nl", "qplib")

_EXTENSIONS = {".lp": "lp", ".mps": "mps", ".qps": "mps", ".qplib": "qplib", ".nl": "nl"}

# How each format starts, once blank lines and comments are gone. A .dat file can be anything, so
# QAPLIB is always recognised this way.
_OPENINGS = {
    "qplib": r".*\n[LDCQ][CBMIG][NBLDCQ](\s.*)?\nm(in|ax)",
    "lp": r"m(in|ax)(imi[sz]e|imum)?\b",
    "mps": r"(NAME|ROWS|OBJSENSE?|OBJNAME)\s",
    "qaplib": r"[0-9]+\s",
    "nl": r"[gb][0-9]+ [0-9]",
}


def read(path: FilePath, format: str | None = None) -> Model:
    """Read a model from a file, or from standard input for "-".

    The format is "lp", "mps", "qplib" or "qaplib". By default it follows from the extension, or
    else from the content. The file may be compressed with gzip, bzip2 or xz.
    """
    format = format and _checked(format, READ_FORMATS)
    text = read_text(path)
    stem = "model" if os.fspath(path) == "-" else uncompressed(path).stem
    source = Source(text if text.endswith("\n") else text + "\n", display_name(path), stem)
    del text
    if source.text.isspace():
        raise ReadError(f"{source.path} is empty; expected a model")
    format = format or _from_extension(path) or _from_content(source)
    if format == "nl":
        raise ReadError(f"{source.path}: .nl files are written but not read; export LP or MPS")
    try:
        with np.errstate(all="ignore"):
            model = import_module(f"{__name__}.{_READERS[format]}").read(source)
    except UsageError as error:  # numbers that are finite one by one can overflow together
        raise ReadError(f"{source.path}: the coefficients are too large: {error}") from None
    if not model.num_variables:
        raise ReadError(f"{source.path} has no variables; expected a model")
    return model


def write(model: Model, path: FilePath, format: str | None = None) -> Written:
    """Write a model to a file, or to standard output for "-", and say how its names came out.

    The format is "lp", "mps", "nl" or "qplib". By default it follows from the extension, and a
    further .gz, .bz2 or .xz compresses the file. An .nl file gets .row and .col files beside it.
    """
    format = output_format(path, format)
    if not model.num_variables:
        raise UnsupportedError(f"a model without variables cannot be written as {format}")
    for condition in model.conditions if format not in ("lp", "mps") else ():
        raise UnsupportedError(f"{format} cannot hold the {condition}; write lp or mps")
    if format != "qplib":
        check_limits(model, format)
    writer = import_module(f"{__name__}.{format}_writer")
    with ExitStack() as files:
        beside = [files.enter_context(open_output(name)) for name in name_files(path, format)]
        # The model is replaced first, and only when the names are safely out of their buffers.
        with open_output(path) as stream:
            written = writer.write(model, stream, *beside)
            for other in beside:
                other.flush()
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


def _from_content(source: Source) -> str:
    lines = list(islice(re.finditer(r"(?m)^[ \t]*+([^\s\\*!%#].*)", source.text), 3))
    opening = "".join(line[1][:200] + "\n" for line in lines)
    for format, pattern in _OPENINGS.items():
        if re.match(pattern, opening, re.I):
            return format
    raise source.error(
        lines[0].start() if lines else 0,
        "expected the start of an LP, MPS, QPLIB or QAPLIB file; "
        "if it is one, give the format (--from)",
    )


def name_files(path: FilePath, format: str) -> list[str]:
    """The files written beside the model: for .nl, the names of its rows and of its columns."""
    if format != "nl" or is_stream(path):
        return []
    stub = re.sub(r"(?i)\.nl$", "", str(uncompressed(path)))
    return [stub + ".row", stub + ".col"]
