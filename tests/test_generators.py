import subprocess
import sys

import numpy as np
import pytest
from pipeline_models import optimum

from qp01conv import formats, generators
from qp01conv.formats.report import fingerprint


@pytest.mark.parametrize(("side", "ones", "name"), [(8, 13, "tai64c"), (16, 92, "tai256c")])
def test_grey_patterns_are_taillards(data, side, ones, name):
    published = formats.read(data / "qaplib" / f"{name}.dat")
    made = generators.grey_pattern(side, ones)
    assert (made.Q != published.Q).nnz == (made.A != published.A).nnz == 0
    assert not published.q.any()
    assert made.row_lower == made.row_upper == published.row_upper == ones


def test_examples_have_their_published_optima():
    assert optimum(generators.example_a()) == -3
    assert optimum(generators.example_b()) == -80


def test_a_cut_and_its_mirror_weigh_the_same_and_an_empty_cut_nothing():
    model = generators.grid_max_cut(3, 4)
    side = np.arange(12) % 3 == 0
    weights = -model.Q.toarray()
    assert model.Q.nnz == 2 * 17
    assert model.objective(side) == model.objective(~side) == weights[side][:, ~side].sum()
    assert model.objective(np.ones(12)) == 0


def test_density_is_the_share_of_pairs():
    assert generators.k_cluster(40, 0.25, 5).Q.nnz == 2 * 195
    assert generators.max_cut(9, 1).Q.nnz == 72
    assert generators.max_cut(20_000, 1e-4).Q.nnz == 2 * 19_999


def test_samples_match_the_generators(samples, tmp_path):
    subprocess.run([sys.executable, samples / "make.py", tmp_path], check=True)
    table = tmp_path / "applicants.csv"
    assert table.read_text() == (samples / table.name).read_text()
    table.unlink()
    made = {path.name: fingerprint(formats.read(path)) for path in tmp_path.iterdir()}
    assert {path.suffix for path in tmp_path.iterdir()} == {".lp", ".mps", ".qplib", ".dat"}
    assert made == {name: fingerprint(formats.read(samples / name)) for name in made}


@pytest.mark.parametrize(
    "family",
    [
        "coulomb-glass 8",
        "least-squares 8",
        "max-cut 8 --density 0.9",
        "grid-max-cut 2 4",
        "k-cluster 8 3",
        "knapsack 8",
        "qubo 8",
        "qap 3",
    ],
)
def test_generate_depends_on_the_seed_alone(run, family):
    first, again, other = (run("generate", *family.split(), "--seed", s).stdout for s in (1, 1, 2))
    assert first == again != other


def test_generate_writes_the_format_asked_for(run):
    run("generate", "grey-pattern", 3, 4, "-o", "grey.mps")
    assert fingerprint(formats.read("grey.mps")) == fingerprint(generators.grey_pattern(3, 4))
    assert "cannot choose 10 of 9" in run("generate", "grey-pattern", 3, 10, status=2).stderr
