"""A point's value counts only once its continuous values meet their rows as typed."""

import itertools

import numpy as np
import pytest
from forged_records import lp, spelling
from proof_records import checked, joined, records_of
from scipy.optimize import linprog

import qp01conv
from benchmarks import spelled_models
from qp01conv import Model
from qp01conv.errors import CheckError
from qp01conv.formats.proof import model_record
from qp01conv.formats.report import fingerprint
from qp01conv.presolve.chain import Presolved
from qp01conv.tolerances import Precision
from qp01conv.verification.good_point import attained_cost
from qp01conv.verification.mending import mended_change

# With a = 1, z is 500. But z = 0 breaks only the first row, by 5e-10 of its terms.
CHAIN = "r: y - 1000000 a = 0; s: z - 1000000 y + 999999999500 a = 0"


def change_at(model, **values):
    point = np.array([values.get(name, 0.0) for name in model.variable_names], dtype=float)
    assert not model.violation(point)
    return mended_change(model, point)


def test_a_proofs_point_is_not_optimal_by_a_magnified_breach(tmp_path):
    model = lp("z - 2 b - a + [ 2 a * b + 2 b * c ] / 2", CHAIN)
    path = tmp_path / "model.proof"
    qp01conv.solve(model, threads=1, proof=str(path))
    records = records_of(path.read_bytes())
    assert checked(model, joined(records)).objective == -2
    claim = records[-1].get("claim", records[-1])
    claim["point"] = {"a": 1.0, "b": 1.0, "c": 0.0, "y": 999999.9995, "z": 0.0}
    with pytest.raises(CheckError, match="called optimal"):
        checked(model, joined(records))
    claim["status"] = "feasible"
    assert checked(model, joined(records)).objective == 498


def test_a_breach_is_followed_through_a_square():
    model = lp("t", f"{CHAIN}; q: t + [ - z ^2 ] >= 0", binaries="a")
    assert change_at(model, a=1, y=999999.9995) == pytest.approx(250000)


def test_the_square_of_a_short_move_is_not_lost():
    """With a = 1, x is 2^-30 and u is 4."""
    short = 2.0**-30
    rows = f"r: y - a = 0; s: x - y + {1 - short!r} a = 0; q: u + [ - {2.0**62} x ^2 ] >= 0"
    model = lp("u", rows, "u <= 100; x <= 1", "a")
    assert change_at(model, a=1, y=1 - short, u=1) == pytest.approx(3)


def test_an_sos_keeps_its_nonzero_member_open_however_small():
    sos = "SOS; s: S1:: x:1 y:2"
    model = lp("- 1000000 y", "", "x <= 1e-7; y <= 1", "", sos)
    assert change_at(model, x=1e-7, y=2.0**-21) == 1000000 * 2.0**-21


def test_a_bound_stops_the_variable_that_holds_a_proofs_objective():
    """With a = 1 the objective is 4, and 0 if z passes its bound by a few last digits."""
    least = -(2.0**20) + 2.0**-28
    rows = f"r: z + {2.0**20} a >= 0; s: a + b = 1"
    model = lp(f"{2.0**30} z + {2.0**50} a - 2 b", rows, f"z >= {least!r}", "a b")
    searched = model_record(lp("4 a - 2 b", "s: a + b = 1", "", "a b"))
    steps = Presolved(model).records() | spelling("products", "z", "a", [(0, 0, -1, least)]).content
    heading = {"name": "", "fingerprint": fingerprint(model), "presolve": steps, "rows": [0]}
    heading |= {"presolved": searched, "searched": searched}
    claim = {"status": "feasible", "bound": None, "point": {"z": least, "a": 1, "b": 0}}
    assert checked(model, joined([heading, {"claim": claim | {"objective": 4}}])).objective == 4
    with pytest.raises(CheckError, match="is worth 4"):
        checked(model, joined([heading, {"claim": claim | {"objective": 0}}]))


def test_a_point_that_only_a_breach_makes_feasible_is_refused():
    model = lp("z", CHAIN, "z <= 1", "a")
    with pytest.raises(CheckError, match="only by the tolerance"):
        change_at(model, a=1, y=999999.9995)


def test_rounded_caps_may_fall_short_of_their_sum():
    cap = 0.3333333333
    model = lp("x + y + z", "r: x + y + z = 1", f"x <= {cap}; y <= {cap}; z <= {cap}", "")
    assert change_at(model, x=cap, y=cap, z=cap) == 0


def test_a_switched_variable_is_zero_when_off():
    model = lp("- 1000000 x", "", "1 <= x <= 2", "", "Semi-Continuous; x")
    assert change_at(model, x=2.0**-21) == 1000000 * 2.0**-21


@pytest.mark.parametrize("seed", range(3))
def test_a_mended_point_is_no_better_than_the_optimum(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(8, 6))
    b = rng.uniform(1, 2, 8)
    q = rng.normal(size=6)
    model = Model(q=q, A=A, row_upper=b, lower=-3, upper=3, integer=False)
    point = linprog(q, A, b + 1e-7, bounds=(-3, 3)).x
    best = linprog(q, A, b, bounds=(-3, 3)).fun
    assert q @ point < best - 1e-9
    assert best - 1e-12 <= q @ point + mended_change(model, point) <= best + 1e-4


def test_a_good_point_does_not_use_a_rows_tolerance():
    model = lp("1000000000 y + a", "r: y + 0 a >= 0.0000005; s: y - a >= 0", "y <= 1", "a")
    assert attained_cost(model, Precision.of(model)) == pytest.approx(500)


def test_a_good_point_does_not_rest_on_a_level_tangent():
    """The row needs x = 3.2e-4, but at x = 0 no move seems to help. The optimum is 0.28."""
    model = lp("1e7 x - 3162 u + a", "q: u + [ x^2 ] >= 1.0000001", "u <= 1; x <= 1", "a")
    assert attained_cost(model, Precision.of(model)) > 0.27


def test_a_good_point_may_lie_on_a_row_with_products():
    model = lp("- x + a", "q: [ x^2 ] <= 0.01", "x <= 0.1", "a")
    assert attained_cost(model, Precision.of(model)) == pytest.approx(-0.1)


def test_rows_that_are_rounded_multiples_count_as_one():
    """As typed they meet only at y = 0, which no tolerance reaches from y = 0.6."""
    rows = "r: x + y - a = 0; s: 3 x + 3.0000000000000004 y - 3 a = 0"
    assert change_at(lp("y", rows, binaries="a"), a=1, x=0.4, y=0.6) == pytest.approx(0, abs=1e-15)


def test_an_honest_point_passes_beside_a_rounded_multiple_of_its_row(tmp_path):
    model = spelled_models.draw(np.random.default_rng(469), 6).model
    path = tmp_path / "model.proof"
    qp01conv.solve(model, threads=1, proof=str(path))
    assert checked(model, path.read_bytes()).objective == pytest.approx(-1470000)


def magnified(first, times):
    """Rows that make the last z so many times 2^20 larger than `first`, and their free bounds."""
    names = [first, *(f"z{k}" for k in range(1, times + 1))]
    rows = [f"{high} - {2**20} {low} = 0" for low, high in itertools.pairwise(names)]
    return ";".join(rows), ";".join(f"{name} free" for name in names)


def test_a_coefficient_that_elimination_drops_hides_no_breach():
    """Every feasible point is worth 0. The first two pivots leave t only 2^-50 of y."""
    slight, y = 2.0**-50, 1 - 2.0**-31
    chain, free = magnified("v", 4)
    rows = f"s: x - y = 0; r: y - a = 0; t: w - x + {1 - slight!r} y = 0; "
    rows += f"u: v - w + {slight!r} a = 0; {chain}"
    model = lp("0 x + 0 y + z4", rows, f"w free; {free}", "a")
    z = {f"z{k}": -(2.0 ** (20 * k - 81)) for k in range(1, 5)}
    assert change_at(model, a=1, x=y + 2.0**-53, y=y, w=slight * y, v=-(2.0**-81), **z) == 0.5


def test_the_product_of_moves_in_the_last_digits_is_not_lost():
    """The row q says u = (x - 1)(y - 1), so every feasible point is worth 0."""
    chain, free = magnified("u", 5)
    rows = f"x - a = 0; y - a = 0; q: u - a + [ - x * y + x * a + y * a ] = 0; {chain}"
    z = {f"z{k}": -(2.0 ** (20 * k - 100)) for k in range(1, 6)}
    near = 1 + 2.0**-50
    assert change_at(lp("z5", rows, free, "a"), a=1, x=near, y=near, u=-(2.0**-100), **z) == 1


def test_a_row_with_products_may_conflict_with_rounded_data():
    model = lp("x", "r: x - 0.1 a = 0; q: [ x^2 ] <= 0.009999999999", binaries="a")
    assert change_at(model, a=1, x=0.1) == pytest.approx(0, abs=1e-10)


def test_a_conflict_between_linear_rows_does_not_keep_a_factor_moving():
    rows = "r: x - 0.3333333333 a = 0; s: 3 x - a = 0; q: u + [ - x^2 ] = 0"
    assert abs(change_at(lp("u", rows, binaries="a"), a=1, x=1 / 3, u=1 / 9)) < 1e-10


def test_a_tangent_that_conflicts_with_a_row_excuses_no_breach():
    """Both q and r hold at x = 1, but no tangent of q from below does."""
    rows = f"q: - a + [ x^2 ] >= 0; r: x - a = 0; t: z - {2**62} x + {2**62} a = 0"
    point = np.array([-(2.0**31), 1, 1 - 2.0**-31])
    assert mended_change(lp("z", rows, "z free", "a"), point) == 2**31


def test_a_member_of_an_sos_cannot_leave_its_bounds_to_be_zero():
    rows = "r: x + y >= 0.5; s: x + a >= 0.5"
    model = lp("- y", rows, "1e-7 <= x <= 1; y <= 1", "a", "SOS; s: S1:: x:1 y:2")
    assert change_at(model, a=1, x=1e-7, y=1) == 1
    assert attained_cost(model, Precision.of(model)) >= 0
    with pytest.raises(CheckError, match="only by its tolerance"):
        change_at(model.replace(lower=[0.5, 1e-7, 0]), a=1, x=1e-7, y=1)


def test_rows_that_take_too_long_to_solve_give_no_unmended_value(monkeypatch):
    monkeypatch.setattr("qp01conv.verification.mending._MOST_WORK", 0)
    with pytest.raises(CheckError, match="cannot be checked"):
        change_at(lp("z", CHAIN, binaries="a"), a=1, y=999999.9995)
    # A point that sets the gap still counts if it holds to its last digits.
    thirds = lp("- y - a", "r: 3 y - a = 0", binaries="a")
    assert attained_cost(thirds, Precision.of(thirds)) == pytest.approx(-4 / 3)
    tolerated = lp("y + a", "r: y - x >= -0.99999995", "1 <= x <= 2; y <= 1", "a")
    assert tolerated.violation([0, 0, 1]) is None
    assert attained_cost(tolerated, Precision.of(tolerated)) > 4e-8
