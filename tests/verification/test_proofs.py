"""`solve --proof` and `verify --proof`: every proof passes, and no false claim does."""

import copy
import json
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from known import optimum, random_model
from proof_records import checked, joined, records_of, weaken
from sparse_models import convex_model, sparse_model
from symmetric_models import MODELS as SYMMETRIC

import qp01conv
from qp01conv import Model, generators
from qp01conv.errors import CheckError, ReadError, UnsupportedError, UsageError
from qp01conv.formats import proof as layout
from qp01conv.runtime.monitor import Monitor
from qp01conv.solving import options_for, solve
from qp01conv.verification import kernel

GREY = generators.grey_pattern(5, 8)


@pytest.fixture(autouse=True)
def weak_bounds(monkeypatch):
    weaken(monkeypatch)


def proved(model, folder, **keywords):
    found = qp01conv.solve(model, proof=folder / "p", **keywords)
    data = (folder / "p").read_bytes()
    verdict = checked(model, data)
    assert verdict.status == found.status
    if found.objective is not None:
        assert verdict.objective == pytest.approx(found.objective, rel=1e-14)
        assert verdict.bound == pytest.approx(found.bound, rel=1e-10)
    return found, data


def steps_of(records, key):
    return [step for record in records for step in record.get("steps", ()) if key in step]


MODELS = [
    *(random_model(seed, rows, 12) for seed, rows in enumerate(("mixed", "range", "assignment"))),
    *map(sparse_model, (1, 4, 6, 9, 11)),
    *map(convex_model, (0, 1, 2)),
    *SYMMETRIC[::4],
    generators.quadratic_knapsack(14, 0.9),
]


@pytest.mark.parametrize("model", MODELS)
def test_a_proof_passes_and_its_optimum_is_right(model, tmp_path):
    found = proved(model, tmp_path)[0]
    assert (found.status, found.objective) == ("optimal", pytest.approx(optimum(model), rel=1e-6))


@pytest.mark.parametrize("seed", range(3))
def test_the_steps_of_presolve_are_checked(seed, tmp_path):
    model = penalised(seed)
    found, data = proved(model, tmp_path)
    whole = model.replace(A=model.A.sign(), row_lower=3, row_upper=3) if seed == 2 else model
    assert (found.status, found.objective) == ("optimal", optimum(whole))
    assert any(records_of(data)[0]["presolve"].values())


def penalised(seed):
    """A choice of three as a penalty, with a product as a binary of its own, or with thirds."""
    Q = np.triu(np.random.default_rng(seed).integers(-9, 10, (10, 10)), 1)
    if seed == 0:
        return Model(Q + 500, np.full(10, -3000), constant=4500)
    if seed == 1:
        Q[:, 9] = 0
        return Model(Q, -5 * np.eye(10)[9], A=np.eye(10)[[9, 9]] - np.eye(10)[:2], row_upper=0)
    return Model(Q, A=np.full((1, 10), 0.333333), row_lower=1, row_upper=1)


@pytest.mark.parametrize("moved", [1.0, 0.1])
def test_a_symmetric_model_may_type_a_square_for_its_binary(moved, tmp_path):
    shift = moved * (np.arange(GREY.num_variables) == 7)
    model = GREY.replace(Q=GREY.Q + np.diag(shift), q=GREY.q - shift)
    assert proved(model, tmp_path)[0].status == "optimal"


def test_a_symmetric_model_whose_rows_fix_every_binary(tmp_path):
    model = Model(np.ones((4, 4)), A=np.ones((1, 4)), row_lower=4)
    assert proved(model, tmp_path)[0].objective == qp01conv.solve(model).objective == 16


def test_that_there_is_no_point(tmp_path):
    weights = 2 * np.arange(3, 13)
    model = Model(generators.qubo(10, 1.0).Q, A=[weights], row_lower=61, row_upper=61)
    assert proved(model, tmp_path, reduce=False)[0].status == "infeasible"


def stopped(nodes, **keywords):
    monitor = Monitor(lambda *_: setattr(monitor, "interrupted", monitor.nodes >= nodes))
    return solve(GREY, options_for(threads=keywords.pop("threads", 1)), monitor=monitor, **keywords)


def test_it_goes_on_across_stops_a_kill_and_workers(tmp_path):
    files = {"proof": tmp_path / "p", "checkpoint": tmp_path / "c"}
    first = stopped(2, **files)
    verdict = checked(GREY, files["proof"].read_bytes())
    assert (verdict.status, verdict.bound) == ("interrupted", first.bound)
    assert first.bound < first.objective
    shutil.copy(files["checkpoint"], tmp_path / "earlier")
    stopped(4, **files)
    shutil.copy(tmp_path / "earlier", files["checkpoint"])  # as a kill leaves them
    last = stopped(np.inf, threads=2, **files)
    verdict = checked(GREY, files["proof"].read_bytes(), cores=2)
    assert (verdict.status, verdict.objective) == ("optimal", last.objective)

    files["proof"].write_bytes(other := layout.HEADING + 99_999 * b"x")
    with pytest.raises(CheckError, match="is not the proof that the checkpoint"):
        stopped(1, **files)
    assert files["proof"].read_bytes() == other
    stopped(1, checkpoint=files["checkpoint"])
    with pytest.raises(UsageError, match="has no proof to go on with"):
        stopped(1, **files)


def test_what_can_have_no_proof_is_refused_before_the_work(tmp_path):
    with pytest.raises(UsageError, match="`proof` belongs to the built-in tree"):
        qp01conv.solve(GREY, solver="highs", proof=tmp_path / "p")
    with pytest.raises(UnsupportedError, match="all binary after presolve"):
        qp01conv.solve(generators.portfolio(8, 3), proof=tmp_path / "p")
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A model and its records, by the kind of step that they have."""
    folder, found = tmp_path_factory.mktemp("proofs"), {}
    models = {"semidefinite": GREY, "cycles": sparse_model(1, 24), "tangent": convex_model(0)}
    with pytest.MonkeyPatch.context() as patch:
        weaken(patch)
        for kind, model in models.items():
            found[kind] = model, records_of(proved(model, folder)[1])
    return found


def lemma(records, kind="semidefinite"):
    return next(step for step in steps_of(records, "lemma") if step["lemma"] == kind)


def scale(values, factor):
    values[abs(values).argmax()] *= factor


def add(entry, key, amount):
    entry[key] += amount


def closed_leaf(records):
    return next(r for r in records if r.get("then") == "closed" and steps_of([r], "lemma"))


def swap_two(records):
    g = steps_of(records, "permutations")[-1]["permutations"][0]
    g[[3, 4]] = g[[4, 3]]


def split_closed(records):
    next(r for r in records[1:] if steps_of([r], "lemma") and r["then"] != "closed")["then"] = (
        "closed"
    )


def flip_point(records):
    point = records[-1]["claim"]["point"]
    point["x1"] = 1 - point["x1"]


def narrow_word(records):
    word = lemma(records)["word"]
    word[np.flatnonzero(word)[0]] *= -1


FALSE = {
    "a multiplier": (lambda r: scale(lemma(r)["cliques"][0][1], 3), "do not prove its bound"),
    "a negative one": (lambda r: scale(lemma(r)["cliques"][0][1], -1), "negative multiplier"),
    "the diagonal": (lambda r: add(lemma(r), "diagonal", 1.0), "do not prove its bound"),
    "a leaf's bound": (lambda r: add(lemma(r), "bound", 5), "do not prove its bound"),
    "a lemma's box": (narrow_word, "do not prove|does not hold the node"),
    "a lost leaf": (lambda r: r.remove(closed_leaf(r)), "optimal, but the open node"),
    "a lost lemma": (lambda r: closed_leaf(r)["steps"].clear(), "optimal, but the closed node"),
    "a lost subtree": (split_closed, "is not an open node"),
    "a leaf twice": (lambda r: r.insert(-1, closed_leaf(r)), "is not an open node"),
    "a false permutation": (swap_two, "a permutation is no symmetry"),
    "a useless permutation": (
        lambda r: steps_of(r, "permutations")[0]["permutations"].sort(axis=1),
        "does not show that binary",
    ),
    "a better bound": (lambda r: add(r[-1]["claim"], "bound", 4), "it claims the bound"),
    "a better value": (lambda r: add(r[-1]["claim"], "objective", -4), "the point is worth"),
    "a broken point": (flip_point, "in the point, row"),
    "no point at all": (lambda r: r[-1]["claim"].update(status="infeasible"), "may have a point"),
    "a higher cost": (lambda r: add(r[0]["searched"], "q", 100.0), "."),
    "a tighter row": (lambda r: add(r[0]["searched"], "row_lower", 1.0), "tighter than the model"),
    "a smaller box": (lambda r: r[0]["searched"]["upper"].put(7, 0), "only a part of the box"),
    "a false presolve": (lambda r: add(r[0]["presolved"], "q", 100.0), "the objectives differ"),
    "a step after the end": (lambda r: r.append(r[1]), "comes after the claim"),
    "an open trial": (lambda r: r.insert(1, {"trial": "begin"}), "a trial uses a symmetry"),
}
FALSE_PRICES = {
    "cycles": lambda step: scale(step["cycles"][4], 9),
    "tangent": lambda step: add(step, "bound", 0.01),
}


@pytest.mark.parametrize("fault", FALSE)
def test_a_false_claim_is_refused(sound, fault):
    (model, records), (change, message) = copy.deepcopy(sound["semidefinite"]), FALSE[fault]
    change(records)
    with pytest.raises(CheckError, match=message) as refusal:
        checked(model, joined(records))
    assert str(refusal.value).startswith("p, record ")


@pytest.mark.parametrize("kind", FALSE_PRICES)
def test_false_prices_are_refused(sound, kind):
    model, records = copy.deepcopy(sound[kind])
    FALSE_PRICES[kind](lemma(records, kind))
    with pytest.raises(CheckError, match="prices do not prove"):
        checked(model, joined(records))


def test_a_false_cycle_enumeration_or_model_is_refused(sound):
    model, records = copy.deepcopy(sound["cycles"])
    lemma(records, "cycles")["cycles"][3][0] ^= 1
    with pytest.raises(CheckError, match="a cycle's signs"):
        checked(model, joined(records))
    small = {"lemma": "enumerated", "word": np.r_[np.zeros(9, "i1"), -np.ones(16, "i1")]}
    records = copy.deepcopy(sound["semidefinite"][1])
    records[1]["steps"].append(small | {"bound": 1e9})
    with pytest.raises(CheckError, match="a feasible point costs less"):
        checked(GREY, joined(records))
    with pytest.raises(CheckError, match="the proof of another model"):
        checked(generators.grey_pattern(5, 9), joined(records))


def test_a_damaged_file_gets_a_clear_error(sound):
    data = joined(records := sound["semidefinite"][1])
    bomb = zlib.compress(bytes(kernel.LARGEST_RECORD + 1), 1)
    for damaged, message in (
        (b"", "not a proof"),
        (data.replace(b"proof 2", b"proof 7", 1), "has version 7"),
        (data[:-5], "the file is cut off"),
        (joined(records[:-1]), "cut off before its claim"),
        (data[:-2] + bytes(2), "is damaged: its checksum"),
        (data + b"\xff" * 4, "larger than any record"),
        (layout.HEADING + len(bomb).to_bytes(4, "little") + bomb, "larger than any record"),
        (joined([records[0], {"node": "x"}]), "record 2"),
        (
            joined([records[0], {"node": [], "steps": [{"lemma": "cycles"}], "then": "open"}]),
            "it has no 'word'",
        ),
    ):
        with pytest.raises((ReadError, CheckError), match=message):
            checked(GREY, damaged)


def test_the_commands(run):
    qp01conv.write(GREY, "in.lp")
    answer = json.loads(run("solve", "in.lp", "--proof", "in.proof", "--json").stdout)
    shown = run("verify", "in.lp", "--proof", "in.proof").stdout
    assert "the point is optimal for in.lp" in shown
    assert f"worth {answer['objective']:.0f}" in shown
    assert (
        "another model"
        in run("verify", "in.lp", "--proof", "in.proof", "--sense", "max", status=1).stderr
    )
    assert "give either" in run("verify", "in.lp", status=2).stderr


@pytest.mark.parametrize("name", ["grey", "cut", "convex", "assignment"])
def test_a_stored_proof_still_passes(run, name):
    """The last has version 2, and the others version 1. Never regenerate the stored files."""
    stored = Path(__file__).resolve().parents[1] / "stored" / "proofs"
    shown = run("verify", stored / f"{name}.lp", "--proof", stored / f"{name}.proof").stdout
    assert "the point is optimal" in shown
