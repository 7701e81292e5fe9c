"""Conversions with their reports, edits of them, and the truth by enumeration."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from qp01conv import reformulate
from qp01conv.formats.report import Report
from qp01conv.verification import verify

STORED = Path(__file__).resolve().parents[1] / "stored"


def convert(model, **options):
    return reformulate(model, **options).model


def edited(model, field, index, change):
    values = getattr(model, field)
    values = values.toarray() if sp.issparse(values) else values.copy()
    values[index] = change(values[index])
    return model.replace(**{field: values})


def without_row(model, row):
    kept = np.delete(np.arange(model.num_rows), row)
    return model.replace(
        A=model.A[kept],
        row_lower=model.row_lower[kept],
        row_upper=model.row_upper[kept],
        row_names=[model.row_names[r] for r in kept],
    )


def verified(model, **options):
    """The verdict on a true conversion and its bound."""
    result = reformulate(model, **options)
    return verify(model, result.model, Report(bound=result.bound))


def corners(n):
    return np.arange(2**n)[:, None] >> np.arange(n) & 1


def feasible_values(model):
    return [model.objective(x) for x in corners(model.num_variables) if model.violation(x) is None]


def with_rows(model, A, lower, upper=np.inf):
    count = len(A)
    return model.replace(
        A=sp.vstack([model.A, sp.csr_array(np.array(A, dtype=float))]),
        row_lower=np.r_[model.row_lower, np.broadcast_to(lower, count)],
        row_upper=np.r_[model.row_upper, np.broadcast_to(upper, count)],
        row_names=[*model.row_names, *(f"extra{model.num_rows + k}" for k in range(count))],
    )
