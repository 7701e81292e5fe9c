"""A model's terms, given as dictionaries whose keys are tuples of labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core.polynomial import Monomial, Terms
from qp01conv.errors import UsageError


@dataclass(frozen=True)
class Numbered:
    """The arguments as arrays. `objective` and `rows` have the terms whose keys are not pairs."""

    Q: sp.coo_array
    q: Any
    quadratic_rows: dict[int, Any]
    labels: list[Any]
    objective: Terms
    rows: dict[int, Terms]


def is_dictionary(terms: Any) -> bool:
    return isinstance(terms, Mapping) and not sp.issparse(terms)


def numbered(Q: Any, q: Any, quadratic_rows: Mapping[int, Any], order: Any) -> Numbered:
    """Without an `order`, the labels are numbered as they come."""
    if Q is None:
        Q = {}
    by_labels = {row: terms for row, terms in quadratic_rows.items() if is_dictionary(terms)}
    used = _labels_in("Q", Q)
    if is_dictionary(q):
        used += q
    for row, terms in by_labels.items():
        used += _labels_in(f"quadratic_rows[{row}]", terms)
    labels = list(dict.fromkeys(used) if order is None else order)
    place = {label: i for i, label in enumerate(labels)}
    for label in used:
        if label not in place:
            raise UsageError(f"variable_names lacks the label {label!r}")

    matrix, objective = _pairs_and_others("Q", Q, place, len(labels))
    matrices = dict(quadratic_rows)
    rows = {}
    for row, terms in by_labels.items():
        title = f"quadratic_rows[{row}]"
        matrices[row], others = _pairs_and_others(title, terms, place, len(labels))
        if others:
            rows[row] = others
    linear = [q.get(label, 0.0) for label in labels] if is_dictionary(q) else q
    return Numbered(matrix, linear, matrices, labels, objective, rows)


def _labels_in(title: str, terms: Any) -> list[Any]:
    if not is_dictionary(terms) or not all(isinstance(key, tuple) for key in terms):
        raise UsageError(
            f"as a dictionary, {title} needs tuples of labels as keys, as in {{('a', 'b'): -2}}"
        )
    return [label for key in terms for label in key]


def _pairs_and_others(
    title: str, terms: Mapping[tuple, Any], place: Mapping[Any, int], n: int
) -> tuple[sp.coo_array, Terms]:
    pairs: dict[Monomial, float] = {}
    others: dict[Monomial, float] = {}
    for key, value in terms.items():
        kind = pairs if len(key) == 2 else others
        kind[tuple(place[label] for label in key)] = _coefficient(title, key, value)
    rows, columns = np.array(list(pairs), dtype=int).reshape(-1, 2).T
    values = np.array(list(pairs.values()), dtype=float)
    return sp.coo_array((values, (rows, columns)), (n, n)), others


def _coefficient(title: str, key: tuple, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not np.isfinite(number):
        raise UsageError(f"entry {key!r} of {title} is {value!r}; expected a finite number")
    return number
