"""Draw the tutorial's picture: SCIP's bound and best point over time, alone and after `convert`."""

import argparse
import tempfile
from pathlib import Path

import pyscipopt
from matplotlib.figure import Figure

import qp01conv
from samples import masts


def history(path: Path, limit: float, start: float) -> tuple[list[float], ...]:
    """The seconds, bounds and best values at each change."""
    scip, rows = pyscipopt.Model(), []
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/time", limit)

    def note(*_: object) -> None:
        rows.append((start + scip.getSolvingTime(), scip.getDualbound(), scip.getPrimalbound()))

    kinds = pyscipopt.SCIP_EVENTTYPE
    scip.attachEventHandlerCallback(note, [kinds.LPSOLVED, kinds.NODESOLVED, kinds.BESTSOLFOUND])
    scip.optimize()
    note()
    return tuple(map(list, zip(*rows, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--limit", type=float, default=10, help="seconds")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        original, convex = Path(folder, "masts.lp"), Path(folder, "convex.lp")
        masts.write(original)
        result = qp01conv.reformulate(original)
        qp01conv.write(result.model, convex)
        runs = {
            "SCIP alone": history(original, arguments.limit, 0),
            "SCIP after qp01conv convert": history(convex, arguments.limit, result.seconds),
        }
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels, top = figure.subplots(1, 2, sharex=True, sharey=True), 1.6 * result.bound
    for axes, (title, (seconds, bounds, values)) in zip(panels, runs.items(), strict=True):
        bounds, values = [max(0, b) for b in bounds], [min(2 * top, v) for v in values]
        axes.fill_between(seconds, bounds, values, step="post", color="0.9", label="gap")
        axes.step(seconds, values, where="post", color="tab:orange", label="best point")
        axes.step(seconds, bounds, where="post", color="tab:blue", label="bound")
        axes.set(title=title, xlabel="seconds", xlim=(0, arguments.limit), ylim=(0, top))
    end = seconds[-1], bounds[-1]
    axes.plot(*end, "ko")
    axes.annotate("they meet: proved optimal", end, xytext=(8, -3), textcoords="offset points")
    axes.legend(loc="lower right", frameon=False)
    panels[0].set_ylabel("cost")
    figure.savefig(arguments.picture, dpi=110)


if __name__ == "__main__":
    main()
