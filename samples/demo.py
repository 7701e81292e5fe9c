"""Show the gain on the tutorial's model: python samples/demo.py [SECONDS for SCIP alone]"""

import sys
import tempfile
import time
from pathlib import Path

import masts
import run_scip

import qp01conv


def alone(path, seconds):
    scip = run_scip.run(path, seconds)
    return scip.getStatus(), scip.getPrimalbound(), scip.getDualbound()


def converted(path, seconds):
    convex = path.with_name("convex.lp")
    qp01conv.write(qp01conv.reformulate(path).model, convex)
    return alone(convex, seconds)


def solved(path, seconds):
    solution = qp01conv.solve(path, total_time_limit=seconds)
    return solution.status, solution.objective, solution.bound


def main(patience):
    print(f"Choose {masts.MASTS} of {masts.SITES} sites for radio masts, at the least cost.")
    print(f"SCIP alone gets {patience:g} seconds.\n")
    print(f"{'':<28}{'Seconds':>8}{'Best':>8}{'Bound':>8}  Result", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "masts.lp")
        masts.write(path)
        for label, route, seconds in [
            ("SCIP alone", alone, patience),
            ("qp01conv convert, then SCIP", converted, 120),
            ("qp01conv solve", solved, 120),
        ]:
            start = time.perf_counter()
            status, best, bound = route(path, seconds)
            taken = time.perf_counter() - start
            gap = f"no proof, {abs(best - bound) / abs(best):.0%} gap"
            result = "proved optimal" if status == "optimal" else gap
            print(f"{label:<28}{taken:>8.1f}{best:>8.5g}{bound:>8.5g}  {result}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 20)
