"""Convert and verify every all-binary model of qplib/ and race/, and check each bound."""

import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import qp01conv
from benchmarks import common


def is_binary(path: Path) -> bool:
    model = qp01conv.read(path)
    return bool((model.binary | (model.lower == model.upper)).all())


def check(path: Path, reference: float | None, seconds: float) -> tuple[list[str], bool]:
    with tempfile.TemporaryDirectory() as folder:
        converted, record = Path(folder) / "out.mps", Path(folder) / "out.json"
        flags = ("-o", converted, "--report", record, "--time-limit", seconds)
        common.checked(*common.COMMAND, "convert", path, *flags, one_thread=True)
        verdict = common.run(
            *common.COMMAND, "verify", path, converted, "--report", record, one_thread=True
        )
        report = json.loads(record.read_text())
    cells = [report["method"], f"{report['bound']:,.8g}", f"{report['seconds']:.1f}"]
    cells.append(verdict.errors.strip() if verdict.status else "yes")
    if reference is None:
        return [*cells, ""], not verdict.status
    gap = (reference - report["bound"]) / abs(reference) * (1 if report["sense"] == "min" else -1)
    return [*cells, f"{gap:.2%}"], not verdict.status and gap > -1e-8  # references are rounded


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    data, references = arguments.data, common.reference_values(arguments.data)
    paths = [
        p
        for f in ("qplib", "race")
        for p in sorted((data / f).rglob("*"))
        if p.suffix in (".lp", ".qplib")
    ]
    names = [path.relative_to(data).as_posix() for path in paths if is_binary(path)]
    common.heading("Model", "Method", "Bound", "Seconds", "Verified", "Gap to the reference")
    passed = 0
    with ThreadPoolExecutor(arguments.jobs) as pool:
        results = pool.map(
            lambda name: check(data / name, references.get(name), arguments.time_limit), names
        )
        for name, (cells, good) in zip(names, results, strict=True):
            common.row(name, *cells)
            passed += good
    print(f"\n{passed} of {len(names)} convert, pass verify, and have a bound on the right side.")
    raise SystemExit(passed != len(names))


if __name__ == "__main__":
    main()
