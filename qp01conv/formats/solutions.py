"""Reading the solution files that solvers write. The layout is recognised from the content."""

import json
import math
import re
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from qp01conv.errors import ReadError
from qp01conv.formats.files import display_name, read_text
from qp01conv.formats.permutations import numbers_in, read_permutation
from qp01conv.formats.sheet import THOUSANDS
from qp01conv.formats.solution_sheet import (
    is_own_table,
    numbered_lines,
    solution_sheet,
    table_values,
)
from qp01conv.formats.source import Source
from qp01conv.model import Model, own_part, qap_of

Line = tuple[int, str]  # its number and its text

_KNOWN_LAYOUTS = (
    "the known layouts are SCIP's, CBC's, Gurobi's .sol and .json, CPLEX's XML, Xpress's .slx, "
    "HiGHS's raw and sparse styles, AMPL's text .sol, a QAP's permutation, and lines or a table "
    "of names and values"
)
_OBJECTIVE = re.compile(r"(objective value:|# Objective value =|=obj=)\s*(\S+)")
_HEADING = re.compile(rf"{_OBJECTIVE.pattern}|solution status:|# Solution for model")
_CBC_HEADING = re.compile(r"(.+?)\s+-\s+objective\s+value\s+(\S+)")
_CBC_WITHOUT_POINT = re.compile("infeasible|unbounded|unknown|no integer solution", re.I)
_CBC_NO_OBJECTIVE = 1e50  # what CBC states when it has no solution
_COMPETITION_STATUS = re.compile(r"s +(OPTIMUM FOUND|(?:UN)?SATISFIABLE|UNKNOWN|UNSUPPORTED)")
_GUROBI_RANGE_COLUMN = "MPS_Rg"  # Gurobi adds one for each ranged row of an MPS file
_GUROBI_STATUSES = {
    "2": "optimal",
    "3": "infeasible",
    "4": "infeasible or unbounded",
    "5": "unbounded",
    "8": "node limit",
    "9": "time limit",
    "10": "solution limit",
    "11": "interrupted",
    "13": "suboptimal",
}


@dataclass(frozen=True)
class SolutionFile:
    """The values in a solution file, and what else it states.

    `complete` says that the layout lists zeros too, so that a missing name is a mistake.
    `is_of_original` says that the names are the original model's, whatever was converted.
    """

    solver: str
    values: dict[str, float]
    complete: bool
    objective: float | None = None
    status: str | None = None
    is_of_original: bool = False


def read_solution(path: str, columns: Sequence[str], original: Model | None = None) -> SolutionFile:
    """Read a solution file in any known layout.

    `columns` names the converted model's variables, in the order of its file. If the original model
    is a QAP, the file may be a permutation.
    """
    source = Source.of(read_text(path), display_name(path), stem="")
    opening = source.text.lstrip()[:100]
    try:
        if re.match(r"<[?!A-Za-z]", opening):
            return _cplex(source.text)
        if re.match(r'\{\s*["}]|\{\s*$', opening):
            is_own = '"SolutionInfo"' not in source.text and '"values"' in source.text
            return _own_json(source.text) if is_own else _gurobi_json(source.text, columns)
        return _from_lines(source, columns, original)
    except (ValueError, ElementTree.ParseError) as error:
        raise ReadError(f"{source.path}: {error}") from None
    except IndexError:
        raise ReadError(f"{source.path}: the solution is cut off") from None


def _from_lines(source: Source, columns: Sequence[str], original: Model | None) -> SolutionFile:
    known = set(columns)
    sheet = solution_sheet(source, known)
    lines = numbered_lines(sheet)
    if not lines:
        raise ValueError("the file is empty")
    opening = lines[0][1]
    if heading := _CBC_HEADING.fullmatch(opening):
        return _cbc(heading, lines, columns)
    if opening == "Model status":
        return _highs(lines)
    is_header = opening.lower() in ("name value", "name x")
    # Xpress starts with NAME. MOSEK starts with "NAME :", which must not be taken for it.
    if re.match(r"NAME\b(?!\s*:)", opening) and not is_header:
        return _xpress(lines)
    if any(line == "Options" for _, line in lines):
        return _ampl(lines, columns, original)
    if any(line.startswith("s ") and _COMPETITION_STATUS.fullmatch(line) for _, line in lines):
        return _competition(lines)
    if any(_HEADING.match(line) for _, line in lines):
        return _names_and_values(lines, known)
    if original is not None:
        qap = qap_of(original)
        if qap and _is_permutation(source, lines, known):
            point = qap.point(read_permutation(source.text, qap, source.path))
            by_name = dict(zip(original.variable_names, point.tolist(), strict=True))
            return SolutionFile("the file", by_name, complete=True, is_of_original=True)
    values = table_values(sheet, known)
    if values is not None:
        return SolutionFile("the file", values, complete=is_own_table(sheet))
    return _names_and_values(lines, known)


def _competition(lines: list[Line]) -> SolutionFile:
    """Read the output of a pseudo-Boolean solver, whose lines such as "v x1 -x2" have the point."""
    status = None
    values = {}
    for number, line in lines:
        if found := _COMPETITION_STATUS.fullmatch(line):
            status = found[1].lower()
        elif line.startswith("v "):
            for literal in line.split()[1:]:
                name = literal.lstrip("-~")
                if name in values:
                    raise ValueError(f"line {number}: {name} has a value already")
                values[name] = float(name == literal)
    if not values:
        raise _no_solution(status)
    return SolutionFile("the pseudo-Boolean solver", values, complete=True, status=status)


def _is_permutation(source: Source, lines: list[Line], columns: Container[str]) -> bool:
    """Whether the file has numbers, but no variable's name, as a QAP's permutation does."""
    words = {word for _, line in lines for word in line.split()}
    has_names = "objvar" in words or any(word in columns for word in words)
    return not has_names and bool(re.search("[0-9]", numbers_in(source.text)))


def _json(text: str) -> dict[str, Any]:
    """Parse JSON but leave its numbers as text, for `_number` to check."""
    try:
        return dict(json.loads(text.rstrip(), parse_int=str, parse_float=str, parse_constant=str))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: damaged or cut-off JSON ({error.msg})") from None
    except RecursionError:
        raise ValueError(f"this JSON is nested too deeply; {_KNOWN_LAYOUTS}") from None


def _own_json(text: str) -> SolutionFile:
    document = _json(text)
    values = document.get("values")
    if not (isinstance(values, dict) and all(isinstance(x, str) for x in values.values())):
        raise ValueError("expected numbers by name under values, as solve writes them")
    if not values:
        status = document.get("status")
        raise _no_solution(status if isinstance(status, str) else None)
    numbers = {name: _number(word, name) for name, word in values.items()}
    return SolutionFile("qp01conv", numbers, complete=True)


def _number(word: str | None, place: str) -> float:
    word = word or ""
    if THOUSANDS[","].fullmatch(word):
        raise ValueError(f"{place}: {word!r} may have decimals or a mark for thousands")
    with suppress(ValueError):
        value = float(word.replace(",", "."))
        if math.isfinite(value):
            return value
    raise ValueError(f"{place}: expected a number, found {word[:40]!r}")


def _pairs(lines: Iterable[Line], with_blanks: Container[str] = ()) -> dict[str, float]:
    """Read lines that start with a name and a value. Only names in `with_blanks` hold blanks."""
    values = {}
    for number, line in lines:
        name, *rest = line.rsplit(maxsplit=1)
        if name not in with_blanks:
            name, *rest = line.split()
        if not rest:
            raise ValueError(f"line {number}: expected a name and a value, found {line[:40]!r}")
        if name in values:
            raise ValueError(f"line {number}: {name} has a value already")
        values[name] = _number(rest[0], f"line {number}")
    return values


def _no_solution(status: str | None) -> ValueError:
    if status:
        return ValueError(f"the solver wrote no solution (status: {status})")
    return ValueError("the solver wrote no solution")


def _names_and_values(lines: list[Line], columns: Container[str]) -> SolutionFile:
    """SCIP's and Gurobi's layouts, which differ in their headings, or no heading at all."""
    solver = "the file"
    objective = None
    status = None
    body = []
    for number, line in lines:
        if found := _OBJECTIVE.match(line):
            if line.startswith("objective value:"):
                solver = "SCIP"
            elif line.startswith("# Objective value"):
                solver = "Gurobi"
            objective = _number(found[2], f"line {number}")
        elif line.startswith("solution status:"):
            status = line.partition(":")[2].strip()
        elif line.startswith("no solution available"):
            raise _no_solution(status)
        # A # starts a comment, unless it starts the name of a variable.
        elif not line.startswith("#") or line.rsplit(maxsplit=1)[0] in columns:
            body.append((number, line))
    if objective is None and not body:
        raise _no_solution(status)
    try:
        values = _pairs(body, columns)
    except ValueError as error:
        if objective is None:
            raise ValueError(f"{error}; {_KNOWN_LAYOUTS}") from None
        raise
    lists_zeros = solver == "Gurobi"
    return SolutionFile(solver, values, lists_zeros, objective, status)


def _gurobi_json(text: str, columns: Sequence[str]) -> SolutionFile:
    """Zeros are left out unless JSONSolDetail is 1. Old releases put numbers in quotes."""
    document = _json(text)
    info = document.get("SolutionInfo")
    variables = document.get("Vars")
    if not isinstance(info, dict):
        raise ValueError(f"expected SolutionInfo in a JSON solution; {_KNOWN_LAYOUTS}")
    code = str(info.get("Status", ""))
    status = _GUROBI_STATUSES.get(code, f"status {code}") if code else ""
    if info.get("SolCount") == "0" or not (variables or "ObjVal" in info):
        raise _no_solution(status)
    if not isinstance(variables, list):
        raise ValueError(
            "expected a list Vars, which Gurobi leaves out if only rows have tags; "
            "write the solution without tags, or as .sol"
        )
    values = {}
    for position, variable in enumerate(variables, 1):
        name = _gurobi_name(variable, position)
        if name in values:
            raise ValueError(f"entry {position} of Vars: {name} has a value already")
        values[name] = _number(str(variable.get("X", "")), f"X of {name}")
    for added in values.keys() - set(columns):
        if added.startswith(_GUROBI_RANGE_COLUMN):
            del values[added]
    objective = _number(str(info["ObjVal"]), "ObjVal") if "ObjVal" in info else None
    return SolutionFile("Gurobi", values, complete=False, objective=objective, status=status)


def _gurobi_name(variable: Any, position: int) -> str:
    match variable:
        case {"VarName": str(name)}:
            return name
        case {"VTag": _}:
            raise ValueError(
                "the variables have tags, so Gurobi left out their names and every untagged one; "
                "write the solution without tags, or as .sol"
            )
    raise ValueError(f"entry {position} of Vars: expected VarName and X")


def _cbc(heading: re.Match[str], lines: list[Line], columns: Sequence[str]) -> SolutionFile:
    """CBC lists values even when it has no solution, and may leave out zeros."""
    status = heading[1]
    objective = _number(heading[2], f"line {lines[0][0]}")
    if _CBC_WITHOUT_POINT.search(status) or abs(objective) >= _CBC_NO_OBJECTIVE:
        raise _no_solution(status)
    listed = []
    pairs = []
    for number, line in lines[1:]:
        # Two stars mark a value beyond CBC's tolerance; the point gets our own check anyway.
        words = line.removeprefix("**").split()
        if len(words) != 4 or not words[0].isdecimal():
            problem = "expected an index, a name, a value and a reduced cost"
            raise ValueError(f"line {number}: {problem}, found {line[:40]!r}")
        index, name, value, _ = words
        listed.append((int(index), name))
        pairs.append((number, f"{name} {value}"))
    values = _pairs(pairs[_cbc_row_count(listed, columns) :])
    return SolutionFile("CBC", values, complete=False, objective=objective, status=status)


def _cbc_row_count(listed: list[tuple[int, str]], columns: Sequence[str]) -> int:
    """How many of the listed items are rows.

    With printingOptions rows or all, CBC lists the rows before the columns, with no line between.
    """
    for k in range(1, len(listed)):  # the index starts again at the first column
        if listed[k][0] <= listed[k - 1][0]:
            return k
    # With zeros left out the index need not start again, so only the names can tell.
    is_column = [index < len(columns) and columns[index] == name for index, name in listed]
    first = is_column.index(True) if any(is_column) else 0
    return first if all(is_column[first:]) else 0


def _cplex(text: str) -> SolutionFile:
    """Read CPLEX's XML. In a file of several solutions, the first is the incumbent."""
    solution = next(ElementTree.fromstring(text.strip()).iter("CPLEXSolution"), None)
    if solution is None:
        raise ValueError(f"expected a CPLEXSolution element; {_KNOWN_LAYOUTS}")
    header = next((element.attrib for element in solution.iter("header")), {})
    values = {
        variable.get("name", ""): _number(variable.get("value"), f"variable {variable.get('name')}")
        for variable in solution.iter("variable")
    }
    objective = None
    if "objectiveValue" in header:
        objective = _number(header["objectiveValue"], "objectiveValue")
    # The higher write levels, 3 and 4, leave out the zeros.
    lists_zeros = header.get("writeLevel", "1") in ("0", "1", "2")
    return SolutionFile("CPLEX", values, lists_zeros, objective, header.get("solutionStatusString"))


def _xpress(lines: list[Line]) -> SolutionFile:
    if lines[-1][1] != "ENDATA":
        raise ValueError("the solution is cut off: expected ENDATA")
    columns = [(number, line[2:]) for number, line in lines[1:] if re.match(r"C\s", line)]
    return SolutionFile("Xpress", _pairs(columns), complete=True)


def _highs(lines: list[Line]) -> SolutionFile:
    _, status = lines[1]
    objective = None
    for k, (number, line) in enumerate(lines):
        if found := re.fullmatch(r"Objective (\S+)", line):
            objective = _number(found[1], f"line {number}")
        elif found := re.fullmatch(r"# Columns (-?)([0-9]+)( sparse)?", line):
            is_sparse = bool(found[1])  # a negative count marks that style
            count = int(found[2])
            if k + count >= len(lines):
                raise ValueError("the solution is cut off")
            values = _pairs(lines[k + 1 : k + 1 + count])
            return SolutionFile("HiGHS", values, not is_sparse, objective, status)
        elif line.startswith("# Dual"):
            break
    raise _no_solution(status)


def _ampl(lines: list[Line], columns: Sequence[str], original: Model | None) -> SolutionFile:
    """Read AMPL's text .sol.

    It has a message, the word Options, the number of options, their values, four counts, the dual
    values, and then the variables' values.
    """
    start = [line for _, line in lines].index("Options")
    status = lines[0][1] if start else None

    def number(k: int) -> float:
        line_number, text = lines[k]
        return _number(text, f"line {line_number}")

    options = int(number(start + 1))
    # If the second option is 3, a tolerance follows the four counts. The stated number of options
    # is then 2 more than the number that are listed.
    has_tolerance = options > 4 and number(start + 3) == 3
    counts_start = start + 2 + options
    if has_tolerance:
        counts_start -= 2
    counts_end = counts_start + 4
    _, duals, size, primals = (int(number(k)) for k in range(counts_start, counts_end))
    if primals == 0:
        raise _no_solution(status)
    if original and columns == original.variable_names:  # its own file has no helpers
        own_columns = own_part(original).variable_names
        columns = own_columns if primals == len(own_columns) else columns
    if size != primals or primals != len(columns):
        raise ValueError(f"it has {primals} values; the converted model has {len(columns)} columns")
    primals_start = counts_end + duals
    if has_tolerance:
        primals_start += 1
    values = {name: number(k) for k, name in enumerate(columns, primals_start)}
    return SolutionFile("the AMPL solver", values, complete=True, status=status)
