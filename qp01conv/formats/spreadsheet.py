"""Writing CSV that a spreadsheet opens as it is meant."""

import csv
from collections.abc import Iterable, Sequence

from qp01conv.formats.files import FilePath, open_output


def write_csv(rows: Iterable[Sequence[object]], path: FilePath) -> None:
    with open_output(path) as stream:
        csv.writer(stream, lineterminator="\n").writerows(map(_as_text, row) for row in rows)


def _as_text(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith((*"=+-@\t\r",))
    return f"'{cell}" if is_formula else cell
