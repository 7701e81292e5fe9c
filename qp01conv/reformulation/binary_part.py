"""Split a standard form into its all-binary part and the rest, and that part into blocks."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.convexity import is_convex, must_be_convex, nonconvex_blocks
from qp01conv.analysis.graph import connected_parts
from qp01conv.core.sparse import row_entries
from qp01conv.core.units import NO_BOUND
from qp01conv.errors import UnsupportedError
from qp01conv.model import Model, activity_range
from qp01conv.presolve.convex_repair import SHARES

_SMALL_BLOCK = 24  # smaller blocks are solved together, which costs no strength
_FEW_LINEAR_BINARIES = 200  # so many without a product tighten the rows at little cost


@dataclass(frozen=True, eq=False)
class Part:
    """An all-binary minimisation over the variables `columns` of a larger model.

    Its rows hold for every feasible point of that model, and of its continuous relaxation.
    """

    model: Model
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class ObjectiveSplit:
    """The objective is that of `binaries` + linear'x + x' convex x + x' mixed x.

    `mixed` holds the products of a binary and another bounded variable.
    """

    binaries: Part
    linear: np.ndarray
    convex: sp.csr_array
    mixed: sp.csr_array


def split_objective(model: Model) -> ObjectiveSplit:
    """`model` is in standard form."""
    binary = model.binary & (model.lower < model.upper)
    _check_convex(model, binary)
    _check_quadratic_rows(model, binary)
    terms = model.Q.tocoo()
    binaries_in_term = binary[terms.row].astype(int) + binary[terms.col]
    convex, mixed, inner = (_entries(terms, binaries_in_term == count) for count in range(3))
    _check_bounded(model, np.flatnonzero(np.diff(mixed.indptr)), "the objective")

    inside = binary
    in_products = np.diff(inner.indptr) > 0
    for matrix in model.quadratic_rows.values():
        in_products[matrix.row] = True
    if (binary & ~in_products).sum() > max(_FEW_LINEAR_BINARIES, in_products.sum()):
        inside = binary & in_products
    columns = np.flatnonzero(inside)
    binaries = _projected_rows(model, inside).replace(
        Q=inner[columns][:, columns], q=model.q[columns], constant=model.constant
    )
    return ObjectiveSplit(Part(binaries, columns), np.where(inside, 0.0, model.q), convex, mixed)


def independent_blocks(binaries: Model) -> tuple[list[Part], np.ndarray]:
    """The independent parts that have products, and a mask of the variables left over."""
    n, terms, label = binaries.num_variables, binaries.Q.tocoo(), connected_parts(binaries)
    in_products = np.r_[terms.row[terms.row != terms.col], [n + r for r in binaries.quadratic_rows]]
    sizes = np.bincount(label[:n], minlength=len(label))
    group, count, filled = np.full(len(label), -1), 0, 0
    for root in np.unique(label[in_products.astype(int)]):
        if filled and filled + sizes[root] > _SMALL_BLOCK:
            count, filled = count + 1, 0
        group[root], filled = count, filled + int(sizes[root])
    member = group[label]
    parts = [
        _restricted(binaries, np.flatnonzero(member[:n] == k), np.flatnonzero(member[n:] == k))
        for k in range(count + bool(filled))
    ]
    return parts, member[:n] < 0


def _restricted(binaries: Model, columns: np.ndarray, rows: np.ndarray) -> Part:
    model = Model(
        binaries.Q[columns][:, columns],
        binaries.q[columns],
        A=binaries.A[rows][:, columns],
        row_lower=binaries.row_lower[rows],
        row_upper=binaries.row_upper[rows],
        quadratic_rows={
            new: _submatrix(binaries.quadratic_rows[old], columns)
            for new, old in enumerate(rows)
            if old in binaries.quadratic_rows
        },
    )
    return Part(model, columns)


def _projected_rows(model: Model, inside: np.ndarray) -> Model:
    """What the rows say about the variables inside, whatever the others do within their bounds.

    This turns a slack column back into a range. Parallel rows merge, so two may make an equality.
    """
    columns = np.flatnonzero(inside)
    A = model.A[:, columns]
    least, greatest = activity_range(
        model.A[:, ~inside], model.lower[~inside], model.upper[~inside]
    )
    lower, upper = model.row_lower - greatest, model.row_upper - least
    lowest, highest = activity_range(A, np.zeros(len(columns)), np.ones(len(columns)))
    binding = ((lower > lowest) | (upper < highest)) & (np.diff(A.indptr) > 0)

    first_of: dict[bytes, int] = {}
    kept = []
    for row in range(model.num_rows):
        if row in model.quadratic_rows:
            if inside[model.quadratic_rows[row].row].all():
                kept.append(row)
        elif binding[row]:
            members, values = row_entries(A, row)
            lead = values[0]
            first = first_of.setdefault(members.tobytes() + (values / lead).tobytes(), row)
            if first == row:
                kept.append(row)
            else:
                sides = np.array([lower[row], upper[row]])
                low, high = np.sort(sides * A.data[A.indptr[first]] / lead)
                lower[first], upper[first] = max(lower[first], low), min(upper[first], high)
    return Model(
        q=np.zeros(len(columns)),
        A=A[kept],
        row_lower=lower[kept],
        row_upper=upper[kept],
        quadratic_rows={
            new: _submatrix(model.quadratic_rows[old], columns)
            for new, old in enumerate(kept)
            if old in model.quadratic_rows
        },
    )


def _submatrix(matrix: sp.coo_array, columns: np.ndarray) -> sp.coo_array:
    places = np.searchsorted(columns, matrix.row), np.searchsorted(columns, matrix.col)
    return sp.coo_array((matrix.data, places), (len(columns),) * 2)


def _entries(terms: sp.coo_array, mask: np.ndarray) -> sp.csr_array:
    return sp.csr_array((terms.data[mask], (terms.row[mask], terms.col[mask])), terms.shape)


def _check_quadratic_rows(model: Model, binary: np.ndarray) -> None:
    for row, matrix in model.quadratic_rows.items():
        has_binary = binary[matrix.row] | binary[matrix.col]
        _check_bounded(model, np.unique(matrix.row[has_binary]), f"row {model.row_names[row]}")


def _check_bounded(model: Model, variables: np.ndarray, place: str) -> None:
    unbounded = variables[np.maximum(-model.lower[variables], model.upper[variables]) >= NO_BOUND]
    if len(unbounded):
        raise UnsupportedError(
            f"{place} multiplies a binary by a variable without finite bounds "
            f"({_some(model, unbounded)}); give it a lower and an upper bound"
        )


def _check_convex(model: Model, binary: np.ndarray) -> None:
    for row, _, matrix in must_be_convex(model):
        for variables, block in nonconvex_blocks(matrix, ~binary):
            names = _some(model, variables[np.argsort(block.diagonal(), kind="stable")])
            fault = f"the objective is not convex in variables that are not binary ({names}),"
            if row is not None:
                fault = (
                    f"row {model.row_names[row]} multiplies variables that are not binary "
                    f"({names}) and is not convex in them,"
                )
            cause = "and the method rests on x^2 = x"
            if is_convex(block, SHARES[-1]):
                cause = "but only just, as if its data were rounded; give them finite bounds"
            raise UnsupportedError(f"{fault} {cause}; --method none translates the model as it is")


def _some(model: Model, variables: np.ndarray) -> str:
    names = ", ".join(model.variable_names[i] for i in variables[:4])
    return names + (f" and {len(variables) - 4} more" if len(variables) > 4 else "")
