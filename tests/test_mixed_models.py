"""Switched variables, integers, convex rows and conditions, on every route, against enumeration."""

import json
import os
from functools import cache
from pathlib import Path

import pytest
from mixed_models import KINDS, draw, optimum

import qp01conv

SEEDS = range(int(os.environ.get("QP01CONV_MIXED_MODELS", 3 * len(KINDS))))


@cache
def case(seed):
    model = draw(seed)
    best = optimum(model)
    tolerance = 2e-5 * abs(model.Q).max()  # the outside solvers' rows hold to 1e-6
    return model, best, None if best is None else pytest.approx(best, rel=0, abs=tolerance)


def is_valid(bound, model, best):
    return (bound - best) * (1 if model.sense == "min" else -1) <= 1e-6 * abs(model.Q).max()


@pytest.mark.parametrize("seed", SEEDS)
def test_solve(seed):
    model, best, expected = case(seed)
    solution = qp01conv.solve(model)
    assert (solution.status, solution.objective) == (
        "infeasible" if best is None else "optimal",
        expected,
    )
    assert best is None or is_valid(solution.bound, model, best)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_file_is_verified_solved_and_brought_back(run, seed):
    model, best, expected = case(seed)
    if best is None:
        return
    turn = seed // len(KINDS)
    source, target = [("in.lp", "out.mps"), ("in.mps", "out.lp")][turn % 2]
    flags = [[], ["--form", "expanded"], ["--break-symmetry", "--reduce"]][turn % 3]
    qp01conv.write(model, source)
    run("convert", source, "-o", target, "--report", "r.json", *flags)
    run("verify", source, target, "--report", "r.json")
    bound = json.loads(Path("r.json").read_text())["bound"]
    assert bound is None or is_valid(bound, model, best)
    solver = ("gurobi", "cplex")[turn // 2 % 2]
    found = qp01conv.solve(qp01conv.read(target), solver=solver, method="none")
    assert found.objective == expected
    Path("out.sol").write_text("".join(f"{name} {x}\n" for name, x in found.values.items()))
    answer = run("postsolve", source, "out.sol", "--report", "r.json", "--json").stdout
    assert json.loads(answer)["objective"] == expected
