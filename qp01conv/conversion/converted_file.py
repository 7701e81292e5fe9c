"""The converted file that `verify` is to check."""

import os
from dataclasses import dataclass
from typing import Self

from qp01conv import formats
from qp01conv.core.data import kronecker_of
from qp01conv.errors import CheckError, Error, warn
from qp01conv.formats.files import FilePath, read_bytes
from qp01conv.formats.plain import read_any_spelling, read_plain
from qp01conv.formats.report import Report
from qp01conv.model import Model

# A file in stages has up to 6n^3 entries of up to about 60 characters, for a QAP of size n.
_BYTES_FOR_A_CUBE = 360


@dataclass(frozen=True)
class ConvertedFile:
    model: Model
    is_by_position: bool  # whether a solution of it has no names, as one of an .nl file
    is_plain: bool  # whether it has a spelling that solvers read alike

    @classmethod
    def read(cls, path: FilePath, original: Model) -> Self:
        """A QAP's file in stages may pass the limit on the size of other files."""
        # A QAP that is so large can be given only by its factors.
        factors = kronecker_of(original)
        size = factors.size if factors else 0
        most_bytes = _BYTES_FOR_A_CUBE * size**3
        piped = None
        try:
            data = read_bytes(path, most_bytes, as_named=True)
            is_nl = formats.is_nl(data, path)
            if not os.path.isfile(path):  # reading empties the data, and a pipe gives them once
                piped = data.copy()
            return cls(read_plain(data, path), is_nl, is_plain=True)
        except Error as error:
            doubt = str(error)
        data = read_bytes(path, most_bytes) if piped is None else piped
        is_nl = formats.is_nl(data, path)
        model = read_any_spelling(data, path)
        warn(f"{doubt}\nThe verdict is only of the model that qp01conv reads in this file.")
        return cls(model, is_nl, is_plain=False)

    def check_columns(self, report: Report | None) -> None:
        """`postsolve` tells this file's solutions from others by the report's columns."""
        if report is None:
            return
        names = self.model.variable_names
        if len(report.columns) != len(names):
            raise CheckError(
                f"the report lists {len(report.columns):,} columns, and the converted model has "
                f"{len(names):,}"
            )
        known = set(names)
        for listed, name in zip(report.columns, names, strict=True):
            if listed not in known or (self.is_by_position and listed != name):
                raise CheckError(f"the report lists the column {listed} where the file has {name}")
