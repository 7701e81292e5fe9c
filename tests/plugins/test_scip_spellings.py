"""A MILP that hides a quadratic, and SCIP's own logical constraints."""

import itertools

import numpy as np
import pyscipopt
import pytest

from benchmarks import spellings
from qp01conv.plugins.scip import include_presolver

N = 9
LOGIC = {"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor, "rows": np.logical_and}


@pytest.mark.parametrize("kind", LOGIC)
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_the_plugin_sees_through_it(kind, sense, deep_tree):
    pairs, scip = list(itertools.combinations(range(N), 2)), pyscipopt.Model()
    weights = np.random.default_rng(0).integers(-9, 10, len(pairs)).tolist()
    x = [scip.addVar(vtype="B") for _ in range(N)]
    y = [scip.addVar(vtype="C" if kind == "rows" else "B", ub=1, obj=w) for w in weights]
    for (i, j), z in zip(pairs, y, strict=True):
        if kind == "rows":
            scip.addConss([z <= x[i], z <= x[j], z >= x[i] + x[j] - 1])
        elif kind == "xor":
            scip.addConsXor([x[i], x[j], z], False)
        else:
            (scip.addConsAnd if kind == "and" else scip.addConsOr)([x[i], x[j]], z)
    scip.addCons(pyscipopt.quicksum(x) == 4)
    scip.setMaximize() if sense == "maximize" else scip.setMinimize()
    scip.hideOutput()
    summary = include_presolver(scip)
    scip.optimize()
    X = np.arange(2**N)[:, None] >> np.arange(N) & 1
    values = [LOGIC[kind](*X[X.sum(axis=1) == 4].T[list(pair)]) for pair in pairs]
    best = (max if sense == "maximize" else min)(np.dot(weights, values))
    assert (summary.applied, summary.columns) == (True, N)
    assert (scip.getStatus(), scip.getObjVal()) == ("optimal", pytest.approx(best))
    assert scip.checkSol(scip.getBestSol(), original=True)


def test_a_semi_continuous_variable_beside_an_objective_in_small_units():
    assert spellings.compare(12393, ("plugin",)) == [("plugin", "optimal", None)]


@pytest.mark.parametrize("seed", [12393, 40030, 40070, 40326, 40768])
def test_scips_lp_gets_no_model_in_units_below_its_tolerance(seed):
    assert spellings.compare(seed, ("plugin-lp",)) == [("plugin-lp", "stepped aside", None)]
