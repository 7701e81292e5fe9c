"""False claims about presolve's steps, in which what one sum or one map loses is added up."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from forged_records import lp, records, rewritten

from qp01conv import Model
from qp01conv.core.conditions import Indicator, SemiContinuous
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error
from qp01conv.verification.rows import AcceptedRows


def exact_values(terms, point, count):
    values = [Fraction(0)] * count
    x = [*map(Fraction, point), 1]
    for owner, i, j, value in terms:
        values[owner] += Fraction(value) * x[i] * x[j]
    return values


def accepts(model, point):
    """Whether the point meets the rows, with their tolerance, when nothing is rounded."""
    rows = AcceptedRows.of(model)
    sums = rows.polynomials
    terms = zip(sums.owner, sums.first, sums.second, sums.value.astype(float), strict=True)
    values = exact_values(terms, point, model.num_rows)
    limits = zip(rows.lower.astype(float).tolist(), rows.upper.astype(float).tolist(), strict=True)
    return all(low <= value <= high for value, (low, high) in zip(values, limits, strict=True))


def cost(model, point):
    Q = model.Q.tocoo()
    terms = [(0, i, j, value) for i, j, value in zip(Q.row, Q.col, Q.data, strict=True)]
    terms += [(0, i, -1, value) for i, value in enumerate([*model.q, model.constant])]
    return exact_values(terms, point, 1)[0]


def optimum(model):
    """Over the corners of the box."""
    corners = itertools.product(*zip(model.lower, model.upper, strict=True))
    return min(cost(model, point) for point in corners if accepts(model, point))


def refused(complaint, original, converted, report, check=verify):
    with pytest.raises(CheckError, match=complaint):
        check(original, converted, report)


def square(terms, weight, root, row=None):
    return {"terms": terms, "weight": weight, "roots": [root, root], "excess": [0, 0], "row": row}


def penalties(*squares, point=None, **argument):
    """The record in which the first square becomes a row, by flips unless said otherwise."""
    claim = {"argument": "flips", "partitions": [], "limits": [[0, 0, 0]]} | argument
    record = {"squares": [*squares], "slack": [], "units": [], "grid": 1, "tie": 0}
    return records(penalties=record | {"point": point, "proof": [claim]})


def ordering(leader, follower, generator):
    step = {"rule": "order", "leader": leader, "followers": [follower], "generators": [generator]}
    return Report(symmetry_rows=("o",), symmetry_proof=[step])


def with_row(model, name, coefficients, lower, upper=np.inf):
    return model.replace(
        A=sp.vstack([model.A, sp.csr_array([coefficients])]),
        row_lower=[*model.row_lower, lower],
        row_upper=[*model.row_upper, upper],
        row_names=[*model.row_names, name],
    )


def test_small_penalties_are_not_lost_beside_a_huge_one():
    huge = 2.0**52
    original = Model([[0, huge], [huge, 0]], [-huge, 2 - huge], constant=huge)
    converted = Model(q=[1, 2], A=[[1, 1]], row_lower=1, row_upper=1, row_names=["r"])
    assert (optimum(original), optimum(converted)) == (0, 1)
    small = [square({"x1": 1}, 2.0**-12, 0)] * 2**12
    report = penalties(square({"x1": 1, "x2": 1}, huge, 1, "r"), *small)
    refused("objectives differ", original, converted, report)


def test_penalties_keep_what_is_left_of_fixed_terms_that_cancel():
    f = 2.0**35 + 1
    box = {"lower": [0, 0, f, 1], "upper": [1, 1, f, 1]}
    Q = np.pad([[0, 8], [8, 0]], (0, 2))
    original = Model(Q, [-8, -7, -f, 2.0**70 + 2.0**36], constant=8, **box)
    converted = with_row(Model(q=[0, 1, 0, 0], **box), "r", [1, 1, 0, 0], 1, 1)
    assert (optimum(original), optimum(converted)) == (-1, 0)
    report = penalties(square({"x1": 1, "x2": 1}, 8, 1, "r"))
    refused("objectives differ", original, converted, report)
    assert verify(original, converted.replace(constant=-1), report).residual < 1e-9


def test_the_point_behind_a_penalty_meets_its_rows_exactly():
    g = 2.0**53 - 1  # three times this is rounded down
    rows = {"A": [[g, g, g, 0]], "row_upper": 3 * g}
    q = np.array([-10, -10, -10, 5])
    original = Model(np.ones((4, 4)), q - 6, constant=9, **rows)
    converted = with_row(Model(q=q, **rows), "r", [1, 1, 1, 1], 3, 3)
    assert (optimum(original), optimum(converted)) == (-19, -15)
    penalty = square(dict.fromkeys(original.variable_names, 1), 1, 3, "r")
    report = penalties(penalty, point=["x1", "x2", "x3"], argument="bound", multipliers=[0])
    refused("is not feasible", original, converted, report)


def test_an_integers_offset_is_not_lost_beside_a_huge_cost():
    costs = f"10 x + {2**51} y - {2**51} w"
    rest = "1 <= x <= 2; y <= 32768; w <= 32768"
    product = f"[ - {2.0**-13!r} %s * y ] / 2"
    original = lp(f"{costs} + {product % 'x'}", "r: y - w = 0", rest, "", "Generals; x y w")
    in_bits = costs.replace("10 x", "0 x + 10 t") + f" + 10 + {product % 't'}"
    converted = lp(in_bits, "r: y - w = 0; tie: x - t = 1", rest, "t", "Generals; x y w")
    assert (optimum(original), optimum(converted)) == (8, 10)
    refused("objectives differ", original, converted, Report(), presolve_error)


def test_a_row_in_cents_that_is_inexact_in_bits_loses_no_point():
    terms = "0.07 y - 0.01 w"
    rest = "5 <= x <= 6; 0 <= y <= 10000; 0 <= w <= 70000"
    whole = "Generals; x y w"
    original = lp("0 x - y", f"r: {terms} - 0.7 x + [ 0.07 x ^2 ] <= -1.75", rest, "", whole)
    slope = float(10 * Fraction(0.07) - Fraction(0.7))
    rows = f"r: {terms} + {slope!r} t + [ 0.07 t ^2 ] <= 0; tie: x - t = 5"
    converted = lp("0 x - y", rows, rest, "t", whole)
    assert accepts(original, [5, 10000, 70000])
    assert not accepts(converted, [5, 10000, 70000, 0])
    refused("accepts other whole values", original, converted, Report())
    report = records(schema=1, keeps_tolerance=True, integers={"x": "tie"})
    refused("accepts other whole values", original, converted, report)


def test_an_inexact_row_loses_no_point_of_an_indicator_in_cents():
    box = {"lower": [0, 1e12, 7e12], "upper": [1, 1e12 + 1, 7e12 + 1]}
    plain = Model(q=[-1, 0, 0], **box)
    indicator = Indicator("i", ("x1", "x2", "x3"), 1, (0.07, -0.01), -np.inf, -0.01)
    original = plain.replace(conditions=[indicator])
    m = 0.07 * (1e12 + 1) - 0.01 * 7e12 + 0.01  # in doubles, that is no whole cent
    converted = with_row(plain, "r", [m, 0.07, -0.01], -np.inf, m - 0.01)
    assert original.violation([1, 1e12, 7e12 + 1]) is None
    assert optimum(converted) == 0
    refused("do not say what", original, converted, rewritten("indicator i", "r"))


def test_an_odd_big_m_gives_a_whole_indicator_no_further_step():
    plain = Model(q=[-9, -1, -1, 0])
    terms = 2e6, 2e6 + 1, 2e6
    indicator = Indicator("i", ("x1", "x2", "x3", "x4"), 1, terms, -np.inf, 4e6)
    original = plain.replace(conditions=[indicator])
    m = 2e6 + 1.125
    converted = with_row(plain, "r", [m, *terms], -np.inf, 4e6 + m)
    assert original.violation([1, 1, 1, 0])
    assert optimum(converted) == -11
    refused("do not say what", original, converted, rewritten("indicator i", "r"))


def test_an_indicator_is_dropped_only_within_its_least_tolerance():
    box = {"lower": [0, 0, 1e9], "upper": [1, 1e9 + 1e-5, 2e9], "integer": [1, 0, 0]}
    converted = Model(q=[-1, -1e5, 1e5], **box)
    indicator = Indicator("i", ("x1", "x2", "x3"), 1, (1.0, -1.0), -np.inf, 0.0)
    assert optimum(converted) < -2
    original = converted.replace(conditions=[indicator])
    refused("do not say what", original, converted, rewritten("indicator i"))


def test_a_big_m_takes_no_value_from_a_semi_continuous_integer():
    original = Model(q=[-1], upper=9, conditions=[SemiContinuous("x1", ("x1",), 2.0, 5.0)])
    m = 5e12 - 2.0**-8  # this counts as 5e12, and the side as 5e12 + 4
    on = Indicator("on", ("on", "x1", "on"), 1, (1.0, m), -np.inf, m + 5)
    converted = Model(q=[-1, 0], upper=[9, 1], variable_names=["x1", "on"])
    converted = with_row(converted, "r", [1, -2], 0)
    off = Indicator("off", ("on", "x1"), 0, (1.0,), -np.inf, 0.0)
    converted = converted.replace(conditions=[off, on])
    assert original.violation([5]) is None
    assert converted.violation([5, 1])
    report = rewritten("semi-continuous variable x1", "r", binary="on")
    refused("do not say what", original, converted, report)


def test_a_learned_bound_counts_an_exact_row_in_whole_steps():
    # The first row counts as x <= y, so only the second one's typed slopes are a multiple of it.
    near_one = 1 + 2.0**-51
    rows = {"A": [[near_one, -1, 0], [-near_one, 1, 0.123]], "row_upper": 0}
    original = Model(q=[0, 0, -1], upper=[np.inf, np.inf, 1], **rows)
    assert accepts(original, [2**49, 2**49, 1])
    converted = original.replace(upper=[np.inf, np.inf, 0])
    cases = [{"fixed": {}, "weights": {"c1": 1, "c2": 1}}]
    bound = {"variable": "x3", "lower": None, "upper": 0, "cases": cases}
    report = records(learned_rows={"bounds": [bound], "big_ms": {}, "rows": {}})
    refused("does not prove its bounds", original, converted, report)


def test_a_symmetry_sees_what_is_left_of_fixed_products_that_cancel():
    f = 2.0**35 + 1
    Q = np.zeros((3, 3))
    Q[0, 2] = -f
    original = Model(Q, [2.0**70 + 2.0**36, 0, 0], lower=[0, 0, f], upper=[1, 1, f])
    original = with_row(original, "r", [1, 1, 0], 1, 1)
    converted = with_row(original, "o", [-1, 1, 0], 0)
    assert (optimum(original), optimum(converted)) == (-1, 0)
    report = ordering("x2", "x1", {"x1": "x2", "x2": "x1"})
    refused("objective|exact enough", original, converted, report, presolve_error)


def test_a_symmetry_keeps_the_products_with_a_wide_variable_that_it_does_not_move():
    costs = "1e9 c - 10 a - 10 b + [ 20 a ^2 + 20 b ^2 - 2e-13 b * y + 1e-27 y ^2 ] / 2"
    rows = "r: a + b = 1; q: y - 1e6 k <= 0; p: k - m <= 0; n: m <= 1e8"
    rest = "", "a b c", "Generals; y k"
    original = lp(costs, rows, *rest)
    converted = lp(costs, f"{rows}; o: a - b >= 0", *rest)
    best = {"b": 1, "y": 1e14, "k": 1e8, "m": 1e8}  # with a >= b, the optimum is 0
    point = [best.get(name, 0) for name in original.variable_names]
    assert accepts(original, point)
    assert cost(original, point) < -4
    refused("changes the objective", original, converted, ordering("a", "b", {"a": "b", "b": "a"}))


def ring(n):
    """Each of x1 to xn may be turned to the next. `rise` climbs by 1 to the middle, and back."""
    names = [f"x{i + 1}" for i in range(n)]
    rise = np.minimum(np.arange(n), n - np.arange(n))
    return dict(zip(names, np.roll(names, 1).tolist(), strict=True)), rise


def test_the_rounding_of_limits_does_not_add_up_round_an_orbit():
    n = 200
    turn, rise = ring(n)
    caps = 1 + rise * 2.0**-49  # the last is 800 last digits above the first
    box = {"upper": 2, "integer": False}
    original = Model(q=-np.ones(n), A=np.eye(n), row_upper=caps, **box)
    converted = with_row(original, "o", np.eye(n)[0] - np.eye(n)[n // 2], 0)
    refused("to a row that the model lacks", original, converted, ordering("x1", "x101", turn))


def test_the_rounding_of_wide_variables_costs_does_not_add_up_round_an_orbit():
    n = 200
    turn, rise = ring(n)
    costs = " ".join(f"{-1 - k * 2.0**-41!r} {x}" for x, k in zip(turn, rise.tolist(), strict=True))
    rows = f"r: {' + '.join(turn)} - 1e6 k <= 0; p: k - m <= 0; n: m <= 1e8"
    orders = "; ".join(f"o{x}: x1 - {x} >= 0" for x in [*turn][1:])
    rest = "", "c", f"Generals; k {' '.join(turn)}"
    original = lp(f"1e13 c {costs}", rows, *rest)
    converted = lp(f"1e13 c {costs}", f"{rows}; {orders}", *rest)
    # x1 is the dearest, and must now take a share of 1e14.
    step = {"rule": "order", "leader": "x1", "followers": [*turn][1:], "generators": [turn]}
    report = Report(symmetry_rows=converted.row_names[3:], symmetry_proof=[step])
    refused("changes the objective", original, converted, report)
