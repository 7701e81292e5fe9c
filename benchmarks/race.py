"""From file to proved optimum: each solver alone, after `convert`, and SCIP with the plugin.

Every entry is the wall time of whole processes on one thread. All models get the same flags: the
free edition's size limits and --break-symmetry. The plugin runs with its defaults.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import common
from benchmarks.common import Attempt

TITLES = {"cplex": "CPLEX", "scip": "SCIP", "gurobi": "Gurobi"}
Entry = tuple[str, str]  # the solver, and alone, converted or plugin
Results = dict[str, dict[Entry, Attempt]]


def race(solver: str, path: Path, limit: float) -> dict[Entry, Attempt]:
    converted = common.convert_and_solve(solver, path, limit, "--break-symmetry")
    # Where the converted model does not fit the licence there is nothing to compare.
    alone = converted if converted.outcome == "refused" else common.solve_alone(solver, path, limit)
    attempts = {(solver, "alone"): alone, (solver, "converted"): converted}
    if solver == "scip":
        attempts[solver, "plugin"] = common.solve_alone("plugin", path, limit)
    return attempts


def title(entry: Entry) -> str:
    return TITLES[entry[0]] if entry[1] == "alone" else f"{TITLES[entry[0]]}, {entry[1]}"


def summarise(results: Results, entries: list[Entry], limit: float) -> None:
    columns = [[r[e] for r in results.values() if r[e].outcome != "refused"] for e in entries]
    proved = [f"{sum(a.outcome == 'proved' for a in column)} / {len(column)}" for column in columns]
    common.row("**Proved**", *proved)
    means = [f"{common.shifted_mean(column, limit):.1f}" if column else "" for column in columns]
    common.row("**Shifted geometric mean**", *means)
    print()
    for entry in entries:
        slower = [
            name
            for name, r in results.items()
            if r[entry[0], "alone"].outcome == "proved"
            and r[entry].seconds > 2 * r[entry[0], "alone"].seconds + 3
        ]
        if entry[1] != "alone":
            names = ", ".join(slower) or "no model"
            print(f"{title(entry)}: over twice the time alone plus 3 s on {names}")


def wrong_optima(results: Results, references: dict[str, float]) -> list[str]:
    return [
        f"{name}, {title(entry)}: {attempt.value} for {reference}"
        for name, attempts in results.items()
        for entry, attempt in attempts.items()
        if attempt.outcome == "proved"
        and abs((attempt.value or 0) - (reference := references[f"race/{name}.lp"]))
        > common.GAP * abs(reference)
    ]


def draw(results: Results, entries: list[Entry], limit: float, path: Path) -> None:
    from matplotlib.figure import Figure

    solvers = list(dict.fromkeys(solver for solver, _ in entries))
    figure = Figure(figsize=(3.4 * len(solvers), 3.2), layout="constrained")
    for axes, solver in zip(
        figure.subplots(1, len(solvers), squeeze=False)[0], solvers, strict=True
    ):
        fitting = sum(r[solver, "alone"].outcome != "refused" for r in results.values())
        for entry in (entry for entry in entries if entry[0] == solver):
            times = sorted(
                r[entry].seconds for r in results.values() if r[entry].outcome == "proved"
            )
            axes.step(
                [0.1, *times, limit],
                [*range(len(times) + 1), len(times)],
                where="post",
                label=entry[1],
            )
        axes.set(xscale="log", xlim=(0.2, limit), ylim=(0, len(results) + 0.5), xlabel="seconds")
        axes.set(ylabel="models proved", title=f"{TITLES[solver]}, {fitting} models")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--solvers", nargs="+", choices=list(TITLES), default=list(TITLES))
    parser.add_argument("--models", nargs="+", help="names without .lp; all by default")
    parser.add_argument("--limit", type=float, default=25, help="seconds for each entry")
    parser.add_argument("--jobs", type=int, default=1, help="entries at once, one core each")
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    folder = arguments.data / "race"
    names = arguments.models or sorted((path.stem for path in folder.glob("*.lp")), key=str.lower)

    results: Results = {}
    with ThreadPoolExecutor(arguments.jobs) as pool:
        pending = {
            name: [
                pool.submit(race, solver, folder / f"{name}.lp", arguments.limit)
                for solver in arguments.solvers
            ]
            for name in names
        }
        for name, futures in pending.items():
            results[name] = {entry: a for future in futures for entry, a in future.result().items()}
            entries = list(results[name])
            if len(results) == 1:
                common.heading("Model", *map(title, entries))
            common.row(name, *results[name].values())
    summarise(results, entries, arguments.limit)
    if arguments.plot:
        draw(results, entries, arguments.limit, arguments.plot)
    if wrong := wrong_optima(results, common.reference_values(arguments.data)):
        raise SystemExit("Wrong optima:\n" + "\n".join(wrong))
    print("Every proved optimum agrees with reference.csv.")


if __name__ == "__main__":
    main()
