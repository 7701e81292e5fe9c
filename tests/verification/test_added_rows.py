"""Files built by hand, with cycle inequalities and hinges of many pieces."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from verification_helpers import corners, edited, with_rows, without_row

from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification import verify
from qp01conv.verification.ranges import Ranges
from qp01conv.verification.region import Region


def linearised_ring(weights):
    """Edge e joins e and e + 1. Returns both models, and z_e as a row over (x, w).

    w_e is x_i x_j, or x_i (1 - x_j) for a negative weight. With no weight it has all its rows.
    """
    n = len(weights)
    x, w = np.split(np.eye(2 * n), 2)
    Q, q, rows, floors, cuts = np.zeros((n, n)), np.zeros(2 * n), [], [], []
    for i, weight in enumerate(weights):
        j = (i + 1) % n
        Q[i, j] = weight
        product = w[i] if weight >= 0 else x[i] - w[i]
        q += weight * product
        own = [(product - x[i] - x[j], -1) if weight >= 0 else (x[j] - product, 0)]
        own += [(x[i] - w[i], 0), (x[j] - w[i], 0)] if weight == 0 else []
        rows += [row for row, _ in own]
        floors += [floor for _, floor in own]
        cuts.append(x[i] + x[j] - 2 * product)
    converted = Model(q=q, A=rows, row_lower=floors, integer=np.arange(2 * n) < n)
    return Model(Q), converted, np.array(cuts)


def cycle_row(cuts, chosen, scale=1.0):
    """sum over the chosen of (1 - z) + sum over the others of z >= 1."""
    signs = np.where(np.isin(np.arange(len(cuts)), chosen), -1, 1)
    return [scale * signs @ cuts], scale * (1 - len(chosen))


@pytest.mark.parametrize(("length", "scale"), [(3, 1), (4, 0.5), (9, 1e-8), (60, 1), (60, 1 / 3)])
def test_a_cycle_needs_an_odd_subset(length, scale):
    original, converted, cuts = linearised_ring(np.resize([2, -3, 0, 5, -1], length))
    for chosen in ([1], [0, 1, 2]):
        row, side = cycle_row(cuts, chosen, scale)
        assert verify(original, with_rows(converted, row, side)).joint_rows == 1
        assert verify(original, with_rows(converted, [-row[0]], -np.inf, -side)).joint_rows == 1
        with pytest.raises(CheckError, match="does not provably hold"):
            verify(original, with_rows(converted, row, side + scale / 100))
    with pytest.raises(CheckError, match=r"row extra.* does not provably hold"):
        verify(original, with_rows(converted, *cycle_row(cuts, [0, 2], scale)))


def test_a_path_is_a_cycle_only_through_the_extra_node():
    original, converted, cuts = linearised_ring(np.resize([2, -3, 4], 30))
    ends = np.eye(60)[[0, 20]]
    closed = with_rows(converted, *cycle_row(np.vstack([cuts[:20], ends]), [3, 7, 21]))
    assert verify(original, closed).joint_rows == 1
    with pytest.raises(CheckError, match="does not provably hold"):
        verify(original, with_rows(converted, *cycle_row(cuts[:20], [3])))


def test_a_random_row_passes_just_if_every_point_obeys_it():
    original, converted, _ = linearised_ring([2, -3, 0, 5, -1])
    x, random = corners(5), np.random.default_rng(0)
    after = np.roll(x, -1, axis=1)
    lifted = np.c_[x, x * np.where([1, 0, 1, 1, 0], after, 1 - after)]
    for _ in range(10):
        row = random.choice([-2, -1, 1, 2], 10)
        least = (lifted @ row).min()
        assert verify(original, with_rows(converted, [row], least)).joint_rows == 1
        with pytest.raises(CheckError, match="does not provably hold"):
            verify(original, with_rows(converted, [row], least + 0.01))


def test_a_cycle_does_not_replace_the_floor_of_a_product():
    original, converted, cuts = linearised_ring([2, -3, 4, 5])
    converted = with_rows(converted, *cycle_row(cuts, [0]))
    with pytest.raises(CheckError):
        verify(original, without_row(converted, 0))
    with pytest.raises(CheckError, match="added variable x5"):
        verify(original, edited(converted, "upper", 4, lambda v: 0.5))


@pytest.mark.parametrize("n", [5, 7])
def test_a_hypermetric_hinge(n):
    # h = (s - k)(s - k - 1) / 2 for the sum s of the literals, the first of which is 1 - x1.
    k, signs = n // 2, np.r_[-1, np.ones(n - 1)]
    h = (np.arange(n + 1) - k) * (np.arange(n + 1) - k - 1) / 2
    original = Model(np.outer(signs, signs) / 2, (1.5 - k - 1) * signs, constant=h[1])
    assert all(original.objective(x) == h[int(signs @ x) + 1] for x in corners(n))
    chords = [(b - a, a + (b - a) * (1 - s)) for s, (a, b) in enumerate(itertools.pairwise(h))]
    converted = Model(
        q=np.eye(n + 1)[n],
        A=[[*(-slope * signs), 1] for slope, _ in chords],
        row_lower=[height for _, height in chords],
        upper=[1] * n + [h.max()],
        integer=[True] * n + [False],
    )
    assert verify(original, converted).residual < 1e-12
    for tampered in (without_row(converted, 0), edited(converted, "upper", n, lambda v: v - 1)):
        with pytest.raises(CheckError, match=f"added variable x{n + 1}"):
            verify(original, tampered)


@pytest.mark.parametrize("seed", range(4))
def test_flows_without_bounds_do_not_hide_what_their_rows_imply(seed):
    """The rows give 3 a + b <= 3, but their duals in doubles leave the flows a slope."""
    weights = np.random.default_rng(seed).integers(1, 9, 2) * [1, -1]
    model = Model(
        q=np.zeros(4),
        A=[[7, 0, *weights], [0, 7, *(-3 * weights)]],
        row_upper=[7, 0],
        upper=[1, 1, np.inf, np.inf],
        integer=[1, 1, 0, 0],
    )
    margin = sp.csr_array([[-3.0, -0.7, 0, 0, 3]])
    assert Ranges(Region(model).as_typed).deficits(margin) < 1e-12
