"""A square table of numbers, as spreadsheets save it: with a title, labels and empty rows."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np

from qp01conv.errors import Error
from qp01conv.formats.fields import to_numbers
from qp01conv.formats.source import Source, quoted

_NUMERAL = re.compile(r"[-+\u2212]?[.,]?[0-9][-+.,0-9eE]*")
_FAILED = re.compile(r"(?i:[-+]?(nan|inf|infinity))|NA|#[A-Z/0]+[!?]?")
_MISSING = re.compile(
    r"(?i)[-+]?(nan|inf|infinity)|#?n[/.]?[ad]\.?|<na>|null|none|nil|missing|#[A-Z/0]+[!?]|\W+"
)
_COMMENT = re.compile(r"(?m)^[ \t]*(?:#(?!N/A|[A-Z/0]+[!?]).*|sep=.)$")  # #N/A is a cell
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}\{mark}[0-9]{{3}}") for mark in ".,"}
_SAMPLED_LINES = 12


@dataclass
class _Row:
    line: int  # from 0
    cells: list[str]

    @property
    def numerals(self) -> int:
        """With the cells where a calculation has failed to give one."""
        return sum(bool(_NUMERAL.fullmatch(x) or _FAILED.fullmatch(x)) for x in self.cells[:50])

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def looks_like_table(text: str) -> bool:
    """Whether one of the first lines has two numbers or more, and at most a label besides."""
    for line in text[:1_000_000].strip().split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]:
        cells = re.findall(r'[^\s,;|"]+', line)
        if sum(bool(_NUMERAL.fullmatch(cell)) for cell in cells) >= max(2, len(cells) - 1):
            return True
    return False


def read_table(source: Source) -> tuple[np.ndarray, list[str] | None]:
    """The numbers, and the labels if there are any."""
    return _Table(source).read()


class _Table:
    def __init__(self, source: Source) -> None:
        self._source, self._delimiter = source, _delimiter(source.text)
        self._rows = [row for row in self._split() if any(row.cells)]

    def read(self) -> tuple[np.ndarray, list[str] | None]:
        header, body = self._without_titles()
        width = max(len(row.cells) for row in body)
        if header and len(header.cells) == width - 1 == len(body):
            if not _are_labels([row.cells[0] for row in body], header):
                self._check_square(body)
            header.cells.insert(0, "")  # R leaves out the corner
        everything = [header, *body] if header else body
        width = max(len(row.cells) for row in everything)
        used = [k for k in range(width) if any(any(row.cells[k : k + 1]) for row in everything)]
        for row in everything:
            row.cells += [""] * (width - len(row.cells))
            row.cells = [row.cells[k] for k in used] if len(used) < width else row.cells
        header, body, row_labels = self._split_labels(header, body)
        self._check_square(body)
        matrix = self._numbers(body)
        labels = header.cells if header else row_labels
        if labels is None:
            return matrix, None
        self._check_labels(header or body[0], labels)
        if row_labels and set(row_labels) & set(labels):
            if sorted(row_labels) != sorted(labels):
                raise self._error(body[0], "the rows and the columns have different labels")
            place = {label: k for k, label in enumerate(row_labels)}
            matrix = matrix[[place[label] for label in labels]]
        return matrix, labels

    def _split(self) -> list[_Row]:
        text = _COMMENT.sub("", self._source.text)
        if self._delimiter == " ":
            lines = enumerate(text.split("\n"))
            return [_Row(k, [word.strip('"') for word in line.split()]) for k, line in lines]
        reader = csv.reader(io.StringIO(text), delimiter=self._delimiter, skipinitialspace=True)
        try:
            return [_Row(reader.line_num - 1, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            raise self._error(_Row(reader.line_num - 1, []), "a quote is not closed") from None

    def _without_titles(self) -> tuple[_Row | None, list[_Row]]:
        """The row of labels, if it is text, and the rows below it. Other text may stand around."""
        rows = self._rows
        if len(rows) > 2 and [cell for cell in rows[0].cells if cell] == [str(len(rows) - 1)]:
            rows = rows[1:]  # the size
        data = [
            k for k, row in enumerate(rows) if 2 * row.numerals >= sum(map(bool, row.cells[:50]))
        ]
        if not data:
            raise self._source.error(0, "expected a square table of numbers")
        body = rows[data[0] : data[-1] + 1]
        above = rows[data[0] - 1].filled if data[0] else 0
        has_corner = above == len(body) + 1 == body[0].filled
        return rows[data[0] - 1] if above == len(body) or has_corner else None, body

    def _split_labels(
        self, header: _Row | None, body: list[_Row]
    ) -> tuple[_Row | None, list[_Row], list[str] | None]:
        """Labels that are numbers show by the corner, or by counting along a side too many."""
        first_column, top = [row.cells[0] for row in body], body[0].cells
        if header is None and len(body) > 1:
            has_corner = len(top) == len(body) and self._has_corner(body[0], first_column[1:])
            if has_corner or (len(body) == len(top) + 1 and _counts(top)):
                header, body, first_column = body[0], body[1:], first_column[1:]
            elif len(body) > 3 and _counts(top[1:]) and first_column[1:] == top[1:]:
                problem = "the first row and column may be labels; empty the corner cell if so"
                raise self._error(body[0], problem)
        is_wider = len(top) == len(body) + 1
        is_under_corner = header and not header.cells[0]
        if not (is_wider and (is_under_corner or _are_labels(first_column, header))):
            return header, body, None
        for row in [header, *body] if header else body:
            row.cells = row.cells[1:]
        return header, body, first_column

    def _has_corner(self, top: _Row, side: list[str]) -> bool:
        """Whether numbers along the top are labels. Any symmetric matrix repeats them down its
        side, so that alone does not tell them from data with a bad first cell."""
        corner, *labels = top.cells
        if _NUMERAL.fullmatch(corner):
            return False
        if _MISSING.fullmatch(corner) or re.match(r"\W*[0-9]", corner):
            problem = f"expected a plain finite number, found {quoted(corner)}"
            raise self._error(top, f"{problem}; empty this cell if its row and column are labels")
        is_repeated = sorted(labels) == sorted(side)
        if _counts(labels) and (is_repeated or _are_labels(side, None)):
            return True
        could_be_names = all(x.isdecimal() or not _NUMERAL.fullmatch(x) for x in labels)
        if not (is_repeated and could_be_names and len(set(labels)) == len(labels)):
            return False
        self._source.warn(
            self._position(top),
            "the numbers in the first row and column are taken as labels; "
            "if they are data, put a number in the corner",
        )
        return True

    def _check_square(self, body: list[_Row]) -> None:
        n, lengths = len(body), [row.filled for row in body]
        if n > 1 and sorted(lengths) in (list(range(1, n + 1)), list(range(n))):
            raise self._error(
                body[lengths.index(min(lengths))],
                "only one triangle is filled in, so a pair may count once or twice; fill the "
                "other with zeros for once, or with the mirror image for twice",
            )
        for row, length in zip(body, lengths, strict=True):
            if length != n:
                problem = (
                    f"expected {n:,} numbers, since there are {n:,} rows, but found {length:,}"
                )
                raise self._error(row, problem + "; write 0 in an empty cell" * (length < n))
        if len(body[0].cells) != n:
            raise self._error(body[0], "the numbers are not in the same columns in every row")

    def _numbers(self, body: list[_Row]) -> np.ndarray:
        n, cells = len(body), [cell.replace("\u2212", "-") for row in body for cell in row.cells]
        for mark in ",." if self._delimiter == ";" else ",":
            marked = [k for k, cell in enumerate(cells) if mark in cell]
            if marked and all(_THOUSANDS[mark].fullmatch(cells[k]) for k in marked):
                problem = f"{quoted(cells[marked[0]])} may have decimals or a mark for thousands"
                raise self._error(body[marked[0] // n], f"{problem}; save it as plain numbers")
        if not any("." in cell for cell in cells):
            cells = [cell.replace(",", ".") for cell in cells]
        values = to_numbers(cells)
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            problem = f"expected a plain finite number, found {quoted(body[k // n].cells[k % n])}"
            raise self._error(body[k // n], problem)
        return values.reshape(n, n)

    def _check_labels(self, row: _Row, labels: list[str]) -> None:
        missing = [label for label in labels if _MISSING.fullmatch(label)]
        if missing and all(label in missing or _NUMERAL.fullmatch(label) for label in labels):
            raise self._error(row, f"expected a label or a number, found {quoted(missing[0])}")
        if len(set(labels)) < len(labels) or not all(labels):
            raise self._error(row, "expected a different label for each variable")
        if re.fullmatch(r"(?i)(grand )?totals?|sum", labels[-1]):
            raise self._error(row, "the last row and column look like totals; remove them")

    def _error(self, row: _Row, problem: str) -> Error:
        return self._source.error(self._position(row), problem)

    def _position(self, row: _Row) -> int:
        before = self._source.text.split("\n", row.line)[: row.line]
        return sum(map(len, before)) + row.line


def _are_labels(column: list[str], header: _Row | None) -> bool:
    """Any other first column may be data, such as linear costs beside the matrix."""
    is_text = not any(map(_NUMERAL.fullmatch, column))
    return is_text or _counts(column) or bool(header and set(column) <= set(header.cells))


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + k) for k in range(len(cells))] for start in (0, 1))


def _delimiter(text: str) -> str:
    """Judged by the lines with the most digits, which are no titles. A comma may be a decimal."""
    lines = text[:1_000_000].split("\n", 40)[:40]
    line = re.sub('"[^"]*"', "q", max(lines, key=lambda line: len(re.findall("[0-9]+", line))))
    for mark in ";\t|":
        if mark in line.strip():
            return mark
    return " " if "," not in line or re.search(r"[0-9] +[-+]?[0-9]", line) else ","
