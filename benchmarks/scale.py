"""Time and peak memory of `convert` with its defaults, as a whole process, by size."""

import argparse
import json
import tempfile
from pathlib import Path

from benchmarks import common

DENSE = [("qubo", n, "--density", 1) for n in (100, 250, 500, 1000, 2500)]
SPARSE = [("grid-max-cut", 40, 50), ("grid-max-cut", 100, 200)]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    common.heading(
        "Model",
        "Binaries",
        "Method",
        "Gap",
        "Finished",
        "Reformulating, s",
        "Process, s",
        "Peak MB",
    )
    with tempfile.TemporaryDirectory() as folder:
        model, converted, record = (Path(folder) / name for name in ("in.lp", "out.lp", "out.json"))
        for family in DENSE + SPARSE:
            common.checked(*common.COMMAND, "generate", *family, "-o", model)
            process = common.checked(
                *common.COMMAND, "convert", model, "-o", converted, "--report", record
            )
            report = json.loads(record.read_text())
            common.row(
                family[0],
                f"{report['before']['binaries']:,}",
                report["method"],
                f"{report['gap']:.1%}",
                "yes" if report["converged"] else "time limit",
                f"{report['seconds']:.1f}",
                f"{process.seconds:.1f}",
                f"{process.megabytes:,.0f}",
            )


if __name__ == "__main__":
    main()
