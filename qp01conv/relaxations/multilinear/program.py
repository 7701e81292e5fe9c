"""The linear program over a polynomial's cells. HiGHS gives duals, and we work out the bound."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.polynomial_form import PolynomialForm
from qp01conv.core.linear_program import LARGEST_COST, SimplexWork, linear_program, row_factors
from qp01conv.core.polynomial import Monomial
from qp01conv.core.propagation import Box
from qp01conv.relaxations.duality import DualBound

_LARGEST_CELL = 5  # a cell of k factors takes 2^k rows, with 3^k entries
# With more cells for each original, the LP is slow, and far weaker than the semidefinite bound.
_MOST_CELLS = 6
_MOST_ENTRIES = 1_500_000
_WORK = SimplexWork(per_entry=3e-7, per_pivot=1.5e-9, reach=50_000)
_ITERATIONS_AT_ONCE = 1000  # of the simplex method, between chances to stop


@dataclass(frozen=True, eq=False)
class LpAnswer:
    """The cost is at least `bound`, plus the size of each monomial's reduced cost times the
    distance of its z from the cheaper end."""

    bound: float
    z: np.ndarray
    reduced: np.ndarray
    duals: np.ndarray  # of the cells' rows
    needs_long_rows: bool  # whether the bound also rests on the rows of a monomial in no cell
    is_complete: bool  # False after a stop


def suits_the_lp(form: PolynomialForm) -> bool:
    """Whether the polynomial is sparse enough for the LP."""
    cells = cells_of(form.monomials)
    entries = sum(3 ** len(cell) for cell in cells)
    return len(cells) <= _MOST_CELLS * len(form.originals) and entries <= _MOST_ENTRIES


def cells_of(monomials: Iterable[Monomial]) -> list[Monomial]:
    """The short monomials that are in no longer short one."""
    cells = []
    covered: set[Monomial] = set()
    for monomial in sorted(monomials, key=len, reverse=True):
        if 1 < len(monomial) <= _LARGEST_CELL and monomial not in covered:
            cells.append(monomial)
            covered.update(subsets(monomial))
    return cells


def subsets(monomial: Monomial) -> list[Monomial]:
    return [part for size in range(len(monomial) + 1) for part in combinations(monomial, size)]


class MultilinearProgram:
    """It keeps its basis between solves. The constant 1 is column 0, and the originals follow.

    `patterns` z >= 0 are the rows of the `cells`.
    """

    def __init__(self, form: PolynomialForm, cells: list[Monomial]) -> None:
        self.work = 0.0
        self._noise = form.noise
        self._n = len(form.originals)
        own = form.monomials
        in_cells = (part for cell in cells for part in subsets(cell))
        singles = ((k,) for k in range(self._n))
        self.monomials = list(dict.fromkeys([(), *singles, *own, *in_cells]))
        column = {monomial: k for k, monomial in enumerate(self.monomials)}
        places = [column[monomial] for monomial in own]
        # This takes a row over the form's monomials to one over our columns.
        embedding = sp.eye_array(len(column), format="csr")[places]
        self.costs = form.costs @ embedding
        self.patterns = _pattern_rows(cells, column)
        is_loose = np.bincount(self.patterns.indices, minlength=len(column)) == 0
        loose = [self.monomials[k] for k in np.flatnonzero(is_loose) if k > self._n]
        inner = sp.vstack([self.patterns, _product_rows(loose, column)], "csr")
        self._inner_rows = inner.shape[0]

        factors = row_factors(form.A)
        self._A = sp.vstack([inner, sp.diags_array(factors) @ form.A @ embedding], "csr")
        self._sides = (
            np.r_[np.zeros(inner.shape[0]), factors * form.row_lower],
            np.r_[np.full(inner.shape[0], np.inf), factors * form.row_upper],
        )
        self._lower = np.r_[1.0, np.zeros(len(column) - 1)]
        self._upper = np.ones(len(column))
        self._scale = LARGEST_COST / (abs(self.costs[1:]).max() or 1.0)
        self._duality = DualBound(None, self.costs, self._A)
        self._highs = linear_program(
            (self._lower, self._upper),
            self._scale * np.r_[0.0, self.costs[1:]],
            self._A,
            self._sides,
            presolve="off",
            solver="simplex",
            simplex_iteration_limit=_ITERATIONS_AT_ONCE,
        )

    def fix(self, box: Box) -> None:
        """Set the bounds of the originals."""
        columns = np.arange(1, 1 + self._n)
        self._lower[columns], self._upper[columns] = box
        self._highs.changeColsBounds(self._n, columns, self._lower[columns], self._upper[columns])

    def solved(self, stop: Callable[[], bool]) -> LpAnswer:
        """After a stop, the bound is weaker but still holds."""
        is_complete = self._run(stop)
        solution = self._highs.getSolution()
        duals = np.zeros(self._A.shape[0])
        if solution.dual_valid:
            duals = np.nan_to_num(solution.row_dual) / self._scale
        # DualBound takes the dual value of a lower side as negative.
        tangent = self._duality.tangent(self._lower, -duals, self._sides)
        z = np.nan_to_num(solution.col_value) if solution.value_valid else self._lower.copy()
        bound = tangent.bound(self._lower, self._upper) - self._noise
        of_cells, of_others = np.split(duals[: self._inner_rows], [self.patterns.shape[0]])
        return LpAnswer(bound, z, tangent.slopes, of_cells, bool(of_others.any()), is_complete)

    def _run(self, stop: Callable[[], bool]) -> bool:
        for work, is_last in _WORK.runs(self._highs, self._A.nnz):
            self.work += work
            if not is_last and stop():
                return False
        return True


def _pattern_rows(cells: list[Monomial], column: dict[Monomial, int]) -> sp.csr_array:
    """A pattern with the ones S is the sum of (-1)^|T - S| z[T] over the cell's T that hold S."""
    blocks = [sp.csr_array((0, len(column)))]
    for size in sorted({*map(len, cells)}):
        parts = [set(part) for part in subsets(tuple(range(size)))]
        signs = [[(ones <= part) * (-1.0) ** len(part - ones) for part in parts] for ones in parts]
        own = [cell for cell in cells if len(cell) == size]
        places = [column[part] for cell in own for part in subsets(cell)]
        by_cell = sp.kron(sp.eye_array(len(own)), sp.csr_array(signs), "csr")
        blocks.append(by_cell @ sp.eye_array(len(column), format="csr")[places])
    return sp.vstack(blocks, "csr")


def _product_rows(monomials: list[Monomial], column: dict[Monomial, int]) -> sp.csr_array:
    """Rows that are not negative: z is at most each factor, and is 1 if all factors are."""
    rows: list[dict[int, float]] = []
    for monomial in monomials:
        own = column[monomial]
        factors = [column[k,] for k in monomial]
        rows += [{factor: 1.0, own: -1.0} for factor in factors]
        rows.append({own: 1.0, 0: len(factors) - 1.0, **dict.fromkeys(factors, -1.0)})
    values = [value for row in rows for value in row.values()]
    columns = [k for row in rows for k in row]
    starts = np.cumsum([0, *map(len, rows)])
    return sp.csr_array((values, columns, starts), (len(rows), len(column)), dtype=float)
