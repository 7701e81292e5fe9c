"""The native engine with all pairs: against LAPACK, against SCS, and against published bounds."""

import time
from pathlib import Path

import numpy as np

import qp01conv
from benchmarks import common

ACCURACY = 1e-4
SCS_TOLERANCES = (1e-3, 3e-4, 1e-4, 1e-5)  # SCS's own eps starts at a tenth of these
SCS_PATIENCE = 20  # times the native engine's seconds
PUBLISHED = {"tai64c": 1_814_485, "tai256c": 43_849_789}
BQP500_VALUE = -122_595.45  # of the relaxation, by RiNNAL+


def against_lapack(data: Path) -> None:
    matrix = np.random.default_rng(0).normal(size=(501, 501))
    matrix += matrix.T
    started = time.monotonic()
    for _ in range(100):
        np.linalg.eigh(matrix)
    each = (time.monotonic() - started) / 100
    report, process = common.bound(
        data / "scale" / "bqp500-1.lp", "--pairs", "all", "--tol", ACCURACY
    )
    error = abs(report["bound"] / BQP500_VALUE - 1)
    common.heading("Model", "Bound", "Error", "Seconds", "In eigh(501) calls")
    common.row(
        "bqp500-1",
        f"{report['bound']:,.1f}",
        f"{error:.1e}",
        f"{process.seconds:.1f}",
        f"{process.seconds / each:.0f}",
    )


def scs_seconds(model: qp01conv.Model, enough: float, limit: float) -> tuple[float, bool]:
    """The time of the loosest tolerance whose bound is enough; or, with False, less than that."""
    too_short = 0.0
    for tol in SCS_TOLERANCES:
        result = qp01conv.reformulate(model, pairs="all", sdp="scs", tol=tol, time_limit=limit)
        if result.bound >= enough:
            return (result.seconds, True) if result.converged else (too_short, False)
        too_short = min(result.seconds, limit)
        if not result.converged:
            break
    return too_short, False


def against_scs(data: Path) -> None:
    paths = [*sorted((data / "scale").glob("*.lp"))]
    paths += [data / "race" / f"{name}.lp" for name in ("tai64c", "glass100", "had12", "nug12")]
    qp01conv.reformulate(qp01conv.Model(-np.ones((3, 3))), sdp="scs")  # imports are not timed
    common.heading("Model", "Bound", "Error", "Native seconds", "SCS seconds", "Ratio")
    ratios = []
    for path in paths:
        model = qp01conv.read(path)
        value = qp01conv.reformulate(model, pairs="all", tol=ACCURACY / 50, time_limit=10).bound
        enough = value - ACCURACY * abs(value)
        native = qp01conv.reformulate(model, pairs="all", tol=ACCURACY)
        if native.bound < enough:
            raise SystemExit(
                f"{path.stem}: the bound {native.bound} is not within reach of {value}"
            )
        seconds, reached = scs_seconds(model, enough, SCS_PATIENCE * native.seconds)
        more = "" if reached else ">"
        ratios.append(seconds / native.seconds)
        common.row(
            path.stem,
            f"{native.bound:,.2f}",
            f"{(value - native.bound) / abs(value):.1e}",
            f"{native.seconds:.2f}",
            f"{more}{seconds:.1f}",
            f"{more}{ratios[-1]:.1f}",
        )
    common.row(
        "**Geometric mean**", "", "", "", "", f"at least {common.geometric_mean(ratios):.1f}"
    )


def against_published(data: Path) -> None:
    common.heading("Model", "Published", "Bound", "Seconds", "With --break-symmetry", "Seconds")
    for name, published in PUBLISHED.items():
        cells = []
        for flags in ((), ("--break-symmetry",)):
            report, process = common.bound(
                data / "qaplib" / f"{name}.dat", "--pairs", "all", *flags
            )
            cells += [f"{report['bound']:,.0f}", f"{process.seconds:.1f}"]
        common.row(name, f"{published:,}", *cells)


def knapsack_products(data: Path) -> None:
    common.heading("Model", "No family", "row", "S,T,U,V", "S,T,U,V,row")
    for name in ("jeu_100_50_1", "QPLIB_0067"):
        model = qp01conv.read(data / "race" / f"{name}.lp")
        results = [
            qp01conv.reformulate(model, families=families, pairs="all", tol=1e-5, time_limit=10)
            for families in ((), "row", "S,T,U,V", "S,T,U,V,row")
        ]
        common.row(name, *(f"{result.bound:,.1f}" for result in results))


def main() -> None:
    data = common.parser(__doc__).parse_args().data
    against_lapack(data)
    against_published(data)
    knapsack_products(data)
    against_scs(data)


if __name__ == "__main__":
    main()
