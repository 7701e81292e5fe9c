"""Small models that exercise the writers, and helpers that the format tests share."""

from math import inf
from pathlib import Path
from struct import pack

import numpy as np

from qp01conv.formats import read
from qp01conv.formats.names import LP_KEYWORDS, MPS_KEYWORDS
from qp01conv.model import Model

HERE = Path(__file__).parent


def read_string(folder, text, name):
    path = folder / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read(path)


def assert_same(first, second, names=True):
    assert (first.sense, first.constant) == (second.sense, second.constant)
    for vector in ("q", "lower", "upper", "integer", "row_lower", "row_upper"):
        assert getattr(first, vector).tolist() == getattr(second, vector).tolist(), vector
    assert list(first.quadratic_rows) == list(second.quadratic_rows)
    for a, b in zip(
        *([m.Q, m.A, *m.quadratic_rows.values()] for m in (first, second)), strict=True
    ):
        assert a.shape == b.shape
        assert (a.tocsr() != b.tocsr()).nnz == 0
    if names:
        assert (first.variable_names, first.row_names) == (second.variable_names, second.row_names)


def _dense(n, m, **options):
    random = np.random.default_rng(n)
    rows = {"A": random.normal(size=(m, n)), "row_upper": 2.0}
    return Model(random.normal(size=(n, n)), random.normal(size=n), **(rows | options))


def _named(names):
    names = list(dict.fromkeys(names))
    n = len(names)
    return Model(
        np.eye(n) + np.eye(n, k=1),
        np.arange(n) - 3,
        constant=2,
        A=np.eye(n),
        row_lower=-1,
        row_upper=1,
        upper=1 + np.arange(n) % 2,
        variable_names=names,
        row_names=names,
        name="two\nEnd\nENDATA \\ lines",
    )


_DOMAINS = [
    *[(0, 1), (0, inf), (-inf, inf), (-inf, 3), (-inf, -2), (-5, -2), (2, inf), (-2, inf)],
    *[(0, 0), (1, 1), (-3, -3), (0, 7), (-1, 1), (-inf, 0)],
]
_ODD_NAMES = [
    *["x[1,2]", "x(1,2)", "flow.a#3", "_z", "e1", "E", "e", "2y", "1", ".5", "a b", "a_b", "", " "],
    *["x+y", "x-y", "a:b", "a<=1", "x^2", "[x]", "\\x", "*x", "$x", "a\nEnd", "a\tb", "'MARKER'"],
    *["inf", "Infinity", "info", "nan", "nanny", "Constant", "obj", "x", "X", "x_upper", "#x"],
    *["RHS1", "RNG1", "BND1", "MARK", "S1", "FR", "BV", "N", "d1", "größe", "\0", "\udcff"],
    *["n" * 254, "n" * 255, "n" * 300],
]
_KEYWORDS = sorted(LP_KEYWORDS | MPS_KEYWORDS | {"to", "that", "constraints", "cuts", "s", "t"})

MODELS = {
    "binary": _dense(7, 3, constant=-7.25, sense="max", row_lower=[-inf, 2, -1.5]),
    "long_rows": _dense(60, 2, row_lower=[0.1, 1 / 3]),
    "no_rows": _dense(4, 0, constant=1 / 3),
    "one_variable": Model(q=[0.0]),
    "linear": Model(q=[1, 0, -2], A=[[1, 0, 1]], row_lower=1, integer=False, upper=inf),
    "domains": _dense(
        2 * len(_DOMAINS),
        1,
        lower=np.repeat(_DOMAINS, 2, axis=0)[:, 0],
        upper=np.repeat(_DOMAINS, 2, axis=0)[:, 1],
        integer=[True, False] * len(_DOMAINS),
    ),
    "odd_rows": Model(
        q=[1, 2, 0],
        A=[[0, 0, 0], [1, 1, 0], [1, -1, 0], [1, 2, 0], [0, 0, 0], [3, 1, 0]],
        row_lower=[-1, -inf, -0.7, -1e9, 0, 0],
        row_upper=[inf, inf, 0.1 + 0.2, 1e-6, 0, inf],
    ),
    "wide_scales": Model(
        [[1e-6, 1e9], [1e9, -1 / 3]], [1e-6, -1e9], A=[[1e-6, 1e9]], row_upper=1e15
    ),
    "quadratic_rows": _dense(
        5,
        4,
        A=[[1, 0, 0, 0, 2], [1, 1, 1, 1, 1], [0, 0, 0, 0, 0], [0, 0, 1, 0, 0]],
        row_lower=[-inf, 1, 0.5, 2],
        integer=[1, 0, 1, 0, 1],
        quadratic_rows={0: np.eye(5), 2: np.eye(5, k=1) * 3, 3: -np.eye(5, k=2) + np.eye(5)},
    ),
    "odd_names": _named(_ODD_NAMES),
    "keywords": _named(_KEYWORDS + [word.upper() for word in _KEYWORDS]),
}


def as_binary_nl(text):
    """The binary form of a text .nl file, in little-endian order."""
    lines = [line.partition("#")[0].split() for line in text.splitlines()]
    lines[5][2] = "1"
    out = ["b" + "\n".join(map(" ".join, lines[:10]))[1:] + "\n"]
    out, segment, has_whole_values = [out[0].encode()], None, False
    for first, *rest in lines[10:]:
        if first[0].isalpha():
            letter, words = first[0], [first[1:], *rest] if first[1:] else []
            segment = segment if letter in "nvo" else letter
            has_whole_values = letter == "S" and not int(words[0]) & 4
            name = words.pop().encode() if letter == "S" else None
            out.append(letter.encode())
            out += [pack("<d", float(x)) if letter == "n" else pack("<i", int(x)) for x in words]
            out += [pack("<i", len(name)), name] if name else []
        elif segment in "rb":
            out += [first.encode(), *(pack("<d", float(x)) for x in rest)]
        else:
            out.append(pack("<i", int(first)))
            out += [pack("<i", int(x)) if has_whole_values else pack("<d", float(x)) for x in rest]
    return b"".join(out)
