"""The .nl files that SCIP and Pyomo write."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

from qp01conv import ModelWarning, ReadError, read, solve


def scip_model():
    model = pyscipopt.Model()
    model.hideOutput()
    return model


@pytest.mark.parametrize("seed", range(10))
def test_scips_rows_keep_their_values(tmp_path, seed):
    rng, model = np.random.default_rng(seed), scip_model()
    kinds = rng.choice(list("BIC"), 6)
    x = [model.addVar(f"v{i}", kind, ub=1 if kind == "B" else 4) for i, kind in enumerate(kinds)]
    point, slacks = rng.normal(size=6), {}
    for row in range(rng.integers(1, 4)):
        linear = [(rng.integers(1, 5) / 4, i) for i in rng.choice(6, rng.integers(1, 4), False)]
        pairs = [(rng.integers(1, 5), *rng.choice(6, 2)) for _ in range(rng.integers(3))]

        def value(at, linear=linear, pairs=pairs):
            return sum(a * at[i] for a, i in linear) + sum(a * at[i] * at[j] for a, i, j in pairs)

        model.addCons(value(x) + 1 <= 7, f"r{row}")
        slacks[f"r{row}"] = 6 - value(point)
    costs = rng.integers(-1, 2, 6) * (seed % 5 > 0)
    model.setObjective(
        pyscipopt.quicksum(a * v for a, v in zip(costs, x, strict=True)) + 2, "maximize"
    )
    model.setParam("reading/nlreader/binary", seed % 2)
    model.writeProblem(str(tmp_path / "a.nl"), verbose=False)
    ours = read(tmp_path / "a.nl")
    order = [int(name[1:]) for name in ours.variable_names]
    found = ours.row_upper - ours.activities(point[order])
    assert dict(zip(ours.row_names, found, strict=True)) == pytest.approx(slacks)
    assert (ours.sense, ours.objective(point[order])) == ("max", pytest.approx(costs @ point + 2))
    assert ours.integer.tolist() == (kinds[order] != "C").tolist()


def test_a_quadratic_objective_that_scip_read_from_lp(tmp_path):
    lp = "min\n x + [ 4 x * y + 6 y * z - 2 x * z + 2 y ^2 ] / 2\nst\n x + y + z >= 2\n"
    (tmp_path / "a.lp").write_text(lp + "bin\n x y z\nend\n")
    model = scip_model()
    model.readProblem(str(tmp_path / "a.lp"))
    model.writeProblem(str(tmp_path / "a.nl"), verbose=False)
    assert solve(tmp_path / "a.nl").objective == 0  # at x = z = 1


@pytest.mark.parametrize("cost", [0, 1])
def test_scips_file_is_refused_wherever_it_is_cut(tmp_path, cost):
    model, path = scip_model(), tmp_path / "a.nl"
    x, y = model.addVar(vtype="B"), model.addVar(vtype="B")
    model.addCons(x * y + x <= 1)
    model.addCons(x + y >= 1)
    model.setObjective(cost * (x - y))
    model.writeProblem(str(path), verbose=False)
    assert read(path).num_rows == 2
    lines = path.read_text().splitlines(keepends=True)
    for count in range(1, len(lines)):
        path.write_text("".join(lines[:count]))
        with pytest.raises(ReadError):
            read(path)


def test_an_indicator_that_scip_left_out_gets_a_warning(tmp_path):
    model = scip_model()
    model.addConsIndicator(model.addVar(ub=4) <= 1, model.addVar(vtype="B"))
    model.writeProblem(str(tmp_path / "a.nl"), verbose=False)
    with pytest.warns(ModelWarning, match="indicator, which SCIP leaves out"):
        read(tmp_path / "a.nl")


@pytest.mark.parametrize(
    "weights", [(0.5, 0.25, 0.75), (2, 1, 3), (0, -1e-7, 2.0), (2e12, 1, 3e12)]
)
def test_pyomos_sets(tmp_path, weights):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(range(2), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=m.x[0] * m.x[1] + m.x[2] + m.y[0] + m.y[1])
    m.two = pyo.SOSConstraint(var=m.x, sos=2, weights=dict(enumerate(w + 1 for w in weights)))
    m.one = pyo.SOSConstraint(var=m.y, sos=1)
    m.write(str(tmp_path / "a.nl"), io_options={"symbolic_solver_labels": True})
    ours = read(tmp_path / "a.nl")
    for point in product((0, 1), repeat=5):
        at = dict(zip(ours.variable_names, point, strict=True))
        is_allowed = not (at["x[1]"] and at["x[2]"]) and not (at["y[0]"] and at["y[1]"])
        assert (ours.violation(point) is None) == is_allowed
