"""A polynomial's helpers: how they are chosen, hidden, stored and verified."""

import json
import pickle
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyscipopt
import pytest
from polynomial_files import Case, random_case
from verification_helpers import edited

import qp01conv
from qp01conv import Model, UnsupportedError, UsageError
from qp01conv.core.helper_choice import HelperChoice, commonest_pairs
from qp01conv.core.polynomial import Expansion
from qp01conv.core.quadratisation import quadratic_arguments
from qp01conv.errors import CheckError
from qp01conv.formats.report import fingerprint
from qp01conv.model import reduction_of
from qp01conv.presolve.spellings import products
from qp01conv.verification.reduction import check_reduction

CASE = Case(
    7,
    "min",
    [*random_case(1).objective, (-7, [-1, -2, -3, -4, -5, 6]), (5, [-7, -6, -5, -4, -3])],
    [([(2, [1, 2, 3]), (3, [-4, 5, 6, 7]), (1, [2])], ">=", 1)],
)
BEST = CASE.ranking()[0]
NAMES = [f"x{i + 1}" for i in range(CASE.n)]


@pytest.fixture
def path(run):
    Path("m.opb").write_text(CASE.opb())
    return "m.opb"


def answer(run, *arguments):
    return json.loads(run(*arguments, "--json").stdout)


def solved_by_scip(source, solution):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(source)
    scip.optimize()
    scip.writeBestSol(solution)
    return solution


def one_chain_each(monomials, first_column):
    """The choice of some other release, which shares no helper."""
    factors = []
    splits = {}
    for monomial in sorted(monomials, reverse=True):
        column = monomial[-1]
        for other in monomial[1:-1]:
            factors.append((column, other))
            column = first_column + len(factors) - 1
        splits[monomial] = (column, monomial[0])
    return HelperChoice(tuple(factors), splits)


def test_shared_pairs_get_one_helper_in_any_order_of_the_terms():
    assert commonest_pairs([(0, 1, k) for k in range(2, 9)], 9).factors == ((0, 1),)
    rng = random.Random(0)
    terms = {tuple(rng.sample(range(9), rng.randint(0, 6))): k for k in range(60)}
    models = [Model(dict(x), variable_names=range(9)) for x in (terms, reversed(terms.items()))]
    assert fingerprint(models[0]) == fingerprint(models[1])
    check_reduction(models[0])


def test_dictionary_keys_have_any_length():
    terms = {("a", "b", 3): -2, ("a",): 1, (): 4, ("a", "b"): 0.5, (3, "a", "b", "b"): -1}
    model = Model(terms, A=[[0, 0, 1]], row_upper=1, quadratic_rows={0: {("a", "b", 3): 1}})
    model = pickle.loads(pickle.dumps(model))
    assert model.objective([1, 1, 1]) == model.objective([1, 1, 1, 1]) == 2.5
    assert model.violation([1, 1, 1]).startswith("row c1 is 2")
    solution = qp01conv.solve(model.replace(row_upper=2))
    assert (solution.objective, solution.values[3]) == (2.5, 1)
    assert list(solution.values) == ["a", "b", "3"]


def test_a_copy_changes_only_the_users_part():
    model = Model({("a", "b", "c"): -1, ("c",): 0.5})
    assert qp01conv.solve(model.replace(upper=[0, 1, 1], row_upper=5)).objective == 0
    assert model.replace(sense="max").objective([1, 1, 1]) == -0.5
    with pytest.raises(UnsupportedError, match="b would be no binary"):
        model.replace(upper=[1, 2, 1])


def test_what_is_no_polynomial_in_binaries_is_refused():
    with pytest.raises(UnsupportedError, match=r"a \* b \* w, in which w is continuous"):
        Model({("a", "b", "w"): 1}, integer=[True, True, False])
    with pytest.raises(UsageError, match=r"entry \('a', 'b', 'c'\) of Q is nan"):
        Model({("a", "b", "c"): np.nan})
    with pytest.raises(UnsupportedError, match="the limit is 1,000"):
        Model({tuple(range(1001)): 1})
    with pytest.raises(UnsupportedError, match="pairs of factors"):
        Model({tuple(range(k, k + 900)): 1 for k in range(30)})


def test_arithmetic_keeps_squares_and_drops_higher_powers_of_binaries():
    expansion = Expansion(lambda column: column < 2)
    x, y, w = map(expansion.variable, range(3))
    assert (x * x - w / 2).terms == {(0, 0): 1, (2,): -0.5}
    assert (x**3 * w + (1 - y) * x * y * x).terms == {(0, 2): 1}


def test_no_answer_has_a_helper(run, path):
    found = answer(run, "solve", path, "--solutions", 5, "-o", "best.csv")
    assert [point["objective"] for point in found["solutions"]] == CASE.ranking()[:5]
    assert all(list(point["values"]) == NAMES for point in found["solutions"])
    assert len(Path("best.csv").read_text().splitlines()) == 1 + CASE.n
    for layout in ("best.sol", "best.json"):
        assert "7 variables" in run("solve", path, "-o", layout).stderr
        checked = answer(run, "postsolve", path, layout)
        assert (checked["objective"], list(checked["values"])) == (BEST, NAMES)


@pytest.mark.parametrize("format", ["opb", "pip", "nl"])
def test_scips_solution_of_the_file_itself_is_checked(run, format):
    case = replace(CASE, rows=[])
    Path(name := f"m.{format}").write_text(getattr(case, format)())
    if format == "nl":
        point = min(case.points(), key=case.value)
        Path("m.sol").write_text("\n".join(map(str, ["ok\n\nOptions", 0, 0, 0, 7, 7, *point])))
    else:
        solved_by_scip(name, "m.sol")
    assert answer(run, "postsolve", name, "m.sol")["objective"] == case.ranking()[0]


def test_a_pseudo_boolean_solvers_output_is_a_solution(run, path):
    Path("out").write_text("c a note\no 5\ns SATISFIABLE\nv x1 x2 x3 -x4\nv x5 -x6 x7\n")
    assert answer(run, "postsolve", path, "out")["objective"] == CASE.value([1, 1, 1, 0, 1, 0, 1])
    Path("out").write_text("s UNSATISFIABLE\n")
    assert "unsatisfiable" in run("postsolve", path, "out", status=1).stderr


def test_a_start_needs_no_helpers(path):
    from qp01conv.solving import start_for

    model = qp01conv.read(path)
    point = [1, 1, 1, 0, 1, 0, 1]
    for given in (point, {name: 1 for name, x in zip(NAMES, point, strict=True) if x}):
        assert model.objective(start_for(model, given)) == CASE.value(point)
    assert start_for(model, {"x2": 0})[3:7].tolist() == [0, 1, 1, 1]
    with pytest.raises(CheckError, match="is not feasible: row c1 is 0"):
        start_for(model, [0] * 7)


def test_a_conflict_names_only_the_users_rows(run):
    rows = [([(1, [1, 2, 3])], "=", 1), ([(1, [4])], ">=", 0), ([(1, [1]), (1, [2])], "<=", 1)]
    Path("m.opb").write_text(Case(4, "min", [(1, [2, 3, 4])], rows).opb())
    assert qp01conv.solve("m.opb").conflict == ["c1", "c3"]


def test_only_the_users_rows_are_editable(run, path):
    run("convert", path, "-o", "c.lp", "--report", "r.json", "--editable", "*")
    assert list(json.loads(Path("r.json").read_text())["editable"]) == ["c1"]
    assert "Polynomial" in run("verify", path, "c.lp", "--report", "r.json").stdout


def test_pyomo_solves_a_polynomial_through_an_nl_file(run):
    import pyomo.environ as pyo

    from qp01conv.cli.ampl.reply import reply

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(3), domain=pyo.Binary)
    model.w = pyo.Var(bounds=(0, 5))
    model.all = pyo.Expression(expr=pyo.prod(model.x.values()))
    model.cost = pyo.Objective(expr=(sum(model.x.values()) - 1) ** 3 - 2 * model.all - model.w)
    model.cap = pyo.Constraint(expr=model.w - 9 * model.all <= 1)
    model.write("m.nl")
    reply("m", ["outlev=0"], {"-AMPL"}, "qp01conv", 0.0)
    assert answer(run, "postsolve", "m.nl", "m.sol")["objective"] == pytest.approx(-2)


def test_files_of_a_release_with_other_helpers_still_open(run, path, monkeypatch, deep_tree):
    case = replace(CASE, rows=[([(1, [1]), (1, [2])], ">=", 1)])
    best = case.ranking()[0]
    Path(path).write_text(case.opb())
    with monkeypatch.context() as other_release:
        other_release.setattr("qp01conv.core.quadratisation.commonest_pairs", one_chain_each)
        theirs = qp01conv.read(path)
        run("convert", path, "-o", "c.lp", "--report", "r.json")
        run("solve", path, "--proof", "p", "--checkpoint", "c.json")
    assert theirs.num_variables > qp01conv.read(path).num_variables
    run("verify", path, "c.lp", "--report", "r.json")
    checked = answer(run, "postsolve", path, solved_by_scip("c.lp", "c.sol"), "--report", "r.json")
    assert (checked["objective"], list(checked["values"])) == (best, NAMES)
    assert qp01conv.verify(path, proof="p").objective == best
    resumed = qp01conv.solve(path, checkpoint="c.json", start=[1] * 7)
    assert (resumed.status, resumed.objective) == ("optimal", best)


def test_a_report_fits_its_polynomial_in_any_order_and_no_other(run):
    terms = ["+3 a b c d", "-4 b c e", "+2 ~a ~b ~c ~d ~e", "-1 a"]
    Path("m.opb").write_text(f"min: {' '.join(terms)};")
    run("convert", "m.opb", "-o", "c.lp", "--report", "r.json")
    Path("m.opb").write_text(f"min: {' '.join(terms[1:] + terms[:1])};")
    run("verify", "m.opb", "c.lp", "--report", "r.json")
    for other in ("-4 b d e", "-5 b c e"):
        Path("other.opb").write_text(Path("m.opb").read_text().replace("-4 b c e", other))
        refused = run("verify", "other.opb", "c.lp", "--report", "r.json", status=1)
        assert "another model" in refused.stderr


@pytest.mark.parametrize("key", ["variables", "complements", "helpers", "products"])
@pytest.mark.parametrize("value", ["", "0 0", "1", "-1 2", "9 99", "x", None, ["x1"]])
def test_a_damaged_record_is_refused(run, path, key, value):
    from qp01conv.formats.reduction_record import as_recorded, reduction_record

    model = qp01conv.read(path)
    stored = reduction_record(model)
    stored["polynomial"][key] = value
    try:
        assert as_recorded(model, stored) is model
    except CheckError as error:
        assert "damaged" in str(error)


def test_verify_finds_any_fault_of_the_reduction(path):
    model = qp01conv.read(path)
    reduction = reduction_of(model)
    helper = reduction.first_helper
    last_row = model.num_rows - 1
    first_factor = reduction.choice.factors[-1][0]

    def moved(field, index, step):
        return edited(model, field, index, lambda value: value + step)

    faults = [
        moved("q", helper, 1),
        moved("q", 0, 1),
        moved("Q", (0, helper), 1e-9),
        moved("Q", (0, 1), 1),
        moved("A", (0, helper), 1),
        moved("A", (last_row, first_factor), -1),
        moved("A", (1, 7), 1),
        moved("row_upper", last_row, 1),
        moved("row_lower", 0, 1),
        moved("upper", helper, -1),
        model.replace(quadratic_rows={}),
        model.replace(quadratic_rows={**model.quadratic_rows, last_row: model.Q}),
    ]
    for faulty in faults:
        with pytest.raises(CheckError, match="does not match the polynomial"):
            check_reduction(faulty.replace(_reduction=reduction))


def test_verify_does_not_trust_the_choice_of_helpers():
    reduction = reduction_of(Model({("a", "b", "c"): -1, ("d",): 1}))
    wrong = replace(reduction, choice=HelperChoice(((0, 3),), reduction.choice.splits))
    model = Model(**quadratic_arguments(wrong))
    with pytest.raises(CheckError, match="the objective has other products"):
        qp01conv.verify(model, qp01conv.reformulate(model))


def test_a_helper_that_is_spelled_out_among_implied_rows_is_verified(run, monkeypatch):
    # Presolve now keeps such a helper, but stored reports have it spelled out.
    monkeypatch.setattr(products, "_is_in_a_gate", lambda model: False)
    terms = (
        "+3 ~x7 ~x4 ~x2 +5 ~x3 -2 ~x3 ~x6 x8 ~x2 ~x1 -6 ~x7 x6 -2 ~x3 ~x4 ~x2 ~x5 ~x8 -6 ~x2 "
        "-2 ~x4 ~x1 ~x7 x3 -7 ~x3 +4 ~x5 -4 ~x4 -6 ~x6 ~x8 ~x1 ~x7 ~x2 -9 ~x7 ~x2 x6 ~x3 -9 ~x8 "
        "-5 ~x4 ~x3 ~x8 ~x1"
    )
    rows = "-2 ~x2 +4 x4 -3 ~x8 -7 ~x4 +2 ~x5 >= -2 ;\n-6 ~x7 -9 ~x6 +4 ~x2 -4 ~x5 -5 ~x2 >= -2 ;"
    Path("m.opb").write_text(f"min: {terms} ;\n{rows}\n")
    run("convert", "m.opb", "-o", "c.lp", "--reduce", "--report", "r.json")
    assert "1 variable spelled out" in run("verify", "m.opb", "c.lp", "--report", "r.json").stdout
