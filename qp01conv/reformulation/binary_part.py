"""Split a standard form into its all-binary part and the rest, and that part into blocks."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.convexity import convex_with_binaries, first_names
from qp01conv.analysis.graph import connected_parts
from qp01conv.analysis.submodels import binary_submodel, renumbered_quadratic_rows
from qp01conv.core.sparse import chosen_entries, row_entries
from qp01conv.core.units import NO_BOUND
from qp01conv.errors import UnsupportedError
from qp01conv.model import Model, activity_range
from qp01conv.presolve.standard_form import StandardForm

_SMALL_BLOCK = 24  # smaller blocks are solved together, which costs no strength
# Up to this many binaries that are in no product stay in the all-binary part, as they tighten its
# rows. More of them stay only if they do not outnumber the binaries in products.
_FEW_LINEAR_BINARIES = 200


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

    `mixed` holds the products that are not convex: those of a binary and another bounded variable,
    and those that are passed through.
    """

    binaries: Part
    linear: np.ndarray
    convex: sp.csr_array
    mixed: sp.csr_array


def split_objective(standard: StandardForm) -> ObjectiveSplit:
    """Sort the objective's terms by how many binary factors they have."""
    model = standard.model
    binary = model.binary & (model.lower < model.upper)
    _check_quadratic_rows(standard, binary)
    is_passed = np.zeros(model.num_variables, dtype=bool)
    for block in standard.nonconvex:
        if block.row is None:
            is_passed[block.variables] = True
    terms = model.Q.tocoo()
    binaries_in_term = binary[terms.row].astype(int) + binary[terms.col]
    binaries_in_term[convex_with_binaries(model)[terms.row]] = 0  # those terms stay as they are
    is_convex = (binaries_in_term == 0) & ~is_passed[terms.row]
    convex = _entries(terms, is_convex)
    mixed = _entries(terms, (binaries_in_term < 2) & ~is_convex)
    inner = _entries(terms, binaries_in_term == 2)
    _check_bounded(model, np.unique(terms.row[binaries_in_term == 1]), "the objective")

    inside = binary
    in_products = np.diff(inner.indptr) > 0
    for matrix in model.quadratic_rows.values():
        in_products[matrix.row] = True
    linear_binaries = (binary & ~in_products).sum()
    if linear_binaries > max(_FEW_LINEAR_BINARIES, in_products.sum()):
        inside = binary & in_products
    columns = np.flatnonzero(inside)
    binaries = _projected_rows(model, inside).replace(
        Q=inner[columns][:, columns], q=model.q[columns], constant=model.constant
    )
    return ObjectiveSplit(Part(binaries, columns), np.where(inside, 0.0, model.q), convex, mixed)


def independent_blocks(binaries: Model) -> tuple[list[Part], np.ndarray]:
    """The independent parts that have products, and a mask of the variables left over."""
    n = binaries.num_variables
    terms = binaries.Q.tocoo()
    component = connected_parts(binaries)  # of each variable, and then of each row
    sizes = np.bincount(component[:n], minlength=len(component))
    in_products = terms.row[terms.row != terms.col]
    quadratic_rows = [n + row for row in binaries.quadratic_rows]
    with_products = np.unique(component[np.r_[in_products, quadratic_rows].astype(int)])

    block_of_component = np.full(len(component), -1)
    block = 0
    filled = 0  # variables in that block so far
    for label in with_products:
        if filled and filled + sizes[label] > _SMALL_BLOCK:
            block += 1
            filled = 0
        block_of_component[label] = block
        filled += int(sizes[label])
    block_count = block + 1 if filled else block

    block_of_variable = block_of_component[component[:n]]
    block_of_row = block_of_component[component[n:]]
    parts = []
    for block in range(block_count):
        columns = np.flatnonzero(block_of_variable == block)
        rows = np.flatnonzero(block_of_row == block)
        parts.append(Part(binary_submodel(binaries, columns, rows), columns))
    return parts, block_of_variable < 0


def _projected_rows(model: Model, inside: np.ndarray) -> Model:
    """What the rows say about the variables inside, whatever the others do within their bounds.

    So a row with a slack variable becomes a range. Parallel rows merge, and may make an equality.
    """
    columns = np.flatnonzero(inside)
    A = model.A[:, columns]
    least, greatest = activity_range(
        model.A[:, ~inside], model.lower[~inside], model.upper[~inside]
    )
    lower = model.row_lower - greatest
    upper = model.row_upper - least
    lowest, highest = activity_range(A, np.zeros(len(columns)), np.ones(len(columns)))
    binding = ((lower > lowest) | (upper < highest)) & (np.diff(A.indptr) > 0)

    # The first of each set of parallel rows, by its columns and the ratios of its coefficients.
    first_of: dict[bytes, int] = {}
    kept = []
    for row in range(model.num_rows):
        if row in model.quadratic_rows:
            if inside[model.quadratic_rows[row].row].all():
                kept.append(row)
        elif binding[row]:
            members, values = row_entries(A, row)
            lead = values[0]
            direction = members.tobytes() + (values / lead).tobytes()
            first = first_of.setdefault(direction, row)
            if first == row:
                kept.append(row)
            else:
                # Scale this row's sides to the first row's units. A negative factor swaps them.
                sides = np.array([lower[row], upper[row]])
                first_lead = A.data[A.indptr[first]]
                low, high = np.sort(sides * first_lead / lead)
                lower[first] = max(lower[first], low)
                upper[first] = min(upper[first], high)
    return Model(
        q=np.zeros(len(columns)),
        A=A[kept],
        row_lower=lower[kept],
        row_upper=upper[kept],
        quadratic_rows=renumbered_quadratic_rows(model, kept, columns),
    )


def _entries(terms: sp.coo_array, mask: np.ndarray) -> sp.csr_array:
    return chosen_entries(terms, mask).tocsr()


def _check_quadratic_rows(standard: StandardForm, binary: np.ndarray) -> None:
    model = standard.model
    for row, matrix in model.quadratic_rows.items():
        if row in standard.cones:
            continue
        has_binary = binary[matrix.row] | binary[matrix.col]
        _check_bounded(model, np.unique(matrix.row[has_binary]), f"row {model.row_names[row]}")


def _check_bounded(model: Model, variables: np.ndarray, place: str) -> None:
    reach = np.maximum(-model.lower[variables], model.upper[variables])
    unbounded = variables[reach >= NO_BOUND]
    if len(unbounded):
        raise UnsupportedError(
            f"{place} multiplies a binary by a variable without finite bounds "
            f"({first_names(model, unbounded)}); give it a lower and an upper bound"
        )
