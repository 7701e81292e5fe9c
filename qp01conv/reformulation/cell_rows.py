"""Linearise a block that stands for a polynomial, with the rows of its cells that bind.

Each monomial is a variable of the block, or the product u v of two and gets one hinge, however many
of the block's products stand for it. The hinge is u v, or u (1 - v) if the monomial pays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.polynomial_form import PolynomialForm, polynomial_form
from qp01conv.core.polynomial import Monomial
from qp01conv.inequalities.terms import Hinges, Terms, affine, literals
from qp01conv.model import Model
from qp01conv.reformulation import simple_methods
from qp01conv.reformulation.plan import count_products
from qp01conv.relaxations.multilinear.program import (
    MultilinearProgram,
    cells_of,
    subsets,
    suits_the_lp,
)

_BINDING = 1e-9  # a smaller dual value, as a share of the largest cost, is rounding


@dataclass(frozen=True, eq=False)
class WithCells:
    terms: Terms
    bound: float  # of their relaxation; -inf if they lack a row on which the LP's bound rests
    hinges: int
    links: int


def may_have_cells(block: Model) -> bool:
    """Whether each helper of the block is a monomial, and the polynomial suits the LP."""
    form = polynomial_form(block)
    if form is None:
        return False
    has_one_term = np.diff(form.definitions.indptr) == 1
    return bool(has_one_term.all() and (form.definitions.data == 1).all() and suits_the_lp(form))


def with_cells(block: Model, work: float, stop: Callable[[], bool]) -> WithCells | None:
    """The block's terms, or None if the LP takes more than this work."""
    form = polynomial_form(block)
    if form is None or not may_have_cells(block):
        return WithCells(simple_methods.linear(block, False), -np.inf, count_products(block), 0)
    factors = _Factors(block, form)
    cells = [cell for cell in cells_of(form.monomials) if all(map(factors.of, subsets(cell)))]
    program = MultilinearProgram(form, cells)
    answer = program.solved(lambda: stop() or program.work > work)
    if not answer.is_complete:
        return None
    # A monomial's bound is a row too, if the LP's bound rests on it.
    least = _BINDING * abs(program.costs).max()
    eye = sp.eye_array(len(program.monomials), format="csr")
    held_at_one = np.flatnonzero(answer.reduced < -least)
    rows = sp.vstack(
        [
            program.patterns[answer.duals > least],
            eye[answer.reduced > least],
            eye[np.zeros_like(held_at_one)] - eye[held_at_one],
        ],
        "csr",
    )
    hinges, rest, has_all_rows = _hinges(block.num_variables, program, factors, rows)
    is_as_tight = has_all_rows and not answer.needs_long_rows and not block.quadratic_rows
    assert hinges.link_forms is not None
    return WithCells(
        Terms(hinges=[hinges]) + affine(rest),
        answer.bound if is_as_tight else -np.inf,
        len(hinges.costs),
        hinges.link_forms.shape[0],
    )


class _Factors:
    """For a monomial, two of the spins (1, x) whose product it is."""

    def __init__(self, block: Model, form: PolynomialForm) -> None:
        listed = form.monomials
        meanings = [(), *(listed[k] for k in form.definitions.indices)]
        self._spins = {monomial: k for k, monomial in reversed([*enumerate(meanings)])}
        self._pairs = {monomial: (0, spin) for monomial, spin in self._spins.items()}
        products = sp.triu(block.Q, 1, "coo")
        for i, j in zip((1 + products.row).tolist(), (1 + products.col).tolist(), strict=True):
            self._pairs.setdefault(tuple(sorted({*meanings[i], *meanings[j]})), (i, j))

    def of(self, monomial: Monomial) -> tuple[int, int] | None:
        """The first is 0 if the monomial is a variable. None if no two are found."""
        if monomial in self._pairs:
            return self._pairs[monomial]
        for size in range(1, min(len(monomial) // 2, 2) + 1):
            for part in combinations(monomial, size):
                rest = tuple(k for k in monomial if k not in part)
                if part in self._spins and rest in self._spins:
                    return self._spins[part], self._spins[rest]
        return None


def _hinges(
    n: int, program: MultilinearProgram, factors: _Factors, rows: sp.csr_array
) -> tuple[Hinges, np.ndarray, bool]:
    """The hinges with their links, the cost's affine rest, and whether the links hold all of the
    `rows`, which are over the monomials."""
    pairs = [factors.of(monomial) for monomial in program.monomials]
    is_unknown = np.array([pair is None for pair in pairs])
    can_be_written = abs(rows) @ is_unknown == 0
    rows = rows[can_be_written]
    first, second = np.array([pair or (0, 0) for pair in pairs]).T
    is_used = (program.costs != 0) | (np.bincount(rows.indices, minlength=len(pairs)) > 0)
    hinged = np.flatnonzero(is_used & (first > 0))
    signs = np.where(program.costs[hinged] < 0, -1, 1)

    # Each monomial, as a row over (1, x) and a row over the hinges.
    carriers = np.where(first > 0, first, second)
    has_carrier = (first == 0) | (program.costs < 0)
    on_x = sp.diags_array(1.0 * has_carrier) @ sp.eye_array(n + 1, format="csr")[carriers]
    on_hinges = sp.csr_array(
        (1.0 * signs, (hinged, np.arange(len(hinged)))), (len(pairs), len(hinged))
    )

    link_forms = sp.csr_array(rows @ on_x)
    link_hinges = sp.csr_array(rows @ on_hinges)
    constants = link_forms[:, [0]].toarray()[:, 0]
    least = (
        constants + link_forms[:, 1:].minimum(0).sum(axis=1) + link_hinges.minimum(0).sum(axis=1)
    )
    # A row with no hinge is left out as well, since it would look like one of the user's.
    is_needed = (least < 0) & (np.diff(link_hinges.indptr) > 0)
    pieces = literals(n, first[hinged], np.ones(len(hinged))) - literals(n, second[hinged], -signs)
    hinges = Hinges(
        abs(program.costs[hinged]),
        pieces,
        np.arange(len(hinged)),
        link_forms[is_needed],
        link_hinges[is_needed],
    )
    has_all_rows = can_be_written.all() and is_needed[least < 0].all()
    return hinges, program.costs @ on_x, bool(has_all_rows)
