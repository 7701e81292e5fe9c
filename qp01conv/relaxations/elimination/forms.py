"""Elimination on a polynomial form, of which some originals are fixed."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.polynomial_form import PolynomialForm
from qp01conv.core.propagation import Box
from qp01conv.core.sparse import row_entries
from qp01conv.relaxations.contract import Stop
from qp01conv.relaxations.elimination.buckets import Row, Term, minimum


def graph_of(form: PolynomialForm) -> sp.csr_array:
    """Two originals are joined if they share a term of the cost, or a row."""
    members = sp.vstack([form.factors[form.costs != 0], form.row_scopes], "csr")
    shared = members.T @ members
    graph = sp.csr_array(shared - sp.diags_array(shared.diagonal()))
    graph.eliminate_zeros()
    graph.sort_indices()
    return graph


def solved(
    form: PolynomialForm, box: Box, order: np.ndarray, stop: Stop
) -> tuple[float, np.ndarray] | None:
    """A bound on the originals' box, and their best values. `order` lists those that are free.

    The bound is infinite if no point meets the rows. The result is None if it is stopped.
    """
    lower, upper = box
    is_possible = form.factors @ (1.0 - upper) == 0  # no factor is fixed at 0
    factors = form.factors[:, order]
    factors.sort_indices()
    members = factors.indices.tolist()
    starts = factors.indptr.tolist()
    monomials = [members[start:end] for start, end in pairwise(starts)]

    def terms(numbers: np.ndarray, values: np.ndarray) -> list[Term]:
        kept = is_possible[numbers] & (values != 0)
        pairs = zip(numbers[kept].tolist(), values[kept].tolist(), strict=True)
        return [(monomials[k], value) for k, value in pairs]

    rows = [
        Row(terms(*row_entries(form.A, row)), *sides)
        for row, sides in enumerate(zip(form.row_lower, form.row_upper, strict=True))
    ]
    found = minimum(len(order), terms(np.arange(len(monomials)), form.costs), rows, stop)
    if found is None:
        return None
    point = lower.astype(float)
    least_cost, point[order] = found
    return least_cost - form.noise, point
