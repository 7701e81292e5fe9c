"""The written file's relaxation by Clarabel, on the sparse and convex library models."""

import csv
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import clarabel
import numpy as np
import scipy.sparse as sp

import qp01conv
from benchmarks import common


def relaxation(model: qp01conv.Model) -> float:
    """At tolerances of 1e-9; NaN if Clarabel fails."""
    sign, n = (1 if model.sense == "min" else -1), model.num_variables
    rows = sp.vstack([model.A, sp.eye_array(n)], "csr")
    lower, upper = np.r_[model.row_lower, model.lower], np.r_[model.row_upper, model.upper]
    equal = lower == upper
    below, above = ~equal & (upper < np.inf), ~equal & (lower > -np.inf)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    solution = clarabel.DefaultSolver(
        sp.csc_matrix(sp.triu(2 * sign * model.Q)),
        sign * model.q,
        sp.csc_matrix(sp.vstack([rows[equal], rows[below], -rows[above]])),
        np.r_[upper[equal], upper[below], -lower[above]],
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())],
        settings,
    ).solve()
    return sign * solution.obj_val + model.constant if str(solution.status) == "Solved" else np.nan


def measure(folder: Path, entry: dict[str, str]) -> tuple[list[object], bool]:
    path, known = folder / f"{entry['model']}.lp.gz", float(entry["value"])
    with tempfile.TemporaryDirectory() as scratch:
        converted, record = Path(scratch) / "out.mps", Path(scratch) / "out.json"
        flags = "-o", converted, "--report", record
        seconds = common.checked(*common.COMMAND, "convert", path, *flags, one_thread=True).seconds
        model, method = qp01conv.read(converted), json.loads(record.read_text())["method"]
    value, own = relaxation(model), np.nan
    if entry["class"] == "low_rank":
        own = relaxation(qp01conv.read(path))
        least = known if np.isnan(own) else own  # where Clarabel fails on the original
        good = value >= least - 1e-6 * max(1, abs(least))
    else:
        good = np.isfinite(value) and (entry["class"] != "sparse" or abs(value / known - 1) <= 0.02)
    squares, entries = model.Q.nnz, abs(model.A.data)
    cells = [method, f"{seconds:.1f}", squares, f"{entries.min():.0e}", f"{known:.7g}"]
    return [*cells, f"{value:.7g}", "" if np.isnan(own) else f"{own:.7g}"], bool(good)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    folder = arguments.data / "library"
    with open(folder / "models.csv") as table:
        entries = [
            entry
            for entry in csv.DictReader(table)
            if entry["class"] in ("sparse", "low_rank") or entry["model"] == "QPLIB_1976"
        ]
    titles = "Method", "Seconds", "Squares", "Least entry", "Best known", "File", "Original"
    common.heading("Model", *titles)
    failed = []
    with ThreadPoolExecutor(arguments.jobs) as pool:
        results = pool.map(lambda entry: measure(folder, entry), entries)
        for entry, (cells, good) in zip(entries, results, strict=True):
            common.row(entry["model"], *cells)
            failed += [] if good else [entry["model"]]
    if failed:
        raise SystemExit(f"Unsolved, over 2% off, or weaker than the original: {', '.join(failed)}")
    print("\nThe sparse ones are within 2%, and none is weaker than its convex original.")


if __name__ == "__main__":
    main()
