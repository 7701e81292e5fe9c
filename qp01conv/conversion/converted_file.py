"""The converted file that `verify` is to check."""

from dataclasses import dataclass
from typing import Self

from qp01conv import formats
from qp01conv.core.data import kronecker_of
from qp01conv.errors import CheckError
from qp01conv.formats.files import FilePath, read_bytes
from qp01conv.formats.plain import read_plain
from qp01conv.formats.report import Report
from qp01conv.model import Model

# A file in stages has up to 6n^3 entries of up to about 60 characters, for a QAP of size n.
_BYTES_FOR_A_CUBE = 360


@dataclass(frozen=True)
class ConvertedFile:
    model: Model
    is_by_position: bool  # whether a solution of it has no names, as one of an .nl file

    @classmethod
    def read(cls, path: FilePath, original: Model) -> Self:
        """A QAP's file in stages may pass the limit on the size of other files."""
        # A QAP that is so large can be given only by its factors.
        factors = kronecker_of(original)
        size = factors.size if factors else 0
        data = read_bytes(path, _BYTES_FOR_A_CUBE * size**3, as_named=True)
        is_nl = formats.is_nl(data, path)
        return cls(read_plain(data, path), is_nl)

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
