"""Reading MPS files, in the free and the fixed layout."""

import re
from collections.abc import Iterator
from itertools import count
from math import inf
from typing import Any

import numpy as np

from qp01conv.errors import ReadError, UnsupportedError
from qp01conv.formats import general_text, piecewise_text
from qp01conv.formats.condition_text import Sets, with_file_conditions
from qp01conv.formats.entries import OBJECTIVE, Entries, with_infinity
from qp01conv.formats.fields import Fields
from qp01conv.formats.general_constraints import GeneralConstraint, with_general_constraints
from qp01conv.formats.mps_bounds import UNKNOWN_COLUMN, Bounds
from qp01conv.formats.mps_sections import (
    Section,
    find_sections,
    has_blanks_in_fixed_fields,
    only_set,
)
from qp01conv.formats.source import MULTIPLE_OBJECTIVES, USER_CUTS, Source, quoted
from qp01conv.model import Model, Sense

_SENSES: dict[str, Sense] = {
    "min": "min",
    "minimize": "min",
    "minimise": "min",
    "minimum": "min",
    "max": "max",
    "maximize": "max",
    "maximise": "max",
    "maximum": "max",
}
_SENSE_COMMENT = re.compile(r"^\*[ \t]*SENSE[ \t]*:[ \t]*(\w*)[ \t]*$", re.I | re.M)
_FREE, _AT_MOST, _AT_LEAST, _EQUAL = range(4)
_ROW_TYPES = {"N": _FREE, "L": _AT_MOST, "G": _AT_LEAST, "E": _EQUAL}
_ROW_TYPES |= {letter.lower(): code for letter, code in _ROW_TYPES.items()}
_MARKER = np.array(["'MARKER'", "'marker'", "'Marker'"], object)
_MIRROR_TOLERANCE = 1e-9  # relative; allows for a writer's rounding, and for no real difference
_UNKNOWN_ROW = "expected the name of a row from ROWS, found {}"


def read(source: Source) -> Model:
    """Read the free layout, or if that fails, the fixed layout, whose names may hold blanks."""
    sections = find_sections(source)
    try:
        return Reader(source, sections, fixed=False).model()
    except ReadError:
        if not has_blanks_in_fixed_fields(sections):
            raise
    return Reader(source, sections, fixed=True).model()


class Reader:
    """Builds the model from the sections, in the order in which they depend on each other.

    `rows` maps names to row numbers. An N row other than the objective has no effect, and gets
    a number below OBJECTIVE.
    """

    def __init__(self, source: Source, sections: list[Section], fixed: bool) -> None:
        self.source = source
        self.sections = sections
        self.fixed = fixed
        self.name = ""
        self.sense: Sense | None = None
        self.objective_name: str | None = None
        self.rows: dict[str, int] = {}
        self.row_names: list[str] = []
        self.row_types: list[int] = []
        self.columns: dict[str, int] = {}
        self.marked: list[bool] = []  # which columns stand between integer markers
        self.in_markers = False
        # The file is read in chunks of lines, and a column can span two chunks.
        self.rows_of_last_column = np.empty(0, np.int32)
        self.entries = Entries()
        self.quadratic_rows: set[int] = set()

    def sections_of(self, *keywords: str) -> list[Section]:
        return [section for section in self.sections if section.keyword in keywords]

    def lines_of(self, *keywords: str) -> Iterator[Fields]:
        for section in self.sections_of(*keywords):
            yield from section.fields(self.fixed)

    def model(self) -> Model:
        for section in self.sections_of("NAME", "OBJSENSE", "OBJSENS", "OBJNAME"):
            self.read_header(section)
        self.read_sense_comments()
        for lines in self.lines_of("ROWS", "LAZYCONS", "USERCUTS"):
            self.read_rows(lines)
        for section in self.sections_of("OBJNAME"):
            if self.rows.get(section.value()) != OBJECTIVE:
                raise section.error("expected the name of an N row")
        for lines in self.lines_of("COLUMNS"):
            self.read_columns(lines)
        # These arrays end with the objective's entry. Its RHS is minus its constant.
        sides = self.read_row_values("RHS")
        ranges = self.read_row_values("RANGES")
        bounds = Bounds(self.columns, self.marked)
        for lines in self.lines_of("BOUNDS"):
            bounds.read(lines)
        for section in self.sections_of("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"):
            self.read_quadratic(section)
        sets = Sets(self.source, self.columns)
        for section in self.sections_of("SOS", "SETS"):
            sets.read_mps(section.start, section.end)
        indicators = self.read_indicators()
        general = self.read_general_constraints()
        model = Model(
            **self.entries.matrices(len(self.row_names), len(self.columns)),
            **self.row_limits(sides[:OBJECTIVE], ranges[:OBJECTIVE]),
            **bounds.domains(),
            constant=0.0 if np.isnan(sides[OBJECTIVE]) else 0.0 - sides[OBJECTIVE],
            sense=self.sense or "min",
            variable_names=self.columns,
            row_names=self.row_names,
            name=self.name or self.source.stem,
        )
        model = with_file_conditions(model, self.source, sets, indicators, bounds.semi_continuous)
        bounds.warn()
        for section in self.sections_of("USERCUTS"):
            if any(section.fields()):
                self.source.warn(section.position, USER_CUTS)
        return with_general_constraints(model, general)

    def read_general_constraints(self) -> list[GeneralConstraint]:
        found: list[GeneralConstraint] = []
        for section in self.sections_of("GENCONS"):
            found += general_text.read_mps(self.source, section.start, section.end, self.columns)
        found += piecewise_text.read_mps(self.source, self.sections, self.columns)
        return found

    def read_indicators(self) -> dict[int, tuple[int, int]]:
        """For each indicator's row, its binary and the value at which the row must hold."""
        found: dict[int, tuple[int, int]] = {}
        for lines in self.lines_of("INDICATORS"):
            is_if = np.isin(lines.texts(0), ("IF", "if", "If"))
            lines.require(is_if & (lines.counts == 4), "expected IF, a row, a column, and 0 or 1")
            rows = lines.look_up(1, self.rows, _UNKNOWN_ROW)
            values = lines.numbers(3)
            columns = lines.look_up(2, self.columns, UNKNOWN_COLUMN)
            lines.require(np.isin(values, (0, 1)), "expected 0 or 1, found {}", 3)
            is_new = (rows > OBJECTIVE) & ~np.isin(rows, list(found)) & ~_repeated(rows)
            lines.require(is_new, "expected an L, G or E row with no other indicator, found {}", 1)
            for row, column, value in zip(rows, columns, values, strict=True):
                found[int(row)] = int(column), int(value)
        return found

    def read_header(self, section: Section) -> None:
        if section.keyword == "NAME":
            self.name = self.name or section.argument
            section.require_no_lines("expected OBJSENSE or ROWS at the start of a line")
        elif section.keyword == "OBJNAME":
            self.objective_name = section.value()
        else:
            sense = _SENSES.get(section.value().lower())
            if sense is None or self.sense not in (None, sense):
                raise section.error(f"expected one of MIN and MAX, found {quoted(section.value())}")
            self.sense = sense

    def read_sense_comments(self) -> None:
        """PuLP gives the sense only in a comment at the top."""
        end = min((section.position for section in self.sections_of("ROWS")), default=0)
        for comment in _SENSE_COMMENT.finditer(self.source.text, 0, end):
            sense = _SENSES.get(comment[1].lower())
            if sense is None:
                raise self.source.error(comment.start(), "expected Minimize or Maximize")
            if self.sense not in (None, sense):
                problem = "this comment contradicts OBJSENSE or an earlier *SENSE; remove one"
                raise self.source.error(comment.start(), problem)
            self.sense = sense

    def read_rows(self, lines: Fields) -> None:
        types = lines.look_up(0, _ROW_TYPES, "expected N, L, G, E or a known heading, found {}")
        # Gurobi follows each of several objectives with a priority, a weight and two tolerances.
        is_one_of_several = (types == _FREE) & (lines.counts == 6)
        lines.require(~is_one_of_several, MULTIPLE_OBJECTIVES, kind=UnsupportedError)
        lines.require(lines.counts == 2, "expected a row's type and its name")
        names = lines.texts(1).tolist()
        for k, (kind, name) in enumerate(zip(types.tolist(), names, strict=True)):
            if name in self.rows:
                raise lines.error(k, f"there is already a row {quoted(name)}; rename one")
            if kind == _FREE:
                self.objective_name = self.objective_name or name
                # Each ignored row gets a number of its own, below OBJECTIVE.
                ignored = OBJECTIVE - 1 - len(self.rows)
                self.rows[name] = OBJECTIVE if name == self.objective_name else ignored
            else:
                self.rows[name] = len(self.row_names)
                self.row_names.append(name)
                self.row_types.append(kind)

    def read_columns(self, lines: Fields) -> None:
        expected = (
            "expected a known heading, or a column and one or two pairs of a row and a number"
        )
        lines.require(lines.counts >= 3, expected)
        is_marker = np.isin(lines.texts(1), _MARKER)
        # On a line of four fields, the word 'MARKER' may be the third.
        has_four_fields = lines.counts == 4
        is_marker[has_four_fields] |= np.isin(lines[has_four_fields].texts(2), _MARKER)
        marked = self.read_markers(lines, is_marker)[~is_marker]
        lines = lines[~is_marker]
        if not len(lines):
            return
        lines.require((lines.counts == 3) | (lines.counts == 5), expected)

        last_column = len(self.columns) - 1
        column_of_line = self.add_columns(lines, marked)
        pairs, line_of_pair = _pairs(lines.skip(1))
        rows = pairs.look_up(0, self.rows, _UNKNOWN_ROW)
        columns = column_of_line[line_of_pair]
        self.check_single_entries(pairs, rows, columns, last_column)
        values = pairs.numbers(1)
        kept = rows >= OBJECTIVE
        self.entries.add_linear(rows[kept], columns[kept], values[kept])

    def add_columns(self, lines: Fields, marked: np.ndarray) -> np.ndarray:
        """Number the columns that start in these lines, and return each line's column."""
        names = lines.texts(0)
        known = len(self.columns)
        last_name = next(reversed(self.columns), None)
        starts_column = np.r_[names[0] != last_name, names[1:] != names[:-1]]
        new_names = names[starts_column].tolist()
        self.columns.update(zip(new_names, count(known)))
        if len(self.columns) != known + len(new_names):
            seen = set(list(self.columns)[:known])
            for k in np.flatnonzero(starts_column):
                if names[k] in seen:
                    problem = "solvers differ on a column in two places; put its lines together"
                    raise lines.error(k, problem)
                seen.add(names[k])
        self.marked += marked[starts_column].tolist()
        return known - 1 + starts_column.cumsum()

    def check_single_entries(
        self, pairs: Fields, rows: np.ndarray, columns: np.ndarray, last_column: int
    ) -> None:
        """Refuse two entries in one place. The previous chunk ended in `last_column`."""
        carried = len(self.rows_of_last_column)
        rows = np.r_[self.rows_of_last_column, rows]
        columns = np.r_[np.full(carried, last_column), columns]
        is_repeated = _repeated(_joined_keys(columns, rows))
        pairs.require(
            ~is_repeated[carried:],
            "this column has a second entry in row {}, which some solvers add and others drop; "
            "give one entry",
        )
        self.rows_of_last_column = rows[columns == columns[-1]]

    def read_markers(self, lines: Fields, is_marker: np.ndarray) -> np.ndarray:
        """Which lines lie between INTORG and INTEND."""
        markers = lines[is_marker]
        last_fields = markers.skip(markers.counts - 1).texts(0)
        words = [word.upper() for word in last_fields]
        if "'SOSORG'" in words:
            problem = "solvers differ on SOS between markers; list the set in an SOS section"
            raise markers.error(words.index("'SOSORG'"), problem, UnsupportedError)
        markers.require(np.isin(words, ("'INTORG'", "'INTEND'")), "expected 'INTORG' or 'INTEND'")
        states = np.array([self.in_markers] + [word == "'INTORG'" for word in words])
        self.in_markers = states[-1]
        return states[is_marker.cumsum()]

    def read_row_values(self, keyword: str) -> np.ndarray:
        """The RHS or RANGES value of each row, and then the objective's. NaN means none."""
        result = np.full(len(self.row_names) + 1, np.nan)
        set_name = None
        for lines in self.lines_of(keyword):
            lines.require(
                (lines.counts >= 2) & (lines.counts <= 5),
                "expected a known heading, or a set and one or two pairs of a row and a number",
            )
            # Rows and numbers come in pairs, so an odd count means that a set's name leads.
            has_set = lines.counts % 2 == 1
            pairs, _ = _pairs(lines.skip(has_set.astype(int)))
            rows = pairs.look_up(0, self.rows, _UNKNOWN_ROW)
            set_name = only_set(lines[has_set], set_name, keyword)
            kept = rows >= OBJECTIVE
            pairs = pairs[kept]
            rows = rows[kept]
            pairs[rows == OBJECTIVE].numbers(1, finite=True)  # refuses an infinite constant
            values = pairs.numbers(1, finite=False)
            once = np.isnan(result[rows]) & ~_repeated(rows)
            pairs.require(once, f"row {{}} is in {keyword} twice; give one entry")
            result[rows] = values
        return result

    def row_limits(self, sides: np.ndarray, ranges: np.ndarray) -> dict[str, Any]:
        """The rows' lower and upper limits, as arguments for Model."""
        types = np.array(self.row_types)
        ranges = with_infinity(ranges)
        sides = np.where(np.isnan(sides), 0.0, with_infinity(sides))
        default_widths = np.where(types == _EQUAL, 0, inf)
        widths = np.where(np.isnan(ranges), default_widths, abs(ranges))
        # A range reaches from the side into the feasible direction. For an E row, the range's sign
        # gives the direction.
        side_is_upper = (types == _AT_MOST) | ((types == _EQUAL) & (ranges < 0))
        below = np.where(widths == inf, -inf, sides - widths)
        above = np.where(widths == inf, inf, sides + widths)
        return {
            "row_lower": np.where(side_is_upper, below, sides),
            "row_upper": np.where(side_is_upper, sides, above),
        }

    def read_quadratic(self, section: Section) -> None:
        row = OBJECTIVE
        if section.argument or section.keyword == "QCMATRIX":
            if section.argument not in self.rows:
                raise section.error(_UNKNOWN_ROW.format(quoted(section.argument)))
            row = self.rows[section.argument]
        batches = []
        for lines in section.fields(self.fixed):
            lines.require(
                lines.counts == 3, "expected a known heading, or two columns and a number"
            )
            first = lines.look_up(0, self.columns, UNKNOWN_COLUMN)
            second = lines.look_up(1, self.columns, UNKNOWN_COLUMN)
            batches.append((first, second, lines.numbers(2)))
        if not batches or row < OBJECTIVE:
            return
        if row in self.quadratic_rows:
            whose = "the objective" if row == OBJECTIVE else "this row"
            raise section.error(
                f"a second quadratic section for {whose} has no agreed meaning; keep one"
            )
        if row == OBJECTIVE and section.keyword == "QCMATRIX":
            raise section.error("QCMATRIX is for rows; write the objective under QUADOBJ")
        self.quadratic_rows.add(row)
        first, second, values = map(np.concatenate, zip(*batches, strict=True))
        del batches  # to save the memory
        # QUADOBJ and QSECTION list one triangle of a symmetric Q, and QMATRIX all of it. All three
        # mean x'Qx / 2. QCMATRIX lists the whole matrix, and has no factor of a half.
        is_triangle = section.keyword in ("QUADOBJ", "QSECTION")
        self.check_mirrors(section, first, second, values, is_triangle)
        if is_triangle:
            values[first == second] /= 2
        elif section.keyword == "QMATRIX":
            values /= 2
        self.entries.add_products(np.full(len(values), row, np.int32), first, second, values)

    def check_mirrors(
        self,
        section: Section,
        first: np.ndarray,
        second: np.ndarray,
        values: np.ndarray,
        is_triangle: bool,
    ) -> None:
        """Check that a triangle has each pair in one order, or that a full matrix is symmetric."""
        above = first < second
        below = first > second
        if is_triangle and not (above.any() and below.any()):
            return
        keys = _joined_keys(np.minimum(first, second), np.maximum(first, second))
        _, pair = np.unique(keys, return_inverse=True)
        # For each pair, count a triangle's entries above and below the diagonal, or add up a full
        # matrix's values there.
        weights = np.ones(len(values)) if is_triangle else values
        upper = np.bincount(pair, weights * above)
        lower = np.bincount(pair, weights * below)
        if is_triangle:
            wrong = (upper > 0) & (lower > 0)
            problem = (
                f"{section.keyword} lists this pair in both orders, which some solvers add and "
                "others count once; list it once, or write the whole matrix under QMATRIX"
            )
        else:
            wrong = abs(upper - lower) > _MIRROR_TOLERANCE * abs(upper)
            problem = (
                f"{section.keyword} is not symmetric in this pair, which solvers read in "
                "different ways; list it in both orders with the same value"
            )
        if wrong.any():
            is_wrong_line = wrong[pair]
            for lines in section.fields(self.fixed):
                lines.require(~is_wrong_line[: len(lines)], problem)
                is_wrong_line = is_wrong_line[len(lines) :]


def _pairs(lines: Fields) -> tuple[Fields, np.ndarray]:
    """Lines of one or two pairs as lines of one pair each, and the line that each came from."""
    origin = np.repeat(np.arange(len(lines)), lines.counts // 2)
    is_second = np.r_[False, origin[1:] == origin[:-1]]
    return lines[origin].skip(np.where(is_second, 2, 0)), origin


def _joined_keys(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One 64-bit key for each pair of 32-bit integers."""
    return first.astype(np.int64) * 2**32 + second


def _repeated(keys: np.ndarray) -> np.ndarray:
    """Which keys equal an earlier one."""
    order = np.argsort(keys, kind="stable")
    repeated = np.zeros(len(keys), bool)
    repeated[order[1:]] = keys[order[1:]] == keys[order[:-1]]
    return repeated
