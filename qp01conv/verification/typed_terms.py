"""Which variables presolve has left with just the terms that they have in the user's objective."""

from dataclasses import dataclass

import numpy as np

from qp01conv.model import Model
from qp01conv.verification.polynomials import Polynomials


@dataclass(frozen=True, eq=False)
class TypedTerms:
    """The user's model and the presolved one, each with its objective, in the same units."""

    users_model: Model
    users_objective: Polynomials
    model: Model
    objective: Polynomials

    def are_kept(self, variables: np.ndarray) -> np.ndarray:
        """Those in this mask of the presolved variables whose terms are still the user's."""
        one = self.model.num_variables
        gone = one + 1  # stands for every variable that presolve removed
        place = {name: i for i, name in enumerate(self.model.variable_names)}
        numbers = [place.get(name, gone) for name in self.users_model.variable_names]
        both = Polynomials.join(
            [self.objective, -self.users_objective.renumbered(np.r_[numbers, one])]
        )
        both = both[both.has_any(np.r_[variables, False, False])]
        # Terms in different removed variables must not cancel.
        lost = both[np.maximum(both.first, both.second) == gone]
        changed = Polynomials.join([lost, both.collect(np.zeros(gone + 1, dtype=bool))])
        return variables & ~np.isin(np.arange(one), [changed.first, changed.second])
