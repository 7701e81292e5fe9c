"""What a report, and each record of presolve in it or in a proof, must look like.

Only what needs no model is checked here. Code that uses a name must still look it up in the model.
The presolve step that writes a record, in presolve/, says what its keys mean.
"""

from typing import Any

import numpy as np

from qp01conv.formats import reduction_record
from qp01conv.formats.shapes import (
    Shape,
    ShapeError,
    all_of,
    by_name,
    demand,
    list_of,
    number,
    one_of,
    optional,
    record,
    tagged,
    text,
    truth,
    tuple_of,
    whole,
)

_NAMES = list_of(text, distinct=True)
_SOME_NAMES = list_of(text, distinct=True, filled=True)
_COUNT = whole(0)
_INDICES = list_of(_COUNT, distinct=True, filled=True)


def _numbers_in(value: str, place: str, kind: type) -> np.ndarray:
    """Parse a list of numbers, which a record under "spellings" keeps as one string."""
    try:
        return np.array(value.split(), dtype=kind)
    except (OverflowError, ValueError):
        expected = "whole numbers" if kind is int else "numbers"
        raise ShapeError(f"{place} should be {expected}") from None


def _check_terms(terms: dict[str, str], place: str, owners: int, factors: int) -> None:
    """Check a list of terms, each of which is value * first * second.

    A term's owner is the variable or row whose expression it belongs to. `owners` and `factors` say
    how many of each there are to index.
    """
    values = _numbers_in(terms["value"], f"{place}.value", float)
    demand(bool(np.isfinite(values).all()), f"{place}.value", "finite numbers")
    # The factor -1 stands for the number 1.
    index_ranges = (("owner", 0, owners), ("first", -1, factors), ("second", -1, factors))
    for key, least, end in index_ranges:
        indices = _numbers_in(terms[key], f"{place}.{key}", int)
        demand(len(indices) == len(values), f"{place}.{key}", "as long as its values")
        is_in_range = (least <= indices) & (indices < end)
        demand(bool(is_in_range.all()), f"{place}.{key}", f"within {least}..{end - 1}")


def _spelling_fits_together(entry: dict[str, Any], place: str) -> None:
    factors = len(entry["factors"])
    _check_terms(entry["values"], f"{place}.values", len(entry["variables"]), factors)
    _check_terms(entry["rows"], f"{place}.rows", len(entry["rewritten"]), factors)
    for key in ("lower", "upper"):
        sides = _numbers_in(entry[key], f"{place}.{key}", float)
        is_complete = len(sides) == len(entry["rewritten"]) and not np.isnan(sides).any()
        demand(is_complete, f"{place}.{key}", "a number for each rewritten row")
    if entry["kind"] in ("parallel_rows", "implied_rows"):
        demand(not entry["variables"], f"{place}.variables", "empty")
    else:
        _SOME_NAMES(entry["variables"], f"{place}.variables")


def _penalties_fit_together(penalties: dict[str, Any], place: str) -> None:
    """Check that the record's counts agree, and that its proof refers only to listed squares."""
    count = len(penalties["squares"])
    square = whole(0, count - 1)
    rows = [entry for entry in penalties["squares"] if entry["row"] is not None]
    _NAMES([entry["row"] for entry in rows], f"the rows of {place}.squares")
    # A square that became a row has an excess: how far an optimum can break the row, above and
    # below. Each unit of that excess has a variable of its own.
    units = sum(sum(entry["excess"]) for entry in rows)
    demand(len(penalties["units"]) == units, f"{place}.units", "a name for each unit of excess")
    for k, claim in enumerate(penalties["proof"]):
        here = f"{place}.proof[{k}]"
        limited = [limit[0] for limit in claim["limits"]]
        list_of(square, distinct=True)(limited, f"the squares of {here}.limits")
        list_of(list_of(square))(claim["partitions"], f"{here}.partitions")
        if claim["argument"] == "assignment":
            lines = [*claim["along"], *claim["across"]]
            list_of(square, distinct=True)(lines, f"the lines of {here}")
        if claim["argument"] == "bound":
            is_complete = len(claim["multipliers"]) == count
            demand(is_complete, f"{here}.multipliers", "a number for each square")
            _NAMES(penalties["point"], f"{place}.point")


def _no_square_is_repaired_twice(entries: list[dict[str, Any]], place: str) -> None:
    squares = [(entry["row"], name) for entry in entries for name in entry["variables"]]
    demand(len(set(squares)) == len(squares), place, "a list that names no square twice")


_TERMS = record({"owner": text, "first": text, "second": text, "value": text})
_SPELLING = record(
    {
        "kind": one_of("parallel_rows", "implied_rows", "products", "equations", "slacks"),
        "variables": _NAMES,
        "bits": _NAMES,
        "factors": _NAMES,
        "values": _TERMS,
        "defining": _NAMES,
        "implied": _NAMES,
        "rewritten": _NAMES,
        "rows": _TERMS,
        "lower": text,
        "upper": text,
    }
)
_SQUARE = record(
    {
        "terms": by_name(whole(), filled=True),
        "weight": number(),
        "roots": tuple_of(whole(), whole()),
        "excess": tuple_of(_COUNT, _COUNT),
        "row": optional(text),
    }
)
_PENALTY_CLAIM = tagged(
    "argument",
    {
        "partitions": list_of(_INDICES),
        "limits": list_of(tuple_of(_COUNT, _COUNT, _COUNT), filled=True),
    },
    flips={},
    assignment={"along": _INDICES, "across": _INDICES},
    bound={"multipliers": list_of(number())},
)
_PENALTIES = record(
    {
        "squares": list_of(_SQUARE, filled=True),
        "slack": _NAMES,
        "units": _NAMES,
        "grid": number(0),
        "tie": number(0),
        "point": optional(_NAMES),
        "proof": list_of(_PENALTY_CLAIM),
    }
)
_FIXINGS = by_name(whole(0, 1), filled=True)
_GENERATORS = list_of(by_name(text, distinct=True))
SYMMETRY_PROOF = list_of(
    tagged(
        "rule",
        {},
        complement={"fixed": _FIXINGS},
        packing={"fixed": _FIXINGS, "row": text, "generators": _GENERATORS},
        forced={"fixed": _FIXINGS, "generators": _GENERATORS},
        order={"leader": text, "followers": _SOME_NAMES, "generators": _GENERATORS},
    )
)
_UNBOUNDED_PRODUCT = record(
    {
        "variable": text,
        "binary": text,
        "factor": text,
        "rows": list_of(optional(text), distinct=True),
    }
)
_REPAIR = record({"row": optional(text), "variables": _SOME_NAMES, "share": number(0)})
_WEIGHTS = by_name(number(), filled=True)
_CASES = list_of(
    record({"fixed": by_name(whole(0, 1))}, later={"weights": _WEIGHTS, "own": number(0)})
)
_LEARNED_BOUNDS = record(
    {"variable": text, "lower": optional(number()), "upper": optional(number()), "cases": _CASES}
)
_LEARNED_ROW = tagged(
    "proof",
    {"terms": by_name(number(), filled=True), "upper": number()},
    cases={"cases": _CASES},
    partition={"parts": list_of(_WEIGHTS, filled=True), "switches": by_name(text, filled=True)},
)
_LEARNED = record(
    {
        "bounds": list_of(_LEARNED_BOUNDS),
        "big_ms": by_name(record({"binary": text, "coefficient": number(), "side": number()})),
        "rows": by_name(_LEARNED_ROW),
    }
)

# The shape of each presolve step's record, in the order of the steps.
_RECORDS: dict[str, Shape] = {
    reduction_record.KEY: reduction_record.SHAPE,
    "objective_row": record({"variable": text, "row": text, "side": number()}),
    "spellings": list_of(all_of(_SPELLING, _spelling_fits_together)),
    "norm_equations": by_name(text, distinct=True),
    "implied_bounds": by_name(tuple_of(number(), number())),
    "rounded_rows": _NAMES,
    "unbounded_products": list_of(_UNBOUNDED_PRODUCT),
    "conditions": list_of(record({"condition": text, "binary": optional(text), "rows": _NAMES})),
    "convex_repair": all_of(list_of(_REPAIR), _no_square_is_repaired_twice),
    "integers": by_name(text, distinct=True),
    "penalties": all_of(_PENALTIES, _penalties_fit_together),
    "removed": _NAMES,
    "learned_rows": _LEARNED,
    "symmetry": record(
        {"fixed": by_name(whole(0, 1)), "rows": _NAMES},
        later={"group_order": number(0), "proof": optional(SYMMETRY_PROOF)},
    ),
}
_SIZES = by_name(_COUNT)
_ABOUT_THE_CONVERSION: dict[str, Shape] = {
    "schema": _COUNT,
    "name": text,
    "fingerprint": text,
    "version": text,
    "format": text,
    "method": text,
    "reason": text,
    "sense": one_of("min", "max"),
    "bound": optional(number()),
    "converged": truth,
    "keeps_tolerance": truth,
    "exact_bits": truth,
    "best_value": optional(number()),
    "gap": optional(number()),
    "seconds": number(),
    "before": _SIZES,
    "after": _SIZES,
    "inequalities": _SIZES,
    "cones": _COUNT,
    "passed_through": list_of(record({"row": optional(text), "variables": _SOME_NAMES})),
    "renamed_variables": by_name(text, distinct=True),
    "renamed_rows": by_name(text, distinct=True),
    "columns": _NAMES,
    "editable": by_name(tuple_of(optional(number()), optional(number()))),
}

STEP_NAMES = tuple(_RECORDS)
# Older files lack the records of later steps.
PRESOLVE = record({}, later={key: optional(shape) for key, shape in _RECORDS.items()})


def check_report(content: dict[str, Any]) -> None:
    """Raise ShapeError if a known key is damaged. Later releases add keys, so unknown keys pass."""
    for key, shape in _ABOUT_THE_CONVERSION.items():
        if key in content:
            shape(content[key], key)
    for key, shape in _RECORDS.items():
        optional(shape)(content.get(key), key)
