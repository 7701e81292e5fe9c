"""Reading the solution files that solvers write. The layout is recognised from the content."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

from qp01conv.errors import ReadError
from qp01conv.formats.files import display_name, read_text

Line = tuple[int, str]


@dataclass(frozen=True)
class SolutionFile:
    """`complete` says that the layout lists zeros too, so that a missing name is a mistake."""

    solver: str
    values: dict[str, float]
    complete: bool
    objective: float | None = None
    status: str | None = None


def read_solution(path: str, columns: Sequence[str]) -> SolutionFile:
    """`columns` names the values of an AMPL file, which has no names of its own."""
    text = read_text(path)
    lines = [(k, line.strip()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    try:
        if not lines:
            raise ValueError("the file is empty")
        if lines[0][1].startswith("<"):
            return _cplex(text)
        if lines[0][1] == "Model status":
            return _highs(lines)
        if re.match(r"NAME\b", lines[0][1]):
            return _xpress(lines)
        if re.search(r"(?m)^Options\s*$", text):
            return _ampl(lines, columns)
        return _names_and_values(lines)
    except (ValueError, ElementTree.ParseError) as error:
        raise ReadError(f"{display_name(path)}: {error}") from None
    except IndexError:
        raise ReadError(f"{display_name(path)}: the solution is cut off") from None


def _number(word: str | None, place: str) -> float:
    try:
        if math.isfinite(value := float(word or "")):
            return value
    except ValueError:
        pass
    raise ValueError(f"{place}: expected a number, found {(word or '')[:40]!r}")


def _pairs(lines: Iterable[Line]) -> dict[str, float]:
    """Lines that start with a name and a value."""
    values = {}
    for number, line in lines:
        name, *rest = line.split()
        if not rest:
            raise ValueError(f"line {number}: expected a name and a value, found {line[:40]!r}")
        if name in values:
            raise ValueError(f"line {number}: {name} has a value already")
        values[name] = _number(rest[0], f"line {number}")
    return values


def _no_solution(status: str | None) -> ValueError:
    return ValueError("the solver wrote no solution" + (f" (status: {status})" if status else ""))


def _names_and_values(lines: list[Line]) -> SolutionFile:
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
    return SolutionFile(solver, _pairs(body), solver == "Gurobi", objective, status)


def _cplex(text: str) -> SolutionFile:
    """In a file of several solutions the first is the incumbent."""
    solution = next(ElementTree.fromstring(text.strip()).iter("CPLEXSolution"), None)
    if solution is None:
        raise ValueError("expected a CPLEXSolution element")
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
