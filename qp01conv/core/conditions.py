"""What a model may demand beyond its rows, bounds and types.

Conditions name their variables, and the model's own rows and bounds hold without them. So code
that ignores them sees a relaxation, and may use it for any bound.
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from qp01conv.core.data import ModelData
from qp01conv.core.sparse import row_entries

_Model = TypeVar("_Model", bound=ModelData)


@dataclass(frozen=True)
class _Condition:
    KIND: ClassVar[str]

    name: str
    variables: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.KIND} {self.name}"

    def renamed(self, names: Mapping[str, str]) -> Self:
        return replace(self, variables=tuple(names.get(name, name) for name in self.variables))


@dataclass(frozen=True)
class Sos(_Condition):
    """At most `order` variables are nonzero, and they are neighbours. They are sorted by weight."""

    KIND = "SOS"

    order: int
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Indicator(_Condition):
    """Where the first variable has `value`, the sum over the others is within lower..upper."""

    KIND = "indicator"

    value: int
    coefficients: tuple[float, ...]
    lower: float
    upper: float


@dataclass(frozen=True)
class SemiContinuous(_Condition):
    """Its one variable is 0 or within lower..upper, which excludes 0. Its bounds cover both."""

    KIND = "semi-continuous variable"

    lower: float
    upper: float


Condition = Sos | Indicator | SemiContinuous


def located(model: ModelData) -> Iterator[tuple[Condition, np.ndarray]]:
    """Each condition with the numbers of its variables."""
    number = {name: i for i, name in enumerate(model.variable_names if model.conditions else ())}
    for condition in model.conditions:
        yield condition, np.array([number[name] for name in condition.variables], dtype=int)


def in_conditions(model: ModelData) -> np.ndarray:
    """A mask of the variables."""
    mask = np.zeros(model.num_variables, dtype=bool)
    for _, columns in located(model):
        mask[columns] = True
    return mask


def indicator_rows(model: _Model) -> tuple[_Model, np.ndarray, np.ndarray]:
    """The model with the indicators as its only rows, and each one's binary and value."""
    found = [(c, columns) for c, columns in located(model) if isinstance(c, Indicator)]
    starts = np.cumsum([0, *(len(c.coefficients) for c, _ in found)])
    data = np.array([a for c, _ in found for a in c.coefficients], dtype=float)
    places = np.array([i for _, columns in found for i in columns[1:]], dtype=int)
    rows = model.replace(
        Q=None,
        A=sp.csr_array((data, places, starts), (len(found), model.num_variables)),
        row_lower=[c.lower for c, _ in found],
        row_upper=[c.upper for c, _ in found],
        row_names=None,
        quadratic_rows=None,
        conditions=(),
    )
    binaries = np.array([columns[0] for _, columns in found], dtype=int)
    return rows, binaries, np.array([c.value for c, _ in found], dtype=int)


def plainest(condition: Condition, binaries: Container[str]) -> Condition:
    """An SOS1 of a binary and one other variable is an indicator."""
    if not (isinstance(condition, Sos) and condition.order == 1 and len(condition.variables) == 2):
        return condition
    other, binary = sorted(condition.variables, key=lambda name: name in binaries)
    if other in binaries or binary not in binaries:
        return condition
    return Indicator(condition.name, (binary, other), 1, (1.0,), 0.0, 0.0)


def sos(name: str, order: int, members: Sequence[tuple[str, float]]) -> Sos:
    """From variables and weights in any order. Raises ValueError if that order is left open."""
    members = sorted(members, key=lambda member: member[1])
    variables, weights = (tuple(member[k] for member in members) for k in (0, 1))
    if len(set(variables)) < len(variables):
        raise ValueError(f"SOS {name} lists a variable twice")
    if len(set(weights)) < len(weights):
        if order > 1:
            raise ValueError(f"SOS {name} has two equal weights, which leaves its order open")
        weights = tuple(range(1, len(weights) + 1))  # some solvers refuse equal ones
    return Sos(name, tuple(map(str, variables)), order, tuple(map(float, weights)))


def with_conditions(
    model: _Model,
    sets: Sequence[Sos],
    indicators: Mapping[int, tuple[int, int]],
    semi_continuous: Sequence[int],
) -> _Model:
    """From how files and solvers hold them: an indicator is a row, here mapped to its binary and
    value, and a semi-continuous variable's bounds leave out 0. Raises ValueError for a bad one."""
    if not (sets or indicators or len(semi_continuous)):
        return model
    names, found = model.variable_names, list[Condition](s for s in sets if s.variables)
    lower, upper = model.lower.copy(), model.upper.copy()
    for i in sorted(set(semi_continuous)):
        if lower[i] > upper[i] and np.isclose(lower[i], upper[i], rtol=1e-9, atol=0):
            lower[i] = upper[i]  # crossed only by rounding
        if lower[i] > upper[i] or lower[i] == np.inf or upper[i] == -np.inf:
            lower[i] = upper[i] = 0  # the range is empty
        elif lower[i] > 0 or upper[i] < 0:
            found.append(SemiContinuous(names[i], (names[i],), float(lower[i]), float(upper[i])))
            lower[i], upper[i] = min(lower[i], 0), max(upper[i], 0)
    for row, (binary, value) in sorted(indicators.items()):
        name, low, high = model.row_names[row], model.row_lower[row], model.row_upper[row]
        if not model.binary[binary]:
            raise ValueError(f"indicator {name} depends on {names[binary]}, which is not binary")
        if row in model.quadratic_rows or 0 < abs(high - low) < np.inf:
            raise ValueError(f"indicator {name} must be a linear row with one side")
        columns, values = row_entries(model.A, row)
        variables = names[binary], *(names[i] for i in columns)
        coefficients = tuple(values.tolist())
        found.append(Indicator(name, variables, value, coefficients, float(low), float(high)))
    kept = np.delete(np.arange(model.num_rows), list(indicators))
    return model.replace(
        A=model.A[kept],
        row_lower=model.row_lower[kept],
        row_upper=model.row_upper[kept],
        row_names=[model.row_names[row] for row in kept],
        quadratic_rows={int(kept.searchsorted(r)): P for r, P in model.quadratic_rows.items()},
        lower=lower,
        upper=upper,
        conditions=found,
    )
