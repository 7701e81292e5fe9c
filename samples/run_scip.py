"""Run SCIP at its default settings: python samples/run_scip.py MODEL SECONDS [SOLUTION]

It stands for your own solver, and uses nothing of qp01conv.
"""

import sys

import pyscipopt


def run(path, seconds):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("limits/time", seconds)
    model.optimize()
    return model


if __name__ == "__main__":
    scip = run(sys.argv[1], float(sys.argv[2]))
    print(f"Status      {scip.getStatus()}")
    print(f"Best point  {scip.getPrimalbound():.8g}")
    print(f"Bound       {scip.getDualbound():.8g}")
    print(f"Nodes       {scip.getNNodes()}")
    print(f"Time        {scip.getSolvingTime():.1f} s")
    if sys.argv[3:]:
        scip.writeBestSol(sys.argv[3])
