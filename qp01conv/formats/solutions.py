"""Reading the solution files that solvers write. The layout is recognised from the content."""

import csv
import io
import json
import math
import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from qp01conv.errors import ReadError
from qp01conv.formats.files import display_name, read_text

Line = tuple[int, str]

_KNOWN_LAYOUTS = (
    "the known layouts are SCIP's, CBC's, Gurobi's .sol and .json, CPLEX's XML, Xpress's .slx, "
    "HiGHS's raw and sparse styles, AMPL's text .sol, and lines of a name and a value"
)
_CBC_HEADING = re.compile(r"(.+?)\s+-\s+objective\s+value\s+(\S+)")
_CBC_WITHOUT_POINT = re.compile("infeasible|unbounded|unknown|no integer solution", re.I)
_CBC_NO_OBJECTIVE = 1e50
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
    """`complete` says that the layout lists zeros too, so that a missing name is a mistake."""

    solver: str
    values: dict[str, float]
    complete: bool
    objective: float | None = None
    status: str | None = None


def read_solution(path: str, columns: Sequence[str]) -> SolutionFile:
    """`columns` are the converted model's, in the order of its file."""
    text = read_text(path)
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    try:
        if not lines:
            raise ValueError("the file is empty")
        opening = lines[0][1]
        if opening.startswith("<"):
            return _cplex(text)
        if opening.startswith("{") and '"SolutionInfo"' not in text and '"values"' in text:
            return _own_json(text)
        if opening == "variable,value":
            return _own_csv(text)
        if opening.startswith("{"):
            return _gurobi_json(text, columns)
        if heading := _CBC_HEADING.fullmatch(opening):
            return _cbc(heading, lines, columns)
        if opening == "Model status":
            return _highs(lines)
        if re.match(r"NAME\b(?!\s*:)", opening):  # MOSEK's layout has the colon
            return _xpress(lines)
        if re.search(r"(?m)^Options\s*$", text):
            return _ampl(lines, columns)
        return _names_and_values(lines, columns)
    except (ValueError, ElementTree.ParseError) as error:
        raise ReadError(f"{display_name(path)}: {error}") from None
    except IndexError:
        raise ReadError(f"{display_name(path)}: the solution is cut off") from None


def read_permutation(path: str, size: int) -> list[int]:
    """From QAPLIB's layout: the size, the cost, and the locations from 1. The result is from 0."""
    words = re.findall(r"[^\s,]+", read_text(path))
    if words[:1] != [str(size)] or sorted(words[2:]) != sorted(map(str, range(1, size + 1))):
        problem = f"expected the size {size}, the cost, and each number from 1 to {size} once"
        raise ReadError(f"{display_name(path)}: {problem}")
    return [int(word) - 1 for word in words[2:]]


def _own_json(text: str) -> SolutionFile:
    values = json.loads(text).get("values")
    if not isinstance(values, dict):
        raise ValueError("expected values by name, as solve writes them")
    return SolutionFile("qp01conv", {k: _number(str(x), k) for k, x in values.items()}, True)


def _own_csv(text: str) -> SolutionFile:
    try:
        _, *rows = filter(None, csv.reader(io.StringIO(text)))
    except csv.Error as error:
        raise ValueError(error) from None
    values = {re.sub("^'(?=[-=+@])", "", row[0]): _number(row[1], row[0]) for row in rows}
    return SolutionFile("qp01conv", values, True)


def _number(word: str | None, place: str) -> float:
    try:
        if math.isfinite(value := float(word or "")):
            return value
    except ValueError:
        pass
    raise ValueError(f"{place}: expected a number, found {(word or '')[:40]!r}")


def _pairs(lines: Iterable[Line], with_blanks: Container[str] = ()) -> dict[str, float]:
    """Lines that start with a name and a value. Only a known name can have blanks."""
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
    return ValueError("the solver wrote no solution" + (f" (status: {status})" if status else ""))


def _names_and_values(lines: list[Line], columns: Sequence[str]) -> SolutionFile:
    """SCIP's and Gurobi's layouts, which differ in their headings, or no heading at all."""
    solver, objective, status, body = "the file", None, None, []
    for number, line in lines:
        if found := re.match(r"(objective value:|# Objective value =|=obj=)\s*(\S+)", line):
            solver = {"o": "SCIP", "#": "Gurobi"}.get(line[0], solver)
            objective = _number(found[2], f"line {number}")
        elif line.startswith("solution status:"):
            status = line.partition(":")[2].strip()
        elif line.startswith("no solution available"):
            raise _no_solution(status)
        elif not line.startswith("#"):
            body.append((number, line))
    if objective is None and not body:
        raise _no_solution(status)
    try:
        values = _pairs(body, {name for name in columns if " " in name})
    except ValueError as error:
        if objective is None:
            raise ValueError(f"{error}; {_KNOWN_LAYOUTS}") from None
        raise
    return SolutionFile(solver, values, solver == "Gurobi", objective, status)


def _gurobi_json(text: str, columns: Sequence[str]) -> SolutionFile:
    """Zeros are left out unless JSONSolDetail is 1. Old releases put numbers in quotes."""
    try:
        document = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: damaged or cut-off JSON ({error.msg})") from None
    except RecursionError:
        document = {}
    info, variables = document.get("SolutionInfo"), document.get("Vars")
    if not isinstance(info, dict):
        raise ValueError(f"expected SolutionInfo in a JSON solution; {_KNOWN_LAYOUTS}")
    code = str(info.get("Status", ""))
    status = _GUROBI_STATUSES.get(code, code and f"status {code}")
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
    return SolutionFile("Gurobi", values, False, objective, status)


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
    status, objective = heading[1], _number(heading[2], f"line {lines[0][0]}")
    if _CBC_WITHOUT_POINT.search(status) or abs(objective) >= _CBC_NO_OBJECTIVE:
        raise _no_solution(status)
    listed, pairs = [], []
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
    return SolutionFile("CBC", values, False, objective, status)


def _cbc_row_count(listed: list[tuple[int, str]], columns: Sequence[str]) -> int:
    """With printingOptions rows or all, rows precede the columns, with no line between."""
    for k in range(1, len(listed)):
        if listed[k][0] <= listed[k - 1][0]:
            return k
    # With zeros left out the index need not start again, so only the names can tell.
    is_column = [index < len(columns) and columns[index] == name for index, name in listed]
    first = is_column.index(True) if any(is_column) else 0
    return first if all(is_column[first:]) else 0


def _cplex(text: str) -> SolutionFile:
    """In a file of several solutions the first is the incumbent."""
    solution = next(ElementTree.fromstring(text.strip()).iter("CPLEXSolution"), None)
    if solution is None:
        raise ValueError(f"expected a CPLEXSolution element; {_KNOWN_LAYOUTS}")
    header = next((element.attrib for element in solution.iter("header")), {})
    values = {
        variable.get("name", ""): _number(variable.get("value"), f"variable {variable.get('name')}")
        for variable in solution.iter("variable")
    }
    objective = header.get("objectiveValue")
    return SolutionFile(
        "CPLEX",
        values,
        header.get("writeLevel", "1") in ("0", "1", "2"),  # higher levels leave zeros out
        None if objective is None else _number(objective, "objectiveValue"),
        header.get("solutionStatusString"),
    )


def _xpress(lines: list[Line]) -> SolutionFile:
    if lines[-1][1] != "ENDATA":
        raise ValueError("the solution is cut off: expected ENDATA")
    columns = [(number, line[2:]) for number, line in lines[1:] if re.match(r"C\s", line)]
    return SolutionFile("Xpress", _pairs(columns), True)


def _highs(lines: list[Line]) -> SolutionFile:
    status, objective = lines[1][1], None
    for k, (number, line) in enumerate(lines):
        if found := re.fullmatch(r"Objective (\S+)", line):
            objective = _number(found[1], f"line {number}")
        elif found := re.fullmatch(r"# Columns (-?)([0-9]+)( sparse)?", line):
            # A negative count marks the sparse style.
            count = int(found[2])
            if k + count >= len(lines):
                raise IndexError
            values = _pairs(lines[k + 1 : k + 1 + count])
            return SolutionFile("HiGHS", values, not found[1], objective, status)
        elif line.startswith("# Dual"):
            break
    raise _no_solution(status)


def _ampl(lines: list[Line], columns: Sequence[str]) -> SolutionFile:
    """A message, Options, their number and values, four counts, the duals and the primals."""
    start = [line for _, line in lines].index("Options")
    status = lines[0][1] if start else None

    def number(k: int) -> float:
        return _number(lines[k][1], f"line {lines[k][0]}")

    options = int(number(start + 1))
    # A second option of 3 announces a tolerance after the counts, which the number includes.
    has_tolerance = options > 4 and number(start + 3) == 3
    counts = start + 2 + options - 2 * has_tolerance
    _, duals, size, primals = (int(number(k)) for k in range(counts, counts + 4))
    if primals == 0:
        raise _no_solution(status)
    if not size == primals == len(columns):
        raise ValueError(f"it has {primals} values; the converted model has {len(columns)} columns")
    first = counts + 4 + has_tolerance + duals
    values = {name: number(k) for k, name in enumerate(columns, first)}
    return SolutionFile("the AMPL solver", values, True, status=status)
