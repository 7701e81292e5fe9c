"""OPB, the format of the pseudo-Boolean competitions. docs/formats.md lists its variants."""

import re
from itertools import combinations
from typing import Any

import numpy as np

from qp01conv.formats.source import Source, quoted
from qp01conv.model import Model, Sense, with_polynomials

_TOKEN = re.compile(
    r"""\s*+(?:
      (?P<sense>(?:min|max)\s*:)
    | (?P<number>(?:[-+]\s*)?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<literal>~?[^\W\d][\w\[\]{}^.,()\#$]*)
    | (?P<relation>[<>]=|=)
    | (?P<end>;)
    | (?P<other>\S)
    )""",
    re.VERBOSE,
)
_COMMENT = re.compile(r"(?m)^[ \t]*\*.*")
_MOST_EXPANDED = 4


def read(source: Source) -> Model:
    text = _COMMENT.sub(lambda found: " " * len(found[0]), source.text)
    columns: dict[str, int] = {}
    sense: Sense = "min"
    objective: dict = {}
    rows: list[dict] = []
    lower, upper = [], []
    terms: dict = {}
    value: Any = None
    literals: list[int] = []
    relation = None
    is_objective = False
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup
        word = token[kind]
        if kind == "literal" and value is not None and relation is None:
            column = columns.setdefault(word.lstrip("~"), len(columns))
            literals.append(~column if word[0] == "~" else column)
            continue
        if literals:
            _add(terms, value, set(literals))
            literals = []
            value = None
        if kind == "sense":
            sense = word[:3]
            is_objective = True
        elif kind == "number" and value is None:
            value = float("".join(word.split()))
        elif kind == "relation" and value is None and relation is None:
            relation = word
        elif kind == "end" and is_objective:
            objective, terms, is_objective = terms, {}, False
        elif kind == "end" and relation and value is not None:
            rows.append(terms)
            lower.append(-np.inf if relation == "<=" else value)
            upper.append(np.inf if relation == ">=" else value)
            terms, value, relation = {}, None, None
        else:
            raise source.error(token.start(kind), f"did not expect {quoted(word)}")
    if terms or value is not None:
        raise source.cut_off("a semicolon")
    base = Model(
        q=np.zeros(len(columns)),
        sense=sense,
        A=(len(rows), len(columns)),
        row_lower=lower,
        row_upper=upper,
        variable_names=list(columns),
        name=source.stem,
    )
    return with_polynomials(base, objective, dict(enumerate(rows)))


def _add(terms: dict, value: float, literals: set[int]) -> None:
    plain = [x for x in literals if x >= 0]
    negated = [~x for x in literals if x < 0]
    if len(negated) > _MOST_EXPANDED:
        key = tuple(sorted(literals))
        terms[key] = terms.get(key, 0) + value
        return
    for size in range(len(negated) + 1):
        for chosen in combinations(negated, size):
            key = tuple(sorted({*plain, *chosen}))
            terms[key] = terms.get(key, 0) + (-1) ** size * value
