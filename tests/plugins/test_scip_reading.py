"""Each kind of SCIP's constraints, as a CIP file spells it, is read with SCIP's own meaning."""

import itertools

import numpy as np
import pyscipopt
import pytest

from qp01conv.plugins.scip import _presolver, include_presolver

HEAD = """STATISTICS
  Problem name     : kinds
OBJECTIVE
  Sense            : minimize
VARIABLES
  [binary] <a>: obj=-3, original bounds=[0,1]
  [binary] <b>: obj=-2, original bounds=[0,1]
  [binary] <c>: obj=-4, original bounds=[0,1]
  [binary] <d>: obj=1, original bounds=[0,1]
  [integer] <k>: obj=0.5, original bounds=[0,2]
  [integer] <j>: obj=-1, original bounds=[0,1]
  [continuous] <s>: obj=0, original bounds=[0,1]
  [continuous] <w>: obj=0, original bounds=[-1,1]
FIXED
  [binary] <a_neg>: obj=0, original bounds=[0,1], negated: 1 - <a>
CONSTRAINTS
  [nonlinear] <products>: <a>*<b>+<c>*<d> <= 2;
"""
READ = [
    "[xor] <r>: xor(<a>,<b>,<c>,<d>) = 0 (intvar = <k>)",
    "[xor] <r>: xor(<a>,<b>,<c>,<d>) = 1 (intvar = <k>)",
    "[xor] <r>: xor(<a>,<b>,<c>,<d>) = 0 (intvar = <j>)",
    "[xor] <r>: xor(<a_neg>,<b>,<c>) = 1 (intvar = <d>)",
    "[xor] <r>: xor(<a_neg>,<b>,<c>) = 1",
    "[and] <r>: <d> == and(<a_neg>,<b>,<c>)",
    "[or] <r>: <a_neg> == or(<b>,<c>)",
    "[logicor] <r>: logicor(<a>,<b>)",
    "[setppc] <r>: +<a> +<b> +<c> == 1",
    "[setppc] <r>: +<a> +<b> +<c> <= 1",
    "[setppc] <r>: +<a> +<b> +<c> >= 1",
    "[knapsack] <r>: +2<a> +3<b> +4<c> <= 5",
    "[logicor] <r>: logicor(<a_neg>,<b>)",
    "[knapsack] <r>: +2<a_neg> +3<b> +4<c> <= 5",
    "[nonlinear] <r>: <a_neg>*<b> <= 0",
    "[nonlinear] <r>: 1 <= (<a>+<b>-0.5)^2+<k>*<c> <= 2",
    "[varbound] <r>: 0 <= <k> -2<a> <= 1",
    "[SOS1] <r>: <k> (3), <a> (1), <w> (2)",
    "[SOS2] <r>: <k> (3), <a> (1), <w> (2)",
    "[linear] <l>: <b> +<c> -<s> <= 1;\n  [indicator] <r>: <a> = 1 -> <s> = 0 (<l>)",
    "[linear] <l>: <b> +<c> -<s> <= 1;\n  [indicator] <r>: <a> = 0 -> <s> = 0 (<l>)",
    "[bounddisjunction] <r>: bounddisjunction(<k> <= 0, <k> >= 2)",
    "[bounddisjunction] <r>: bounddisjunction(<s> >= 0.5, <s> <= 0)",
]
UNREAD = [
    "[bounddisjunction] <r>: bounddisjunction(<w> <= 0, <w> >= 0.5)",
    "[bounddisjunction] <r>: bounddisjunction(<s> <= 0.25, <s> >= 0.5)",
    "[linear] <l>: <b> +<c> -<w> <= 1;\n  [indicator] <r>: <a> = 1 -> <w> = 0 (<l>)",
    "[bounddisjunction] <r>: bounddisjunction(<k> >= 2, <a> <= 0)",
]


def model_with(constraint, folder):
    (folder / "m.cip").write_text(f"{HEAD}  {constraint};\nEND\n")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(folder / "m.cip"))
    return scip


def scip_accepts(scip, values):
    solution = scip.createOrigSol()
    for variable in scip.getVars():
        solution[variable] = values[variable.name]
    return scip.checkSol(solution, printreason=False, original=True)


@pytest.mark.parametrize("constraint", READ + UNREAD)
def test_the_reading_accepts_the_points_that_scip_does(constraint, tmp_path, monkeypatch):
    readings, read = [], _presolver.read

    def recorded(scip):
        readings.append(read(scip))
        return readings[-1]

    monkeypatch.setattr(_presolver, "read", recorded)
    alone, hosted = model_with(constraint, tmp_path), model_with(constraint, tmp_path)
    include_presolver(hosted)
    hosted.optimize()
    model = readings[0].model
    assert readings[0].is_complete == (constraint in READ)
    ranges = map(range, model.lower.astype(int), model.upper.astype(int) + 1)
    points = np.array(list(itertools.product(*ranges)), dtype=float)
    alone.optimize()
    for point in np.random.default_rng(0).permutation(points)[:60]:
        values = dict(zip(model.variable_names, point, strict=True))
        values["a_neg"] = 1 - values["a"]
        violation = model.violation(np.array([values[x] for x in model.variable_names]))
        if scip_accepts(alone, values):
            assert violation is None
        elif constraint in READ:
            assert violation
    assert hosted.getObjVal() == pytest.approx(alone.getObjVal())
