"""Load a linear program into HiGHS, which the caller then runs, changes and runs again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.core.units import powers_of_two
from qp01conv.runtime.threads import new_highs

Highs = Any  # highspy is imported only when it is used
Range = tuple[np.ndarray, np.ndarray]  # the lower ends and the upper ends

# The tolerances of HiGHS are absolute, so callers scale their largest cost to this.
LARGEST_COST = 1e3
_WORK_PER_RUN = 2e-3


@dataclass(frozen=True)
class SimplexWork:
    """What the simplex method costs on one kind of LP."""

    per_entry: float  # of the LP, in each run
    per_pivot: float  # for each entry of the LP that the pivot touches
    reach: int  # a pivot touches at most about so many entries, however large the LP

    def runs(self, highs: Highs, entries: int) -> Iterator[tuple[float, bool]]:
        """Run HiGHS up to its iteration limit, again and again until it ends for another reason.

        Yields the work of each run, and whether it was the last.
        """
        from highspy import HighsModelStatus

        is_last = False
        while not is_last:
            highs.run()
            pivots = highs.getInfo().simplex_iteration_count
            pivot_work = self.per_pivot * pivots * min(entries, self.reach)
            is_last = highs.getModelStatus() != HighsModelStatus.kIterationLimit
            yield _WORK_PER_RUN + self.per_entry * entries + pivot_work, is_last


def linear_program(
    box: Range,
    costs: np.ndarray | None = None,
    A: sp.csr_array | None = None,
    sides: Range | None = None,
    **options: str | float,
) -> Highs:
    """Minimise costs'x over the box, with A x between the sides. The options are those of HiGHS."""
    highs = new_highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    lower, upper = box
    highs.addVars(len(lower), lower, upper)
    if costs is not None:
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
    if A is not None:
        assert sides is not None
        add_rows(highs, A, *sides)
    return highs


def row_factors(A: sp.csr_array) -> np.ndarray:
    """Powers of two that bring each row's largest entry near 1, as HiGHS refuses huge entries."""
    if not A.nnz:
        return np.ones(A.shape[0])
    return 1 / powers_of_two(abs(A).max(axis=1).toarray())


def add_rows(highs: Highs, A: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> None:
    highs.addRows(A.shape[0], lower, upper, A.nnz, A.indptr, A.indices, A.data)
