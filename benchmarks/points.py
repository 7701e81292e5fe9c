"""The best point of `solve` beside that of dwave-samplers' annealer, at equal time on one thread.

It takes the QUBOs of minlplib/ and qoblib/. Both clocks start with the model in memory.
"""

import time

import numpy as np
import scipy.sparse as sp

import qp01conv
from benchmarks import common, proofs

SWEEPS = 20_000


def annealed(model: qp01conv.Model, seconds: float) -> float:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    end, sign, terms = (
        time.monotonic() + seconds,
        1 if model.sense == "min" else -1,
        sp.triu(model.Q, 1, "coo"),
    )
    linear, products = (
        sign * (model.q + model.Q.diagonal()),
        (terms.row, terms.col, 2 * sign * terms.data),
    )
    bqm = dimod.BQM.from_numpy_vectors(linear, products, 0, "BINARY")
    samples = SimulatedAnnealingSampler().sample(
        bqm,
        num_reads=2000,
        num_sweeps=SWEEPS,
        seed=1,
        interrupt_function=lambda: time.monotonic() > end,
    )
    return model.objective(np.array([samples.first.sample[i] for i in range(len(linear))]))


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    arguments, worse = parser.parse_args(), []
    common.heading("Model", "Best known", "`solve`", "dwave-samplers")
    for folder in (arguments.data / "minlplib", arguments.data / "qoblib"):
        for known in proofs.models_of(folder):
            model = qp01conv.read(proofs.path_of(folder, known))
            if model.num_rows or not model.binary.all():
                continue
            found = qp01conv.solve(model, total_time_limit=arguments.seconds, threads=1)
            values = found.objective, annealed(model, found.seconds)
            common.row(known["model"], known["value"], *(f"{value:.7g}" for value in values))
            ours, theirs = (proofs.excess(known, value) for value in values)
            worse += [known["model"]] * (ours > theirs + 1e-9)
    print(f"\nWorse than the annealer: {', '.join(worse) or 'none'}")


if __name__ == "__main__":
    main()
