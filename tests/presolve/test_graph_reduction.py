import json
from pathlib import Path

import pytest
from sparse_models import all_values, best_value, close_to, sparse_model

import qp01conv
from qp01conv import generators
from qp01conv.options import Options
from qp01conv.presolve.graph_reduction import GraphReduction


@pytest.mark.parametrize("seed", [seed for seed in range(37) if seed != 12])  # 12 has none
def test_every_point_that_is_left_has_the_value_of_its_best_completion(seed):
    model = sparse_model(seed, degree=3)
    step = GraphReduction.find(model, Options(reduce=True))
    points, values = all_values(step.after)
    assert best_value(step.after) == close_to(best_value(model), model)
    for point, value in list(zip(points, values, strict=True))[:: 1 + len(points) // 20]:
        assert model.objective(step.back(point)) == close_to(value, model)
    replayed = GraphReduction.replay(model, step.record())
    assert (replayed.after.Q != step.after.Q).nnz == 0


def test_a_ladder_falls_apart_and_a_dense_model_stays():
    options = Options(reduce=True)
    assert GraphReduction.find(generators.grid_max_cut(2, 50), options).after.num_variables == 4
    assert GraphReduction.find(generators.max_cut(20, 1.0), options) is None


@pytest.mark.parametrize("seed", range(12))
def test_a_reduced_file_verifies_and_its_solution_comes_back(run, seed):
    model = sparse_model(seed, degree=3)
    qp01conv.write(model, "in.mps")
    run("convert", "in.mps", "-o", "out.lp", "--report", "r.json", "--reduce", "--break-symmetry")
    assert "Removed" in run("verify", "in.mps", "out.lp", "--report", "r.json").stdout
    values = qp01conv.solve(qp01conv.read("out.lp"), solver="cplex", method="none").values
    Path("out.sol").write_text("".join(f"{name} {x}\n" for name, x in values.items()))
    answer = json.loads(
        run("postsolve", "in.mps", "out.sol", "--report", "r.json", "--json").stdout
    )
    assert list(answer["values"]) == list(model.variable_names)
    assert answer["objective"] == close_to(best_value(model), model)


def test_verify_refuses_a_variable_that_was_merely_dropped(run):
    model = generators.max_cut(8, 1.0)
    qp01conv.write(model, "in.lp")
    run("convert", "in.lp", "-o", "out.lp", "--report", "r.json", "--method", "linear")
    report = json.loads(Path("r.json").read_text()) | {"removed": ["x8"], "bound": None}
    Path("r.json").write_text(json.dumps(report))
    rest = qp01conv.Model(model.Q[:7, :7], model.q[:7], sense="max")
    qp01conv.write(qp01conv.reformulate(rest, method="linear").model, "out.lp")
    assert "differ" in run("verify", "in.lp", "out.lp", "--report", "r.json", status=1).stderr
    Path("out.sol").write_text("x1 1\n")
    assert "x8" in run("postsolve", "in.lp", "out.sol", "--report", "r.json", status=1).stderr
