from math import inf

import numpy as np
import pytest
from format_models import assert_same, read_string

from qp01conv.errors import ReadError, UnsupportedError
from qp01conv.formats import lp_grammar

PLAIN = """Minimize
 obj: 2 x - 3 y + [ 4 x ^2 - 6 x * y ] / 2 + 5
Subject To
 c1: x + 2 y <= 3
 c2: - x + y >= -1
Bounds
 0 <= y <= 4
Binaries
 x
Generals
 y
End
"""


@pytest.fixture
def lp(tmp_path):
    return lambda text: read_string(tmp_path, text, "model.lp")


def changed(old, new):
    assert old in PLAIN
    return PLAIN.replace(old, new, 1)


def test_plain_file(lp):
    model = lp(PLAIN)
    assert (model.sense, model.constant, model.q.tolist()) == ("min", 5, [2, -3])
    assert model.Q.toarray().tolist() == [[2, -1.5], [-1.5, 0]]
    assert model.A.toarray().tolist() == [[1, 2], [-1, 1]]
    assert (model.row_lower.tolist(), model.row_upper.tolist()) == ([-inf, -1], [3, inf])
    assert (model.upper.tolist(), model.integer.tolist()) == ([1, 4], [True, True])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("Minimize\n obj:", new) for new in ("min", "MINIMISE obj :", "\n\n  Minimum\n")],
        *[("Subject To\n", new) for new in ("st ", "S.T.\n", "such  that\n", "subject to:\n")],
        *[("x ^2", new) for new in ("x^2", "x ^ 2", "x * x", "x*x", "x\n^\n2", "x^2.0", "x x")],
        *[("] / 2", new) for new in ("]/2", "]\n/2", "] /\n 2.0", "] / 2 + [ ] / 2")],
        *[("2 x", new) for new in ("2x", "+2 x", "x + x", ".2e1 x", "20E-1x", "2.\nx", "2\tx")],
        *[("<= 3", new) for new in ("< 3", "=< 3", "<=3", "\n<=\n+ 3", "+ 0 <= 3", "<= 3 \\ End")],
        *[(">= -1", new) for new in ("> -1", "=> - 1")],
        *[("0 <= y <= 4", new) for new in ("y <= 4", "4 >= y >= 0", "y<=4\n x <= 5", "4>y y>0")],
        ("- 6 x * y", "- 2 x * y - 4 y * x"),
        ("+ [ 4 x ^2 - 6 x * y ] / 2", "- [ 6 x * y ] / 2 + [4 x ^2] / 2"),
        ("2 x - 3 y + [ 4 x ^2 - 6 x * y ] / 2 + 5", "2x-3y+[4x^2-6x*y]/2+5"),
        ("2 x - 3 y", "-1 + 2 x + 1 - 3 y"),
        ("c1: x", "x"),
        ("3\n c2:", "3 c2:"),
        (" c2:", "Lazy Constraints\n c2:"),
        ("Binaries\n x\nGenerals", "BIN x\nbinary\ngen"),
        ("Generals", "Integers"),
        ("End\n", "semi\nSOS\nend"),
    ],
)
def test_other_spellings_mean_the_same(lp, old, new):
    assert_same(lp(changed(old, new)), lp(PLAIN))


@pytest.mark.parametrize(
    "name",
    [
        "e1",
        "y[1,2]",
        "y[a-b][3]",
        "a!\"#$%&(),.;?@_'{}~",
        "größe",
        "info",
        "st1",
        "end",
        "bin",
        "y1e",
    ],
)
@pytest.mark.parametrize("tight", [False, True])
def test_names(lp, name, tight):
    text = "min\n 2 x - 3 @ + [ 2 x * @ ] / 2\nst\n x + @ + 2 x <= 3\nbounds\n @ <= 4\nEnd"
    text = text.replace(" ", "").replace("-3", "-3 ") if tight else text
    model = lp(text.replace("@", name))
    assert model.variable_names == ("x", name)
    assert (model.objective([2, 3]), model.activities([2, 3])[0], model.upper[1]) == (1, 9, 4)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("", (0, inf)),
        ("x Free", (-inf, inf)),
        ("x <= -2", (0, -2)),
        ("x = 3", (3, 3)),
        ("-INF <= x <= +Infinity", (-inf, inf)),
        ("x >= -1e30\n x <= 1e20", (-inf, inf)),
        ("inf >= x >= 2", (2, inf)),
        ("Generals\n x", (0, inf)),
        ("x >= 1\nBinaries\n x", (1, 1)),
        ("x <= 0\nBinaries\n x", (0, 0)),
    ],
)
def test_bounds(lp, bounds, expected):
    model = lp(f"max x\nBounds\n {bounds}\nEnd")
    assert (model.lower[0], model.upper[0]) == expected


def test_ranged_empty_quadratic_and_repeated_rows(lp):
    model = lp(
        "min\nst\n r: 2 <= x + y <= 3\n r: >= -1\n [ x * y ] - y = 4\n c3: x <= inf\nbin z\nend"
    )
    assert model.variable_names == ("x", "y", "z")
    assert model.row_names == ("r", "r_2", "c3_2", "c3")
    assert model.row_lower.tolist() == [2, -1, 4, -inf]
    assert model.row_upper.tolist() == [3, inf, 4, inf]
    assert model.activities([2, 3, 0]).tolist() == [5, 0, 3, 2]


@pytest.mark.parametrize("blank", [" ", ""])
def test_sums_longer_than_a_run(lp, blank):
    n = 9000
    terms = "".join(f"{blank}-{blank}{k}{blank}x{k}" for k in range(n))
    products = "".join(f"{blank}+{blank}2{blank}x{k}{blank}*{blank}x0" for k in range(n))
    rows = "".join(f" x{k} <= {k}\n" for k in range(200))
    model = lp(f"min {terms} - [{products}]/2\nst\n a: x1 = 1\n{terms} = 1\n{rows}end")
    ones = np.ones(n)
    assert model.q.tolist() == [-k for k in range(n)]
    assert model.objective(ones) == model.q.sum() - n
    assert model.activities(ones).tolist() == [1, model.q.sum()] + [1] * 200
    assert model.row_upper[2:].tolist() == list(range(200))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("] / 2", "]", r"line 2.*write \] / 2"),
        ("] / 2", "] / 4", "line 2.*found '/ 4"),
        ("c1: x", "c1: [ x ^2 ] / 2 + x", "line 4.*halve the coefficients"),
        ("2 y <=", "2 y + 1 <=", "line 4.*move it to the right"),
        ("<= 3", "<= 3 y\n + x <= 2", "line 4.*only a number on the right"),
        ("<= 3", "<= y", "line 5.*expected"),
        ("x + 2 y", "x 2 y", r"line 4.*expected \+ or - before '2'"),
        ("2 y", "2 * y", r"line 4.*found '\* y"),
        ("2 y", "1,5 y", "line 4.*expected"),
        ("2 y", "1e999 y", "line 4.*1e999 is too large"),
        ("2 y", "inf y", "line 4.*inf is not a finite"),
        ("2 y", "1e308 y + 1e308 y", "too large"),
        ("+ 5", "+ nan", "line 2.*expected a finite number"),
        ("+ 5", "+ 1e999", "line 2.*too large"),
        ("- x + y", "\u2212x + y", "line 5.*plain minus"),
        ("x ^2", "x ^3", "line 2.*expected a product"),
        ("x ^2", "x", "line 2.*expected a product"),
        ("x * y", "x * y * y", "line 2.*expected"),
        ("0 <= y <= 4", "0 <= y >= 4", "line 7.*expected a bound"),
        ("0 <= y <= 4", "y <=", "line 7.*a bound such as"),
        ("Generals\n y", "Integers\n z", "line 10.*Binaries or Generals"),
        ("x\nGenerals", "x Generals", "line 9.*must start its line"),
        ("= -1\nBounds", "= -1\n x + gen <= 1\ngen\n y\nBounds", "rename the variable"),
        ("Minimize", "Minimal", "line 1.*Minimize or Maximize"),
        ("End\n", "", "line 11.*cut off; expected End"),
        ("End\n", "End\n z", "line 13.*nothing after End"),
    ],
)
def test_bad_or_ambiguous_text_is_refused(lp, old, new, message):
    with pytest.raises(ReadError, match=f"model.lp.*{message}"):
        lp(changed(old, new))


@pytest.mark.parametrize(
    ("old", "new", "feature"),
    [
        ("End", "SOS\n s1: S1:: x:1 y:2\nEnd", "SOS"),
        ("End", "Semi-Continuous\n y\nEnd", "semi-continuous"),
        ("End", "s.c.\n y\nEnd", "semi-continuous"),
        ("End", "General Constraints\n g: y = MAX ( x , 1 )\nEnd", "general constraints"),
        ("Bounds", "User Cuts\n x <= 1\nBounds", "user cuts"),
        ("Bounds", " i: x = 1 -> y <= 0\nBounds", "indicator"),
        ("Bounds", " i: x = 1\n -> y <= 0\nBounds", "indicator"),
        ("Minimize", "Minimize multi-objectives", "multiple objectives"),
    ],
)
def test_features_that_a_model_cannot_hold_are_refused_by_name(lp, old, new, feature):
    with pytest.raises(UnsupportedError, match=feature):
        lp(changed(old, new))


def test_every_cut_is_an_error(lp):
    for length in range(len(PLAIN) - 1):
        with pytest.raises(ReadError):
            lp(PLAIN[:length])


@pytest.mark.parametrize("saved", ["intact", "damaged", "unwritable"])
def test_the_saved_parser_is_only_a_shortcut(lp, tmp_path, monkeypatch, saved):
    expected, folder = lp(PLAIN), tmp_path / "cache"
    monkeypatch.setattr(lp_grammar, "cache_from_source", lambda _: folder / "bytecode")
    if saved == "unwritable":
        folder.touch()
    for _ in range(2):
        lp_grammar._parser.cache_clear()
        assert_same(lp(PLAIN), expected)
        with pytest.raises(ReadError, match="expected a product"):
            lp(changed("x ^2", "x ^3"))
        if saved == "damaged":
            (path,) = folder.iterdir()
            path.write_bytes(path.read_bytes()[:500])
