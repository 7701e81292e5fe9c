"""The helpers of a polynomial, as reports, proofs and checkpoints store them.

A later release may choose other helpers. It then builds the stored file's model from this record.
The record numbers the user's variables from 0, then the complements, and then the helpers. Each
list of numbers is one string.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from qp01conv.core.helper_choice import HelperChoice, Pair
from qp01conv.core.polynomial import MAX_DEGREE, Monomial
from qp01conv.core.quadratisation import quadratic_arguments, renumbered
from qp01conv.core.reduction import Reduction
from qp01conv.errors import CheckError
from qp01conv.formats.shapes import ShapeError, demand, list_of, record, text
from qp01conv.model import Model, labels_of, reduction_of

KEY = "polynomial"
SHAPE = record(
    {
        "variables": list_of(text, distinct=True),
        "complements": text,  # the variable of each
        "helpers": text,  # the two factors of each
        "products": text,  # the two columns that carry each product of three or more binaries
    }
)


def reduction_record(model: Model) -> dict[str, Any]:
    """The entry to store. It is empty for a model without helpers."""
    reduction = reduction_of(model)
    if reduction is None:
        return {}
    choice = reduction.choice
    entry = {
        "variables": list(reduction.base.variable_names),
        "complements": _joined(reduction.complements),
        "helpers": _joined(column for pair in choice.factors for column in pair),
        "products": _joined(column for pair in sorted(choice.splits.values()) for column in pair),
    }
    return {KEY: entry}


def as_recorded(model: Model, stored: Mapping[str, Any]) -> Model:
    """The model with the helpers that a stored file names.

    If they are another polynomial's, the model is returned as it is, and the file's fingerprint
    will not match it.
    """
    reduction = reduction_of(model)
    entry = stored.get(KEY)
    if reduction is None or entry is None or entry == reduction_record(model)[KEY]:
        return model
    try:
        SHAPE(entry, KEY)
        recorded = _recorded(reduction, entry)
    except ShapeError as error:
        raise CheckError(f"the record of the helpers is damaged: {error}") from None
    if recorded is None:
        return model
    return Model(**quadratic_arguments(recorded)).replace(_labels=labels_of(model))


def _recorded(reduction: Reduction, entry: dict[str, Any]) -> Reduction | None:
    """The variables may have come in another order when the entry was written."""
    column_of = {name: i for i, name in enumerate(reduction.base.variable_names)}
    if column_of.keys() != set(entry["variables"]):
        return None
    columns = [column_of[name] for name in entry["variables"]]
    n = len(columns)
    complements = tuple(columns[k] for k in _numbers(entry, "complements", n))
    if sorted(complements) != sorted(reduction.complements):
        return None
    columns += range(n, reduction.first_helper)

    monomials: list[Monomial] = [(column,) for column in range(reduction.first_helper)]

    def product(pair: Pair, key: str) -> Monomial:
        is_earlier = max(pair) < len(monomials) and pair[0] != pair[1]
        demand(is_earlier, f"each pair of {KEY}.{key}", "two different earlier columns")
        factors = {*monomials[pair[0]], *monomials[pair[1]]}
        demand(len(factors) <= MAX_DEGREE, f"{KEY}.{key}", f"of degree {MAX_DEGREE:,} at most")
        return tuple(sorted(factors))

    factors = _pairs(entry, "helpers", columns)
    for pair in factors:
        monomials.append(product(pair, "helpers"))
    splits = {product(pair, "products"): pair for pair in _pairs(entry, "products", columns)}

    place = {column: n + k for k, column in enumerate(complements)}
    moved = {n + k: place[column] for k, column in enumerate(reduction.complements)}
    objective = renumbered(reduction.objective, moved)
    rows = {row: renumbered(terms, moved) for row, terms in reduction.rows.items()}
    if splits.keys() != set(objective).union(*rows.values()):
        return None
    choice = HelperChoice(tuple(factors), splits)
    return replace(
        reduction, objective=objective, rows=rows, complements=complements, choice=choice
    )


def _pairs(entry: dict[str, Any], key: str, columns: list[int]) -> list[Pair]:
    """`columns` translates the numbers below its length. The helpers keep theirs."""
    numbers = _numbers(entry, key, len(columns) + len(entry["helpers"]))
    demand(len(numbers) % 2 == 0, f"{KEY}.{key}", "pairs of numbers")
    translated = [columns[k] if k < len(columns) else k for k in numbers]
    return list(zip(translated[::2], translated[1::2], strict=True))


def _numbers(entry: dict[str, Any], key: str, end: int) -> list[int]:
    words = entry[key].split()
    are_whole = all(word.isdecimal() and len(word) < 20 for word in words)
    demand(are_whole and all(int(word) < end for word in words), f"{KEY}.{key}", "columns' numbers")
    return [int(word) for word in words]


def _joined(numbers: Iterable[int]) -> str:
    return " ".join(map(str, numbers))
