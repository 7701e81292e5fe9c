"""Equal monomials and the rows of cells: in the relaxation, in a file, and before `verify`."""

import itertools

import numpy as np
import pytest
from gated_models import GATES, LINEAR_GATES, costs_of, gated_model, picture, spin_terms

import qp01conv
from qp01conv import Model
from qp01conv.core.gates import Gate, gates_of
from qp01conv.errors import CheckError
from qp01conv.inequalities import FAMILIES
from qp01conv.inequalities.monomials import EQUAL_MONOMIALS, equal_monomials
from qp01conv.inequalities.pairs import zero_products
from qp01conv.presolve.standard_form import with_hard_rows
from qp01conv.relaxations.semidefinite.warm_start import fixing_between, inherited
from qp01conv.sdp.cuts import NO_KEYS, Cuts
from qp01conv.sdp.spins import relaxation_of


def heights(cuts, points):
    relaxation = relaxation_of(Model(q=np.zeros(points.shape[1])), FAMILIES)
    spins = np.c_[np.ones(len(points)), 2 * points - 1]
    moments = np.einsum("pi,pj->ijp", spins, spins).reshape(-1, len(spins))
    return relaxation.cut_matrix(cuts) @ moments


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kinds", [GATES, ("xor", "xor equation")])
def test_they_vanish_at_the_root_and_at_a_node(seed, kinds):
    model, points = gated_model(seed, helpers=14, kinds=kinds, with_rows=False)
    model = with_hard_rows(model)
    cuts = Cuts.of(equal_monomials(gates_of(model), zero_products(model)))
    assert len(cuts.of_family(EQUAL_MONOMIALS)) == len(cuts) > 10
    assert cuts.vanishing.all()
    assert not heights(cuts, points).any()

    is_fixed = np.arange(model.num_variables) % 5 == 0
    some = points[7 * seed]
    values = np.r_[1, (2 * some - 1) * is_fixed]
    below, _ = inherited(cuts, fixing_between(values, NO_KEYS, NO_KEYS))
    inside = points[(points == some)[:, is_fixed].all(axis=1)]
    assert len(below)
    assert not heights(below, inside[:, ~is_fixed]).any()


def test_they_tighten_a_file_of_a_dense_polynomial(monkeypatch):
    terms = spin_terms(np.random.default_rng(0), 8, 60, 4)
    model = Model(terms)
    tight = qp01conv.reformulate(model, method="ndqcr", families=["S", "T", "U", "V"])
    qp01conv.verify(model, tight.model)
    monkeypatch.setattr("qp01conv.reformulation.multipliers.gates_of", lambda _: [])
    loose = qp01conv.reformulate(model, method="ndqcr", families=["S", "T", "U", "V"])
    best = min(map(model.objective, itertools.product((0, 1), repeat=8)))
    assert 0 <= best - tight.bound < 0.5 * (best - loose.bound)


@pytest.mark.parametrize("seed", range(4))
def test_a_file_of_typed_gates_is_verified(seed):
    kinds = [LINEAR_GATES, GATES, ("equation", "xor equation"), GATES][seed]
    model, points = gated_model(seed, kinds=kinds)
    result = qp01conv.reformulate(model, method="ndqcr")
    qp01conv.verify(model, result.model)
    best = costs_of(model, points).min()
    assert result.bound <= best + 1e-9 * abs(best)


def test_verify_does_not_trust_a_proposed_gate(monkeypatch):
    """The objectives are equal only if z is x y, which the rows do not say."""
    rows = {"A": [[-1, 0, 1], [0, -1, 1]], "row_upper": 0}
    model = Model([[0, 5, 0], [0, 0, 0], [0, 0, 0]], [-3, -3, 0], **rows)
    forged = Model(q=[-3, -3, 5], **rows)
    proposal = Gate(2, (0, 1), (0, 0, 0, 1), (0, 1))
    monkeypatch.setattr("qp01conv.verification.monomials.all_gates", lambda _: [proposal])
    with pytest.raises(CheckError, match="objectives differ"):
        qp01conv.verify(model, forged)


def test_a_picture_is_written_with_its_cells_and_no_row_may_be_tightened():
    model = picture(6)
    result = qp01conv.reformulate(model)
    best = qp01conv.solve(model).objective
    assert result.method == "linear"
    assert result.bound == pytest.approx(best)
    written = result.model
    qp01conv.verify(model, written)
    assert qp01conv.solve(written, method="none").objective == pytest.approx(best)
    links = [k for k, name in enumerate(written.row_names) if name.startswith("qp_cycle")]
    for row in links[:: len(links) // 4]:
        lower = written.row_lower + 0.5 * (np.arange(written.num_rows) == row)
        with pytest.raises(CheckError):
            qp01conv.verify(model, written.replace(row_lower=lower))
