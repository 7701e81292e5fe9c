"""Give the original the binaries and rows that presolve added, taken from the converted model."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model, widened
from qp01conv.verification.polynomials import Polynomials


def with_rows_of(
    original: Model, objective: Polynomials, converted: Model, rows: Sequence[str], report: Report
) -> tuple[Model, Polynomials]:
    """The rows are appended unproved. Any variable in them that the original lacks must be a
    binary, and is appended too."""
    position = {name: row for row, name in enumerate(converted.row_names)}
    for name in rows:
        if name not in position or position[name] in converted.quadratic_rows:
            raise CheckError(f"the converted model lacks the report's linear row {name}")
    if len({*rows, *original.row_names}) < len(rows) + original.num_rows:
        raise CheckError("the report names an added row twice, or one of the original's")
    chosen = np.array([position[name] for name in rows], dtype=int)
    terms, n = converted.A[chosen].tocoo(), original.num_variables
    number = {report.renamed_variables.get(x, x): i for i, x in enumerate(original.variable_names)}
    new = [i for i in np.unique(terms.col) if converted.variable_names[i] not in number]
    names = [converted.variable_names[i] for i in new]
    for name, is_binary in zip(names, converted.binary[new], strict=True):
        if not is_binary or name in original.variable_names:
            raise CheckError(f"added variable {name} should be a new binary, as the report has it")
    number |= {name: n + k for k, name in enumerate(names)}
    size, zeros = n + len(new), np.zeros(len(new))
    columns = np.array([number[converted.variable_names[i]] for i in terms.col], dtype=int)
    added = sp.csr_array((terms.data, (terms.row, columns)), (len(rows), size))
    model = original.replace(
        Q=widened(original.Q, size, size),
        q=np.r_[original.q, zeros],
        A=sp.vstack([widened(original.A, original.num_rows, size), added]),
        row_lower=np.r_[original.row_lower, converted.row_lower[chosen]],
        row_upper=np.r_[original.row_upper, converted.row_upper[chosen]],
        row_names=[*original.row_names, *rows],
        quadratic_rows={row: widened(P, size, size) for row, P in original.quadratic_rows.items()},
        lower=np.r_[original.lower, zeros],
        upper=np.r_[original.upper, zeros + 1],
        integer=np.r_[original.integer, zeros + 1],
        variable_names=[*original.variable_names, *names],
    )
    first, second = (np.where(i == n, size, i) for i in (objective.first, objective.second))
    return model, Polynomials.of(0, first, second, objective.value)
