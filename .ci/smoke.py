"""Use each dependency once, the extras included: smoke.py SAMPLES

MOSEK is only imported, since it needs a licence.
"""

import json
import subprocess
import sys
from pathlib import Path

import mosek  # noqa: F401
from distributed import LocalCluster

import qp01conv

samples = Path(sys.argv[1])
example = samples / "example_b.qplib"
OPTIMUM = -80


def run(*arguments: object) -> str:
    command = [sys.executable, "-m", "qp01conv", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, (arguments, done.stderr)
    return done.stdout


for name in ("example_a.lp", "example_b.qplib", "grey36_11.mps", "qap8.dat"):
    report = "--report", "report.json"
    run("convert", samples / name, "-o", "out.mps", *report, "--break-symmetry", "--time-limit", 1)
    run("verify", samples / name, "out.mps", *report)

for sdp in ("native", "scs", "clarabel"):
    output = run(
        "bound", example, "--method", "ndqcr", "--sdp", sdp, "--threads", 1, "--json", "-q"
    )
    assert abs(json.loads(output)["bound"] - OPTIMUM) < 0.1, (sdp, output)

model = qp01conv.read(example)
for solver in ("scip", "cplex", "gurobi", "xpress", "highs"):
    method = "linear" if solver == "highs" else "dominance"
    answer = qp01conv.solve(model, solver=solver, method=method, threads=1)
    # A free licence that comes with an old release runs out, which is no fault of ours.
    if answer.status == "failed" and "expired" in answer.message.lower():
        print(f"{solver} was not tried: {answer.message}")
        continue
    assert answer.message.lower() == f"{solver} proved the optimum", answer.message
    assert answer.objective == OPTIMUM, answer

run("bound", example, "--compare", "--plot", "bounds.png")
assert Path("bounds.png").read_bytes().startswith(b"\x89PNG")

with LocalCluster(
    n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
) as cluster:
    run("batch", example, "--out-dir", "out", "--scheduler", cluster.scheduler_address)
run("verify", example, "out/example_b.lp")

print("the minimum versions work")
