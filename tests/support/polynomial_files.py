"""Random polynomials in binaries as OPB, PIP and .nl text, with their own evaluation."""

import math
import random
from dataclasses import dataclass
from itertools import product


@dataclass
class Case:
    """A term is a coefficient and its literals, which count from 1 and are negative if negated."""

    n: int
    sense: str
    objective: list
    rows: list  # terms, a relation and a side

    def points(self):
        return product((0, 1), repeat=self.n)

    def value(self, point):
        return _value(self.objective, point)

    def allows(self, point):
        gaps = [(_value(terms, point) - side, relation) for terms, relation, side in self.rows]
        return all({">=": gap >= 0, "<=": gap <= 0, "=": gap == 0}[way] for gap, way in gaps)

    def ranking(self):
        values = [self.value(point) for point in self.points() if self.allows(point)]
        return sorted(values, reverse=self.sense == "max")

    def opb(self):
        def text(terms):
            names = [[f"{'~' * (x < 0)}x{abs(x)}" for x in literals] for _, literals in terms]
            return " ".join(f"{a:+} {' '.join(x)}" for (a, _), x in zip(terms, names, strict=True))

        lines = [f"* #variable= {self.n} #constraint= {len(self.rows)}"]
        lines.append(f"{self.sense}: {text(self.objective)} ;")
        lines += [f"{text(terms)} {relation} {side} ;" for terms, relation, side in self.rows]
        return "\n".join(lines) + "\n"

    def pip(self):
        def text(terms):
            return "\n  ".join(
                f"{a:+} {' '.join(f'x{x}' for x in factors)}" for a, factors in _expanded(terms)
            )

        names = [f"x{i + 1}" for i in range(self.n)]
        lines = [f"{self.sense}imize", f" obj: +0 {' +0 '.join(names)} {text(self.objective)}"]
        lines.append("subject to")
        lines += [f" {text(terms)} {relation} {side}" for terms, relation, side in self.rows]
        return "\n".join([*lines, "binary", " " + " ".join(names), "end", ""])

    def nl(self):
        def tree(terms):
            lines = ["o54", str(len(terms) + 2), "n0", "n0"]
            for a, literals in terms:
                lines += ["o2"] * len(literals) + [f"n{a}"]
                lines += [f"v{x - 1}" if x > 0 else f"o1\nn1\nv{-x - 1}" for x in literals]
            return lines

        n, m = self.n, len(self.rows)
        lines = ["g3 1 1 0", f"{n} {m} 1 0 0", f"{m} 1", "0 0", f"{n} {n} {n}", "0 0 0 1"]
        lines += [f"0 0 {n} 0 0", "0 0", "0 0", "0 0 0 0 0"]
        for k, (terms, _, _) in enumerate(self.rows):
            lines += [f"C{k}", *tree(terms)]
        lines += [f"O0 {int(self.sense == 'max')}", *tree(self.objective), "r"]
        lines += [f"{ {'<=': 1, '>=': 2, '=': 4}[way] } {side}" for _, way, side in self.rows]
        return "\n".join([*lines, "b", *["0 0 1"] * n, ""])


def random_case(seed, n=7, degree=5, terms=14, negated=0.3):
    """The rows hold at some point."""
    rng = random.Random(seed)

    def draw(count):
        factors = [rng.sample(range(1, n + 1), rng.randint(1, degree)) for _ in range(count)]
        return [
            (
                rng.choice([-1, 1]) * rng.randint(1, 9),
                [-x if rng.random() < negated else x for x in f],
            )
            for f in factors
        ]

    point = [rng.randint(0, 1) for _ in range(n)]
    sums = [draw(5) for _ in range(rng.randint(0, 3))]
    rows = [(row, rng.choice([">=", "<=", "="]), _value(row, point)) for row in sums]
    return Case(n, rng.choice(["min", "max"]), draw(terms), rows)


def _value(terms, point):
    return sum(
        a * math.prod(point[x - 1] if x > 0 else 1 - point[-x - 1] for x in literals)
        for a, literals in terms
    )


def _expanded(terms):
    for a, literals in terms:
        choices = [[(1, [x])] if x > 0 else [(1, []), (-1, [-x])] for x in literals]
        for chosen in product(*choices):
            yield a * math.prod(sign for sign, _ in chosen), [x for _, f in chosen for x in f]
