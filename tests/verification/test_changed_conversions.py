"""Whatever passes after random changes to a report or a converted model is true, by brute force."""

import copy
import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from mixed_models import optimum
from textbook_spellings import budget_of_products, indicators, objective_variable, spelled

import qp01conv
from benchmarks.penalty_models import Qubo, slack_bits
from qp01conv import Model, generators
from qp01conv.conversion.pipeline import convert
from qp01conv.conversion.report import summarise
from qp01conv.core.conditions import Indicator, SemiContinuous, Sos
from qp01conv.formats.report import fingerprint, plain, presolve_report, read_report
from qp01conv.options import Options
from qp01conv.presolve.chain import replay
from qp01conv.tolerances import variable_bounds
from qp01conv.verification import verify
from qp01conv.verification.equivalence import presolve_error

SEED = 0
CHANGES = 16  # for each model and each test
NUMBERS = [0, -1, 1, 2, 0.5, 1e-320, 1e17, -1e17, 1e308, 10**400, math.inf, -math.inf, math.nan]
OTHERS = [None, True, False, "", "x1", [], {}, [[]], [None], {"x1": None}]
SOLVERS_NOISE = 1e-5


def penalised_knapsack():
    qubo = Qubo(4)
    for i, value in enumerate([10, 14, 16, 3]):
        qubo.add(-value, i)
    qubo.with_slack(4, range(4), [1, 2, 3, 5], 5, slack_bits(5))
    return qubo.model()


def with_conditions():
    conditions = [
        Sos("pick", ("x1", "x2"), 1, (1.0, 2.0)),
        Indicator("off", ("x3", "x4"), 1, (1.0,), -np.inf, 0.0),
        SemiContinuous("x5", ("x5",), 2.0, 4.0),
    ]
    Q = np.diag([0, 0, 0, 1.0, 1.0])
    Q[0, 2] = 3
    return Model(
        Q,
        [-3, -2, -5, -4, -3],
        upper=[1, 1, 1, 3, 4],
        integer=[1, 1, 1, 0, 0],
        conditions=conditions,
    )


def with_slack():
    Q = np.zeros((4, 4))
    Q[0, 1], Q[1, 2] = -3, 2
    box = {"upper": [1, 1, 1, np.inf], "integer": [1, 1, 1, 0]}
    return Model(Q, [-4, -1, -6, 2], A=[[1, 2, 3, -1]], row_upper=3, **box)


# Each is named for a record that it has.
MODELS = {
    "penalties": penalised_knapsack,
    "conditions": with_conditions,
    "integers": lambda: Model([[-1, 2], [0, 0]], [1, -3], A=[[1, 1]], row_upper=3, upper=[3, 1]),
    "implied_bounds": lambda: Model([[-1, 2], [0, 0]], A=[[1, 1]], row_upper=3, upper=[np.inf, 1]),
    "removed": lambda: generators.grid_max_cut(3, 3),
    "symmetry": lambda: generators.k_cluster(5, 1.0, 2),
    "spellings of products": lambda: spelled(budget_of_products, 3),
    "spellings of indicators": lambda: spelled(indicators, 3),
    "spellings of a slack": with_slack,
    "spellings of the objective": lambda: spelled(objective_variable, 3),
}


@cache
def honest(name):
    """The model, its optimum, its presolved and converted forms, and the report.

    The optimum is found on the honest presolved model, which other tests compare with the user's.
    """
    model = MODELS[name]()
    conversion = convert(model, Options(reduce=True, break_symmetry=name == "symmetry"))
    records = json.loads(json.dumps(plain(conversion.presolved.records())))
    assert records[name.split()[0]]
    report = plain(summarise(conversion)) | records | {"fingerprint": fingerprint(model)}
    report |= {"renamed_variables": {}, "renamed_rows": {}, "columns": []}
    presolved = conversion.presolved.model
    return model, optimum(presolved), presolved, conversion.result.model, report, records


def pick(choices, random):
    return copy.deepcopy(choices[random.integers(len(choices))])


def places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        if value[key] is not None:
            yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def changed_number(old, random):
    near = [old + 1, old - 1, -old, 2 * old, old + 0.5, old * (1 + 1e-7), float(old)]
    return pick(near if random.random() < 0.7 else NUMBERS, random)


def changed_list(old, random):
    return pick([old[1:], old[:-1], old + old[:1], old[::-1], old[:1], [old]], random)


def changed_text(old, names, random):
    """A name, or a list of numbers."""
    try:
        numbers = [json.loads(word.replace("inf", "Infinity")) for word in old.split()]
    except ValueError:
        return pick(names, random)
    if numbers and random.random() < 0.8:
        k = random.integers(len(numbers))
        numbers[k] = changed_number(numbers[k], random)
    else:
        numbers = changed_list(numbers, random)
    return " ".join(map(str, numbers))


def changed_data(data, names, random):
    data = copy.deepcopy(data)
    everywhere = list(places(data))
    container, key = everywhere[random.integers(len(everywhere))]
    old, chance = container[key], random.random()
    if chance < 0.1:
        del container[key]
    elif chance < 0.25:
        container[key] = pick(OTHERS, random)
    elif chance < 0.3 and isinstance(container, dict):
        container[pick(names, random)] = container.pop(key)
    elif isinstance(old, int | float):
        container[key] = changed_number(old, random)
    elif isinstance(old, str):
        container[key] = changed_text(old, names, random)
    else:
        container[key] = changed_list(list(old), random)
    return data


def changed_model(model, random):
    """Raises UsageError if the change leaves no model."""
    fields = ["Q", "q", "constant", "A", "row_lower", "row_upper", "lower", "upper", "integer"]
    field = pick(fields, random)
    values = getattr(model, field)
    values = values.toarray() if sp.issparse(values) else np.array(values, dtype=float, ndmin=1)
    if not values.size:
        return model
    place = tuple(random.integers(values.shape))
    new = changed_number(float(values[place]), random)
    values[place] = (
        not values[place] if field == "integer" else (math.inf if new == 10**400 else new)
    )
    return model.replace(**{field: values})


def is_tame(model):
    """Whether a solver can be trusted to judge it."""
    numbers = np.r_[model.Q.data, model.q, model.A.data]
    return abs(numbers).max(initial=0) < 1e6


def tamed(model):
    """Without bounds and sides that are too far away to matter, and would upset a solver."""
    lower, upper = variable_bounds(model)
    ends = {"lower": lower, "upper": upper}
    ends |= {"row_lower": model.row_lower, "row_upper": model.row_upper}
    return model.replace(
        **{k: np.where(abs(v) > 1e9, np.copysign(np.inf, v), v) for k, v in ends.items()}
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_changed_conversion_passes_only_if_it_keeps_the_optimum(name, tmp_path):
    model, best, _, converted, report, records = honest(name)
    random, path = np.random.default_rng(SEED), Path(tmp_path / "report.json")
    names, sign = [*converted.variable_names, *model.row_names], 1 if model.sense == "min" else -1
    path.write_text(json.dumps(report))
    verify(model, converted, read_report(str(path), model))
    refused = 0
    for k in range(CHANGES):
        new_model, new_report = converted, report | {"bound": None}
        try:
            if k % 4 == 0:
                new_report = changed_data(report, names, random)
            elif k % 4 == 1:
                new_report |= changed_data(records | {"bound": report["bound"]}, names, random)
            else:
                new_model = changed_model(converted, random)
            path.write_text(json.dumps(new_report))
            stored = read_report(str(path), model)
            residual = verify(model, new_model, stored).residual
        except qp01conv.Error:
            refused += 1
            continue
        assert stored.bound is None or sign * (stored.bound - best) <= SOLVERS_NOISE
        if new_model is not converted and is_tame(new_model):
            assert abs(optimum(tamed(new_model)) - best) <= residual + SOLVERS_NOISE
    assert refused >= CHANGES / 4


@pytest.mark.parametrize("name", MODELS)
def test_changed_steps_pass_only_if_their_error_covers_what_they_do(name):
    """The presolved model is made from the changed records, as a forger would make it."""
    model, best, presolved, _, _, records = honest(name)
    random, names = np.random.default_rng(SEED), [*model.variable_names, *model.row_names]
    assert presolve_error(model, presolved, presolve_report(records)).error < 1e-9
    refused = 0
    for _ in range(CHANGES):
        new_records = changed_data(records, names, random)
        try:
            report = presolve_report(new_records)
            with np.errstate(all="ignore"):
                new_model = (
                    presolved if report.breaks_symmetry else replay(model, new_records).model
                )
            error = presolve_error(model, new_model, report).error
        except qp01conv.Error:
            refused += 1
            continue
        if not new_model.conditions and np.isfinite(new_model.upper[new_model.integer]).all():
            assert abs(optimum(tamed(new_model)) - best) <= error + SOLVERS_NOISE
    assert refused >= CHANGES / 4
