"""The reformulation inside other tools: `scip` and `pyomo`."""
