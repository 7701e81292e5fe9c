"""Compare an added variable with its fitted polynomial in fractions.

At the far bound of a wide variable, a row's terms are so large that a sum can lose a small one.
Charging that rounding would refuse most big Ms, so such a fit is checked with none.
"""

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction

from qp01conv.core.sparse import row_entries
from qp01conv.model import Model
from qp01conv.verification.kernel import Exact, Limit, exact, exact_or_infinite
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region


class _Row:
    """A row that is solved for its one added variable."""

    def __init__(self, model: Model, row: int, column: int) -> None:
        columns, values = row_entries(model.A, row)
        self.terms = dict(zip(columns.tolist(), map(exact, values), strict=True))
        self._weight = Fraction(self.terms.pop(column))
        sides = [exact_or_infinite(side[row]) for side in (model.row_lower, model.row_upper)]
        self._sides = sides if self._weight > 0 else sides[::-1]

    def ends(self, point: dict[int, Exact]) -> tuple[Limit, Limit]:
        """The floor and the ceiling on the variable."""
        rest = sum(a * point[i] for i, a in self.terms.items())
        floor, ceiling = ((side - rest) / self._weight for side in self._sides)
        return floor, ceiling


def exact_miss(
    model: Model,
    column: int,
    own_rows: Iterable[int],
    is_tied: bool,
    fitted: Polynomials,
    region: Region,
) -> float:
    """How far the column is from `fitted`, at the ends and middles of its rows' variables."""
    rows = [_Row(model, row, column) for row in own_rows]
    variables = sorted({i for row in rows for i in row.terms})
    places = fitted.first.tolist(), fitted.second.tolist()
    terms = list(zip(*places, map(exact, fitted.value), strict=True))
    bounds = exact_or_infinite(model.lower[column]), exact_or_infinite(model.upper[column])
    sign = 1 if model.sense == "min" else -1
    takes_floor = sign * model.q[column] >= 0
    miss: Limit = 0
    for values in itertools.product(*(_levels(i, region) for i in variables)):
        point = dict(zip(variables, values, strict=True)) | {region.size: 1}
        floors, ceilings = zip(bounds, *(row.ends(point) for row in rows), strict=True)
        low = max(floors)
        high = min(ceilings)
        wanted = sum(a * point[i] * point[j] for i, j, a in terms)
        distance = abs((low if takes_floor else high) - wanted)
        if is_tied:
            distance += abs(high - low)
        miss = max(miss, distance)
    return math.nextafter(float(miss), math.inf) if miss else 0.0


def _levels(variable: int, region: Region) -> set[Exact]:
    ends = {exact(bound[variable]) for bound in (region.lower, region.upper)}
    if region.binary[variable]:
        return ends
    return ends | {Fraction(min(ends) + max(ends), 2)}
