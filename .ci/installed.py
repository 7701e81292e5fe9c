"""Use `solve` and both plugins from an installed copy, with no extras: installed.py SAMPLES"""

import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pyscipopt

import qp01conv
import qp01conv.plugins.pyomo
from qp01conv.plugins.scip import include_presolver

samples = Path(sys.argv[1])
assert Path(qp01conv.__file__).is_relative_to(sys.prefix), qp01conv.__file__

command = [Path(sys.executable).with_name("qp01conv"), "solve", samples / "example_a.lp"]
answer = json.loads(subprocess.check_output([*command, "--method", "qcr", "--json", "--quiet"]))
assert (answer["status"], answer["objective"]) == ("optimal", -3), answer

scip = pyscipopt.Model()
scip.hideOutput()
scip.readProblem(str(samples / "example_a.lp"))
summary = include_presolver(scip)
scip.optimize()
assert summary.applied and round(scip.getObjVal(), 6) == -3, summary

model = pyo.ConcreteModel()
model.x = x = pyo.Var(range(3), domain=pyo.Binary)
model.cost = pyo.Objective(expr=3 * x[0] * x[1] - 4 * x[1] * x[2] - 2 * x[0] + x[2])
pyo.TransformationFactory("qp01conv.ndqcr").apply_to(model)
pyo.SolverFactory("scip_direct").solve(model)
assert round(pyo.value(model.cost), 4) == -3

print("the installed package works")
