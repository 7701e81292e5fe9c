"""Rounded rows, huge and tiny numbers, and the error that verify states."""

import numpy as np
import pytest
from precision import needs_long_doubles
from verification_helpers import STORED, convert, corners, edited, verified

from qp01conv import formats, generators, reformulate
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification import verify

BASE = generators.qubo(7, 1, seed=1)


def penalised(weight, costs=BASE.q):
    a = np.array([31, 5, 72, 18, 99, 43, 60])
    b = a[:3].sum()
    Q = BASE.Q.toarray() + weight * np.outer(a, a)
    return Model(Q, costs - 2 * weight * b * a, constant=weight * b * b)


def with_row(row, lower=-np.inf, upper=np.inf):
    return BASE.replace(A=np.atleast_2d(row), row_lower=lower, row_upper=upper, row_names=None)


@pytest.mark.parametrize("weight", [1e3, 1e6, pytest.param(1e10, marks=needs_long_doubles)])
def test_a_large_penalty_hides_no_step(weight):
    converted = convert(penalised(weight))
    assert verify(penalised(weight), converted).residual < 0.05
    with pytest.raises(CheckError, match=r"objectives differ.* x3; .* must stay below"):
        verify(penalised(weight, BASE.q + np.eye(7)[2]), converted)


@pytest.mark.parametrize("change", [0.0, 0.02, 0.2])
def test_the_stated_error_covers_the_true_one(change):
    result = reformulate(penalised(1e6))
    converted = edited(result.model, "q", 1, lambda v: v + change)
    values = [
        (converted.objective(result.lift(x)), result.original.objective(x)) for x in corners(7)
    ]
    true_error = max(abs(new - old) for new, old in values)
    assert true_error - 1e-4 <= verify(result.original, converted).residual <= true_error + 0.01


def test_a_huge_constant_hides_nothing_but_its_own_last_bits():
    original = BASE.replace(constant=1e18)
    converted = convert(original)
    assert verify(original, converted).residual < 128
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, edited(converted, "q", 0, lambda v: v + 1))
    with pytest.raises(CheckError, match="off by"):
        verify(original, converted.replace(constant=1e18 + 1e4))


def test_a_tiny_objective_is_judged_at_its_own_scale():
    original = BASE.replace(Q=BASE.Q * np.pi * 1e-12, q=BASE.q * 1e-12)
    converted = convert(original)
    assert verify(original, converted).residual < 1e-20
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, edited(converted, "q", 0, lambda v: v + 1e-13))


def test_an_optimum_far_from_zero_allows_its_relative_gap():
    original = BASE.replace(Q=BASE.Q * np.pi)
    converted, optimum = convert(original), min(map(original.objective, corners(7)))
    change = -5e-7 * optimum
    verdict = verify(original, edited(converted, "q", 0, lambda v: v + change))
    assert verdict.residual == pytest.approx(change, rel=1e-3)
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, edited(converted, "q", 0, lambda v: v + 3 * change))


@pytest.mark.parametrize("upper", [np.inf, 1])
def test_a_row_in_rounded_thirds_may_become_whole(upper):
    original = with_row([0.3333333333] * 3 + [0] * 4, 1, upper)
    converted = convert(original)
    assert verify(original, converted).whole_rows == 1
    with pytest.raises(CheckError, match="row c1 has the limits"):
        verify(original, edited(converted, "row_lower", 0, lambda v: v - 1))


def test_a_whole_row_with_other_points_is_refused():
    whole = convert(with_row([1, 2, 1, 1, 2, 0, 0], 3, 3))
    with pytest.raises(CheckError, match="row c1"):
        verify(with_row([0.3333, 0.6667, 0.3333, 0.3333, 0.6667, 0, 0], 1, 1), whole)


def test_a_row_repeated_in_rounded_sevenths():
    rows = np.outer([1, 1 / 7], [2, 3, 3, 3, 1, 0, 4]).round(8)
    sides = [5, 0.71428571]
    assert verified(with_row(rows, sides, sides)).whole_rows == 1


def test_an_equation_in_decimals_is_no_identity():
    # The row accepts x1 = 1 alone, where the added multiple of it is 50.
    a = np.array([1.0000005, 1, np.pi])
    original = Model(q=[1, 2, 3], A=[a], row_lower=1, row_upper=1)
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, original.replace(q=original.q + 1e8 * a, constant=-1e8))


def test_a_stored_file_with_its_rounded_equation_as_typed(run):
    names = (STORED / f"thirds{end}" for end in (".lp", ".converted.lp"))
    paths = [*names, "--report", STORED / "thirds.report.json"]
    assert "is equivalent" in run("verify", *paths).stdout
    assert 0 < verify(*map(formats.read, paths[:2])).residual < 1e-5


@pytest.mark.parametrize("unit", [10**6, 10**12])
def test_one_more_in_a_large_budget_is_a_difference(unit):
    original = with_row(
        np.array([3, 4, 3, 3, 4, 2, 1]) * unit + [1, 0, 1, 0, 2, 0, 2], upper=10 * unit
    )
    assert verified(original).residual < 1e-6
    with pytest.raises(CheckError, match="row c1 has the limits"):
        verify(original, edited(convert(original), "row_upper", 0, lambda v: v + 1))


def test_a_hinge_that_is_nearly_right_is_charged_at_its_cost():
    # w = max(0, f) is x1 (x2 + ... + x6) / 5 only if the row has no offset.
    product = np.outer(np.eye(6)[0], 1 - np.eye(6)[0])
    original = Model(1e9 * product, -np.ones(6))

    def converted(offset):
        return Model(
            q=[-1] * 6 + [1e9],
            A=[[-5, -1, -1, -1, -1, -1, 1]],
            row_lower=-5 - offset,
            upper=[1] * 6 + [5],
            integer=[True] * 6 + [False],
        )

    assert verify(original, converted(0)).residual < 1e13 * np.finfo(np.longdouble).eps
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, converted(1e-8))


@pytest.mark.parametrize("big_m", [1e3, 1e6, 1e9])
def test_big_m_rows_and_a_cost_that_a_row_fixes(big_m):
    # The last two are y <= M x1, which multiplies x2, and z = 3.
    Q = np.pad(BASE.Q.toarray(), (0, 2))
    Q[1, 7] = 0.7
    original = Model(
        Q,
        [*BASE.q, 0.3, 1e12],
        A=[[-big_m, 0, 0, 0, 0, 0, 0, 1, 0], [0] * 8 + [1]],
        row_lower=[-np.inf, 3],
        row_upper=[0, 3],
        upper=[1] * 7 + [big_m, np.inf],
        integer=[True] * 7 + [False] * 2,
    )
    assert verified(original).residual < 1e-3
    with pytest.raises(CheckError, match="objectives differ"):
        verify(original, edited(convert(original), "q", 3, lambda v: v + 0.1))


def test_a_file_that_relies_on_a_row_as_typed_still_verifies_and_says_so(run, monkeypatch):
    """The stored files come from release 0.1.0. Never regenerate them."""
    # Enumeration would prove so small a file for every accepted point.
    monkeypatch.setattr("qp01conv.verification.identities._MOST_ENUMERATED", 0)
    files = [STORED / f"decimals{end}" for end in (".lp", ".converted.lp")]
    output = run("verify", *files, "--report", STORED / "decimals.report.json").stdout
    assert "no tolerance on rows" in output
    assert "may cut off" in run("verify", *files, status=1).stderr
