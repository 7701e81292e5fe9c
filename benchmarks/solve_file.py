"""One solver on one file, at its default settings but for one thread, the limit and the gap.

Usage: python -P solve_file.py cplex|gurobi|scip|plugin FILE SECONDS GAP
The last line printed is JSON: the outcome and the best value.
"""

import json
import sys

Answer = tuple[str, float | None]


def cplex(path: str, seconds: float, gap: float) -> Answer:
    import cplex

    solver = cplex.Cplex(path)
    solver.parameters.threads.set(1)
    solver.parameters.timelimit.set(seconds)
    solver.parameters.mip.tolerances.mipgap.set(gap)
    try:
        solver.solve()
    except cplex.exceptions.CplexSolverError as error:
        codes = cplex.exceptions.error_codes
        if error.args[2] in (codes.CPXERR_RESTRICTED_VERSION, codes.CPXERR_Q_NOT_POS_DEF):
            return "refused", None
        raise
    solution = solver.solution
    proved = solution.get_status() in (
        solution.status.MIP_optimal,
        solution.status.optimal_tolerance,
    )
    value = solution.get_objective_value() if solution.is_primal_feasible() else None
    return "proved" if proved else "limit", value


def gurobi(path: str, seconds: float, gap: float) -> Answer:
    import gurobipy

    model = gurobipy.read(path)
    model.Params.Threads, model.Params.TimeLimit, model.Params.MIPGap = 1, seconds, gap
    try:
        model.optimize()
    except gurobipy.GurobiError as error:
        if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
            return "refused", None
        raise
    proved = model.Status == gurobipy.GRB.OPTIMAL
    return "proved" if proved else "limit", model.ObjVal if model.SolCount else None


def scip(path: str, seconds: float, gap: float, with_plugin: bool = False) -> Answer:
    import pyscipopt

    model = pyscipopt.Model()
    model.readProblem(path)
    if with_plugin:
        from qp01conv.plugins.scip import include_presolver

        include_presolver(model)
    model.setParams({"limits/time": seconds, "limits/gap": gap})
    model.optimize()
    proved = model.getStatus() in ("optimal", "gaplimit")
    return "proved" if proved else "limit", model.getObjVal() if model.getNSols() else None


def plugin(path: str, seconds: float, gap: float) -> Answer:
    return scip(path, seconds, gap, with_plugin=True)


if __name__ == "__main__":
    name, path, seconds, gap = sys.argv[1:]
    solve = {"cplex": cplex, "gurobi": gurobi, "scip": scip, "plugin": plugin}[name]
    print("\n" + json.dumps(solve(path, float(seconds), float(gap))))
