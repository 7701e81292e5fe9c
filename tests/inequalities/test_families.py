"""What every family must do, checked at all feasible points. A new family joins by itself."""

from types import SimpleNamespace

import numpy as np
import pytest
from known import feasible_points

from qp01conv import Model
from qp01conv.inequalities import FAMILIES, NAMES
from qp01conv.inequalities.monomials import EQUAL_MONOMIALS
from qp01conv.inequalities.pairs import zero_products
from qp01conv.presolve.standard_form import StandardForm
from qp01conv.relaxations.semidefinite.bounds import SemidefiniteBounds
from qp01conv.relaxations.semidefinite.warm_start import fixing_between, inherited
from qp01conv.sdp.cuts import NO_KEYS, Cuts, Wanted
from qp01conv.sdp.spins import relaxation_of

N = 10
# Equal monomials need helpers, and have tests of their own.
SEPARATED = [family for family in FAMILIES if family is not EQUAL_MONOMIALS]


@pytest.fixture(params=[1, 1e6, 1 / 7])
def block(request):
    random = np.random.default_rng(0)
    A = np.vstack([random.integers(1, 9, N), np.arange(N) < 3, np.zeros(N)]) * request.param
    model = Model(
        random.normal(size=(N, N)),
        A=A.round(7),
        row_upper=[round(25 * request.param, 7), round(request.param, 7), 4],
        quadratic_rows={2: np.triu(random.integers(-1, 3, (N, N)), 1)},
    )
    return StandardForm.of(model).model


def some_cuts(block, relaxation, family):
    """Those that unit vectors in few dimensions, or plain noise, violate."""
    random, keys = np.random.default_rng(1), [zero_products(block)]
    for noise in (0, 0, 1, 5, 5, 5):
        vectors, extra = random.normal(size=(N + 1, 3)), random.normal(size=(N + 1, N + 1))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        S = vectors @ vectors.T + noise * (np.triu(extra, 1) + np.triu(extra, 1).T)
        keys.append(relaxation.violated(S, Wanted(NAMES, NO_KEYS, 0, 30))[0])
    keys = Cuts.of(np.concatenate(keys)).of_family(family).keys
    assert len(keys)
    return Cuts(keys, random.uniform(0.5, 2, len(keys)))


def values(relaxation, cuts, points):
    spins = np.c_[np.ones(len(points)), 2 * points - 1]
    return relaxation.cut_matrix(cuts) @ np.einsum("pi,pj->ijp", spins, spins).reshape(
        -1, len(spins)
    )


def value_of(terms, point):
    homogeneous, total = np.r_[1, point], 0.0
    for hinges in terms.hinges:
        heights = np.zeros(len(hinges.costs))
        np.maximum.at(heights, hinges.owners, hinges.pieces @ homogeneous)
        assert heights.max(initial=0) <= 1 + 1e-12
        total += hinges.costs @ heights
    return total + sum(homogeneous @ (form @ homogeneous) for form in terms.exact)


@pytest.mark.parametrize("bundled", [False, True])
@pytest.mark.parametrize("family", SEPARATED, ids=lambda family: type(family).__name__)
def test_its_cuts_are_valid_and_its_terms_equal_them(block, family, bundled):
    relaxation, points = relaxation_of(block, FAMILIES), feasible_points(block)
    cuts = some_cuts(block, relaxation, family)
    heights, terms = values(relaxation, cuts, points), family.terms(block, cuts, bundled)
    assert heights.min() > -1e-12
    assert [value_of(terms, x) for x in points] == pytest.approx(cuts.multipliers @ heights)


@pytest.mark.parametrize("family", SEPARATED, ids=lambda family: type(family).__name__)
def test_inherited_cuts_are_valid_at_the_node(block, family):
    relaxations, points = (
        SemidefiniteBounds(
            SimpleNamespace(
                model=block,
                is_binary=True,
                wants_proof=False,
                wanted=None,
                binaries=block.num_variables,
                integers=block.num_variables,
            )
        ),
        feasible_points(block),
    )
    spins = np.r_[1.0, 0, 0, 0, 0, 1, 0, 0, -1, 0, 0]
    points = points[(points[:, 4] == 1) & (points[:, 7] == 0)][:, spins[1:] == 0]
    root, (node, _, rows) = relaxations._root, relaxations._restricted(spins)
    fixing = fixing_between(spins, np.arange(root.slacks.shape[0]), rows)
    cuts, absorbed = inherited(some_cuts(block, root, family), fixing)
    assert len(cuts)
    assert min(values(node, cuts, points).min(), absorbed.min()) > -1e-12
