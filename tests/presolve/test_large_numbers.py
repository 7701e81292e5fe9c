"""Presolve on money in cents, large offsets, big Ms and far sides, judged in fractions."""

import numpy as np
import pytest

import qp01conv
from benchmarks.exact_optimum import least_cost
from qp01conv.presolve.chain import plainly_spelled

MODELS = {
    "cents that pass their side in doubles": """
        min \n k \n st \n r: 0.07 k <= 7 \n bounds \n 100 <= k <= 200 \n general \n k""",
    "a coefficient that is whole but for its last digit": """
        min \n a \n st \n r: 7.000000000000001 k - a <= 6999 \n bounds \n 1000 <= k <= 1001
        general \n k \n binary \n a""",
    "an offset whose tolerance passes a variable's range": """
        max \n 5 a + 3 b + c + 2 d - 9 y + 9e7
        + [ - 14 a * b - 8 a * c - 12 a * d - 4 b * d + 16 c * d ] / 2
        st \n r: - 1.5 b + c + 7.5 d + y >= 10000007.5
        i: b = 1 -> - c + 3 d - y <= -9999997
        bounds \n 1e7 <= y <= 10000002 \n binary \n a b c d""",
    "big Ms that cancel in a squared variable": """
        min \n 1.37 a - 2.11 b - 1.5 c + 0.3 d + [ 0.74 k ^2 - 3.3 a * d + 1.7 c * d ] / 2
        st \n r: k + 1e9 a - 1e9 b - c - d = 0 \n bounds \n k <= 2
        general \n k \n binary \n a b c d""",
    "an indicator in cents on a large integer": """
        min \n - a + 0 k \n st \n i: a = 1 -> 0.07 k = 70000000.06
        bounds \n 1e9 <= k <= 1000000001 \n general \n k \n binary \n a""",
    "a range in decimals with a far side": """
        max \n - a + 7 b - 3 c + [ 4 a * b ] / 2
        st \n r: 0.1 <= 0.80001 a + 0.76746 b - 0.003 c <= 10000 \n binary \n a b c""",
    "a far bound that becomes a side in cents": """
        min \n 7 a - 5 b - 2 y + [ 4 a * b ] / 2 \n st \n r: 1.38 a - 8.01 b + y = 999999998
        bounds \n 1e9 <= y <= 1.001e12 \n binary \n a b""",
    "a far side beside a variable that is forced to 0": """
        min \n - 0.9 a - 7.2 b + 6.7 c - 0.02 d - 0.00028 y + [ 6.3 a * b - 10 b * c ] / 2
        st \n r: - 1e6 a + y <= 0 \n s: - 90000.01 c - 50000.5 d + y <= 0
        t: - 1e6 a - 90000.01 c - 50000.5 d + y >= -1e6
        u: 0.0124 <= 0.0324 a - 0.01 b + 0.01 y <= 1e10
        bounds \n y <= 10000 \n binary \n a b c d""",
    "penalties on variables that a row fixes": """
        max \n 2.2 a - 4.13 b - 1.4 c - 4.5 k + [ - 10.24 a ^2 - 12.54 a * b + 4.16 a * c
        + 1.74 b ^2 - 8.3 b * c - 1.64 b * k + 0.64 c ^2 + 7.4 c * k ] / 2
        st \n r: - 0.1 a + 0.1 b + 3 c + 0.1 k = 3.6
        bounds \n 3 <= k <= 5 \n general \n k \n binary \n a b c""",
}


@pytest.fixture(params=MODELS)
def path(request, tmp_path):
    lines = MODELS[request.param].strip().splitlines()
    path = tmp_path / "model.lp"
    path.write_text("\n".join(line.strip() for line in [*lines, "end"]))
    return path


@pytest.mark.filterwarnings("ignore:there is no proof")
def test_solve_finds_the_optimum(path):
    model = qp01conv.read(path)
    sign = 1 if model.sense == "min" else -1
    solution = qp01conv.solve(model, threads=1)
    optimum = float(least_cost(model, "accepted"))
    assert sign * solution.objective == pytest.approx(optimum)
    assert sign * solution.bound == pytest.approx(optimum, 0.01)


def test_verify_accepts_the_reduced_file(path, run):
    run("convert", str(path), "-o", "new.lp", "--report", "r.json", "--reduce", "--method=linear")
    run("verify", str(path), "new.lp", "--report", "r.json")


def test_long_residuals_in_large_units_are_still_substituted():
    n, m = 300, 20
    random = np.random.default_rng(0)
    A = random.normal(0, 1e4, (m, n))
    b = A @ random.integers(0, 2, n)
    is_binary = np.arange(n + m) < n
    model = qp01conv.Model(
        np.diag(1.0 * ~is_binary),
        1.0 * is_binary,
        A=np.c_[A, np.eye(m)],
        row_lower=b,
        row_upper=b,
        lower=np.where(is_binary, 0, -np.inf),
        upper=np.where(is_binary, 1, np.inf),
        integer=is_binary,
    )
    assert plainly_spelled(model).model.num_variables == n
