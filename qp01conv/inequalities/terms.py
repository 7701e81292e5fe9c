"""A convex objective as a sum of simple terms, before it is given variables and rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True, eq=False)
class Squares:
    """The sum of weights[k] * (forms[k] (1, x))^2, with the range of each form."""

    weights: np.ndarray
    forms: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class Hinges:
    """The sum of costs[k] * max(0, the pieces whose owner is k), each maximum at most 1.

    At 0-1 points those maxima w have link_forms (1, x) + link_hinges w >= 0, if these are given.
    """

    costs: np.ndarray
    pieces: sp.csr_array
    owners: np.ndarray
    link_forms: sp.csr_array | None = None
    link_hinges: sp.csr_array | None = None


@dataclass(frozen=True, eq=False)
class Terms:
    """Rows and matrices are over (1, x). Each of `exact` is a quadratic form that the model will
    hold through exact product variables, which for its first row and column are not needed."""

    squares: Sequence[Squares] = ()
    hinges: Sequence[Hinges] = ()
    exact: Sequence[sp.sparray] = ()
    convex: Sequence[sp.coo_array] = ()  # matrices over x, which are written as they are

    def __add__(self, other: Self) -> "Terms":
        return Terms(
            [*self.squares, *other.squares],
            [*self.hinges, *other.hinges],
            [*self.exact, *other.exact],
            [*self.convex, *other.convex],
        )

    def within(self, columns: np.ndarray, n: int) -> "Terms":
        """The same terms in a model of n variables, of which ours are `columns`."""
        place = np.r_[0, 1 + columns]

        def widened(rows: sp.csr_array) -> sp.csr_array:
            return sp.csr_array(
                (rows.data, place[rows.indices], rows.indptr), (rows.shape[0], n + 1)
            )

        return Terms(
            [Squares(s.weights, widened(s.forms), s.lower, s.upper) for s in self.squares],
            [
                replace(
                    h,
                    pieces=widened(h.pieces),
                    link_forms=None if h.link_forms is None else widened(h.link_forms),
                )
                for h in self.hinges
            ],
            [
                sp.coo_array((form.data, (place[form.row], place[form.col])), (n + 1, n + 1))
                for form in map(sp.coo_array, self.exact)
            ],
            [sp.coo_array((m.data, (columns[m.row], columns[m.col])), (n, n)) for m in self.convex],
        )


def affine(form: np.ndarray) -> Terms:
    """A row over (1, x) as a term."""
    used = np.flatnonzero(form)
    return Terms(exact=[sp.coo_array((form[used], (0 * used, used)), (len(form),) * 2)])


def literals(n: int, spins: np.ndarray, signs: np.ndarray) -> sp.csr_array:
    """Rows over (1, x): x_i where the sign is positive, else 1 - x_i. Spins count from 1."""
    rows = np.arange(len(spins))
    places = np.r_[rows, rows], np.r_[0 * spins, spins]
    return sp.csr_array((np.r_[(1 - signs) / 2, signs], places), (len(spins), n + 1))
