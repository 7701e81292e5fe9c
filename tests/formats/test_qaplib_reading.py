from itertools import permutations

import numpy as np
import pytest
from format_models import assert_same, read_string

from qp01conv.errors import ReadError, UnsupportedError
from qp01conv.formats.qaplib import qap_model

GENERAL = np.random.default_rng(0).integers(-9, 10, (2, 4, 4))
RANK_ONE = np.outer([1, 0, 1, 0], [1, 0, 1, 0])


@pytest.mark.parametrize(
    ("flow", "distance", "variables"),
    [
        (*GENERAL, 16),
        (RANK_ONE, GENERAL[1], 4),
        (GENERAL[0], RANK_ONE, 4),
        (0 * RANK_ONE, GENERAL[1], 16),
    ],
)
def test_each_permutation_is_a_point_with_its_cost(flow, distance, variables):
    model = qap_model(flow, distance, "qap")
    assert model.num_variables == variables
    for p in permutations(range(4)):
        cost = sum(flow[i, j] * distance[p[i], p[j]] for i in range(4) for j in range(4))
        point = model._qap.point(np.array(p))
        assert (model.objective(point), model.violation(point)) == (cost, None)


@pytest.mark.parametrize(
    "text", ["2 1 2 3 4 5 6 7 8", "2 60\n1 2 3\n4 5\n6 7 8", "\n 2\n\n1 2\n3 4\n5 6\n7 8.0\n"]
)
def test_numbers_count_and_lines_do_not(tmp_path, text):
    expected = qap_model([[1, 2], [3, 4]], [[5, 6], [7, 8]])
    assert_same(read_string(tmp_path, text, "qap.dat"), expected)


@pytest.mark.parametrize("name", ["qap.dat", "qap.qap", "qap"])
@pytest.mark.parametrize(
    "layout",
    [
        "4 132 132\n{}",
        "4 132\n{}",
        "4\n132\n{}",
        "4\n{}132\n",
        "4\n{}120 132\n",
        "4\n{}132\n2 4 1 3",
    ],
)
def test_known_values_around_the_matrices(tmp_path, name, layout):
    rows = "".join(" ".join(map(str, row)) + "\n" for matrix in GENERAL for row in matrix)
    assert_same(read_string(tmp_path, layout.format(rows), name), qap_model(*GENERAL))


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("2\n" + "1\n" * 9, ReadError, "line 2.*may stand here or at the end"),
        ("2\n1 2 3 4\n5 6 7", ReadError, "line 3.*cut off.*8 numbers, but there are 7"),
        ("2 60\n1 2 3 4\n5 6 7", ReadError, "cut off"),
        ("2\n1 2 3 4\n5 6 7 8\n9 9 9 9 9", ReadError, "line 4.*nothing after"),
        ("2\n1 2 3 4\n5 nan 7 8", ReadError, "line 3.*found 'nan'"),
        ("0\n", ReadError, "line 1.*the size of the QAP"),
        ("2000000000\n1 2", UnsupportedError, "the limit is"),
        ("513\n" + "2 " * 2 * 513**2, UnsupportedError, "263,169 variables.*Try"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_or_huge_files_are_refused(tmp_path, text, error, message):
    with pytest.raises(error, match=message):
        read_string(tmp_path, text, "qap.dat")
