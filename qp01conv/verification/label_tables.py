"""Added variables that are the cells of a table between two groups which each choose one label.

A *margin* is an equation that makes some cells, none negative, add up to a binary. A cell in two
margins is at most each of their binaries. If the other binaries of a margin's cells are just those
of one group, then one of them is 1, and all cells but that one are 0. So every cell is the product
of its two binaries, and these products do meet every margin.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv.core.sparse import row_entries
from qp01conv.model import Model, linear_rows
from qp01conv.verification.region import Region


def with_cells_as_products(
    model: Model, added_rows: np.ndarray, region: Region
) -> tuple[Model, np.ndarray]:
    """The model with McCormick's rows in place of the margins, which at each feasible 0-1 point
    leave the same values, and its added rows. If one margin is not as it should be, none counts."""
    n, rows = region.size, added_rows
    rows = rows[(model.row_lower[rows] == 0) & (model.row_upper[rows] == 0)]
    rows = rows[(np.diff(model.A[rows][:, :n].indptr) == 1) & linear_rows(model)[rows]]
    rows = rows[np.diff(model.A[rows][:, n:].indptr) > 1]
    if not len(rows):
        return model, added_rows
    own, terms = model.A[rows][:, :n], model.A[rows][:, n:].tocoo()
    order = np.argsort(terms.col, kind="stable")
    margin, cell, binary = terms.row[order], n + terms.col[order], own.indices[terms.row[order]]
    cells = np.unique(cell)
    # A cell may be in other units, as long as they are exact: its value is `unit` times a product.
    units = (-own.data[terms.row] / terms.data)[order]
    if len(cell) != 2 * len(cells) or (cell[::2] != cell[1::2]).any():
        return model, added_rows
    is_sound = (units[::2] == units[1::2]) & (np.frexp(units[::2])[0] == 0.5)
    is_sound &= (model.lower[cells] == 0) & (model.upper[cells] >= units[::2])
    others = binary.reshape(-1, 2)[:, ::-1].ravel()
    spans = sp.csr_array((np.ones(len(cell)), (margin, others)), (len(rows), n))
    if not (is_sound.all() and region.binary[binary].all() and _are_groups(spans, region)):
        return model, added_rows

    eye, count = sp.eye_array(model.num_variables, format="csr"), len(cells)
    product, x, y = sp.diags_array(1 / units[::2]) @ eye[cells], eye[binary[::2]], eye[binary[1::2]]
    is_kept = sp.diags_array(1.0 * ~np.isin(np.arange(model.num_rows), rows))
    rewritten = model.replace(
        A=sp.vstack([is_kept @ model.A, product - x, product - y, x + y - product]),
        row_lower=np.r_[model.row_lower, np.full(3 * count, -np.inf)],
        row_upper=np.r_[model.row_upper, np.zeros(2 * count), np.ones(count)],
        row_names=[*model.row_names, *(f"{k} of a table" for k in range(3 * count))],
    )
    return rewritten, np.r_[np.setdiff1d(added_rows, rows), model.num_rows + np.arange(3 * count)]


def _are_groups(spans: sp.csr_array, region: Region) -> bool:
    """Whether each row lists, once each, the binaries of an equation that makes one of them 1."""
    equations, groups = region.equalities, set()
    for row in range(len(equations)):
        columns, values = equations.terms(row)
        if equations.lower[row] != 0 and (values == equations.lower[row]).all():
            groups.add(frozenset(columns.tolist()))
    members = (frozenset(row_entries(spans, k)[0].tolist()) for k in range(spans.shape[0]))
    return bool((spans.data == 1).all()) and groups.issuperset(members)
