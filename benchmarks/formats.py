"""Time and memory of reading and writing LP and MPS files, against HiGHS on the same files.

Usage: python -m benchmarks.formats [--data FOLDER]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

from benchmarks import common
from qp01conv.formats import read, write
from qp01conv.model import Model

# Run in a fresh process, since the peak of a process never falls. Linux only.
MEMORY = """
import re, sys
from qp01conv.formats import read, write
def kilobytes(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
small, path, copy = sys.argv[1:]
write(read(small), copy)
before = kilobytes("VmRSS")
write(read(path), copy)
print(1024 * (kilobytes("VmHWM") - before), 1024 * kilobytes("VmHWM"))
"""
FIRST_READ = """
import sys, time
import qp01conv.model
start = time.process_time()
from qp01conv.formats import read
read(sys.argv[1])
print(time.process_time() - start)
"""


def dense_products(products: int) -> Model:
    """Nearly all of the file is the objective, with integer coefficients, as in QPLIB_2880."""
    n = int((2 * products) ** 0.5)
    random = np.random.default_rng(0)
    Q = np.triu(random.integers(1, 500, (n, n)), 1)
    return Model(Q, A=np.ones((1, n)), row_lower=n // 2, row_upper=n // 2)


def dense_rows(n: int) -> Model:
    """Like a factored output: full rows of 17-digit numbers, all different."""
    A = np.random.default_rng(0).normal(size=(n, n))
    return Model(sp.eye_array(n), A=A, row_lower=0, row_upper=0)


def short_rows(m: int) -> Model:
    """Like a linearised model: three terms a row, and a bound on every variable."""
    random = np.random.default_rng(0)
    n = m // 2
    columns = (random.integers(n, size=(m, 1)) + np.arange(3)).ravel() % n
    A = sp.csr_array((np.tile([1, 1, -1], m), columns, 3 * np.arange(m + 1)), (m, n))
    return Model(q=random.integers(1, 100, n), A=A, row_upper=1, integer=False)


def files(data: Path, folder: Path) -> Iterator[Path]:
    library_file = data / "qplib" / "QPLIB_2880.lp"
    real = read(library_file)
    yield library_file
    write(real, folder / "QPLIB_2880.mps")
    yield folder / "QPLIB_2880.mps"
    for name, build in {
        "ten_times": partial(dense_products, 10 * real.Q.nnz // 2),
        "dense_rows": partial(dense_rows, 500),
        "short_rows": partial(short_rows, 80_000),
    }.items():
        model = build()
        for format in ("lp", "mps"):
            write(model, folder / f"{name}.{format}")
            yield folder / f"{name}.{format}"


def seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def run_python(script: str, *arguments: Path) -> list[float]:
    result = subprocess.check_output([sys.executable, "-c", script, *arguments], text=True)
    return [float(word) for word in result.split()]


def measure(path: Path, folder: Path) -> str:
    small, copy = (folder / f"{name}{path.suffix}" for name in ("small", "copy"))
    write(dense_products(10), small)
    model, highs = read(path), highspy.Highs()
    highs.silent()
    jobs = (
        partial(read, path),
        partial(highs.readModel, str(path)),
        partial(write, model, copy),
        partial(highs.writeModel, str(copy)),
    )
    size = path.stat().st_size
    # Taking turns, and the best of each, keeps the ratios fair on a busy machine.
    best = np.min([[seconds(job) for job in jobs] for _ in range(3 if size < 2e7 else 2)], axis=0)
    assert highs.getNumCol() == model.num_variables
    cells = [path.name, f"{size / 1e6:.1f}"]
    for ours, theirs in (best[:2], best[2:]):
        cells += [f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.1f}"]
    growth, peak = run_python(MEMORY, small, path, copy)
    cells += [f"{growth / size:.1f}", f"{peak / 1e6:.0f}"]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    data = common.parser(__doc__).parse_args().data
    print("Processor seconds. Memory is the peak of reading and writing, above the idle process.\n")
    print(
        "| File | MB | Read | HiGHS | Ratio | Write | HiGHS | Ratio | Memory / file | Process MB |"
    )
    print("|---|" + "--:|" * 9)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path in files(data, folder):
            print(measure(path, folder), flush=True)
    path = data / "qplib" / "QPLIB_5935.lp"
    first = min(run_python(FIRST_READ, path)[0] for _ in range(5))
    print(
        f"\nThe first read of {path.name} ({path.stat().st_size // 1000} kB) in a process takes "
        f"{1000 * first:.0f} ms, with importing Lark and loading the parser."
    )


if __name__ == "__main__":
    main()
