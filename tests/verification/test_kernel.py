"""The kernel by itself: its arithmetic, and its command."""

import ast
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from known import random_model
from proof_records import joined, records_of, weaken

import qp01conv
from qp01conv.formats.proof import model_record
from qp01conv.verification import kernel


def test_it_imports_only_numpy_and_the_standard_library():
    nodes = list(ast.walk(ast.parse(Path(kernel.__file__).read_text())))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"numpy"}


@pytest.mark.parametrize("bits", [3, 30, 55])
def test_the_product_is_exact(bits):
    random = np.random.default_rng(bits)
    left = random.integers(-(2**bits), 2**bits, (7, 40))
    right = random.integers(-(2**60), 2**60, (40, 5))
    expected = (left.astype(object) @ right.astype(object)) >> 60
    assert (kernel.scaled_product(left, right) == expected).all()


def test_a_product_that_would_overflow_is_refused():
    large = np.full((9, 9), 2**60)
    with pytest.raises(kernel.RefusedError, match="too large"):
        kernel.scaled_product(large, large)


def test_rounding_down_survives_underflow():
    assert kernel.floored(np.array([-5e-324, 5e-324, -8.0]), 8.0).tolist() == [-1, 0, -1]


def qap_text(flow, distance):
    rows = [" ".join(map(str, row)) for row in (*flow, *distance)]
    return "\n".join([str(len(flow)), *rows])


def write_model(kind, folder):
    random = np.random.default_rng(3)
    if kind == "qplib":
        model = random_model(4, "mixed", 12)
        cents = {name: getattr(model, name) / 100 for name in ("A", "row_lower", "row_upper")}
        qp01conv.write(model.replace(Q=model.Q / 8, **cents), path := folder / "m.qplib")
        return path
    n = 5 if kind == "assignment" else 14
    matrices = list(random.integers(-3, 20, (2, n, n)))
    if kind != "assignment":
        chosen = 1 * (np.arange(n) < 5)
        matrices[kind == "distance"] = np.outer(chosen, chosen)
    (path := folder / "m.dat").write_text(qap_text(*matrices))
    return path


@pytest.mark.parametrize("kind", ["assignment", "flow", "distance", "qplib"])
def test_it_checks_a_proof_alone(kind, tmp_path, monkeypatch, capsys):
    weaken(monkeypatch)
    model, proof = write_model(kind, tmp_path), tmp_path / "p"
    found = qp01conv.solve(model, proof=proof, reduce=False)
    assert kernel.main([str(model), str(proof)]) == 0
    assert f"no point is better than {found.objective}" in capsys.readouterr().out

    records = records_of(proof.read_bytes())
    records[0]["searched"]["q"] += 1000
    proof.write_bytes(joined(records[:1] + records[-1:]))
    assert kernel.main([str(model), str(proof)]) == 1
    assert "called optimal" in capsys.readouterr().err


def test_a_copy_runs_as_a_script_and_refuses_another_model(tmp_path):
    model, proof = write_model("flow", tmp_path), tmp_path / "p"
    qp01conv.solve(model, proof=proof)
    command = [sys.executable, shutil.copy(kernel.__file__, tmp_path), model, proof]
    assert "optimal holds" in subprocess.run(command, capture_output=True, text=True).stdout
    write_model("distance", tmp_path)
    assert kernel.main([str(model), str(proof)]) == 1
    for text in ("3\n1 2", "1\n1e999999999 1"):
        model.write_text(text)
        assert kernel.main([str(model), str(proof)]) == 1


def test_a_comment_cannot_hide_a_line_from_the_reader():
    text = "m\nLBN\nminimize\n1\n# a\u2028 7\n-5\n0\n0\n"
    assert kernel.read_qplib(text).cost == {(0,): -5}


def printed_for(text, objective, folder, capsys):
    """What the kernel prints for a model of one binary, whose optimum is at 0."""
    searched = model_record(qp01conv.Model(q=[0], variable_names="x"))
    heading = {"name": "", "fingerprint": "", "presolve": {}, "rows": []}
    heading |= {"presolved": searched, "searched": searched}
    lemma = {"lemma": "enumerated", "word": [0], "bound": 0}
    claim = {"status": "optimal", "objective": objective, "bound": None, "point": {"x": 0}}
    leaf = {"node": [], "steps": [lemma], "then": "closed"}
    (folder / "p").write_bytes(joined([heading, leaf, {"claim": claim}]))
    (folder / "m.qplib").write_text(text)
    kernel.main([str(folder / "m.qplib"), str(folder / "p")])
    return "".join(capsys.readouterr())


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_the_printed_bound_holds_as_a_decimal(sense, sign, tmp_path, capsys):
    """The shortest decimal of 2^60 is larger than it."""
    text = f"m\nLBN\n{sense}\n1\n{sign}\n0\n{sign * 2**60}\n"
    bound = printed_for(text, sign * 2**60, tmp_path, capsys).split()[-1]
    assert 2**60 - 300 < sign * Fraction(bound) <= 2**60


@pytest.mark.parametrize(
    ("size", "constant", "words"),
    [
        (1, "0." + "0" * 4000 + "1e-999", "worth exactly 1/1000"),
        (1, "1e999", "numbers are too large"),
        (10**18, "0", "more memory"),
    ],
    ids=["long", "huge", "many"],
)
def test_extreme_numbers_give_no_traceback(size, constant, words, tmp_path, capsys):
    assert words in printed_for(f"m\nLBN\nmin\n{size}\n1\n0\n{constant}\n", 0, tmp_path, capsys)


def test_a_matrix_row_on_the_first_line_is_not_skipped():
    """The last line is a known permutation, and no row of a matrix."""
    with pytest.raises(ValueError, match="after the first line"):
        kernel.read_qaplib("3 0 5 7\n" + "4 0 2\n" * 5 + "1 2 3\n")
