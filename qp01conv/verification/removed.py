"""Prove that the variables which the report calls removed can be minimised out.

A binary x in no row costs x g, with g affine in other binaries, and so min(0, g) at best. For one
binary after another, a quadratic takes the place of min(0, g), and their difference is bounded.
All sums are exact, as the coefficients are counted in a unit that makes them whole.
"""

import itertools
from collections import defaultdict
from fractions import Fraction

import numpy as np

from qp01conv import tolerances
from qp01conv.core.conditions import in_conditions
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import Long
from qp01conv.verification.exact_terms import rounded_up
from qp01conv.verification.objective_row import without
from qp01conv.verification.polynomials import Polynomials

Terms = list[tuple[int, int, int]]


def minimised_out(
    model: Model, objective: Polynomials, report: Report
) -> tuple[Model, Polynomials, float]:
    """The model and the objective that are left, and how far the optimum can have moved."""
    names = report.content.get("removed") or []
    if not names:
        return model, objective, 0.0
    one = model.num_variables
    sign = 1 if model.sense == "min" else -1
    lower, upper = tolerances.variable_bounds(model)
    binary = np.append(model.integer & (lower == 0) & (upper == 1), True)
    free = _free_binaries(model, binary)
    is_on_binaries = objective.has_only(binary[:-1])
    others = objective[~is_on_binaries]
    beside_others = {*others.first.tolist(), *others.second.tolist()}
    whole_terms, denominator = _in_whole_numbers(objective[is_on_binaries].times(sign))
    cost = _Cost(one)
    cost.add(whole_terms)

    removed = []
    error = 0
    for name in names:
        variable = free.pop(name, None)
        if variable is None or variable in beside_others:
            raise CheckError(f"the report removes {name}, which is no binary among binaries alone")
        g = cost.take_out(variable)
        constant = g.pop(one, 0)
        terms, difference = _replacement(constant, g, one)
        cost.add(terms)
        removed.append(variable)
        error += difference

    first, second, whole = zip((one, one, 0), *cost.terms(), strict=True)  # never empty
    values = np.array([Long(value) for value in whole])
    error += sum(abs(value - int(held)) for value, held in zip(whole, values, strict=True))
    left = Polynomials.of(0, first, second, sign * values / Long(denominator))
    new_number = np.cumsum(~np.isin(np.arange(one + 1), removed)) - 1
    objective = Polynomials.join([left, others]).renumbered(new_number)
    model = without(model, removed, [], objective)
    return model, objective, rounded_up(Fraction(error, denominator))


def _in_whole_numbers(terms: Polynomials) -> tuple[Terms, int]:
    """The terms times the least power of two that makes them whole, and that power."""
    ratios = [value.as_integer_ratio() for value in terms.value]
    common = max((denominator for _, denominator in ratios), default=1)
    values = [numerator * (common // denominator) for numerator, denominator in ratios]
    return list(zip(terms.first.tolist(), terms.second.tolist(), values, strict=True)), common


def _free_binaries(model: Model, binary: np.ndarray) -> dict[str, int]:
    """By name, the binaries that are in no row and no condition."""
    used = set(model.A.indices.tolist())
    used.update(np.flatnonzero(in_conditions(model)).tolist())
    for matrix in model.quadratic_rows.values():
        used.update(matrix.row.tolist())
    return {name: i for i, name in enumerate(model.variable_names) if binary[i] and i not in used}


class _Cost:
    """A quadratic in binaries, where partners[i][j] multiplies x_i x_j and x_one stands for 1."""

    def __init__(self, one: int) -> None:
        self.partners: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(int))
        self._one = one

    def add(self, terms: Terms) -> None:
        for i, j, value in terms:
            if i == j:
                j = self._one
            self.partners[i][j] += value
            self.partners[j][i] = self.partners[i][j]

    def take_out(self, variable: int) -> dict[int, int]:
        """Remove the variable's terms, and return the affine function that multiplied it."""
        factor = self.partners.pop(variable, {})
        for neighbour in factor:
            del self.partners[neighbour][variable]
        return factor

    def terms(self) -> Terms:
        terms: Terms = []
        for i, row in self.partners.items():
            terms += [(i, j, value) for j, value in row.items() if i <= j]
        return terms


def _replacement(constant: int, slopes: dict[int, int], one: int) -> tuple[Terms, int]:
    """Of several quadratics, the one that is nearest to min(0, g), and how near."""
    least = constant + sum(min(0, slope) for slope in slopes.values())
    most = constant + sum(max(0, slope) for slope in slopes.values())
    g = [(one, one, constant), *((j, one, slope) for j, slope in slopes.items())]
    # The first proposals are 0, which is exact if g >= 0, and g, which is exact if g <= 0.
    choices: list[tuple[Terms, int]] = [
        ([], max(0, -least)),
        (g, max(0, most)),
    ]
    heaviest = sorted(slopes, key=lambda j: -abs(slopes[j]))
    if heaviest:
        # Propose g times the literal of the heaviest variable that lowers g. Where it is true, g is
        # at most `most - size`, and where it is false at least `least + size`.
        top = heaviest[0]
        size = abs(slopes[top])
        times_top = [(top, j, value) for j, _, value in g]
        terms = times_top if slopes[top] < 0 else g + [(i, j, -value) for i, j, value in times_top]
        choices.append((terms, max(0, most - size, -least - size)))
    # The last proposal is exact on the three heaviest variables, but for their cubic term.
    terms, cubic = _through_corners(constant, {j: slopes[j] for j in heaviest[:3]}, one)
    choices.append((terms, abs(cubic) + sum(abs(slopes[j]) for j in heaviest[3:])))
    return min(choices, key=lambda choice: choice[1])


def _through_corners(constant: int, slopes: dict[int, int], one: int) -> tuple[Terms, int]:
    """The terms of min(0, g) up to degree two, by inclusion and exclusion, and the cubic one."""

    def coefficient(factors: tuple[int, ...]) -> int:
        total = 0
        for corner in itertools.product((0, 1), repeat=len(factors)):
            value = constant + sum(slopes[j] * x for j, x in zip(factors, corner, strict=True))
            total += (-1) ** corner.count(0) * min(0, value)
        return total

    terms = [(one, one, coefficient(())), *((j, one, coefficient((j,))) for j in slopes)]
    terms += [(i, j, coefficient((i, j))) for i, j in itertools.combinations(slopes, 2)]
    cubic = coefficient(tuple(slopes)) if len(slopes) == 3 else 0
    return terms, cubic
