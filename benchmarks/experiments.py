"""The experiments of Nissfolk, Pörn and Westerlund (2016), on generated models, with CPLEX.

Times are of whole processes on one thread, conversion included, and pairs are the only
inequalities. The authors' random instances are not available, so those compare only in trend.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean
from typing import Any

import qp01conv
from benchmarks import common
from benchmarks.common import Attempt
from qp01conv import Model, generators

EXAMPLES = [
    ("a", "dominance", None, -5.93),
    ("a", "eigenvalue", None, -5.34),
    ("a", "qcr", None, -4.08),
    ("b", "qcr", None, -88.02),
    ("b", "ndqcr", "S", -80),
    ("b", "ndqcr", "T", -82.23),
    ("b", "ndqcr", "U", -82.20),
    ("b", "ndqcr", "V", -83.84),
]
PERCENTAGES = (0, 1, 2, 5, 10, 15)  # at n = 100, 17% would pass the free CPLEX's 1,000 columns
# The gap in percent with QCR and NDQCR, and the total seconds with each.
LEAST_SQUARES = {
    40: (21, 2.8, 1.6, 15),
    60: (27, 5.9, 17, 45),
    80: (32, 7.7, 176, 125),
    100: (38, 11, 1851, 498),
}
GREY_ONES = range(3, 19)
QCR = ("--method", "qcr")
NDQCR = ("--method", "ndqcr", "--families", "S,T,U,V")
Curves = dict[str, tuple[list[int], list[float]]]


class Experiments:
    def __init__(self, seeds: int, limit: float, jobs: int) -> None:
        self.seeds, self.limit, self.jobs = range(seeds), limit, jobs

    def each(self, job: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        with ThreadPoolExecutor(self.jobs) as pool:
            return list(pool.map(job, items))

    def timed(self, model: Model, *flags: object, limit: float | None = None) -> Attempt:
        with tempfile.TemporaryDirectory() as folder:
            qp01conv.write(model, path := Path(folder) / "model.lp")
            return common.convert_and_solve("cplex", path, limit or self.limit, *flags)

    def mean_seconds(self, attempts: list[Attempt]) -> str:
        missed = any(attempt.outcome != "proved" for attempt in attempts)
        return f"{'>' * missed}{fmean(attempt.seconds for attempt in attempts):.1f}"

    def examples(self) -> None:
        common.heading("Example", "Method", "Published", "Ours")
        for name, method, family, published in EXAMPLES:
            pairs = {"families": family, "pairs": "all"} if family else {}
            model = getattr(generators, f"example_{name}")()
            bound = qp01conv.reformulate(model, method=method, tol=1e-7, **pairs).bound
            common.row(
                name.upper(), f"{family} only" if family else method, published, f"{bound:.4f}"
            )

    def coulomb_glass(self) -> Curves:
        common.heading("Sites, ranking", *(f"{percent}%" for percent in PERCENTAGES))
        curves: Curves = {}
        for n in (50, 100):
            models = [generators.coulomb_glass(n, seed) for seed in self.seeds]
            for select in ("largest", "multiplier"):
                flags = [("--pairs", f"{percent}%", "--select", select) for percent in PERCENTAGES]
                runs = [self.each(lambda model, f=f: self.timed(model, *f), models) for f in flags]
                common.row(f"{n}, {select}", *map(self.mean_seconds, runs))
                curves[f"n = {n}, {select}"] = (
                    list(PERCENTAGES),
                    [fmean(a.seconds for a in r) for r in runs],
                )
        return curves

    def least_squares(self) -> None:
        common.heading(
            "n",
            "QCR gap",
            "Published",
            "NDQCR gap",
            "Published",
            "QCR seconds",
            "Published",
            "NDQCR seconds",
            "Published",
        )
        for n, published in LEAST_SQUARES.items():
            models = [generators.boolean_least_squares(n, seed) for seed in self.seeds]
            runs = [
                self.each(lambda model, f=f: self.timed(model, *f), models) for f in (QCR, NDQCR)
            ]
            gaps = [
                gap_pair(model, attempts) for model, *attempts in zip(models, *runs, strict=True)
            ]
            ours = [f"{fmean(column):.1f}%" for column in zip(*gaps, strict=True)] + list(
                map(self.mean_seconds, runs)
            )
            theirs = [f"{published[0]}%", f"{published[1]}%", *published[2:]]
            common.row(n, *(cell for both in zip(ours, theirs, strict=True) for cell in both))

    def grey_patterns(self) -> Curves:
        models = [generators.grey_pattern(6, ones) for ones in GREY_ONES]
        runs = [self.each(lambda model, f=f: self.timed(model, *f), models) for f in (QCR, NDQCR)]
        common.heading("Black cells", "QCR gap", "NDQCR gap", "QCR seconds", "NDQCR seconds")
        for ones, model, *attempts in zip(GREY_ONES, models, *runs, strict=True):
            common.row(ones, *(f"{gap:.1f}%" for gap in gap_pair(model, attempts)), *attempts)
        return {
            label: (list(GREY_ONES), [attempt.seconds for attempt in attempts])
            for label, attempts in zip(("QCR", "NDQCR"), runs, strict=True)
        }

    def taillard(self) -> None:
        variants = {"pairs": NDQCR, "defaults and --break-symmetry": ("--break-symmetry",)}
        model = generators.grey_pattern(8, 13)
        attempts = self.each(
            lambda flags: self.timed(model, *flags, limit=10 * self.limit), variants.values()
        )
        common.heading("Experiment", "Published", "Ours")
        for label, attempt in zip(variants, attempts, strict=True):
            common.row(f"tai64c proved, {label}", "529 s", f"{self.mean_seconds([attempt])} s")
        result = qp01conv.reformulate(generators.grey_pattern(16, 92), pairs="all")
        common.row(
            "tai256c bound, all pairs",
            "43,849,789 in 2 h 47 min",
            f"{result.bound:,.0f} in {result.seconds:.1f} s",
        )


def gap_pair(model: Model, attempts: list[Attempt]) -> list[float]:
    """In percent of the best value found: QCR's bound, and that of all pairs."""
    best = min(attempt.value for attempt in attempts if attempt.value is not None)
    results = [qp01conv.reformulate(model, method="qcr"), qp01conv.reformulate(model, pairs="all")]
    return [100 * max(0, best - result.bound) / abs(best) for result in results]


def draw(sweeps: list[tuple[str, str, Curves]], limit: float, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (title, label, curves) in zip(figure.subplots(1, len(sweeps)), sweeps, strict=True):
        for name, curve in curves.items():
            axes.plot(*curve, "o-", label=name, markersize=4)
        axes.axhline(limit, color="grey", linestyle=":", label="time limit")
        axes.set(title=title, xlabel=label, ylabel="seconds to the proof", yscale="log")
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="instances of each random size")
    parser.add_argument(
        "--limit", type=float, default=30, help="seconds for each run, ten times that for tai64c"
    )
    parser.add_argument("--jobs", type=int, default=1, help="runs at once, one core each")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    experiments = Experiments(arguments.seeds, arguments.limit, arguments.jobs)
    experiments.examples()
    glass = experiments.coulomb_glass()
    experiments.least_squares()
    grey = experiments.grey_patterns()
    experiments.taillard()
    if arguments.plot:
        sweeps = [
            ("Coulomb glass", "percentage of the pairs", glass),
            ("6 x 6 grey pattern", "black cells", grey),
        ]
        draw(sweeps, arguments.limit, arguments.plot)


if __name__ == "__main__":
    main()
