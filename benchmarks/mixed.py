"""The models of mixed/: `solve`, and a written file with CPLEX, against the reference values."""

import signal
import tempfile
from pathlib import Path

from benchmarks import common, proofs

LIMIT = 30


def main() -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # in the background it is ignored
    arguments = common.parser(__doc__).parse_args()
    known, wrong = common.reference_values(arguments.data), []
    titles = "Optimum", "File's bound", "CPLEX", "CPLEX, converted", "`solve`"
    common.heading("Model", *titles)
    for path in sorted((arguments.data / "mixed").iterdir()):
        best = known[f"mixed/{path.name}"]
        bound = common.bound(path)[0]["bound"]
        with tempfile.TemporaryDirectory() as folder:
            plain = Path(folder) / "plain.lp"
            common.checked(*common.COMMAND, "convert", path, "-o", plain, "--method", "none")
            alone = common.solve_alone("cplex", plain, LIMIT)
        converted, ours = common.convert_and_solve("cplex", path, LIMIT), proofs.solve(path, LIMIT)
        name = path.name.partition(".")[0]
        common.row(name, f"{best:.6g}", f"{bound:.6g}", alone, converted, ours)
        values = converted.value, ours.value
        wrong += [name] * any(
            x is None or abs(x - best) > 2 * common.GAP * abs(best) for x in values
        )
    if wrong:
        raise SystemExit(f"Not the reference value: {', '.join(wrong)}")
    print("\nEvery value agrees with reference.csv.")


if __name__ == "__main__":
    main()
