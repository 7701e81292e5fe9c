"""Check a proof from `qp01conv solve --proof`, with NumPy alone. docs/proofs.md is the reference.

    python kernel.py MODEL PROOF

MODEL is a QAPLIB file, or a QPLIB file with binaries and linear rows. `qp01conv verify` uses this
file too, after it has checked presolve.

The kernel follows the proof and searches for nothing. Every conclusion rests on whole numbers or
fractions. Floating point only suggests values, for which any choice would be sound.

    1. Records     the file, and the one schema that each record must fit
    2. Problem     the 0-1 problem that was searched: its rows, and its symmetries
    3. Arithmetic  whole numbers on a grid, and their exact matrix product
    4. Lemmas      the five kinds of bound on a box
    5. Tree        the splits, and the least bound among their leaves
    6. Claim       from the model to the problem, and from the tree's bound to the claim
    7. Command     the readers of QAPLIB and QPLIB files
"""

import itertools
import json
import math
import re
import sys
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from typing import IO, Any

import numpy as np

Record = dict[str, Any]
Exact = int | Fraction
Limit = Exact | float  # the only floats are the two infinities
Polynomial = dict[tuple[int, ...], Exact]  # by the sorted variables of each term; () is 1
Path = tuple[int, ...]  # the literals of the splits that lead to a node


class RefusedError(Exception):
    """The proof does not show what it claims."""


class DamagedError(Exception):
    """The file is not in the format."""


def require(holds: object, otherwise: str) -> None:
    """Refuse a proof whose argument fails. `otherwise` is the message."""
    if not holds:
        raise RefusedError(otherwise)


def expect(holds: object, otherwise: str) -> None:
    """Refuse a file that breaks the format. `otherwise` is the message."""
    if not holds:
        raise DamagedError(otherwise)


@contextmanager
def in_record(number: int, path: Path | None = None) -> Iterator[None]:
    """Add the record's number, and its node if it has one, to the message of any failure."""
    try:
        yield
    except RefusedError as error:
        node = "" if path is None else f" ({node_name(path)})"
        raise RefusedError(f"record {number}{node}: {error}") from None
    except DamagedError as error:
        raise DamagedError(f"record {number} is damaged: {error}") from None
    except OverflowError:
        raise RefusedError(f"record {number}: its numbers are too large") from None
    except MemoryError:
        raise DamagedError(f"record {number} needs more memory than there is") from None


def node_name(path: Path) -> str:
    splits = ", ".join(f"{literal // 2}={literal % 2}" for literal in path)
    return f"node {splits}" if splits else "root"


# 1. Records

VERSION = 2  # which adds the lemma "labels" to version 1
FORMAT_NAME = b"qp01conv proof "
FIRST_LINES = [FORMAT_NAME + b"%d\n" % version for version in range(1, VERSION + 1)]
LARGEST_RECORD = 2**28  # bytes, compressed or not
LARGEST_NUMBER = 1e100  # so that no product of two overflows
ARRAY_TYPES = ("i1", "u1", "u2", "u4", "i4", "i8", "f4", "f8")


def frames(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Each record with its number, still compressed."""
    version_of(stream)
    yield from frames_after_the_version(stream)


def version_of(stream: IO[bytes]) -> int:
    """Read the first line."""
    line = stream.readline(len(FORMAT_NAME) + 10)  # with room for a longer version number
    version = line.removeprefix(FORMAT_NAME).strip()
    if line not in FIRST_LINES and line.startswith(FORMAT_NAME) and version.isdigit():
        raise DamagedError(
            f"the proof has version {int(version)} and this release reads up to "
            f"version {VERSION}; upgrade qp01conv"
        )
    expect(line in FIRST_LINES, "not a proof from solve --proof")
    return int(version)


def frames_after_the_version(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    for number in itertools.count(1):
        start = stream.read(4)
        if not start:
            return
        length = int.from_bytes(start, "little")
        expect(length <= LARGEST_RECORD, f"record {number}: it is larger than any record may be")
        packed = stream.read(length)
        expect(len(start) == 4 and len(packed) == length, f"record {number}: the file is cut off")
        yield number, packed


def unpacked(packed: bytes) -> Record:
    """Decompress a record, and put its arrays in the places that its JSON marks for them."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(packed, LARGEST_RECORD)
    except zlib.error:
        raise DamagedError("its checksum or its compression is wrong") from None
    expect(inflater.eof, "it is incomplete, or larger than any record may be")
    end_of_json = 4 + int.from_bytes(data[:4], "little")
    place = end_of_json

    def with_array(pairs: list[tuple[str, Any]]) -> Any:
        nonlocal place
        entry = dict(pairs)
        expect(len(entry) == len(pairs), "it repeats a key")
        if entry.keys() != {"array", "shape"} or type(entry["shape"]) is not list:
            return entry
        shape = entry["shape"]
        expect(entry["array"] in ARRAY_TYPES, "an array has no known type")
        expect(
            all(type(size) is int and 0 <= size < 2**28 for size in shape), "an array has no shape"
        )
        kind = np.dtype("<" + entry["array"])
        planes = np.frombuffer(data, np.uint8, math.prod(shape) * kind.itemsize, place)
        place += len(planes)
        # The file holds the first byte of every entry, then the second byte, and so on.
        return planes.reshape(kind.itemsize, -1).T.copy().view(kind).reshape(shape)

    try:
        record = json.loads(data[4:end_of_json], object_pairs_hook=with_array)
    except (ValueError, OverflowError, RecursionError) as error:
        raise DamagedError(f"its JSON or an array cannot be read: {error}") from None
    expect(place == len(data) and not inflater.unused_data, "it has bytes that belong to nothing")
    expect(type(record) is dict, "it is no JSON object")
    return dict(record)


# A schema is a dict (exactly these keys), a tuple (a list with these entries), a list (any number
# of its one entry), or a function that returns the value in its plain form. Sizes are named: the
# first array to use a name sets it, and all others must agree.
Sizes = dict[str, int]
Rule = Callable[[Any, Sizes], Any]


def conformed(value: Any, schema: Any, sizes: Sizes, name: str = "it") -> Any:
    """The value in its plain form, if it fits the schema. `name` is for the error message."""
    if isinstance(schema, dict):
        expect(type(value) is dict, f"{name} is no JSON object")
        for key in schema:
            expect(key in value, f"{name} has no {key!r}")
        for key in value:
            expect(key in schema, f"{name} has the unknown key {key!r}")
        return {key: conformed(value[key], schema[key], sizes, repr(key)) for key in schema}
    if isinstance(schema, tuple):
        expect(type(value) is list and len(value) == len(schema), f"{name} has the wrong parts")
        return [conformed(part, own, sizes, name) for part, own in zip(value, schema, strict=True)]
    if isinstance(schema, list):
        expect(type(value) is list, f"{name} is no list")
        # Each entry gets a copy of the sizes, so that entries may differ in size.
        return [conformed(part, schema[0], dict(sizes), name) for part in value]
    try:
        return schema(value, sizes)
    except DamagedError as error:
        raise DamagedError(f"{name} {error}") from None


def check_shape(shape: tuple[int, ...], names: Sequence[str], sizes: Sizes) -> None:
    expect(len(shape) == len(names), "has the wrong shape")
    for size, name in zip(shape, names, strict=True):
        expect(sizes.setdefault(name, size) == size, "has the wrong shape")


def indices(limit: str | int, *shape: str, least: int = 0) -> Rule:
    """The rule for whole numbers in range(least, limit). A string `limit` names a size."""

    def rule(value: Any, sizes: Sizes) -> np.ndarray:
        if type(value) is list:
            expect(all(type(x) is int and abs(x) < 2**62 for x in value), "must be whole numbers")
            value = np.array(value, dtype=np.int64)
        expect(isinstance(value, np.ndarray) and value.dtype.kind in "iu", "must be whole numbers")
        check_shape(value.shape, shape, sizes)
        whole: np.ndarray = value.astype(np.int64)
        end = sizes[limit] if isinstance(limit, str) else limit
        expect(((whole >= least) & (whole < end)).all(), "has a number out of range")
        return whole

    return rule


def reals(*shape: str, may_be_infinite: bool = False) -> Rule:
    def rule(value: Any, sizes: Sizes) -> np.ndarray:
        expect(isinstance(value, np.ndarray) and value.dtype.kind == "f", "must be real numbers")
        check_shape(value.shape, shape, sizes)
        doubles: np.ndarray = value.astype(float)
        is_allowed = (abs(doubles) <= LARGEST_NUMBER) | (np.isinf(doubles) & may_be_infinite)
        expect(is_allowed.all(), "has a value that is not finite, or is too large")
        return doubles

    return rule


def real(value: Any, sizes: Sizes) -> float:
    expect(type(value) in (int, float) and abs(value) <= LARGEST_NUMBER, "must be a finite number")
    return float(value)


def real_or_infinite(value: Any, sizes: Sizes) -> float:
    return float(value) if type(value) is float and math.isinf(value) else real(value, sizes)


def of_type(kind: type) -> Rule:
    def rule(value: Any, sizes: Sizes) -> Any:
        expect(type(value) is kind, "has the wrong type")
        return value

    return rule


def one_of(*choices: str) -> Rule:
    def rule(value: Any, sizes: Sizes) -> str:
        expect(type(value) is str and value in choices, f"must be one of {', '.join(choices)}")
        return str(value)

    return rule


def or_null(rule: Rule) -> Rule:
    return lambda value, sizes: None if value is None else rule(value, sizes)


def names(count: str) -> Rule:
    def rule(value: Any, sizes: Sizes) -> list[str]:
        expect(type(value) is list and all(type(x) is str for x in value), "must be names")
        expect(len(set(value)) == len(value), "repeats a name")
        check_shape((len(value),), [count], sizes)
        return list(value)

    return rule


def values_by_name(value: Any, sizes: Sizes) -> dict[str, float]:
    expect(type(value) is dict, "is no JSON object")
    return {name: real(number, sizes) for name, number in value.items()}


def split_or_state(value: Any, sizes: Sizes) -> int | str:
    """The rule for a node's `then`: the binary to split on, or "open" or "closed"."""
    is_binary = type(value) is int and 0 <= value < sizes["binaries"]
    return int(value) if is_binary else str(one_of("open", "closed")(value, sizes))


MODEL = {
    "variable_names": names("n"),
    "row_names": names("m"),
    "sense": one_of("min", "max"),
    "constant": real,
    "q": reals("n"),
    "Q": (indices("n", "products"), indices("n", "products"), reals("products")),
    "A": (indices("m", "entries"), indices("n", "entries"), reals("entries")),
    "row_lower": reals("m", may_be_infinite=True),
    "row_upper": reals("m", may_be_infinite=True),
    "lower": reals("n", may_be_infinite=True),
    "upper": reals("n", may_be_infinite=True),
    "integer": indices(2, "n"),
}
HEADING = {
    "name": of_type(str),
    "fingerprint": of_type(str),
    "presolve": of_type(dict),  # the kernel does not use it
    "presolved": lambda value, sizes: conformed(value, MODEL, {}),
    "searched": lambda value, sizes: conformed(value, MODEL, sizes),
    "rows": indices(2**32, "m"),
}
NODE = {"node": indices("literals", "depth"), "steps": [of_type(dict)], "then": split_or_state}
TRIAL = {"trial": one_of("begin", "end")}
CLAIM = {
    "claim": {
        "status": one_of(
            "optimal", "feasible", "time_limit", "interrupted", "infeasible", "failed"
        ),
        "objective": or_null(real),
        "bound": or_null(real),
        "point": or_null(values_by_name),
    }
}
FIXING = {"exclude": indices("literals", "count")}
SYMMETRY = {
    "zeros": indices("binaries", "count"),
    "permutations": indices("binaries", "count", "binaries"),
}
LEMMA = {
    "lemma": of_type(str),
    "word": indices(2, "binaries", least=-1),
    "bound": real_or_infinite,
    "probes": indices("literals", "probes"),
    "probe_bounds": reals("probes"),
}
PRICES = (indices("slacks", "prices"), reals("prices"))
LEMMA_KEYS: dict[str, Record] = {
    "semidefinite": {
        "cliques": [(indices("codes", "width", "count"), reals("count"))],
        "products": (
            indices("slacks", "products"),
            indices("codes", "products"),
            reals("products"),
        ),
        "diagonal": reals("free"),
        "shifts": reals("claims"),
    },
    "cycles": {
        "cycles": (
            indices(2**32, "edges"),
            indices("spins", "edges"),
            indices("spins", "edges"),
            indices(2, "edges"),
            reals("cycles"),
        ),
        "prices": PRICES,
    },
    "tangent": {"point": reals("binaries"), "shift": real, "prices": PRICES},
    "enumerated": {},
    "labels": {
        "rows": indices("rows", "listed"),
        "squares": reals("order", "squares"),
        "equations": reals("order", "listed"),
        "spins": (indices("listed", "regions"), indices(2, "regions", "order", least=-1)),
        "triangles": (indices(2**32, "corners", "triangles"), reals("triangles")),
    },
}


def conformed_step(step: Record, sizes: Sizes) -> Any:
    """Check one step of a node against the schema of its kind: a fixing, a symmetry or a lemma."""
    if "lemma" not in step:
        return conformed(step, FIXING if "exclude" in step else SYMMETRY, sizes)
    kind = conformed(step["lemma"], one_of(*LEMMA_KEYS), sizes, "'lemma'")
    step = {"probes": [], "probe_bounds": np.zeros(0), **step}
    # The keys that all lemmas share come first, since they set the sizes of the other keys.
    shared = conformed({key: step[key] for key in LEMMA if key in step}, LEMMA, sizes)
    sizes["free"] = int((shared["word"] == 0).sum())
    sizes["codes"] = 2 * (sizes["free"] + 1)
    sizes["claims"] = sizes["probes"] + 1  # a bound for each probe, and one for the box
    return conformed(step, LEMMA | LEMMA_KEYS[kind], sizes)


# 2. Problem


def exact(value: Any) -> Exact:
    """A finite number of any type, with no rounding."""
    numerator, denominator = value.as_integer_ratio()
    return int(numerator) if denominator == 1 else Fraction(numerator, denominator)


def exact_or_infinite(value: Any) -> Limit:
    return float(value) if math.isinf(value) else exact(value)


def size_of(number: Exact) -> Exact:
    return max(number, -number)


def polynomial(terms: Iterable[tuple[Iterable[int], Exact]]) -> Polynomial:
    """The sum of these terms on binaries, where x^2 is x."""
    total: Polynomial = defaultdict(int)
    for variables, coefficient in terms:
        total[tuple(sorted(set(variables)))] += coefficient
    return {variables: coefficient for variables, coefficient in total.items() if coefficient}


def sums(index: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Entry k is the sum of the values whose index is k, in the values' own type."""
    totals = np.zeros(count, values.dtype)
    np.add.at(totals, index, values)
    return totals


@dataclass(frozen=True)
class Terms:
    """The sum of value * x[first] * x[second]. Here x[0] is 1, and x[k + 1] is binary k."""

    first: np.ndarray
    second: np.ndarray
    value: np.ndarray


@dataclass(frozen=True)
class Side:
    """coefficients . x[columns] <= limit"""

    columns: tuple[int, ...]
    coefficients: tuple[Exact, ...]
    limit: Limit


class Problem:
    """Minimise a cost over the 0-1 points of a box that meet linear rows with no tolerance.

    A literal is 2 k + value, for binary k. A box is a word: -1 for a binary at 0, 1 for one at 1,
    and 0 for a free one. Side 2 r is row r's upper side, and side 2 r + 1 its lower one.
    """

    def __init__(self, searched: Record) -> None:
        self.n = len(searched["variable_names"])
        lower, upper = searched["lower"], searched["upper"]
        is_box = np.isin([lower, upper], (0, 1)).all() and (lower <= upper).all()
        require(is_box and searched["integer"].all(), "a searched variable is no binary")
        require(searched["sense"] == "min", "the searched cost is not minimised")
        self.root = (lower + upper - 1).astype(np.int64)  # the bounds, as a word

        rows, columns, values = searched["Q"]
        self.terms = Terms(
            np.concatenate([rows + 1, np.zeros(self.n, np.int64)]),
            np.concatenate([columns + 1, np.arange(1, self.n + 1)]),
            np.concatenate([values, searched["q"]]),
        )
        self.size = float(abs(self.terms.value).sum())
        pairs = zip(rows.tolist(), columns.tolist(), strict=True)
        products = zip(pairs, map(exact, values.tolist()), strict=True)
        linear = (([k], exact(value)) for k, value in enumerate(searched["q"].tolist()))
        self.cost = polynomial(itertools.chain(products, linear))

        self.sides = sides_of(searched)
        self.whole = WholeSides(self.sides, self.n)
        self.sizes = {
            "binaries": self.n,
            "literals": 2 * self.n,
            "spins": self.n + 1,
            "slacks": 2 * len(self.sides),
            "rows": len(self.sides) // 2,
        }

    @cached_property
    def slacks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Linear functions that no feasible point makes negative, as places in (1, x) and values.

        First comes each side's slack. Then each side gives a count of its dear literals, which are
        x where a > 0 and 1 - x where a < 0: the most that the side allows to be true together, less
        the number that are true. An infinite side gives zero for both.
        """
        own, counted = [], []
        for side in self.sides:
            if math.isinf(side.limit):
                own.append((np.zeros(1, np.int64), np.zeros(1)))
                counted.append(own[-1])
                continue
            places = np.array([-1, *side.columns]) + 1
            slopes = np.array(side.coefficients, dtype=float)  # exact: they were doubles
            own.append((places, np.append(float(side.limit), -slopes)))
            room = side.limit - sum(min(a, 0) for a in side.coefficients)
            running = itertools.accumulate(sorted(map(size_of, side.coefficients)))
            most = sum(total <= room for total in running)
            counted.append((places, np.append(most - (slopes < 0).sum(), -np.sign(slopes))))
        return own + counted

    @cached_property
    def equations(self) -> np.ndarray:
        """Rows of whole numbers over (1, x) that are zero at every feasible point."""
        found = []
        for upper, lower in zip(self.sides[::2], self.sides[1::2], strict=True):
            numbers: list[Any] = [upper.limit, *(-a for a in upper.coefficients)]
            is_whole = all(type(number) is int for number in numbers)
            # Equations with larger numbers are left out, so that sums of these stay exact.
            if upper.limit == -lower.limit and is_whole and sum(map(abs, numbers)) < 2**50:
                found.append(np.zeros(self.n + 1, np.int64))
                found[-1][np.array([-1, *upper.columns]) + 1] = numbers
        return np.array(found, dtype=np.int64).reshape(-1, self.n + 1)

    @cached_property
    def labelled_cost(self) -> Terms:
        """The cost's terms in order, with a whole number as a label in place of each coefficient.

        Equal coefficients get equal labels. Here binary k has the number k, and a linear term names
        its binary twice.
        """
        labels: dict[Exact, int] = {}
        table = [
            (variables[0], variables[-1], labels.setdefault(coefficient, len(labels)))
            for variables, coefficient in sorted(self.cost.items(), key=first_and_last)
        ]
        return Terms(*np.array(table, dtype=np.int64).reshape(-1, 3).T)

    def is_kept_by(self, g: np.ndarray) -> bool:
        """Whether x[g] meets the rows if x does, and costs the same."""
        if (np.sort(g) != np.arange(self.n)).any():
            return False
        terms = self.labelled_cost
        first, second = g[terms.first], g[terms.second]
        moved = np.minimum(first, second) * self.n + np.maximum(first, second)
        order = np.argsort(moved)
        has_same_places = (moved[order] == terms.first * self.n + terms.second).all()
        has_same_cost = has_same_places and (terms.value[order] == terms.value).all()
        return bool(has_same_cost) and self.sides_under(g.tolist()) <= self.own_sides

    def sides_under(self, g: Sequence[int]) -> set[tuple[Any, Limit]]:
        """The set of sides, with each binary k replaced by binary g[k]."""
        return {
            (frozenset(zip((g[k] for k in s.columns), s.coefficients, strict=True)), s.limit)
            for s in self.sides
        }

    @cached_property
    def own_sides(self) -> set[tuple[Any, Limit]]:
        return self.sides_under(range(self.n))


def first_and_last(term: tuple[tuple[int, ...], Exact]) -> tuple[int, int]:
    return term[0][0], term[0][-1]


def sides_of(searched: Record) -> list[Side]:
    rows: list[dict[int, Exact]] = [{} for _ in searched["row_names"]]
    for row, column, value in zip(*(part.tolist() for part in searched["A"]), strict=True):
        require(column not in rows[row], "a searched row lists a binary twice")
        if value:
            rows[row][column] = exact(value)
    sides = []
    for row, lower, upper in zip(rows, searched["row_lower"], searched["row_upper"], strict=True):
        require(lower < math.inf and upper > -math.inf, "a searched row has an impossible side")
        negated = tuple(-a for a in row.values())
        sides.append(Side(tuple(row), tuple(row.values()), exact_or_infinite(upper)))
        sides.append(Side(tuple(row), negated, exact_or_infinite(-lower)))
    return sides


class WholeSides:
    """The finite sides, each scaled to whole coefficients, for reasoning on boxes.

    Entry e is the term coefficients[e] * x[columns[e]] of side number owners[e].
    """

    def __init__(self, sides: Sequence[Side], n: int) -> None:
        owners: list[int] = []
        columns: list[int] = []
        coefficients: list[int] = []
        limits: list[int] = []
        for side in sides:
            if not math.isinf(side.limit):
                scale = math.lcm(*(a.denominator for a in side.coefficients))
                owners += [len(limits)] * len(side.columns)
                columns += side.columns
                coefficients += [int(a * scale) for a in side.coefficients]
                limits.append(math.floor(side.limit * scale))
        size = sum(map(abs, coefficients)) + max(map(abs, limits), default=0)
        kind = np.int64 if size < 2**61 else object  # Python's own integers cannot overflow
        self.n = n
        self.owners = np.array(owners, dtype=np.int64)
        self.columns = np.array(columns, dtype=np.int64)
        self.coefficients = np.array(coefficients, dtype=kind)
        self.limits = np.array(limits, dtype=kind)
        self.starts = np.searchsorted(self.owners, np.arange(len(limits) + 1))

    def rooms(self, word: np.ndarray) -> np.ndarray:
        """By side, the most slack that a point of the box has."""
        states = word[self.columns]
        is_taken = (states > 0) | ((states == 0) & (self.coefficients < 0))
        least = sums(self.owners[is_taken], self.coefficients[is_taken], len(self.limits))
        return np.asarray(self.limits - least)

    def propagated(self, word: np.ndarray) -> np.ndarray | None:
        """The box once no single side forces a further value. None if a side cannot be met."""
        word = word.copy()
        while True:
            rooms = self.rooms(word)
            if (rooms < 0).any():
                return None
            is_forced = (abs(self.coefficients) > rooms[self.owners]) & (word[self.columns] == 0)
            if not is_forced.any():
                return word
            word[self.columns[is_forced]] = np.where(self.coefficients[is_forced] > 0, -1, 1)

    @cached_property
    def conflicts(self) -> np.ndarray:
        """Entry (i, j) says whether some single side forbids literals i and j together."""
        found = np.zeros((2 * self.n, 2 * self.n), dtype=bool)
        for side, room in enumerate(self.rooms(np.zeros(self.n))):
            span = slice(self.starts[side], self.starts[side + 1])
            sizes = abs(self.coefficients[span])
            if 2 * sizes.max(initial=0) > room:  # otherwise any two literals fit
                literals = 2 * self.columns[span] + (self.coefficients[span] > 0)
                found[np.ix_(literals, literals)] |= sizes[:, None] + sizes > room
        np.fill_diagonal(found, False)
        return found


# 3. Arithmetic
#
# A lemma is checked in 64-bit integers, as multiples of one `unit`, which is a power of two. The
# unit is chosen from the sum of the sizes of all its terms, so that no sum can overflow.

# For long multiplication, a number is cut into three limbs, which are its digits in base 2^20.
LIMB_BITS = 20
PRODUCT_BITS = 3 * LIMB_BITS
LONGEST_PRODUCT = 2**13  # so that doubles hold a sum of products of two limbs exactly
MATRIX_BITS = 55  # for the terms of a matrix that is to be factored
ENTRY_BITS = 50  # for each entry of a matrix whose products are formed in doubles
SUM_BITS = 59  # for terms that are only added


def unit_for(size: float, bits: int) -> float:
    """A power of two to count in, so that `size` is less than 2^bits of these units."""
    return math.ldexp(1.0, math.frexp(max(size, 1 / LARGEST_NUMBER))[1] - bits)


def floored(values: Any, unit: float) -> np.ndarray:
    """The values as whole multiples of the unit, rounded down."""
    multiples = np.floor(values / unit)
    multiples -= multiples * unit > values  # a tiny quotient may have underflowed to zero
    return np.asarray(multiples, dtype=np.int64)


def ceiled(values: Any, unit: float) -> np.ndarray:
    return -floored(-values, unit)


def rounded(values: Any, unit: float) -> np.ndarray:
    """The nearest multiples of the unit, for numbers that are sound however they are rounded."""
    return np.asarray(np.rint(values / unit), dtype=np.int64)


def limbs(matrix: np.ndarray) -> list[np.ndarray]:
    """Three matrices of small whole doubles, which count 1, 2^20 and 2^40 times."""
    require((abs(matrix) <= 2**PRODUCT_BITS).all(), "its numbers are too large")
    mask = 2**LIMB_BITS - 1
    parts = [matrix & mask, (matrix >> LIMB_BITS) & mask, matrix >> 2 * LIMB_BITS]
    return [part.astype(float) for part in parts]


def scaled_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Exactly floor(left @ right / 2^60), by long multiplication. No product or sum rounds."""
    require(len(right) <= LONGEST_PRODUCT, "its matrix is too large")
    digits: list[Any] = [0] * 5
    for (i, a), (j, b) in itertools.product(enumerate(limbs(left)), enumerate(limbs(right))):
        digits[i + j] = digits[i + j] + (a @ b).astype(np.int64)
    carry = 0
    # Dividing by 2^60 drops the three lowest of the five digits, and keeps only their carry.
    for digit in digits[:3]:
        carry = (digit + carry) >> LIMB_BITS
    require((abs(digits[4]) < 2**40).all(), "its numbers are too large")
    return np.asarray(carry + digits[3] + (digits[4] << LIMB_BITS))


def total(values: np.ndarray) -> int:
    """The sum of all entries, in Python's integers, which cannot overflow."""
    return sum(values.ravel().tolist())


def suggested_factor(matrix: np.ndarray, otherwise: str) -> np.ndarray:
    """Whole numbers L for which L L' / 2^60 is near the matrix."""
    try:
        factor = np.linalg.cholesky(matrix.astype(float))
    except np.linalg.LinAlgError:
        raise RefusedError(otherwise) from None
    require((abs(factor) < 2**30).all(), otherwise)
    return rounded(factor, 2.0**-30)


def least_form(matrix: np.ndarray, factor: np.ndarray) -> tuple[int, int]:
    """Bound v'Mv from below, for the matrix M of order n, any factor L and all |v_i| <= 1.

    With the residual R = M - floor(LL' / 2^60), v'Mv >= v'Rv - n^2. That is because v'LL'v is not
    negative, and the floor changes each entry by less than 1. Returns the trace of R, and the most
    that R's other entries and the n^2 can take away.
    """
    residual = matrix - scaled_product(factor, factor.T)
    diagonal = residual.diagonal()
    return total(diagonal), total(abs(residual)) - total(abs(diagonal)) + matrix.size


# 4. Lemmas
#
# A lemma says that no feasible point of a box costs less than its bound. Its probes say the same
# of the box with one more literal. Each kind takes from the cost some terms that no feasible point
# makes negative, and bounds what is left.
#
# Spin 0 is 1, and the spins from 1 up are 2 x - 1 for the box's free binaries. A code is 2 i for
# spin i, and 2 i + 1 for its negative. So each of (1, x) is (1 + a coded spin) / 2.

LARGEST_ORDER = 4000  # of a dense matrix
LARGEST_CLIQUE = 99
MOST_ENUMERATED = 20
MOST_TERMS = 2**26
RANK_TOLERANCE = 1e-5  # a singular value below this share of the largest counts as zero


def codes_of(word: np.ndarray) -> np.ndarray:
    """The code of each entry of (1, x) in the box. A binary at 1 has code 0, and one at 0 has 1."""
    own_spin = np.cumsum(word == 0)
    return np.append(0, np.where(word == 0, 2 * own_spin, word < 0))


class Form:
    """A sum of whole multiples of products of two spins."""

    def __init__(self, word: np.ndarray) -> None:
        self.order = int((word == 0).sum()) + 1
        self.places = [np.zeros(0, np.int64)]  # in a matrix of that order, row by row
        self.weights = [np.zeros(0, np.int64)]

    def add(self, weights: Any, first: Any, second: Any) -> None:
        """Add each weight times the two spins that have these codes."""
        weights, first, second = map(np.ravel, np.broadcast_arrays(weights, first, second))
        # A code's last bit is its sign, and its other bits are the number of its spin.
        self.places.append((first >> 1) * self.order + (second >> 1))
        self.weights.append(np.where((first ^ second) & 1, -weights, weights))

    def add_binaries(self, quarters: np.ndarray, first: Any, second: Any) -> None:
        """Add each quarter times (1 + s)(1 + t), which is four times a product of two literals."""
        self.add(quarters.sum(), 0, 0)
        self.add(quarters, 0, first)
        self.add(quarters, 0, second)
        self.add(quarters, first, second)

    def add_cost(self, problem: Problem, codes: np.ndarray, unit: float) -> None:
        """Add the cost with its coefficients rounded down, which raises it at no 0-1 point."""
        terms = problem.terms
        self.add_binaries(floored(terms.value, 4 * unit), codes[terms.first], codes[terms.second])

    def subtract_slacks(self, priced: Terms, codes: np.ndarray, unit: float) -> None:
        """Subtract the priced slacks. Their terms are rounded up, so they stay non-negative."""
        self.add_binaries(-ceiled(priced.value, 4 * unit), codes[priced.first], priced.second)

    def matrix(self) -> np.ndarray:
        """The symmetric M for which s'Ms is twice the sum."""
        entries = sums(np.concatenate(self.places), np.concatenate(self.weights), self.order**2)
        square = entries.reshape(self.order, self.order)
        return np.asarray(square + square.T)

    def linear_part(self) -> tuple[int, np.ndarray]:
        """A constant and a slope for each free spin. Each other product counts at its least."""
        row, column = np.divmod(np.concatenate(self.places), self.order)
        weights = np.concatenate(self.weights)
        low, high = np.minimum(row, column), np.maximum(row, column)
        is_linear = (low == 0) & (high > 0)
        slopes = sums(high[is_linear] - 1, weights[is_linear], self.order - 1)
        is_pair = (low > 0) & (low < high)
        pairs, pair = np.unique((low * self.order + high)[is_pair], return_inverse=True)
        merged = sums(pair, weights[is_pair], len(pairs))
        return int(weights[low == high].sum() - abs(merged).sum()), slopes


def priced_slacks(problem: Problem, slacks: np.ndarray, codes: Any, prices: np.ndarray) -> Terms:
    """Each slack times its price and (1 + a coded spin) / 2. In the result, `second` is a code."""
    require((prices >= 0).all(), "a row's multiplier is negative")
    chosen = [problem.slacks[slack] for slack in slacks.tolist()]
    lengths = np.array([len(places) for places, _ in chosen], dtype=np.int64)
    require(lengths.sum() <= MOST_TERMS, "it has too many terms")
    places = np.concatenate([np.zeros(0, np.int64), *(places for places, _ in chosen)])
    values = np.concatenate([np.zeros(0), *(values for _, values in chosen)])
    # The double after a rounded product is no less than the true one.
    products = np.nextafter(np.repeat(prices, lengths) * values, np.inf)
    return Terms(places, np.repeat(np.broadcast_to(codes, slacks.shape), lengths), products)


def claims_of(lemma: Record) -> np.ndarray:
    """The probes' bounds, and then the box's own."""
    require(math.isfinite(lemma["bound"]), "its bound is not finite")
    return np.append(lemma["probe_bounds"], lemma["bound"])


def check_semidefinite(problem: Problem, lemma: Record) -> None:
    """The cost, less the lemma's terms and its bound, must be semidefinite on the equations."""
    word, claims = lemma["word"], claims_of(lemma)
    codes = codes_of(word)
    cost, taken = Form(word), Form(word)
    require(cost.order <= LARGEST_ORDER, "its matrix is too large")
    priced = priced_slacks(problem, *lemma["products"])
    # The size bounds the sum of all terms that go into the matrix, and so sets the unit.
    size = problem.size + abs(priced.value).sum() + abs(claims).max()
    size += sum(len(clique) ** 2 * abs(weights).sum() / 8 for clique, weights in lemma["cliques"])
    size += 2 * (abs(lemma["diagonal"]).sum() + cost.order * abs(lemma["shifts"]).max())
    unit = unit_for(size, MATRIX_BITS)

    cost.add_cost(problem, codes, unit)
    taken.subtract_slacks(priced, codes, unit)
    for clique, multipliers in lemma["cliques"]:
        check_clique(problem, word, clique, multipliers)
        # An odd number of spins never sums to zero, so (their sum^2 - 1) / 8 is not negative.
        weights = rounded(multipliers, 8 * unit)
        first, second = np.triu_indices(len(clique), 1)
        taken.add(-2 * weights, clique[first], clique[second])
        taken.add(-(len(clique) - 1) * weights.sum(), 0, 0)
    # The cost keeps its squares on the diagonal. Those of the other terms count as 1.
    rest = taken.matrix()
    squares = rest.diagonal().copy()
    np.fill_diagonal(rest, 0)
    rest[0, 0] = squares.sum()
    rest += cost.matrix()

    equations = equations_in_spins(problem.equations, word)
    # None stands for the whole box, whose bound is checked after those of the probes.
    literals = [*lemma["probes"].tolist(), None]
    for literal, claim, shift in zip(literals, claims, lemma["shifts"], strict=True):
        # Each s^2 - 1 is zero. `rest` is twice the form, so the multipliers are doubled too.
        multipliers = 2 * rounded(lemma["diagonal"] + shift, unit)
        matrix, own_equations, probe = rest, equations, ""
        if literal is not None:
            spin = codes[literal // 2 + 1] // 2
            sign = 1 if literal % 2 else -1
            matrix = folded(folded(rest, spin, sign).T, spin, sign)
            own_equations = folded(equations, spin, sign)
            multipliers = np.delete(multipliers, spin - 1)
            probe = f" with binary {literal // 2} at {literal % 2}"
        corner = 2 * ceiled(claim, unit) - multipliers.sum()
        matrix = matrix - np.diag(np.append(corner, multipliers))
        failure = f"its multipliers do not prove its bound{probe}"
        check_not_negative(without_equations(matrix, own_equations), failure)


def check_clique(
    problem: Problem, word: np.ndarray, clique: np.ndarray, multipliers: np.ndarray
) -> None:
    """Each column of `clique` lists the codes of the spins in one hypermetric inequality.

    A multiplier may be negative only if its inequality's term is zero at every feasible point.
    """
    width = len(clique)
    require(width % 2 and width <= LARGEST_CLIQUE, "a clique has no small odd size")
    require(width * clique.size <= MOST_TERMS, "it has too many terms")
    negative = clique[:, multipliers < 0]
    if negative.size:
        # With spin 0 and two others, the term is the product of two literals.
        is_product = width == 3 and (negative[0] == 0).all() and (negative[1:] >= 2).all()
        require(is_product, "a clique has a negative multiplier")
        binaries = np.flatnonzero(word == 0)[negative[1:] // 2 - 1]
        first, second = 2 * binaries + 1 - negative[1:] % 2
        require(problem.whole.conflicts[first, second].all(), "a clique has a negative multiplier")


def folded(matrix: np.ndarray, spin: int, sign: int) -> np.ndarray:
    """The matrix with this spin's column merged into column 0, as the spin is `sign` times s_0."""
    result = np.delete(matrix, spin, axis=1)
    result[:, 0] += sign * matrix[:, spin]
    return result


def equations_in_spins(equations: np.ndarray, word: np.ndarray) -> np.ndarray:
    """The equations over spin 0 and the free spins, doubled so that their numbers stay whole."""
    slopes = equations[:, 1:]
    constants = 2 * equations[:, 0] + slopes @ (1 + word)
    return np.column_stack([constants, slopes[:, word == 0]])


def without_equations(matrix: np.ndarray, equations: np.ndarray) -> np.ndarray:
    """A matrix whose form is negative wherever the given M's is, on spins with E s = 0.

    Any G is sound in M - G E - E'G'. The G suggested here keeps M's part on the null space of E,
    and puts a positive multiple of the identity on the directions normal to that space.
    """
    E = equations[equations.any(axis=1)]
    if not len(E):
        return matrix
    # Scale each equation up to just under 2^59, since `scaled_product` divides by 2^60.
    E = E << (PRODUCT_BITS - 1 - np.frexp(abs(E).max(axis=1, keepdims=True))[1])
    left, values, right = np.linalg.svd(E / 2.0**PRODUCT_BITS, full_matrices=False)
    kept = values > RANK_TOLERANCE * values[0]
    normals = right[kept].T
    along = matrix @ normals
    across = abs(matrix.diagonal()).mean() * np.eye(kept.sum())
    G = (along - normals @ (normals.T @ along + across) / 2) @ (left[:, kept] / values[kept]).T

    # Nearly dependent equations make G large, and then the unit must grow.
    size = (abs(G) @ abs(E / 2.0**PRODUCT_BITS)).max()
    require(math.isfinite(size), "its numbers are too large")
    lost_bits = max(0, math.frexp(size)[1] - MATRIX_BITS - 2)
    taken = scaled_product(rounded(G, 2.0**lost_bits), E)
    result = (matrix >> lost_bits) - taken - taken.T
    result[0, 0] -= 3 * matrix.size  # each entry had three floors
    return np.asarray(result)


def check_not_negative(matrix: np.ndarray, otherwise: str) -> None:
    """Require s'Ms >= 0 for all spins. As each s_i^2 is 1, the residual's whole trace counts."""
    matrix = matrix[::-1, ::-1]
    factor = suggested_factor(matrix, otherwise)
    # Spin 0 is now last. Leaving its pivot out of the factor puts that pivot into the residual's
    # trace, where it pays for the rounding of all other entries.
    factor[-1, -1] = 0
    trace, loss = least_form(matrix, factor)
    require(trace >= loss, otherwise)


def check_term_by_term(rest: Form, lemma: Record, unit: float) -> None:
    """The sum of the least values of the form's terms must reach each of the lemma's bounds."""
    constant, slopes = rest.linear_part()
    least = constant - total(abs(slopes))
    probes = lemma["probes"]
    probed = slopes[codes_of(lemma["word"])[probes // 2 + 1] // 2 - 1]
    # A probe fixes its spin, so that spin's linear term counts at its value, and not at its least.
    rises = abs(probed) + np.where(probes % 2, probed, -probed)
    for rise, claim in zip([*rises.tolist(), 0], claims_of(lemma), strict=True):
        require((least + rise) * exact(unit) >= exact(claim), "its prices do not prove its bound")


def check_cycles(problem: Problem, lemma: Record) -> None:
    """Around a cycle, the products of neighbouring spins multiply to 1. So if an odd number of
    signs is negative, some (1 - sign s_u s_v) / 2 is 1, and their sum less 1 is not negative."""
    cycle, tails, heads, is_negative, multipliers = lemma["cycles"]
    require((cycle < len(multipliers)).all(), "a cycle has no multiplier")
    # Number each pair of a cycle and a spin. A closed cycle meets each spin an even number of
    # times.
    ends = np.concatenate([tails, heads]) + (problem.n + 1) * np.tile(cycle, 2)
    require(not (np.unique(ends, return_counts=True)[1] % 2).any(), "a cycle is not closed")
    is_odd = sums(cycle, is_negative, len(multipliers)) % 2 == 1
    require((is_odd & (multipliers >= 0)).all(), "a cycle's signs or its multiplier are wrong")

    slacks, prices = lemma["prices"]
    priced = priced_slacks(problem, slacks, 0, prices)
    size = problem.size + abs(priced.value).sum() + 2 * multipliers[cycle].sum()
    unit = unit_for(size, SUM_BITS)
    codes, rest = codes_of(lemma["word"]), Form(lemma["word"])
    rest.add_cost(problem, codes, unit)
    rest.subtract_slacks(priced, codes, unit)
    # Subtract each multiplier times (the sum of (1 - sign s_u s_v) / 2, less 1).
    halves = rounded(multipliers, 2 * unit)
    rest.add(halves[cycle], codes[tails] ^ is_negative, codes[heads])
    rest.add(2 * halves.sum() - halves[cycle].sum(), 0, 0)
    check_term_by_term(rest, lemma, unit)


@lru_cache(8)
def convex_form(problem: Problem, shift: float) -> tuple[np.ndarray, np.ndarray, float, int]:
    """A nearly convex form of the cost, made by adding `shift` times x^2 - x for each binary.

    Returns H, h, a unit and a loss. On binaries the cost is at least (x'Hx / 2 + h'x) units, and
    d'Hd >= -loss if no |d_i| passes 1.
    """
    n, terms = problem.n, problem.terms
    require(n <= LARGEST_ORDER, "its matrix is too large")
    unit = unit_for(problem.size + 2 * n * abs(shift), MATRIX_BITS)
    places = terms.first * (n + 1) + terms.second
    bordered = sums(places, floored(terms.value, unit), (n + 1) ** 2).reshape(n + 1, n + 1)
    whole_shift = int(rounded(shift, unit)) + 4 * n  # and a little, to make up for the floors
    half = bordered[1:, 1:] + whole_shift * np.eye(n, dtype=np.int64)
    H = half + half.T
    factor = suggested_factor(H, "the cost is not convex with its shift")
    diagonal = H.diagonal() - scaled_product(factor, factor.T).diagonal()
    loss = least_form(H, factor)[1] + total(abs(diagonal))
    return H, bordered[0, 1:] - whole_shift, unit, loss


def check_tangent(problem: Problem, lemma: Record) -> None:
    """A convex function lies above its tangent: x'Hx / 2 >= x'Hp - p'Hp / 2 for any point p."""
    require(((lemma["point"] >= 0) & (lemma["point"] <= 1)).all(), "its point is outside the cube")
    H, h, cost_unit, loss = convex_form(problem, lemma["shift"])
    point = rounded(lemma["point"], 2.0**-PRODUCT_BITS)
    gradient = scaled_product(H, point)  # Hp is at least this, and less than this plus 1
    curvature = total(point.astype(object) * (gradient + 1).astype(object))
    # This is -p'Hp / 2, less half the loss, and rounded down.
    constant = -((curvature >> PRODUCT_BITS) + 1 + loss) // 2
    # The double before a rounded number is no more than the true one.
    tangent = np.nextafter(np.append(float(constant), h + gradient), -np.inf) * cost_unit

    slacks, prices = lemma["prices"]
    priced = priced_slacks(problem, slacks, 0, prices)
    unit = unit_for(abs(tangent).sum() + abs(priced.value).sum(), SUM_BITS)
    codes, rest = codes_of(lemma["word"]), Form(lemma["word"])
    rest.add_binaries(floored(tangent, 4 * unit), codes, 0)
    rest.subtract_slacks(priced, codes, unit)
    check_term_by_term(rest, lemma, unit)


def subset_sums(values: np.ndarray) -> np.ndarray:
    """Entry p is the sum of the values whose bits are set in p."""
    table = np.zeros(1, values.dtype)
    for value in values:
        table = np.concatenate([table, table + value])
    return table


def check_enumerated(problem: Problem, lemma: Record) -> None:
    """Each point that costs less than the bound must break a side.

    A point is held as a whole number, whose bit j is the value of free binary j.
    """
    word, terms = lemma["word"], problem.terms
    free = np.flatnonzero(word == 0)
    require(len(free) <= MOST_ENUMERATED and not len(lemma["probes"]), "it has too many points")
    unit = unit_for(problem.size, SUM_BITS)
    codes, order = codes_of(word), len(free) + 1
    first, second = codes[terms.first], codes[terms.second]
    counts = (first != 1) & (second != 1)  # code 1 is a binary at 0
    places = np.maximum(first, second) // 2 * order + np.minimum(first, second) // 2
    lower = sums(places[counts], floored(terms.value[counts], unit), order**2).reshape(order, order)
    # Each free binary doubles the table of costs: first come the points with it at 0, then at 1.
    costs = lower[0, :1]
    for j in range(1, order):
        costs = np.concatenate(
            [costs, costs + lower[j, 0] + lower[j, j] + subset_sums(lower[j, 1:j])]
        )
    bound = np.clip(lemma["bound"], -(2.0**61) * unit, 2.0**61 * unit)  # beyond every cost
    points = np.flatnonzero(costs < ceiled(bound, unit))

    whole, half = problem.whole, len(free) // 2
    is_free = word[whole.columns] == 0
    rooms = whole.rooms(word)
    most_taken = sums(whole.owners[is_free], abs(whole.coefficients[is_free]), len(rooms))
    for side in np.flatnonzero(most_taken > rooms):
        span = slice(whole.starts[side], whole.starts[side + 1])
        a = sums(whole.columns[span], whole.coefficients[span], problem.n)[free]
        # Two small tables, one for each half of the bits, replace one table of all points.
        activities = subset_sums(a[:half])[points % 2**half] + subset_sums(a[half:])[points >> half]
        points = points[activities - a[a < 0].sum() <= rooms[side]]
    require(not len(points), "a feasible point costs less than its bound")


def label_equations(problem: Problem, word: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """These rows as whole E with E z = 0, where z is 1, the free binaries, and some 0-1 slacks.

    Each row must be an equation, or have the form `sum <= 1`, which gets the next slack.
    """
    require(len(rows) <= LARGEST_ORDER, "its matrix is too large")
    E = np.zeros((len(rows), problem.n + 1), np.int64)
    has_slack = np.zeros(len(rows), dtype=bool)
    for place, row in enumerate(rows.tolist()):
        upper, lower = problem.sides[2 * row : 2 * row + 2]
        numbers: list[Any] = [-upper.limit, *upper.coefficients]
        is_small = all(type(number) is int and abs(number) < 2**30 for number in numbers)
        require(is_small, "a listed row has no small whole numbers")
        has_slack[place] = upper.limit != -lower.limit
        is_packing = upper.limit == 1 and set(upper.coefficients) <= {1}
        require(is_packing or not has_slack[place], "a listed row is no equation and no choice")
        E[place, np.array([-1, *upper.columns]) + 1] = numbers
    slopes = E[:, 1:]
    slacks = np.eye(len(rows), dtype=np.int64)[:, has_slack]
    return np.column_stack([E[:, 0] + slopes @ (word > 0), slopes[:, word == 0], slacks])


def label_cost(problem: Problem, word: np.ndarray, order: int, unit: float) -> np.ndarray:
    """A matrix M for which the cost in the box is at least z'Mz units."""
    terms, codes = problem.terms, codes_of(word)
    first, second = codes[terms.first], codes[terms.second]
    counts = (first != 1) & (second != 1)  # code 1 is a binary at 0
    places = first[counts] // 2 * order + second[counts] // 2
    return sums(places, floored(terms.value[counts], unit), order**2).reshape(order, order)


def whole_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product of whole matrices. It is exact, as no sum of its terms' sizes may reach 2^52."""
    left, right = left.astype(float), right.astype(float)
    require((abs(left) @ abs(right)).max(initial=0) < 2**52, "its numbers are too large")
    return np.asarray(left @ right, dtype=np.int64)


def check_labels(problem: Problem, lemma: Record) -> None:
    """The cost, less squares, multiples of equations and triangles, is bounded term by term.

    A *choice* is an equation which says that exactly one of some entries of z is 1. The product of
    two of them is zero, and their sum with any signs is a spin.
    """
    word, squares, of_equations = lemma["word"], lemma["squares"], lemma["equations"]
    E = label_equations(problem, word, lemma["rows"])
    order = E.shape[1]
    require(len(squares) == order <= LARGEST_ORDER, "its matrix has the wrong order")
    is_choice = (E[:, 0] == -1) & np.isin(E[:, 1:], (0, 1)).all(axis=1)
    members = (E == 1) & is_choice[:, None]
    owners, spins = lemma["spins"]
    is_spin = is_choice[owners].all() and (abs(spins) == members[owners]).all()
    require(is_spin and len(spins) <= LARGEST_ORDER, "a spin is no signed sum of a choice")
    codes, multipliers = lemma["triangles"]
    is_triangle = len(codes) == 3 and (codes < 2 * len(spins)).all()
    require(is_triangle and (multipliers >= 0).all(), "a triangle or its multiplier is wrong")

    # The size bounds the terms of each entry. The unit is a square, so that its root is exact.
    size = problem.size + (squares**2).sum(axis=1).max() + 4 * multipliers.sum()
    size += (abs(of_equations) @ abs(E).max(axis=1, initial=1)).max()
    root = unit_for(math.sqrt(size), ENTRY_BITS // 2)
    unit = root * root
    M = label_cost(problem, word, order, unit)
    factor = rounded(squares, root)
    M -= whole_product(factor, factor.T)
    M -= whole_product(rounded(of_equations, unit), E)
    # Any three spins have 1 + ab + ac + bc >= 0.
    weights = rounded(multipliers, unit)
    M[0, 0] -= weights.sum()
    pairs = np.zeros((len(spins), len(spins)), np.int64)
    for a, b in itertools.combinations(codes, 2):
        np.add.at(pairs, (a >> 1, b >> 1), np.where((a ^ b) & 1, -weights, weights))
    M -= whole_product(whole_product(spins.T, pairs), spins)

    # Each entry of z is 0 or 1. So a square is linear, and a product counts at its least.
    may_meet = whole_product(members.T, members) == 0
    products = np.triu((M + M.T) * may_meet, 1)[1:]
    slopes = (M.diagonal() + M[0] + M[:, 0])[1:]
    least = int(M[0, 0]) + total(products[products < 0]) + total(slopes[slopes < 0])
    probes = lemma["probes"]
    probed = slopes[codes_of(word)[probes // 2 + 1] // 2 - 1]
    rises = np.where(probes % 2, probed, -probed).clip(0)
    for rise, claim in zip([*rises.tolist(), 0], claims_of(lemma), strict=True):
        is_proved = (least + rise) * exact(unit) >= exact(claim)
        require(is_proved, "its multipliers do not prove its bound")


LEMMA_CHECKS = {
    "semidefinite": check_semidefinite,
    "cycles": check_cycles,
    "tangent": check_tangent,
    "enumerated": check_enumerated,
    "labels": check_labels,
}


@lru_cache(10_000)
def is_symmetry(problem: Problem, permutation: bytes) -> bool:
    return problem.is_kept_by(np.frombuffer(permutation, np.int64))


def checked_record(problem: Problem, frame: tuple[int, bytes]) -> tuple[int, Record]:
    """Check all that does not depend on other records: the schema, lemmas and permutations."""
    number, packed = frame
    with in_record(number):
        record = unpacked(packed)
        schema = CLAIM if "claim" in record else TRIAL if "trial" in record else NODE
        record = conformed(record, schema, dict(problem.sizes))
    if "node" not in record:
        return number, record
    record["node"] = tuple(record["node"].tolist())
    with in_record(number, record["node"]):
        record["steps"] = [conformed_step(step, dict(problem.sizes)) for step in record["steps"]]
        for step in record["steps"]:
            if "lemma" in step:
                is_fixed = step["word"][step["probes"] // 2].any()
                require(not is_fixed, "a probe's binary is fixed already")
                LEMMA_CHECKS[step["lemma"]](problem, step)
            for g in step.get("permutations", ()):
                require(is_symmetry(problem, g.tobytes()), "a permutation is no symmetry")
    return number, record


# 5. Tree
#
# The splits divide all 0-1 points among the leaves, with the child that sets a binary to 1 first.
# Take an optimal point in the earliest leaf that has one. A step may drop points that break a row,
# or that have an image in an earlier leaf, since that optimal point does neither. Any other point
# that is dropped or closed counts with a bound, and so does each open node. The least of these
# bounds is at most the optimum.


@dataclass(frozen=True)
class Node:
    word: np.ndarray | None  # its box; None once it has no point that matters
    bound: float


class Tree:
    """The open nodes, and the least bound of the closed ones.

    The records that it follows must have passed `checked_record`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.open = {Path(): Node(problem.root, -math.inf)}
        self.closed: tuple[float, Path] = (math.inf, ())  # the least bound, and its node
        # During a trial, this holds the path, the node and `closed` from before it. Else None.
        self.before_trial: tuple[Path, Node, tuple[float, Path]] | None = None
        self.nodes = 0

    def weakest(self) -> tuple[float, str]:
        """The bound on the optimum, and in words the node that sets it."""
        leaves = [(*self.closed, "closed")]
        leaves += [(node.bound, path, "open") for path, node in self.open.items()]
        bound, path, state = min(leaves)
        return bound, f"{state} {node_name(path)}"

    def follow(self, record: Record) -> None:
        if record.get("trial") == "begin":
            self.begin_trial()
        elif record.get("trial") == "end":
            self.end_trial()
        else:
            self.follow_node(record["node"], record["steps"], record["then"])

    def follow_node(self, path: Path, steps: list[Record], then: int | str) -> None:
        require(path in self.open, "it is not an open node")
        word, bound = self.open[path].word, self.open[path].bound
        # For each literal, the best bound that this record's probes give for when it is true.
        if_true = np.full(2 * self.problem.n, -np.inf)
        for step in steps:
            word = self.propagated(word)
            if word is None:
                break
            if "lemma" in step:
                holds_node = ((step["word"] == word) | (step["word"] == 0)).all()
                require(holds_node, "a lemma's box does not hold the node")
                np.maximum.at(if_true, step["probes"], step["probe_bounds"])
                either_way = np.minimum(if_true[::2], if_true[1::2]).max(initial=-np.inf)
                bound = max(bound, step["bound"], float(either_way))
            elif "exclude" in step:
                self.close(max(bound, float(if_true[step["exclude"]].min(initial=np.inf))), path)
                word = without(word, step["exclude"].tolist())
            else:
                self.check_zeros(step, word, path)
                word = without(word, (2 * step["zeros"] + 1).tolist())
        if then == "open":
            self.open[path] = Node(word, bound)
            return
        del self.open[path]
        self.nodes += 1
        word = self.propagated(word)
        if isinstance(then, str):  # "closed"; a number is the binary to split on
            self.close(math.inf if word is None else bound, path)
            return
        for literal in (2 * then, 2 * then + 1):
            require(literal not in path, "it splits on a binary again")
            child = None if word is None else without(word, [literal ^ 1])
            child_bound = math.inf if child is None else max(bound, float(if_true[literal]))
            self.open[*path, literal] = Node(child, child_bound)

    def propagated(self, word: np.ndarray | None) -> np.ndarray | None:
        return None if word is None else self.problem.whole.propagated(word)

    def close(self, bound: float, path: Path) -> None:
        self.closed = min(self.closed, (bound, path))

    def check_zeros(self, step: Record, word: np.ndarray, path: Path) -> None:
        """Each permutation must show that its binary may be set to 0 at this node."""
        require(self.before_trial is None, "a trial uses a symmetry")
        root = self.problem.root
        for k, g in zip(step["zeros"].tolist(), step["permutations"], strict=True):
            stays_in_root = ((word[g] == root) | (root == 0)).all()
            may_be_zero = stays_in_root and (word[k] < 0 or has_earlier_image(word, k, g, path))
            require(may_be_zero, f"its permutation does not show that binary {k} may be 0")

    def begin_trial(self) -> None:
        """Begin a trial: a search below the only open node, of which just the bound is kept."""
        require(len(self.open) == 1, "a trial begins beside other nodes")
        require(self.before_trial is None, "a trial begins within a trial")
        ((path, node),) = self.open.items()
        self.before_trial = (path, node, self.closed)
        self.closed = (math.inf, path)

    def end_trial(self) -> None:
        """Open the trial's first node again, with the bound that the trial has reached."""
        if self.before_trial is None:
            raise RefusedError("a trial ends that has not begun")
        reached = self.weakest()[0]
        path, node, self.closed = self.before_trial
        self.open = {path: Node(node.word, max(node.bound, reached))}
        self.before_trial = None


def without(word: np.ndarray, literals: list[int]) -> np.ndarray | None:
    """The box in which these literals are false. None if that leaves no point."""
    word = word.copy()
    for literal in literals:
        true_state = 1 if literal % 2 else -1
        if word[literal // 2] == true_state:
            return None
        word[literal // 2] = -true_state
    return word


def has_earlier_image(word: np.ndarray, k: int, g: np.ndarray, path: Path) -> bool:
    """Whether x[g] leaves the path for an earlier child, for each x of the box with x_k = 1."""
    for literal in path:
        source = g[literal // 2]
        is_surely_one = source == k or word[source] > 0
        if literal % 2 == 1 and not is_surely_one:
            return False
        if literal % 2 == 0 and is_surely_one:
            return True
    return False


def followed(
    tree: Tree, records: Iterator[tuple[int, bytes]], mapped: Callable[..., Iterable[Any]] = map
) -> tuple[int, Record]:
    """Follow every record after the first, and return the claim with its record's number.

    `mapped` works like `map`. It must keep the records' order, but may check several at once.
    """
    last = None
    for number, record in mapped(partial(checked_record, tree.problem), records):
        with in_record(number, record.get("node")):
            require(last is None, "it comes after the claim")
            if "claim" in record:
                require(tree.before_trial is None, "it ends within a trial")
                last = (number, record["claim"])
            else:
                tree.follow(record)
    if last is None:
        raise DamagedError("the file is cut off before its claim; was the search killed?")
    return last


def heading_of(records: Iterator[tuple[int, bytes]]) -> Record:
    number, packed = next(records, (1, b""))
    with in_record(number):
        return dict(conformed(unpacked(packed), HEADING, {}))


# 6. Claim

RELATIVE_GAP = Fraction(1, 10**6)
FINEST_STRICT_STEP = Fraction(1, 1000)  # from this step up, the gap is half a step


@dataclass(frozen=True)
class Row:
    terms: Polynomial
    lower: Limit
    upper: Limit


@dataclass(frozen=True)
class Model:
    """Minimise `cost`, which is `sign` times the objective, over binaries within a box.

    Its variables are numbered as the searched problem's.
    """

    sign: int
    cost: Polynomial
    rows: Sequence[Row]
    root: np.ndarray  # the box, as a word


def value_at(terms: Polynomial, point: Sequence[Exact]) -> Exact:
    return sum(c * math.prod(point[k] for k in variables) for variables, c in terms.items())


def most_excess(terms: Polynomial, other: Polynomial) -> Exact:
    """An upper bound on `terms` minus `other`, over all 0-1 points."""
    variable_terms = (terms.keys() | other.keys()) - {()}
    gains = sum(max(0, terms.get(key, 0) - other.get(key, 0)) for key in variable_terms)
    return gains + terms.get((), 0) - other.get((), 0)


def check_relaxation(problem: Problem, model: Model, sources: Sequence[int]) -> None:
    """The problem must admit every feasible point of the model. Row r comes from sources[r]."""
    holds_box = ((problem.root == model.root) | (problem.root == 0)).all()
    require(holds_box, "the search covers only a part of the box")
    require(all(source < len(model.rows) for source in sources), "a searched row has no source")
    for number, side in enumerate(problem.sides):
        row = model.rows[sources[number // 2]]
        sign, limit = (-1, -row.lower) if number % 2 else (1, row.upper)
        own: Polynomial = {(k,): a for k, a in zip(side.columns, side.coefficients, strict=True)}
        is_whole = all(type(a) is int for a in side.coefficients)
        if limit == math.inf:
            require(side.limit == math.inf, "a searched row is tighter than the model's")
            continue
        implied = []
        for scale in (1, 100):  # the search may hold a row in cents as 100 times that row
            scaled = {key: sign * scale * c for key, c in row.terms.items()}
            most = scale * limit + most_excess(own, scaled)
            implied.append(math.floor(most) if is_whole and most != -math.inf else most)
        require(side.limit >= min(implied), "a searched row is tighter than the model's")


def model_bound(problem: Problem, model: Model, least: float, step: Exact) -> Limit:
    """From the tree's bound to one on the model's cost. It is infinite if there is no point.

    Any step is sound. It gains most if every coefficient is nearly a multiple of it.
    """
    if least > most_excess(problem.cost, {}):
        return math.inf
    if least == -math.inf:
        return least
    bound = exact(least) - most_excess(problem.cost, model.cost)
    if not step:
        return bound
    # With its coefficients rounded to the step, the cost takes only multiples of the step, so its
    # bound may be rounded up. The effect of rounding the coefficients is charged both ways.
    multiples = {key: round(Fraction(c, 1) / step) * step for key, c in model.cost.items() if key}
    least_multiple = math.ceil(Fraction(bound - most_excess(model.cost, multiples)) / step) * step
    return max(bound, least_multiple - most_excess(multiples, model.cost))


@dataclass(frozen=True)
class Facts:
    """What has been proved about the user's model, in costs: the objective times `sign`."""

    sign: int
    bound: Limit
    weakest: str  # the node that sets the bound, in words
    cost: Exact | None  # of the claim's point, which is feasible
    gap: Exact  # a cost no further than this above the bound is called optimal
    size: Exact  # the sum of the sizes of the cost's coefficients

    def objective(self, cost: Limit) -> float:
        return float(self.sign * cost) + 0.0  # adding zero turns -0.0 into 0.0

    def objective_bound(self, cost: Limit) -> float:
        """A bound on the cost as one on the objective, rounded so that it claims no more."""
        nearest = float(cost)
        return self.objective(nearest if nearest <= cost else math.nextafter(nearest, -math.inf))


def check_claim(claim: Record, facts: Facts) -> None:
    """The status, the objective and the bound that the proof states must follow from the facts."""
    weakest = f"the {facts.weakest}"
    if claim["status"] == "infeasible":
        require(facts.bound == math.inf, f"{weakest} may have a point")
        is_bare = claim["point"] is claim["objective"] is claim["bound"] is None
        require(is_bare, "it gives values for a model that has no point")
        return
    proved = f"{weakest} proves only {facts.objective(facts.bound):.15g}"
    if facts.bound == -math.inf:
        proved = f"{weakest} proves no bound"

    def rounding(stated: float) -> Exact:
        """How far a figure of the claim may be off, since the search computed it in doubles."""
        return exact(abs(stated)) * Fraction(1, 2**50) + min(
            Fraction(facts.gap) / 10, Fraction(facts.size) / 10**9
        )

    if facts.cost is None:
        needs_point = claim["status"] in ("optimal", "feasible") or claim["objective"] is not None
        require(not needs_point, "it has no point")
    else:
        require(facts.bound < math.inf, "it has a point, and its tree has none")
        worth = f"the point is worth {facts.objective(facts.cost):.15g}, not {claim['objective']}"
        require(claim["objective"] is not None, worth)
        error = size_of(facts.sign * exact(claim["objective"]) - facts.cost)
        require(error <= rounding(claim["objective"]), worth)
        is_possible = facts.cost + rounding(claim["objective"]) >= facts.bound
        require(is_possible, "the point beats the bound, by the tolerance on its rows")
        is_optimal = facts.cost - facts.gap <= facts.bound
        require(
            is_optimal or claim["status"] != "optimal", f"the point is called optimal, but {proved}"
        )
    if claim["bound"] is not None:
        stated = facts.sign * exact(claim["bound"]) - rounding(claim["bound"])
        require(stated <= facts.bound, f"it claims the bound {claim['bound']}, but {proved}")


# 7. Command


def number_in(text: str) -> Exact:
    """The number exactly as it is written, so that 0.1 is a tenth."""
    if not re.fullmatch(r"[-+]?[0-9]*\.?[0-9]*([de][-+]?0*[0-9]{1,3})?", text.lower()):
        raise ValueError(f"{text!r} is no number that the kernel takes")
    number = Fraction(text.lower().replace("d", "e"))
    return int(number) if number.denominator == 1 else number


def read_qaplib(text: str) -> Model:
    """Minimise the sum of flow[i][j] * distance[p(i)][p(j)] over permutations p."""
    first_line, _, rest = text.strip().partition("\n")
    n = int(first_line.split()[0])
    numbers = [number_in(word) for word in rest.split()]
    # The size may be followed by two known values. Any more would be a part of the first matrix.
    if len(numbers) != 2 * n * n or len(first_line.split()) > 3:
        raise ValueError(f"expected two {n} by {n} matrices after the first line")
    flow, distance = np.array(numbers, dtype=object).reshape(2, n, n)
    for chooser, costs in ((flow, distance), (distance, flow)):
        # If one matrix is bb' for a 0-1 vector b, the cost depends only on which set of indices is
        # paired with b's ones. Then n binaries are enough to choose that set.
        b = np.array([int(entry == 1) for entry in chooser.diagonal()])
        if b.any() and (chooser == np.outer(b, b)).all():
            choose = Row({(k,): 1 for k in range(n)}, total(b), total(b))
            return Model(1, polynomial(np.ndenumerate(costs)), [choose], np.zeros(n, np.int64))
    # Binary i n + k puts item i on location k. Products that are always zero are left out.
    cost = polynomial(
        ((i * n + k, j * n + m), f * d)
        for (i, j), f in np.ndenumerate(flow)
        if f
        for (k, m), d in np.ndenumerate(distance)
        if (i == j) == (k == m)
    )
    items = [Row({(i * n + k,): 1 for k in range(n)}, 1, 1) for i in range(n)]
    locations = [Row({(i * n + k,): 1 for i in range(n)}, 1, 1) for k in range(n)]
    return Model(1, cost, items + locations, np.zeros(n * n, np.int64))


def read_qplib(text: str) -> Model:
    """Each stored quadratic entry counts half. What follows the rows' sides is not needed."""
    split_lines = (line.split() for line in text.split("\n"))
    lines = iter([fields for fields in split_lines if fields and fields[0][0] not in "!%#"])

    def word() -> str:
        return next(lines)[0]

    def entries(*sizes: int) -> Iterator[tuple[list[int], Exact]]:
        for _ in range(int(word())):
            fields = next(lines)
            places = [int(field) - 1 for field in fields[: len(sizes)]]
            if not all(0 <= place < size for place, size in zip(places, sizes, strict=True)):
                raise ValueError(f"an index is out of range in {' '.join(fields)!r}")
            yield places, number_in(fields[len(sizes)])

    def vector(size: int) -> list[Exact]:
        values = [number_in(word())] * size
        for (place,), value in entries(size):
            values[place] = value
        return values

    word()  # the name
    kind = word().upper()
    # The three letters give the kinds of objective, variables and rows. The variables must be
    # binary (B), and the rows none (N), only a box (B) or linear (L).
    if len(kind) != 3 or kind[1] != "B" or kind[2] not in "NBL":
        raise ValueError(f"its type is {kind}; the kernel takes binaries with linear rows")
    sign = {"min": 1, "max": -1}[word().lower()[:3]]
    n = int(word())
    m = int(word()) if kind[2] == "L" else 0
    terms: list[tuple[list[int], Exact]] = []
    if kind[0] != "L":
        terms += [(pair, Fraction(value, 2)) for pair, value in entries(n, n)]
    terms += [([k], value) for k, value in enumerate(vector(n))]
    terms.append(([], number_in(word())))
    rows = []
    if kind[2] == "L":
        slopes: list[list[tuple[list[int], Exact]]] = [[] for _ in range(m)]
        for (row, k), value in entries(m, n):
            slopes[row].append(([k], value))
        infinity = number_in(word())
        if infinity <= 0:
            raise ValueError("its value for infinity is not positive")
        lower = [side if side > -infinity else -math.inf for side in vector(m)]
        upper = [side if side < infinity else math.inf for side in vector(m)]
        rows = list(map(Row, map(polynomial, slopes), lower, upper))
    cost = polynomial((variables, sign * value) for variables, value in terms)
    return Model(sign, cost, rows, np.zeros(n, np.int64))


def check_alone(model: Model, stream: IO[bytes]) -> tuple[Record, Facts, Tree, list[str]]:
    """Check the proof of a model that presolve left as it was.

    The point must meet the rows exactly. The names of the searched variables, which are returned
    too, only say which place each value of the point has.
    """
    records = frames(stream)
    heading = heading_of(records)
    names = heading["searched"]["variable_names"]
    with in_record(1):
        problem = Problem(heading["searched"])
        advice = "it is of another model, or of a presolved one, which needs qp01conv verify"
        require(problem.n == len(model.root), advice)
        check_relaxation(problem, model, heading["rows"].tolist())
    tree = Tree(problem)
    number, claim = followed(tree, records)

    sizes = [Fraction(size_of(c)) for variables, c in model.cost.items() if variables]
    # The step is the greatest common divisor of the coefficients.
    step = Fraction(
        math.gcd(*(size.numerator for size in sizes)), math.lcm(*(s.denominator for s in sizes))
    )
    least, weakest = tree.weakest()
    cost, gap = None, Fraction(0)
    with in_record(number):
        if claim["point"] is not None:
            require(claim["point"].keys() == set(names), "the point has other variables")
            point = [exact(claim["point"][name]) for name in names]
            require(set(point) <= {0, 1}, "the point is not binary")
            for k, row in enumerate(model.rows, 1):
                is_met = row.lower <= value_at(row.terms, point) <= row.upper
                require(is_met, f"in the point, row {k} is broken")
            cost = value_at(model.cost, point)
            gap = RELATIVE_GAP * min(size_of(cost), size_of(cost - model.cost.get((), 0)))
        if step >= FINEST_STRICT_STEP:
            gap = step / 2
        bound = model_bound(problem, model, least, step)
        facts = Facts(model.sign, bound, weakest, cost, gap, sum(sizes))
        check_claim(claim, facts)
    return claim, facts, tree, names


def in_digits(number: Exact) -> str:
    """The number as a fraction. It goes through Decimal, since `str` refuses very long integers."""
    numerator, denominator = map(Decimal, number.as_integer_ratio())
    return f"{numerator}" if denominator == 1 else f"{numerator}/{denominator}"


def bound_in_digits(facts: Facts) -> str:
    """The bound as a short decimal that, read exactly, claims no more than is proved."""
    bound = facts.objective_bound(facts.bound)
    if math.isfinite(bound) and facts.sign * Fraction(repr(bound)) > facts.bound:
        bound = math.nextafter(bound, -facts.sign * math.inf)
    return repr(bound)


def main(arguments: Sequence[str]) -> int:
    if len(arguments) != 2:
        print("usage: python kernel.py MODEL PROOF", file=sys.stderr)
        return 2
    model_path, proof_path = arguments
    try:
        with open(model_path, encoding="utf-8-sig") as file:
            text = file.read()
        model = read_qplib(text) if model_path.lower().endswith(".qplib") else read_qaplib(text)
    except (OSError, ValueError, LookupError, ArithmeticError, StopIteration) as error:
        print(f"cannot read {model_path}: {str(error) or 'it is cut off'}", file=sys.stderr)
        return 1
    except MemoryError:
        print(f"cannot read {model_path}: it needs more memory than there is", file=sys.stderr)
        return 1
    try:
        with open(proof_path, "rb") as stream:
            claim, facts, tree, names = check_alone(model, stream)
    except (OSError, RefusedError, DamagedError) as error:
        print(f"{proof_path}: {error}", file=sys.stderr)
        return 1
    print(f"{tree.nodes} nodes checked; the status {claim['status']} holds")
    if facts.cost is not None:
        ones = [k + 1 for k, name in enumerate(names) if claim["point"][name]]
        print(f"the point is feasible, and worth exactly {in_digits(facts.sign * facts.cost)}")
        print("its ones, by their places in the model from 1:", *ones)
    print(f"no point is better than {bound_in_digits(facts)}")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
