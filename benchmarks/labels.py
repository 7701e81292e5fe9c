"""Random assignment and labelling models, solved with a proof and compared with enumeration.

    python -m benchmarks.labels [--first SEED] [--count N]

Every other model gets only a few steps at each node, so that it really branches.
"""

import itertools
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

import qp01conv
from benchmarks import common
from qp01conv import Model
from qp01conv.relaxations.labels import ascent

KINDS = ("qap", "grid", "tables", "spare locations", "forbidden", "labels", "balanced")


@dataclass(frozen=True, eq=False)
class Case:
    model: Model
    points: np.ndarray  # all the feasible ones
    values: np.ndarray

    @property
    def optimum(self) -> float:
        return self.values.min() if self.model.sense == "min" else self.values.max()


def draw(seed):
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    has_locations = kind not in ("labels", "balanced")
    groups = int(random.integers(6, 8)) if has_locations and kind != "spare locations" else 5
    labels = groups if groups > 5 else 7
    n = groups * labels
    flow = random.integers(-3, 9, (groups, groups)) * (random.random((groups, groups)) < 0.7)
    distance = random.integers(-3, 9, (labels, labels))
    linear = random.integers(-20, 20, n) * random.integers(2)
    if kind == "grid":  # with its symmetries, and its regions
        cells = np.column_stack(np.divmod(np.arange(labels), 2 if labels == 6 else labels))
        distance = abs(cells[:, None] - cells).sum(axis=2)
        linear = np.zeros(n)
    Q = np.kron(flow, distance).astype(float)
    if kind in ("tables", "labels"):
        Q = random.integers(-9, 9, (n, n)).astype(float)
    if kind != "grid" and random.random() < 0.4:  # rounded data, of very different sizes
        Q = (Q * 10 ** random.uniform(-2, 2, (n, n))).round(3)
    unit = 10.0 ** random.choice([0, 0, -9, -4, 5, 9])

    rows = [np.kron(np.eye(groups), np.ones(labels))]
    lower = [1] * groups
    upper = [1] * groups
    choices = itertools.product(range(labels), repeat=groups)
    if has_locations:
        rows.append(np.kron(np.ones(groups), np.eye(labels)))
        lower += [1 if labels == groups else -np.inf] * labels
        upper += [1] * labels
        choices = itertools.permutations(range(labels), groups)
    points = np.eye(labels)[np.array(list(choices))].reshape(-1, n)
    if kind == "balanced":
        weights = random.integers(0, 4, n)
        rows.append(weights[None])
        lower.append(weights @ points[random.integers(len(points))])
        upper.append(lower[-1])
        points = points[points @ weights == lower[-1]]
    is_allowed = np.ones(n)
    if kind == "forbidden":
        is_allowed = np.maximum(random.random(n) < 0.8, points[random.integers(len(points))])
        points = points[(points <= is_allowed).all(axis=1)]

    order = random.permutation(n)
    model = Model(
        unit * Q[np.ix_(order, order)],
        unit * linear[order],
        sense="max" if random.random() < 0.3 else "min",
        A=np.vstack(rows)[:, order],
        row_lower=lower,
        row_upper=upper,
        upper=is_allowed[order],
    )
    values = unit * (((points @ Q) * points).sum(axis=1) + points @ linear)
    return Case(model, points[:, order], values)


def weak_bounds():
    """A context in which each node gets just two steps."""
    stack = ExitStack()
    stack.enter_context(patch.object(ascent, "_ROUND", 2))
    stack.enter_context(patch.object(ascent.Ascent, "is_stalled", lambda self, _: self._steps > 0))
    return stack


def fault(case, proof):
    """What is wrong with the answer or its proof, or None. Also returns the number of nodes."""
    solution = qp01conv.solve(case.model, proof=proof, threads=1)
    allowed = 1e-6 * abs(case.optimum)
    if solution.status != "optimal" or abs(solution.objective - case.optimum) > allowed:
        return f"{solution.status} at {solution.objective}, not {case.optimum}", solution.nodes
    try:
        qp01conv.verify(case.model, proof=proof)
    except qp01conv.Error as error:
        return str(error), solution.nodes
    return None, solution.nodes


def main():
    parser = common.parser(__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=500)
    arguments = parser.parse_args()
    faults = 0
    branched = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(arguments.first, arguments.first + arguments.count):
            with weak_bounds() if seed % 2 else ExitStack():
                problem, nodes = fault(draw(seed), Path(folder, "proof"))
            branched += nodes > 1
            if problem:
                faults += 1
                print(f"seed {seed}: {problem}", flush=True)
    print(f"{arguments.count} models, of which {branched} branched; {faults} faults")


if __name__ == "__main__":
    main()
