"""The tree on several cores: its gain over one core."""

from pathlib import Path

from benchmarks import common, proofs

MODELS = ("pm1d_100.0", "kcluster160_050_40_1")  # with trees of some hundreds of nodes


def speed_up(data: Path, names: list[str], threads: int) -> None:
    common.heading("Model", "One core", f"{threads} cores", "Ratio")
    for name in names:
        path = data / "hard" / f"{name}.lp.gz"
        one, many = (proofs.solve(path, 600, "--threads", count) for count in (1, threads))
        if not (one.proved and many.proved and one.value == many.value):
            raise SystemExit(f"{name}: {one.value} and {many.value}")
        common.row(name, one, many, f"{one.seconds / many.seconds:.2f}")


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--models", nargs="+", default=MODELS)
    arguments = parser.parse_args()
    speed_up(arguments.data, arguments.models, arguments.threads)


if __name__ == "__main__":
    main()
