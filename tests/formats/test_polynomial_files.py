"""OPB, PIP, and products of binaries in .nl."""

import numpy as np
import pyscipopt
import pytest
from format_models import read_string
from polynomial_files import Case, random_case

import qp01conv
from qp01conv.errors import ModelWarning, ReadError, UnsupportedError
from qp01conv.formats.report import fingerprint
from qp01conv.model import reduction_of

BINARIES = "\nbinary\n x y z\nend\n"


@pytest.fixture
def opened(tmp_path):
    return lambda text, name: read_string(tmp_path, text, name)


def assert_means(model, case):
    assert model.sense == case.sense
    for point in case.points():
        assert model.objective(point) == case.value(point)
        assert (model.violation(point) is None) == case.allows(point)


def scip_value(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal()


@pytest.mark.parametrize("format", ["opb", "pip", "nl"])
@pytest.mark.parametrize("seed", range(3))
def test_a_file_means_its_polynomial_here_and_in_scip(opened, tmp_path, format, seed):
    case = random_case(seed, n=6)
    text = getattr(case, format)()
    model = opened(text, f"m.{format}")
    assert_means(model, case)
    assert fingerprint(opened(text, "unnamed")) == fingerprint(model)
    if format == "opb":  # SCIP 10 can crash, or answer wrongly, with products in an OPB file's rows
        case.rows.clear()
        opened(case.opb(), "m.opb")
    assert scip_value(tmp_path / f"m.{format}") == pytest.approx(case.ranking()[0])


def test_a_long_product_of_negations_is_not_multiplied_out(opened):
    case = Case(6, "max", [(3, [-1, -2, -3, -4, -5, 6])], [([(1, [-2, -3, -4, -5, -6])], "=", 0)])
    assert_means(opened(case.opb(), "m.opb"), case)
    clause = Case(60, "min", [(-1, range(-60, 0))], [])
    assert opened(clause.opb(), "m.opb").num_variables < 180


@pytest.mark.parametrize(
    "text",
    [
        "min: +2 x1 x2 x3 -1 x1 ;\n+1 x1 +1 x2 >= 1 ;",
        "min:+2*x1*x2*x3 -1*x1;\n+1 * x1 +1 * x2 >= +1;",
        "* a note\nMinimize: 2 x3 x2 x1 x1\n* a note\n - x1; * a note\nc1: x1 + x2 \u2265 1;",
        "min: 2.0 x1 x2 x3 + 1 ~x1 - 1 + 5 x2 ~x2; @c1 1e0 x1 1 x2 => 1;",
        "* Obj. scale : -0.5\n* Obj. offset : 4\nmax: -4 x1 x2 x3 +2 x1 -4 ;\nx1 + x2 >= 1;",
    ],
)
def test_the_variants_of_opb_read_alike(opened, text):
    objective = [(2, [1, 2, 3]), (-1, [1])]
    assert_means(
        opened(text, "m.opb"), Case(3, "min", objective, [([(1, [1]), (1, [2])], ">=", 1)])
    )


def test_opb_variables_go_by_their_numbers_with_all_that_are_declared(opened):
    assert opened("min: 1 x10 1 x9 ;", "m.opb").variable_names == ("x9", "x10")
    assert opened("min: 1 b 1 a[1] ;", "m.opb").variable_names == ("b", "a[1]")
    with pytest.warns(ModelWarning, match="declares 2 rows, but there are 1"):
        model = opened("* #variable= 3 #constraint= 2\n+1 x2 >= 1 ;", "m.opb")
    assert model.variable_names == ("x1", "x2", "x3")
    with pytest.warns(ModelWarning, match="declares 2 variables, but there are 3"):
        opened("* #variable= 2\nmin: +1 x1 +1 x2 -1 x1x2 ;", "m.opb")


@pytest.mark.parametrize("format", ["opb", "pip"])
def test_what_scip_writes_is_read(tmp_path, format):
    scip = pyscipopt.Model()
    x = [scip.addVar(f"x{i + 1}", vtype="B", obj=cost) for i, cost in enumerate([-0.5, 1, -1, 4])]
    scip.addConsAnd(x[:3], x[3])
    scip.addCons((x[0] + x[1] <= 3) >= 1)
    scip.addObjoffset(2.5)
    scip.setMaximize()
    scip.writeProblem(str(tmp_path / f"m.{format}"), verbose=False)
    assert qp01conv.solve(tmp_path / f"m.{format}").objective == 6


@pytest.mark.parametrize("relation", [">=", "<=", "="])
@pytest.mark.parametrize("side", [3 * 10**30, 3 * 10**30 + 1, 3 * 10**30 - 1, 10**40, -(10**40)])
def test_huge_whole_numbers_keep_their_meaning(opened, relation, side):
    row = [(10**30, [1]), (2 * 10**30, [2, 3, -1]), (3 * 10**30, [3])]
    case = Case(3, "min", [(2**60, [1, 2, 3]), (-(2**61), [2])], [(row, relation, side)])
    assert_means(opened(case.opb(), "m.opb"), case)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("side", [-(10**40), 0, 3, 5, 8])
def test_a_huge_coefficient_that_meets_its_row_alone_is_lowered(opened, sign, side):
    row = [(10**30 + 1, [1, 2, 3]), (10**25, [-4]), (4, [2]), (3, [3]), (-2, [1])]
    row = [(sign * value, literals) for value, literals in row]
    case = Case(4, "min", [], [(row, ">=" if sign > 0 else "<=", sign * side)])
    assert_means(opened(case.opb(), "m.opb"), case)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        (f"+1 x1 >= 0;\n+{2**53} x1 +1 x2 = 1;", UnsupportedError, "line 2.*row's.*54 bits"),
        (f"min: +{2**53 + 1} x1 ;", UnsupportedError, "objective's coefficients"),
        (f"min: +{'9' * 5000} x1 ;", UnsupportedError, "too large for a number"),
        ("min: 1 " + " ".join(f"x{i}" for i in range(1001)), UnsupportedError, "1,000 factors"),
        ("* #variable= 9999999999\nmin: 1 x1;", UnsupportedError, "the limit is 5,000,000"),
        ("soft: 8 ;\n[2] +1 x1 >= 1 ;", UnsupportedError, "soft constraints"),
        ("+1 x1 != 1 ;", UnsupportedError, "!= is not supported"),
        ("min: 1 x1 ;\nmax: 1 x2 ;", UnsupportedError, "multiple objectives"),
        ("+1 x1 > 0 ;", ReadError, "strict"),
        ("min: +1 x1\n+1 x2 >= 1 ;", ReadError, "line 2.*the ; that ends the objective"),
        ("+1 x1 >= 1\n+1 x2 >= 1 ;", ReadError, "the ; that ends the row"),
        ("min: +1 x1 +2 x2", ReadError, "cut off"),
        ("min: +1 x1 * its cost\n+1 x2 ;", ReadError, "a comment must start its line"),
        ("min: +3 -x1 ;", ReadError, "written ~x1"),
        ("min: +1 000 x1 ;", ReadError, "a variable after the coefficient"),
        ("+1 x1 +2 >= 3 ;", ReadError, "constant belongs on its right side"),
        ("min: nan x1 ;", ReadError, "found 'nan'"),
        ("min: +1 x1,x2 ;", ReadError, "found ','"),
        ("min: +1 x1^2 ;", ReadError, r"found '\^'"),
    ],
)
def test_opb_refusals(opened, text, kind, message):
    with pytest.raises(kind, match=message):
        opened(text, "m.opb")


def test_pip_has_other_variables_beside_the_polynomial(opened, tmp_path):
    text = (
        "\\ Problem name: mixed\nMAXIMIZE\n obj: 4 x y^2 z - w^2 + 3w + x * k + 1\nSubject To\n"
        " first: x y z + k <= 4.5\n w + -2 y z < 1\nBounds\n w free\n 5 >= k >= -1\n"
        "Generals\n k" + BINARIES
    )
    model = opened(text.replace("+ -2", "- 2"), "m.pip")
    assert (model.name, model.row_names[:2]) == ("mixed", ("first", "c2"))
    assert qp01conv.solve(model).objective == pytest.approx(10.25)
    assert scip_value(tmp_path / "m.pip") == pytest.approx(10.25, rel=1e-4)
    assert fingerprint(opened(text, "m.pip")) == fingerprint(model)


def test_a_quadratic_pip_file_is_the_model_of_its_lp_file(opened):
    model = opened("min\n x^2 + 2 x y + z\nst\n x + y + z >= 1" + BINARIES, "m.pip")
    same = opened("min\n [ 2 x^2 + 4 x * y ] / 2 + z\nst\n x + y + z >= 1" + BINARIES, "m.lp")
    assert reduction_of(model) is None
    assert fingerprint(model) == fingerprint(same)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("min\n x y z\nst\n cap: x y w <= 1", UnsupportedError, "row cap.*w is continuous"),
        ("min\n x y z + k^3\ngeneral\n k", UnsupportedError, "k is a general integer"),
        ("min\n x y z^0.5", UnsupportedError, "line 2.*exponent 0.5"),
        ("min\n x y z^-1", UnsupportedError, "exponent -1"),
        ("min\n x y z^1e999", UnsupportedError, "1,000 factors"),
        ("min\n x y z\nsos\n", UnsupportedError, "no section sos"),
        ("min\n x(y + z)", ReadError, "no brackets"),
        ("min\n z + [ 2 x * y ] / 2", ReadError, "no brackets"),
        ("min\n x y 2 z", ReadError, "before the number"),
        ("min\n x y z + nan x", ReadError, "finite coefficient"),
        ("min\n x y z\nst\n x <= 2 y + z >= 1", ReadError, "only a number on the right"),
        ("min\n x y z + 2 bin", ReadError, "must start its line"),
        ("min\n x y z + k\ngeneral\n k\nbinarys\n x", ReadError, "found 'binarys'"),
        ("min\n x y z\nbounds\n 0 <= x >= 1", ReadError, "a bound such as"),
    ],
)
def test_pip_refusals(opened, text, kind, message):
    with pytest.raises(kind, match=message):
        opened(text + BINARIES, "m.pip")


def test_other_formats_are_not_taken_for_polynomials(opened):
    with pytest.raises(ReadError, match=r"expected \+ or -"):
        opened("min\n x + y z\nst\n x >= 0" + BINARIES, "lost_sign")
    with pytest.raises(ReadError, match="--from pip"):
        opened("min\n x y z" + BINARIES, "m.lp")
    with pytest.raises(ReadError):
        opened("max: 3x + 2y;\nc1: x + y <= 4;\n", "lp_solve")


def with_nl_objective(n, tree, upper=1, integers=None):
    text = Case(n, "min", [], []).nl().replace("o54\n2\nn0\nn0", tree.replace(" ", "\n"))
    if integers is not None:
        text = text.replace(f"0 0 {n} 0 0", f"0 0 {integers} 0 0")
    return text.replace("\n0 0 1", f"\n0 0 {upper}")


def test_nl_powers_of_sums_are_multiplied_out(opened):
    model = opened(with_nl_objective(3, "o5 o54 4 v0 v1 v2 n-1 n5"), "m.nl")
    points = np.indices((2, 2, 2)).reshape(3, -1).T
    assert [model.objective(x) for x in points] == [(x.sum() - 1) ** 5 for x in points]


@pytest.mark.parametrize(
    ("tree", "domain", "message"),
    [
        ("o5 v0 n3", {"upper": 2}, "x1 is a general integer"),
        ("o2 v0 o2 v0 v1", {"integers": 2}, "x1 is continuous"),
        ("o5 v0 n2.5", {}, "this power is not a polynomial"),
        ("o5 v0 v1", {}, "this power is not a polynomial"),
        ("o5 v0 n1e9", {}, "the limit for an exponent"),
    ],
)
def test_nl_refusals(opened, tree, domain, message):
    with pytest.raises(UnsupportedError, match=message):
        opened(with_nl_objective(3, tree, **domain), "m.nl")


def test_a_huge_expansion_is_refused_before_it_is_made(opened):
    total = " ".join(f"v{i}" for i in range(200))
    with pytest.raises(UnsupportedError, match=r"line \d+.*10,000,000 factors"):
        opened(with_nl_objective(200, f"o5 o54 200 {total} n8"), "m.nl")
