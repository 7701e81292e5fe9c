import copy
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from forged_records import lp
from verification_helpers import STORED, edited, feasible_values, with_rows

from qp01conv import formats
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.symmetry import check_symmetry


def ring(cut=False, **rows):
    apart = abs(np.arange(6)[:, None] - np.arange(6))
    Q = np.array([0, 3, -2, 1])[np.minimum(apart, 6 - apart)]
    return Model(Q, -Q.sum(axis=1) if cut else -np.ones(6), **rows)


RINGS = {
    "complement": ring(cut=True),
    "packing": ring(A=[np.ones(6)], row_upper=1),
    "forced": ring(A=[np.ones(6)], row_lower=2, row_upper=2),
    "order": ring(),
}
TURN = {f"x{i + 1}": f"x{(i + 1) % 6 + 1}" for i in range(6)}


def restricted_by(model, proof):
    """The model and the report that declare just what the steps say."""
    number = model.variable_names.index
    fixed = {name: value for step in proof for name, value in step.get("fixed", {}).items()}
    for name, value in fixed.items():
        for end in ("lower", "upper"):
            model = edited(model, end, number(name), lambda _, v=value: v)
    unit, count = np.eye(model.num_variables), model.num_rows
    for step in proof:
        for name in step.get("followers", ()):
            model = with_rows(model, [unit[number(step["leader"])] - unit[number(name)]], 0)
    rows = model.row_names[count:]
    return model, Report(symmetry_fixed=fixed, symmetry_rows=rows, symmetry_proof=proof)


def check(model, proof):
    return check_symmetry(model, Polynomials.objective(model), *restricted_by(model, proof))


@pytest.mark.parametrize("rule", RINGS)
def test_each_rule_is_proved_and_needs_a_symmetric_objective(rule):
    proof = BrokenSymmetry.within(RINGS[rule], np.inf).proof
    assert proof[0]["rule"] == rule
    assert check(RINGS[rule], proof) == (0, False, 0)
    with pytest.raises(CheckError, match=r"step 1 .* changes the objective"):
        check(edited(RINGS[rule], "q", 2, lambda v: v + 1), proof)


@pytest.mark.parametrize("rule", RINGS)
def test_a_random_edit_of_a_proof_passes_only_if_every_value_survives(rule):
    model, random, refused = RINGS[rule], np.random.default_rng(0), 0
    true_proof, values = BrokenSymmetry.within(model, np.inf).proof, set(feasible_values(model))
    for _ in range(16):
        proof = copy.deepcopy(true_proof)
        step, (one, other) = random.choice(proof), random.choice(model.variable_names, 2).tolist()
        kind = random.integers(4)
        if kind == 0:
            proof.append(
                random.choice([*(BrokenSymmetry.within(m, 9).proof[0] for m in RINGS.values())])
            )
        elif kind == 1 and "fixed" in step:
            step["fixed"][one] = int(random.integers(2))
        elif kind == 1:
            step["leader"] = one
        else:
            generators = [{one: other, other: one}] if kind == 2 else [TURN]
            proof.append(
                {"rule": "order", "leader": one, "followers": [other], "generators": generators}
            )
        try:
            check(model, proof)
        except CheckError:
            refused += 1
        else:
            assert set(feasible_values(restricted_by(model, proof)[0])) == values
    assert refused >= 6


def order(leader, follower, *generators):
    return {"rule": "order", "leader": leader, "followers": [follower], "generators": [*generators]}


@pytest.mark.parametrize(
    ("model", "proof", "complaint"),
    [
        ("order", [order("x1", "x2", TURN), order("x2", "x3", TURN)], "step 2 .* row x1 >= x2"),
        ("order", [order("x1", "x2")], "no generator leads from x1 to x2"),
        ("order", [order("x1", "x2", {"x1": "x2"})], "not a permutation"),
        ("order", [{"rule": "forced", "fixed": {"x1": 1}, "generators": [TURN]}], "no row forces"),
        ("complement", [{"rule": "complement", "fixed": {"x1": 0, "x2": 0}}], "two variables"),
        ("forced", [{"rule": "complement", "fixed": {"x1": 0}}], "maps row c1"),
        (
            "forced",
            [{"rule": "packing", "row": "c1", "fixed": {"x2": 0}, "generators": [TURN]}],
            "does not limit",
        ),
        (
            "packing",
            [
                {
                    "rule": "packing",
                    "row": "c1",
                    "fixed": dict.fromkeys(TURN, 0),
                    "generators": [TURN],
                }
            ],
            "cannot move",
        ),
    ],
)
def test_a_false_step_is_named(model, proof, complaint):
    with pytest.raises(CheckError, match=complaint):
        check(RINGS[model], proof)


def test_a_near_symmetry_beside_a_huge_cost_is_charged():
    model = Model(q=[4e15, 4e15 + 1], A=[[1, 1]], row_lower=1)
    proof = [{"rule": "forced", "fixed": {"x2": 1}, "generators": [{"x1": "x2", "x2": "x1"}]}]
    with pytest.raises(CheckError, match="symmetries are not exact enough"):
        verify(model, *restricted_by(model, proof))


def test_rounding_a_wide_cost_is_said_and_proves_no_bound():
    """With b = 1, the cost is 2^-14 lower than with a = 1."""
    far = 2.0**36
    rows = f"r: a + b = 1; s: y - {far} a = 0; t: z - {far} b = 0"
    cost = f"256 y + 256 z - 256 w + [ {-(2.0**-49)!r} k * z ] / 2"
    model = lp(cost, rows, f"k = 1; w = {far}", "a b")
    swap = {"a": "b", "b": "a", "y": "z", "z": "y"}
    converted, report = restricted_by(
        model, [{"rule": "forced", "fixed": {"a": 1}, "generators": [swap]}]
    )
    assert verify(model, converted, report).excuses_last_digits
    with pytest.raises(CheckError, match="presolve rounds the cost"):
        presolve_error(model, converted, report)


def test_the_file_may_hold_only_what_the_steps_prove():
    model = Model(q=-np.ones(6), A=[np.ones(6)], row_upper=3)
    converted, report = restricted_by(model, [order("x1", "x2", TURN)])
    assert verify(model, converted, report).residual == 0
    for field, index in (("A", (1, 2)), ("row_lower", 1)):
        with pytest.raises(CheckError, match=r"no step .* gives row extra1"):
            verify(model, edited(converted, field, index, lambda v: 1), report)
    report.symmetry_fixed["x1"] = 0
    with pytest.raises(CheckError, match=r"no step .* fixes x1 at 0"):
        verify(model, edited(converted, "upper", 0, lambda v: 0), report)


def test_the_command_proves_symmetry_and_names_a_malformed_proof(run):
    run("generate", "grey-pattern", 3, 4, "-o", "in.lp")
    run("convert", "in.lp", "-o", "out.lp", "--break-symmetry", "--report", "r.json")
    command = "verify", "in.lp", "out.lp", "--report", "r.json"
    assert "proved to keep an optimum" in run(*command).stdout
    assert "--break-symmetry" in run(*command[:3], status=1).stderr
    report = json.loads(Path("r.json").read_text())
    true = report["symmetry"]
    first = true["proof"][0]
    steps = [
        3,
        {},
        *({**first, key: bad} for key in first for bad in (None, "?", [[]], {"x1": []})),
    ]
    edits = [{"proof": proof} for proof in (7, [], *([step] for step in steps))]
    for edit in (*edits, {"rows": [[]]}, {"fixed": {"x1": [1]}}):
        Path("r.json").write_text(json.dumps({**report, "symmetry": {**true, **edit}}))
        (line,) = run(*command, status=1).stderr.splitlines()
        assert "proof" in line or "report" in line


def test_an_older_report_gets_a_new_proof_or_fails(run):
    """The stored files come from release 0.1.0. Never regenerate them."""
    for path in STORED.glob("ring.*"):
        shutil.copy(path, ".")
    command = "verify", "ring.lp", "ring.converted.lp", "--report", "ring.report.json"
    assert "1 variable fixed, 1 ordering row: proved" in run(*command).stdout
    converted = formats.read("ring.converted.lp")
    row = converted.row_names.index("qp_order1")
    formats.write(edited(converted, "row_lower", row, lambda v: 1), "ring.converted.lp")
    assert "a new search finds none" in run(*command, status=1).stderr
