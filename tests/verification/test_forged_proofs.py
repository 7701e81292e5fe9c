"""No change to a proof makes a false claim pass, and none gives a traceback."""

import copy
import itertools
from pathlib import Path

import numpy as np
import pytest
from known import optimum, random_model
from proof_records import checked, joined, records_of, weaken
from sparse_models import convex_model, sparse_model

import qp01conv
from qp01conv import Model, generators
from qp01conv.errors import CheckError, ReadError
from qp01conv.formats.proof import model_record
from qp01conv.formats.report import fingerprint
from qp01conv.presolve.chain import Presolved
from qp01conv.tolerances import row_limits
from qp01conv.verification import kernel

FORGERIES = Path(__file__).parent / "forgeries"


@pytest.mark.parametrize("proof", sorted(FORGERIES.glob("*.proof")), ids=lambda path: path.stem)
def test_a_known_forgery_is_refused(proof, run):
    assert "record" in run("verify", proof.with_suffix(".lp"), "--proof", proof, status=1).stderr


@pytest.mark.parametrize(
    ("name", "cause"),
    [("error_forgiven", "it claims the bound"), ("repeated_spins", "do not prove its bound")],
)
def test_a_forgery_that_fits_the_schema_is_still_refused(name, cause):
    records = records_of((FORGERIES / f"{name}.proof").read_bytes())
    records[-1]["claim"]["status"] = "time_limit"
    lemma = records[1]["steps"][0]
    if lemma["lemma"] == "semidefinite":
        lemma["products"][2] = np.zeros(0)
        lemma["diagonal"] = np.array(lemma["diagonal"])
        lemma["shifts"] = np.array(lemma["shifts"])
    with pytest.raises(CheckError, match=cause):
        checked(qp01conv.read(FORGERIES / f"{name}.lp"), joined(records))


def one_leaf(original, presolved, bound, value, point):
    """A proof that calls the point optimal, from an enumeration of the presolved model."""
    searched = presolved.replace(row_upper=row_limits(presolved).upper)
    steps = Presolved(original).records()
    heading = {"name": "", "fingerprint": fingerprint(original), "presolve": steps}
    heading |= {"presolved": model_record(presolved), "searched": model_record(searched)}
    heading["rows"] = [*range(searched.num_rows)]
    lemma = {"lemma": "enumerated", "word": [0] * searched.num_variables, "bound": bound}
    values = dict(zip(original.variable_names, point, strict=True))
    claim = {"status": "optimal", "objective": value, "bound": None, "point": values}
    return joined([heading, {"node": [], "steps": [lemma], "then": "closed"}, {"claim": claim}])


@pytest.mark.parametrize(
    ("q", "row", "side", "bound", "point"),
    [
        ([-10, -5], [1e6, 0.625], 1e6, -10, [1 - 9e-7, 1]),
        ([-1, -1, -1], [1e16, 1, -1e16], 0, -2, [1, 1, 1]),
    ],
)
def test_a_point_must_meet_its_rows_as_it_is_valued(q, row, side, bound, point):
    model = Model(q=q, A=[row], row_upper=side)
    with pytest.raises(CheckError, match=r"in the point|cannot be checked"):
        checked(model, one_leaf(model, model, bound, sum(q), point))


@pytest.mark.parametrize("stated", [1e7, 1e7 + 5])
def test_a_variable_that_holds_the_objective_gains_nothing_from_its_row(stated):
    rows = {"A": [[1, 1, 0], [-1e7, -1e7 - 5, 1]], "row_lower": [1, 0], "row_upper": [1, np.inf]}
    box = {"lower": [0, 0, -np.inf], "upper": [1, 1, np.inf], "integer": [1, 1, 0]}
    model = Model(q=[0, 0, 1], **rows, **box)
    searched = Model(q=[1e7, 1e7 + 5], A=[[1, 1]], row_lower=1, row_upper=1)
    assert checked(model, one_leaf(model, searched, 1e7, 1e7, [1, 0, 1e7])).status == "optimal"
    with pytest.raises(CheckError, match=r"by its tolerance|called optimal"):
        checked(model, one_leaf(model, searched, 1e7, stated, [0, 1, stated]))


def test_a_fixed_variable_gains_nothing_from_its_bound():
    box = {"lower": [0, 0, 1e7], "upper": [1, 1, 1e7], "integer": [1, 1, 0]}
    model = Model(q=[3, 4, 1], A=[[1, 1, 0]], row_lower=1, **box)
    records = records_of(one_leaf(model, model, 3, 1e7 + 3, [1, 1, 1e7 - 4]))
    records[0]["searched"] = model_record(Model(q=[3, 4], A=[[1, 1]], row_lower=1))
    records[1]["steps"][0]["word"] = [0, 0]
    with pytest.raises(CheckError, match="is worth 10000007"):
        checked(model, joined(records))


def badly_scaled(model):
    sizes = 10.0 ** np.random.default_rng(0).uniform(-2, 2, model.num_variables)
    Q = model.Q.toarray() * np.outer(sizes, sizes)
    return model.replace(Q=Q, q=model.q * sizes)


MODELS = {
    "symmetric": generators.grey_pattern(4, 5),
    "assignment": random_model(2, "assignment"),
    "rows": badly_scaled(random_model(0, "mixed", 12)),
    "knapsack": generators.quadratic_knapsack(12, 0.9),
    "cycles": sparse_model(1, 14),
    "convex": convex_model(0),
}


@pytest.fixture(scope="module", params=MODELS)
def honest(request, tmp_path_factory):
    model, path = MODELS[request.param], tmp_path_factory.mktemp("honest") / "p"
    with pytest.MonkeyPatch.context() as patch:
        weaken(patch)
        qp01conv.solve(model, proof=path)
    return model, records_of(path.read_bytes())


def places(value):
    """Each container within it, with each of its keys."""
    keys = value if isinstance(value, dict) else range(len(value))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list) and key not in ("variable_names", "point"):
            yield from places(value[key])


def changed_array(array, random):
    choices = [
        array[:0],
        array[:-1],
        array[None],
        array.T,
        array.ravel(),
        array[::-1],
        np.concatenate([array, array[:1]]),
        array.astype(float),
        array.astype(np.int64) if np.isfinite(array).all() else array,
        np.zeros_like(array),
    ]
    if not array.size or random.random() < 0.3:
        return choices[random.integers(len(choices))]
    array = array.astype(float if array.dtype.kind == "f" else np.int64)
    place = tuple(random.integers(array.shape))
    if array.dtype.kind == "f":
        factor = random.choice([-1, 0, 0.5, 1 + 1e-9, 2, 1e17, 1e300, np.inf, np.nan])
        array[place] = float(array[place]) * float(factor) + random.choice([0, 1])
    else:
        array[place] += random.choice([-2, -1, 1, 2])
    return array


def mutate(value, random):
    everywhere = list(places(value))
    container, key = everywhere[random.integers(len(everywhere))]
    old = container[key]
    if random.random() < 0.1:
        del container[key]
    elif isinstance(old, np.ndarray) and old.ndim:
        container[key] = changed_array(old, random)
    elif type(old) in (int, float) and random.random() < 0.7:
        container[key] = old + [-1, 1, 2, 1000][random.integers(4)]
    else:
        others = [None, True, "closed", "open", [], {}, [old], 0, 1e17, np.inf, -np.inf, np.nan]
        container[key] = others[random.integers(len(others))]


def test_what_passes_after_random_changes_is_true(honest):
    model, records = honest
    best, random = optimum(model), np.random.default_rng(0)
    sign = 1 if model.sense == "min" else -1
    refused = 0
    for _ in range(30):
        forged = copy.deepcopy(records)
        if random.random() < 0.5:
            forged[-1]["claim"].update(status="time_limit", bound=best + sign)
        for _ in range(random.integers(1, 4)):
            mutate(forged, random)
        try:
            verdict = checked(model, joined(forged))
        except (CheckError, ReadError):
            refused += 1
            continue
        assert verdict.status != "infeasible"
        assert verdict.bound is None or sign * (verdict.bound - best) <= 1e-12 * abs(best)
        assert verdict.status != "optimal" or verdict.objective == pytest.approx(best, rel=1e-6)
    assert refused > 15


def feasible_points(searched):
    n = len(searched["q"])
    points = np.array([*itertools.product((0, 1), repeat=n)])
    rows, columns, values = searched["A"]
    A = np.zeros((len(searched["row_names"]), n))
    A[rows, columns] = values
    activities = points @ A.T
    is_met = (activities >= searched["row_lower"]) & (activities <= searched["row_upper"])
    points = points[is_met.all(axis=1)]
    rows, columns, values = searched["Q"]
    Q = np.zeros((n, n))
    Q[rows, columns] = values
    return points, (points @ Q * points).sum(axis=1) + points @ searched["q"]


def test_no_changed_lemma_passes_with_a_bound_above_its_best_point(honest):
    records, random = honest[1], np.random.default_rng(1)
    problem = kernel.Problem(kernel.conformed(records[0]["searched"], kernel.MODEL, {}))
    points, costs = feasible_points(records[0]["searched"])
    lemmas = [step for record in records for step in record.get("steps", ()) if "lemma" in step]
    tried = 0
    for attempt in range(150):
        lemma = copy.deepcopy(lemmas[attempt % len(lemmas)])
        is_inside = ((2 * points - 1 == lemma["word"]) | (lemma["word"] == 0)).all(axis=1)
        own = {key: lemma.pop(key) for key in [*lemma] if key not in kernel.LEMMA}
        if own and attempt >= len(lemmas):
            mutate(own, random)
        if len(lemma.get("probes", ())) and attempt % 2:
            is_inside &= points[:, lemma["probes"][0] // 2] == lemma["probes"][0] % 2
            lemma["probe_bounds"][0] = costs[is_inside].min(initial=1e9) + 1e-12 * problem.size
        else:
            lemma["bound"] = costs[is_inside].min(initial=1e9) + 1e-12 * problem.size
        if is_inside.any():
            tried += 1
            frame = joined([{"node": [], "steps": [lemma | own], "then": "open"}])
            with pytest.raises((kernel.RefusedError, kernel.DamagedError)):
                kernel.checked_record(problem, (2, frame[len(kernel.FIRST_LINES[-1]) + 4 :]))
    assert tried > 30


def test_threads_name_a_wrong_record_before_a_later_cut():
    model = Model(q=[1])
    heading, leaf, claim = records_of(one_leaf(model, model, 0, 0, [0]))
    with pytest.raises(CheckError, match=r"record 2 .* not an open node"):
        checked(model, joined([heading, leaf | {"node": [1]}, claim])[:-3], cores=2)
