"""The record of how a polynomial in binaries became a quadratic model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from qp01conv.core.data import ModelData
from qp01conv.core.helper_choice import HelperChoice
from qp01conv.core.polynomial import Monomial, Terms

# The arguments of a model that can change without a change to its products.
_VECTORS = ("q", "lower", "upper", "integer", "row_lower", "row_upper")
_SHARED = ("sense", "name", "constant", "_labels", "_notes")


@dataclass(frozen=True, eq=False)
class Reduction:
    """The user's model is `base`, plus the terms of degree three or more in `objective` and `rows`.

    The quadratic model starts with the variables and rows of `base`. Then comes a column and a row
    for each complement, 1 - x for the x in `complements`, which only long products of negated
    binaries need. Last come the helpers of `choice`, each with three rows.
    """

    base: ModelData
    objective: Terms
    rows: Mapping[int, Terms]
    complements: tuple[int, ...]
    choice: HelperChoice

    @property
    def first_helper(self) -> int:
        """The column of the first helper that is a product."""
        return self.base.num_variables + len(self.complements)

    @cached_property
    def monomials(self) -> tuple[Monomial, ...]:
        """What each column of the quadratic model is the product of."""
        monomials: list[Monomial] = [(column,) for column in range(self.first_helper)]
        for first, second in self.choice.factors:
            monomials.append(tuple(sorted({*monomials[first], *monomials[second]})))
        return tuple(monomials)

    def completed(self, point: np.ndarray) -> np.ndarray:
        """The values of all columns, from those of the user's variables. NaN spreads."""
        values = point[: self.base.num_variables].tolist()
        values += [1 - values[column] for column in self.complements]
        for first, second in self.choice.factors:
            values.append(values[first] * values[second])
        return np.array(values, dtype=float)

    def is_for_base(self, changed: Mapping[str, Any]) -> bool:
        """Whether the changed vectors leave the helpers out, as scalars and short vectors do."""
        vectors = changed.keys() - set(_SHARED)
        if not vectors or not vectors <= set(_VECTORS):
            return False
        return all(
            np.asarray(changed[name], dtype=object).shape in ((), getattr(self.base, name).shape)
            for name in vectors
        )

    def after(self, old: ModelData, new: ModelData, changed: Mapping[str, Any]) -> Self | None:
        """The record for `new`, which is `old` with some arguments changed, if one still holds."""
        if not set(changed) <= {*_VECTORS, *_SHARED, "_qap"}:
            return None
        if (old.binary & ~new.binary).any():
            return None
        updates = {name: getattr(new, name) for name in _SHARED if name in changed}
        for name in changed.keys() & set(_VECTORS):
            own = len(getattr(self.base, name))
            if not np.array_equal(getattr(old, name)[own:], getattr(new, name)[own:]):
                return None
            updates[name] = getattr(new, name)[:own]
        return replace(self, base=self.base.replace(**updates)) if updates else self
