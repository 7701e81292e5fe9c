"""SCIP's parameters for a reformulated model."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import pyscipopt

# For the convex model in SCIP's LP: many cheap nodes beat a strong root.
CONVEX: dict[str, Any] = {
    "branching/pscost/priority": 100_000,
    "heuristics/mpec/freq": -1,
    "heuristics/multistart/freq": -1,
    "heuristics/nlpdiving/freq": -1,
    "heuristics/undercover/freq": -1,
    "presolving/donotmultaggr": True,  # it would multiply the squares out
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    "separating/aggregation/freq": -1,
    "separating/gomory/freq": -1,
}

# These are off when SCIP has a start. A dive re-solves a dense LP many times, and seldom beats a
# start from our local search.
WITH_START: dict[str, Any] = {
    f"heuristics/{name}/freq": -1
    for name in (
        "farkasdiving",
        "feaspump",
        "fracdiving",
        "objpscostdiving",
        "pscostdiving",
        "randrounding",
        "rootsoldiving",
    )
}

# SCIP's presolving cuts off the optimum of some models with indicators.
WITH_INDICATORS: dict[str, Any] = {"presolving/maxrounds": 0}

# Where only conditions bound the objective, the LP is unbounded, and fixing by its reduced costs
# can cut off the optimum.
WITH_AN_UNBOUNDED_LP: dict[str, Any] = {"propagating/redcost/freq": -1}

# This propagation can loop once for each unit of a coefficient, and hears no limit meanwhile.
WITH_LARGE_COEFFICIENTS: dict[str, Any] = {"constraints/linear/rangedrowpropagation": False}

# The search for symmetry can crash the process if a row's products have large coefficients.
WITH_LARGE_PRODUCTS: dict[str, Any] = {"misc/usesymmetry": 0}

# SCIP ends a round of presolving even after a stop, and linearising many products takes long.
AFTER_A_STOP: dict[str, Any] = {"constraints/nonlinear/maxprerounds": 0}

# Our tree needs none of SCIP's presolving, which would only linearise the products.
TREE_PRESOLVING: dict[str, Any] = {
    "constraints/nonlinear/maxprerounds": 0,
    "presolving/maxrounds": 1,
    "propagating/probing/maxprerounds": 0,
}
TREE: dict[str, Any] = {
    "conflict/enable": False,
    "nlp/disable": True,
    "nodeselection/bfs/stdpriority": 1_000_000,
    "nodeselection/bfs/maxplungedepth": 0,
    "presolving/maxrestarts": 0,
}

# Where the plugin rules out points by arguments that SCIP does not know of, SCIP must not drop
# feasible points by its own. Together they could remove every optimum.
NO_DUAL_REDUCTIONS: dict[str, Any] = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
}


@cache
def defaults() -> dict[str, Any]:
    return pyscipopt.Model().getParams()


class Settings:
    """Changes only parameters that are at SCIP's default, and can put them back."""

    def __init__(self, scip: pyscipopt.Model) -> None:
        self._scip = scip
        self._defaults = defaults()
        self._changed: dict[str, Any] = {}

    def is_default(self, name: str) -> bool:
        return name in self._defaults and self._scip.getParam(name) == self._defaults[name]

    def apply(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if self.is_default(name):
                self._scip.setParam(name, value)
                self._changed[name] = value

    def restore(self) -> None:
        for name, value in self._changed.items():
            if self._scip.getParam(name) == value:
                self._scip.setParam(name, self._defaults[name])
        self._changed.clear()
