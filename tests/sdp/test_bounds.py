"""Relaxation values that are known from elsewhere, and what each choice of inequalities does."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp
from known import cplex_optimum, feasible_points, random_model

import qp01conv
from qp01conv import Model, generators
from qp01conv.inequalities import FAMILIES, NAMES
from qp01conv.sdp.certificate import certify
from qp01conv.sdp.cuts import NO_KEYS, Cuts, Wanted
from qp01conv.sdp.spins import relaxation_of


def bound(model, **options):
    return qp01conv.reformulate(model, **options).bound


@pytest.mark.parametrize("sdp", ["native", "scs", "clarabel"])
@pytest.mark.parametrize(
    ("example", "options", "value"),
    [
        ("a", {"method": "dominance"}, -5.9259),
        ("a", {"method": "eigenvalue"}, -5.3353),
        ("a", {"method": "qcr"}, -4.0753),
        ("b", {"method": "qcr"}, -88.0151),
        ("b", {"families": "S", "pairs": "all"}, -80),
        ("b", {"families": "T", "pairs": "all"}, -82.1939),
        ("b", {"families": "U", "pairs": "all"}, -82.1939),
        ("b", {"families": "V", "pairs": "all"}, -83.8106),
    ],
)
def test_examples(example, options, value, sdp):
    model = getattr(generators, f"example_{example}")()
    assert bound(model, sdp=sdp, **options) == pytest.approx(value, rel=1e-4)
    assert bound(model, sdp=sdp, tol=1e-7, **options) == pytest.approx(value, abs=1e-4)


def test_the_grey_pattern_with_and_without_symmetry():
    model = generators.grey_pattern(8, 13)
    assert 1_811_000 <= bound(model, pairs="all") <= 1_811_368
    assert 1_814_485 < bound(model, pairs="all", break_symmetry=True) <= 1_855_928


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("families", ["S,T,U,V", "S,T,U,V,triangle", "row"])
def test_the_native_engine_agrees_with_an_interior_point_solver(families, seed):
    model = generators.qubo(16, 1.0, seed).replace(
        A=[np.arange(16) + 5], row_lower=-np.inf, row_upper=70, row_names=None
    )
    options = {"families": families, "pairs": "all"}
    assert bound(model, **options) == pytest.approx(
        bound(model, sdp="clarabel", tol=1e-6, **options), rel=1.5e-4
    )


@pytest.mark.parametrize(("side", "black", "value"), [(6, 3, 50_001), (6, 6, 445_002)])
def test_the_tolerance_is_met_where_many_cuts_overlap(side, black, value):
    result = qp01conv.reformulate(generators.grey_pattern(side, black), pairs="all")
    assert result.converged
    assert result.bound == pytest.approx(value, rel=1e-3)  # the values are Clarabel's


def test_triangles_help_max_cut_where_pairs_do_not():
    model = generators.max_cut(30, 0.5, 1)
    plain = bound(model, method="qcr")
    assert bound(model, pairs="all") == pytest.approx(plain, rel=3e-4)
    assert bound(model, families="triangle") < 0.99 * plain


@pytest.mark.parametrize("select", ["multiplier", "largest"])
def test_more_pairs_give_more(select):
    model = generators.boolean_least_squares(30, 2)
    results = [qp01conv.reformulate(model, pairs=count, select=select) for count in (0, 10, "10%")]
    hinges = [sum(name.startswith("qp_w") for name in r.model.variable_names) for r in results]
    assert hinges[0] == 0 < hinges[1] <= 10 < hinges[2] <= 44
    assert results[0].bound < results[1].bound < results[2].bound


def test_pairs_that_the_rows_force_to_zero_are_free():
    model = generators.random_qap(6, 0)
    plain, free = qp01conv.reformulate(model, method="qcr"), qp01conv.reformulate(model, pairs=0)
    assert free.model.num_rows <= plain.model.num_rows
    assert free.bound > plain.bound + 0.01 * abs(free.bound)


def test_a_quadratic_row_informs_the_bound():
    model = Model(
        -np.ones((6, 6)), A=np.zeros((1, 6)), quadratic_rows={0: np.ones((6, 6))}, row_upper=9
    )
    assert bound(model, method="qcr") == pytest.approx(-9, rel=1e-3)


def test_blocks_are_solved_apart():
    parts = [generators.qubo(26, 1.0, seed) for seed in range(2)]
    whole = Model(
        sp.block_diag([p.Q for p in parts]),
        np.concatenate([p.q for p in parts]),
        sense=parts[0].sense,
    )
    result = qp01conv.reformulate(whole, method="qcr")
    assert result.bound == pytest.approx(sum(bound(p, method="qcr") for p in parts), rel=2e-4)
    assert np.diff(result.model.A.indptr).max() <= 27


def test_any_multipliers_certify_an_identity():
    model = random_model(3, "mixed", 8).replace(sense="min")
    relaxation, random = relaxation_of(model, FAMILIES), np.random.default_rng(0)
    noise = random.normal(size=(9, 9))
    keys = np.unique(relaxation.violated(noise + noise.T, Wanted(NAMES, NO_KEYS, 0, 20))[0])
    proof = certify(relaxation, Cuts(keys, random.normal(size=len(keys))), random.normal(size=8))
    for point in feasible_points(model):
        spins = np.r_[1, 2 * point - 1]
        cuts = relaxation.cut_matrix(proof.cuts) @ np.outer(spins, spins).ravel()
        total = (
            proof.bound + proof.weights @ (proof.forms @ spins) ** 2 + proof.cuts.multipliers @ cuts
        )
        assert total == pytest.approx(model.objective(point))
        assert min(cuts.min(), proof.weights.min(), proof.cuts.multipliers.min()) >= -1e-12


def test_mosek_without_a_licence_says_what_to_use(monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    with pytest.raises(qp01conv.SolverError, match='licence; use sdp="native"'):
        bound(generators.example_a(), sdp="mosek")


@pytest.mark.parametrize("name", ["jeu_100_50_1", "QPLIB_0067"])
def test_products_of_a_knapsack_row_help(name, data):
    model = qp01conv.read(data / "race" / f"{name}.lp")
    sign = 1 if model.sense == "min" else -1
    without = bound(model, method="qcr")
    assert sign * (bound(model, method="ndqcr", families="row") - without) > 1e-3 * abs(without)


@pytest.mark.parametrize("folder", ["dialects", "cases"])
def test_exports_and_traps_keep_their_optimum(folder, data, tmp_path):
    with open(data / folder / "expected.csv") as table:
        expected = list(csv.DictReader(table))
    gaps = []
    for row in expected:
        if row["optimum"].startswith("refuse"):
            with pytest.raises(qp01conv.ReadError):
                qp01conv.read(data / folder / row["file"])
            continue
        model = qp01conv.read(data / folder / row["file"])
        qp01conv.write(qp01conv.reformulate(model).model, tmp_path / "model.lp")
        assert cplex_optimum(tmp_path / "model.lp") == pytest.approx(
            float(row["optimum"]), abs=1e-5
        ), row["file"]
        gaps.append(abs(bound(model, method="qcr", tol=1e-6) - float(row["optimum"])))
    if folder == "dialects":
        # However an export hides the 0-1 model, it is relaxed as strongly as the clean one.
        assert max(gaps) - min(gaps) < 1e-3
