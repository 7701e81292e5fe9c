"""The worked examples and the demo, with each answer worked out in another way."""

import itertools
import runpy
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import qp01conv


@pytest.fixture
def example(samples, capsys):
    def run(name):
        names = runpy.run_path(str(samples / name))
        last_line = capsys.readouterr().out.splitlines()[-1]
        assert last_line.endswith("(optimal)")
        return names, last_line

    return run


def test_the_layout(example):
    names, line = example("layout_gurobipy.py")
    order = ["reception", *(name for name in names["departments"] if name != "reception")]
    rooms = np.array([(0, *rest) for rest in itertools.permutations(range(1, 9))])
    room = dict(zip(order, rooms.T, strict=True))
    walks = sum(n * names["metres"](room[a], room[b]) for (a, b), n in names["TRIPS"].items())
    assert line.startswith(f"{walks.min():,} metres")


def test_the_tour(example):
    names, line = example("tour_gurobipy.py")
    ring = [int(mast) for mast in names["ring"]]
    assert sorted(ring) == list(names["MASTS"])
    links = sorted(tuple(sorted(pair)) for pair in itertools.pairwise([*ring, ring[0]]))
    cost = sum(map(names["COST"].get, links))
    cost += sum(map(names["INTERFERENCE"].get, itertools.combinations(links, 2)))
    # Gurobi alone proves the same optimum, but too slowly for a test.
    assert cost == 990 and line.startswith("cost 990 ")


def test_the_portfolio(example):
    names, _ = example("portfolio_cvxpy.py")
    ours = names["problem"].value
    assert names["held"].value.sum() <= names["MOST_HELD"]
    scaled = cp.Problem(1e4 * names["problem"].objective, names["problem"].constraints)
    assert 1e4 * ours == pytest.approx(scaled.solve(solver=cp.GUROBI, MIPGap=1e-7), rel=1e-5)


def test_the_penalties(example):
    names, line = example("penalties_dimod.py")
    projects, benefits = names["PROJECTS"], []
    for bits in itertools.product((0, 1), repeat=len(projects)):
        chosen = set(itertools.compress(projects, bits))
        is_affordable = sum(projects[name][0] for name in chosen) <= names["BUDGET"]
        if is_affordable and not {"bridge", "ferry"} <= chosen:
            extra = sum(gain for pair, gain in names["TOGETHER"].items() if set(pair) <= chosen)
            benefits.append(extra + sum(projects[name][1] for name in chosen))
    assert f"benefit {max(benefits)} " in line


def test_the_linearised_model(example, run):
    names, line = example("linearised_scip.py")
    east, traffic = set(names["east"]), names["traffic"]
    crossing = sum(size for (a, b), size in traffic.items() if (a in east) != (b in east))
    assert names["summary"].applied and len(east) == 20
    assert line.startswith(f"{crossing} of")

    weights = np.zeros((40, 40))
    for (a, b), size in traffic.items():
        weights[a - 1, b - 1] = weights[b - 1, a - 1] = size
    cut = qp01conv.Model(-weights, weights.sum(axis=0), A=[[1] * 40], row_lower=20, row_upper=20)
    qp01conv.write(cut, "cut.lp")
    assert qp01conv.solve("cut.lp", proof="cut.proof").objective == crossing
    assert "is optimal" in run("verify", "cut.lp", "--proof", "cut.proof").output


def test_the_pipeline(example):
    names, line = example("pipeline_pyomo.py")
    people = names["people"]
    table = np.array([[names["difference"](a, b) for a in people] for b in people])
    is_rural = np.array([person["home"] == "rural" for person in people.values()])
    panels = np.array([*itertools.combinations(range(len(people)), names["PANEL"])])
    panels = panels[is_rural[panels].sum(axis=1) >= names["LEAST_RURAL"]]
    variety = sum(table[a, b] for a, b in itertools.combinations(panels.T, 2))
    assert line.startswith(f"variety {variety.max()} ")


def test_the_sequence(example):
    names, line = example("sequence_pyomo.py")
    length = names["LENGTH"]
    signs = 2 * (np.arange(2**length)[:, None] >> np.arange(length) & 1) - 1
    signs = signs[signs.sum(axis=1) == 0]
    energy = sum((signs[:, :-k] * signs[:, k:]).sum(axis=1) ** 2 for k in range(1, length))
    assert line.startswith(f"sidelobe energy {energy.min()} ")


def test_the_demo_ends_on_the_gain(samples):
    output = subprocess.check_output([sys.executable, samples / "demo.py", "0.5"], text=True)
    alone, converted, solved = output.splitlines()[-3:]
    assert alone.startswith("SCIP alone") and "no proof" in alone
    assert converted.split()[-4:] == solved.split()[-4:] == ["7624", "7624", "proved", "optimal"]
