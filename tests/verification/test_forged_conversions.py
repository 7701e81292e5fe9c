"""Converted models and reports that make a false claim. Each gets in by another way."""

import json
from pathlib import Path

import numpy as np
import pytest
from forged_records import lp, records, rewriting, rewritten, spelling
from textbook_spellings import glover_woolsey, spelled

import qp01conv
from qp01conv import Model, generators
from qp01conv.core.conditions import Sos
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report, fingerprint, presolve_report
from qp01conv.options import Options
from qp01conv.presolve.chain import presolve
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error

FORGERIES = {}


def forgery(complaint):
    """For a function that returns an original, a converted model and a report."""

    def register(make):
        FORGERIES[make.__name__] = make, complaint
        return make

    return register


ONE = "one: a + b + c = 1"
COSTS = "a + 50 b + 100 c"


# Added variables and their rows


@forgery("added variable y has the upper bound")
def fixed_variable_that_is_a_row():
    converted = lp(COSTS, f"{ONE}; cut: y - a - b = 1e7", "y = 1e7")
    return lp(COSTS, ONE), converted, Report()


@forgery("added variable y has the upper bound")
def bound_passed_beside_a_large_term():
    rows = "r: 0.3333333 a + 0.1234567 b + c <= 2"
    converted = lp("- a - c", f"{rows}; cut: y - a - 1e7 c = 0", "y <= 1e7")
    return lp("- a - c", rows), converted, Report()


@forgery("added variable y has the upper bound")
def hinge_that_passes_its_bound():
    names = [f"x{i}" for i in range(9)]
    total, binaries = " - ".join(["", *names]), " ".join(["a", *names])
    converted = lp(f"- a {total}", f"cut: y - 2e7 a {total} >= -1e7", "y <= 10000001", binaries)
    return lp(f"- a {total}", binaries=binaries), converted, Report()


@forgery("ties together several")
def joint_row_with_terms_that_cancel():
    rows = "p: u - b = 0; q: v - b = 0; cut: 1e15 u - 1e15 v + a <= 0"
    return lp("- a + b + c"), lp("- a + b + c", rows), Report()


@forgery("row r")
def quadratic_row_rounded_away():
    rows = "m: w - a - b >= -1; m1: w - a <= 0; m2: w - b <= 0; p: u - c = 0; q: v - c = 0"
    rows += "; s: t - c = 0; r: w + 1e25 u + t - 1e25 v <= 0"
    converted = lp("- a - b - c + 0 u + 0 t + 0 v", rows)
    return lp("- a - b - c", "r: [ a * b ] <= 0"), converted, Report()


@forgery("objectives differ")
def slope_of_a_wide_variable_hidden():
    parts = "-1e9 <= w <= 1e9", "a", "Generals; w"
    original = lp("0.0001234567 w + 1000.1234567 a", "", *parts)
    objective = "99999999999.9999 w + 1000.1234567 a - 100000000000 y"
    converted = lp(objective, "p: y - w = 0", f"y free; {parts[0]}", *parts[1:])
    return original, converted, Report()


@forgery("not convex")
def concave_square_beside_a_huge_one():
    original = lp("a + b + c - 2 x + [ - 2 x ^2 ] / 2", bounds="x <= 1")
    objective = "a + b + c - 2 x + [ - 2 x ^2 + 2 x * t + 2e12 t ^2 ] / 2"
    return original, lp(objective, bounds="x <= 1; t = 0"), Report()


@forgery("row c1 has the limits")
def side_moved_beside_a_huge_one():
    original = Model(q=[1.0], A=[[1.0]], row_lower=1, row_upper=1e16, upper=100, integer=False)
    return original, original.replace(row_lower=20), Report()


# Bounds


@forgery("proves only")
def bound_that_keeps_the_error():
    original = lp("a + b + c", "r: 0.1234567 a + b + c >= 1")
    return original, original.replace(constant=0.4), Report(bound=1.39)


@forgery("proves only")
def bound_within_the_rounding_of_large_costs():
    original = lp("a + 1e13 b + c", "r: a + b + c >= 1")
    return original, original, Report(bound=1.4)


@forgery("wider than the original's")
def implied_bounds_that_are_wider():
    original = lp("a + b + c - x", bounds="x <= 1")
    converted = lp("a + b + c - x", bounds="x <= 5")
    return original, converted, records(implied_bounds={"x": [0, 5]})


@forgery("by more than the original lacks")
def repair_of_a_convex_square():
    original = lp("a + b + c + [ 2 x ^2 ] / 2", bounds="-1024 <= x <= 1024")
    converted = original.replace(Q=original.Q * (1 + 2**-11), constant=-512)
    repair = [{"row": None, "variables": ["x"], "share": 2**-11}]
    return original, converted, records(convex_repair=repair)


def repair_of_x_and_y(products):
    original = lp(f"a + b + c + [ {products} ] / 2", bounds="-1 <= x <= 1; -1 <= y <= 1; z <= 1")
    is_raised = np.isin(original.variable_names, ["x", "y"])
    converted = original.replace(Q=original.Q + np.diag(is_raised / 2**11), constant=-(2**-10))
    repair = [{"row": None, "variables": ["x", "y"], "share": 2**-11}]
    return original, converted, records(convex_repair=repair)


@forgery("neither convex nor concave")
def repair_that_is_not_enough():
    return repair_of_x_and_y("2 x ^2 + 20 x * y + 2 y ^2")


@forgery("neither convex nor concave")
def repair_of_part_of_a_block():
    return repair_of_x_and_y("2 x ^2 + 4.001 x * y + 2 y ^2 + 20 y * z")


# Conditions


@forgery("SOS s")
def two_conditions_with_one_name():
    sets = [Sos("s", names, 1, (1.0, 2.0)) for names in (("x1", "x2"), ("x2", "x3"))]
    original = Model(q=[-1, -1, 1], integer=False, conditions=sets)
    return original, original.replace(conditions=sets[1:]), Report()


@forgery("renames x1")
def condition_on_an_added_namesake():
    sets = [Sos("s", ("x1", "x2"), 1, (1.0, 2.0))]
    original = Model(q=[-1, -1], integer=False, conditions=sets)
    names = "u", "x2", "x1"
    converted = Model(
        q=[-1, -1, 0], upper=[1, 1, 0], integer=False, variable_names=names, conditions=sets
    )
    return original, converted, Report(renamed_variables={"x1": "u"})


@forgery("do not say what the indicator")
def indicator_moved_by_a_huge_big_m():
    original = lp("- 99 a - x", "i: a = 1 -> x <= 3", "x <= 100", "a")
    converted = lp("- 99 a - x", "r: x + 1e15 a <= 1000000000000008", "x <= 100", "a")
    return original, converted, rewritten("indicator i", "r")


@forgery("do not say what the indicator")
def cut_among_the_rows_of_an_indicator():
    objective, rows = "- a - b + c - x", "r: x + 7 a <= 10; cut: 1e15 b - 1e15 c <= 999999999999999"
    original = lp(objective, "i: a = 1 -> x <= 3", "x <= 10")
    return original, lp(objective, rows, "x <= 10"), rewritten("indicator i", "r", "cut")


@forgery("do not say what the semi-continuous")
def semi_continuous_variable_off_at_its_implied_bound():
    original = lp("x + a", "r: x >= 2", "5 <= x <= 10", "a", "Semi-continuous; x")
    rows = "r: x >= 2; low: x - 3.5 on >= 1.5; high: x - 8.5 on <= 1.5"
    converted = lp("x + a", rows, "1.5 <= x <= 10", "a on")
    entry = {"condition": "semi-continuous variable x", "binary": "on", "rows": ["low", "high"]}
    return original, converted, records(implied_bounds={"x": [1.5, 10]}, conditions=[entry])


# Integers


@forgery("each of its values in bits")
def spare_bits_that_drown_the_objective():
    original = Model(Q=[[1.0]], q=[-3], upper=3)
    weights = 2.0 ** np.arange(31)
    start = -(2.0**30)
    # The slope of x is -5 in place of -3.
    converted = Model(
        Q=np.pad(np.outer(weights, weights), (1, 0)),
        q=np.r_[0, (2 * start - 5) * weights],
        constant=start**2 - 5 * start,
        A=[np.r_[1, -weights]],
        row_lower=start,
        row_upper=start,
        upper=np.r_[3, np.ones(31)],
    )
    return original, converted, Report()


# Penalties


def penalties(squares, proof=(), grid=0, point=None):
    """A square is its terms, its weight, its root and its row."""
    entries = [
        {"terms": terms, "weight": weight, "roots": [root, root], "excess": [0, 0], "row": row}
        for terms, weight, root, row in squares
    ]
    record = {"slack": [], "units": [], "grid": grid, "tie": 0, "point": point, "proof": [*proof]}
    return records(penalties={"squares": entries, **record})


def claim(argument, square=0, **more):
    return {"argument": argument, "partitions": [], "limits": [[square, 0, 0]], **more}


@forgery("multipliers should be a list")
def penalty_whose_multipliers_broadcast():
    multipliers = np.zeros((0, 1))
    report = penalties([({"c": 1}, 1, 1, "p")], [claim("bound", multipliers=multipliers)], 1, ["c"])
    return lp(COSTS, ONE), lp(COSTS, f"{ONE}; p: c = 1"), report


@forgery("objectives differ")
def penalty_that_rounds_a_cost_away():
    squares = [({"c": 1}, 1, 0, "p"), ({"a": 1}, 2.0**80, 0, None)]
    report = penalties(squares, [claim("flips")])
    return lp("- 9 a + b + 5 c"), lp("0 a + b + 4 c", "p: c = 0"), report


@forgery("change the objective")
def penalty_that_drops_the_cost_of_a_wide_integer():
    parts = "x <= 1e15", "a b c", "Generals; x"
    report = penalties([({"c": 1}, 1, 0, "p")], [claim("flips")], grid=1)
    converted = lp("a + b + 4 c + 0 x", "p: c = 0", *parts)
    return lp("a + b + 5 c - 1e-13 x", "", *parts), converted, report


@forgery("objectives differ|penalties change the objective")
def penalty_that_widens_the_limit():
    """The weight leaves the presolved model huge coefficients, and no step."""
    weight, units = 2.0**43 + 0.3, ["u", "v", "w"]
    report = penalties([({"a": 1, "b": 1, "c": 1}, weight, 1, "p")])
    report.content["penalties"]["squares"][0]["excess"] = [2, 1]
    report.content["penalties"]["units"] = units
    objective = f"2 a + b + 3 c + {weight!r} u + {3 * weight!r} v + {weight!r} w"
    converted = lp(objective, f"{ONE}; p: a + b + c - u - v + w = 1", "", "a b c u v w")
    return lp("a + 2 b + 3 c", ONE), converted, report


# Spellings


@forgery("far larger than its rows'")
def product_with_a_huge_term_that_is_never_on():
    original = lp("- 2 a + b + c + 9 y", "r: b + c <= 1; floor: y - a >= 0")
    converted = lp("- 2 a + b + c + [ 18e12 b * c ] / 2", "r: b + c <= 1")
    # The squares make it convex.
    squares = 9e12 * np.diag([0, 1, 1])
    converted = converted.replace(Q=converted.Q + squares, q=converted.q - squares.diagonal())
    return original, converted, spelling("products", "y", "bc", [(0, 0, 1, 1e12)])


@forgery("objectives differ")
def product_that_gains_from_the_tolerance():
    original = lp("- 999999 a + b + c + 1000000 y", "floor: y - a >= 0", "y <= 1")
    converted = lp("a + b + c").replace(q=[1e6 * (1 - 2**-20) - 999999, 1, 1])
    return original, converted, spelling("products", "y", "a", [(0, 0, -1, 1 - 2**-20)])


@forgery("its row refuses that value")
def equation_that_is_off_by_its_rounding():
    original = lp("- 199999999999999 a + b + c + y", "d: y - 2e14 a = 0", more="Generals; y")
    converted = lp("- a + b + c")
    values = [(0, 0, -1, 2e14 - 2)]
    return original, converted, spelling("equations", "y", "a", values, defining=["d"])


@forgery("its bits do not reach just the values")
def slack_that_starts_too_high():
    original = lp("- 2 a + b + c + y", "r: y - a >= 0")
    bits, weights = [f"s{k}" for k in range(49)], (2.0 ** np.arange(49)).tolist()
    total = " + ".join(f"{weight!r} {bit}" for weight, bit in zip(weights, bits, strict=True))
    converted = lp(f"- 2 a + b + c + {total} + 9", binaries=" ".join(["a b c", *bits]))
    values = [(0, -1, -1, 9), *((0, k, -1, weight) for k, weight in enumerate(weights))]
    return original, converted, spelling("slacks", "y", bits, values, bits=bits, implied=["r"])


@forgery("rewrites row r")
def row_that_loses_its_tolerance():
    rows = "r: 0.333333 a + 0.333333 b + 0.333333 c >= 0.666667"
    converted = lp("a + b + c", "r: a + b + c >= 3")
    return lp("a + b + c", rows), converted, rewriting("implied_rows", [1, 1, 1], 3, np.inf)


@forgery("rewrites row r")
def exact_row_that_gains_a_tolerance():
    original = lp("- a - b - c", "r: 5000000 a + 5000001 b + 5000002 c <= 10000000")
    coefficients, side = (original.A.data / 3).tolist(), 1e7 / 3
    converted = original.replace(A=[coefficients], row_upper=side)
    return original, converted, rewriting("implied_rows", coefficients, -np.inf, side)


@forgery("cannot be checked|takes row r")
def parallel_row_that_overflows():
    original = lp("- a - b - c", "r: a + b + c <= 5; s: a + b + c <= 4")
    converted = original.replace(A=[[1e-310, 1, 1], [1, 1, 1]], row_upper=[1, 4])
    return original, converted, rewriting("parallel_rows", [1e-310, 1, 1], -np.inf, 1)


@pytest.mark.parametrize("name", FORGERIES)
def test_a_forgery_is_refused(name):
    make, complaint = FORGERIES[name]
    with pytest.raises(CheckError, match=complaint):
        verify(*make())


def test_the_command_refuses_an_added_variable_that_cuts_off_the_optimum(run):
    original, converted, _ = fixed_variable_that_is_a_row()
    qp01conv.write(original, "in.lp")
    qp01conv.write(converted, "out.lp")
    assert "may cut off" in run("verify", "in.lp", "out.lp", status=1).stderr


@pytest.mark.parametrize(
    ("multipliers", "complaint"),
    [([], "a number for each square"), ([[]], "be a number"), ([0], "claim 1")],
)
def test_the_command_refuses_a_penalty_that_cuts_off_the_optimum(run, multipliers, complaint):
    original = lp(COSTS, ONE)
    qp01conv.write(original, "in.lp")
    qp01conv.write(lp(COSTS, f"{ONE}; p: c = 1"), "out.lp")
    content = penalties(
        [({"c": 1}, 1, 1, "p")], [claim("bound", multipliers=[0])], 1, ["c"]
    ).content
    content["penalties"]["proof"][0]["multipliers"] = multipliers
    content |= {"schema": 1, "fingerprint": fingerprint(original), "method": "qcr", "bound": None}
    content |= {"symmetry": None, "columns": [], "renamed_variables": {}, "renamed_rows": {}}
    Path("r.json").write_text(json.dumps(content))
    assert complaint in run("verify", "in.lp", "out.lp", "--report", "r.json", status=1).stderr


def test_a_semi_continuous_variable_that_must_be_on_is_verified():
    original = lp("x + a", "r: x >= 2", "5 <= x <= 10", "a", "Semi-continuous; x")
    rows = "r: x >= 2; low: x - 5 on >= 0; high: x - 10 on <= 0"
    entry = {"condition": "semi-continuous variable x", "binary": "on", "rows": ["low", "high"]}
    report = records(implied_bounds={"x": [1.5, 10]}, conditions=[entry])
    assert verify(original, lp("x + a", rows, "1.5 <= x <= 10", "a on"), report).residual == 0


def test_a_presolved_model_has_no_variable_that_no_step_explains():
    with pytest.raises(CheckError, match="explains the variable y"):
        presolve_error(lp(COSTS, ONE), lp(COSTS, ONE, "y = 1"), Report())


def test_the_error_of_presolve_is_what_its_objective_can_differ_by():
    original = lp("0.1234567 a + 0.7654321 b + c", ONE)
    presolved = original.replace(q=original.q + np.array([2.0**-30, 0, 0]), constant=2.0**-31)
    error, _ = presolve_error(original, presolved, Report())
    assert error == pytest.approx(1.5 * 2.0**-30, rel=1e-6)


@pytest.mark.parametrize(
    ("step", "model"),
    [
        ("removed", generators.max_cut(12, 0.2)),
        ("spellings", spelled(glover_woolsey, 5)),
        ("integers", lp("a + [ - 2 x ^2 ] / 2", "r: a + x <= 5", "x <= 5", "a", "Generals; x")),
        (
            "penalties",
            lp("- 99 a - 98 b - 97 c + 100 + [ 400 a * b + 400 a * c + 400 b * c ] / 2"),
        ),
    ],
)
def test_an_exact_presolve_has_no_error(step, model):
    presolved = presolve(model, Options(reduce=True))
    assert presolved.records()[step]
    assert presolve_error(model, presolved.model, presolve_report(presolved.records())).error == 0


def test_a_bound_within_the_gap_is_stated_only_as_far_as_it_is_proved():
    model = lp("1.2345678 a + 2.3456789 b + 3.4567891 c", ONE)
    bound = verify(model, model, Report(bound=1.2345688)).bound
    assert 1.234567 < bound <= 1.2345678
