"""What a conversion did, as the plain data that the report and `--json` hold."""

import math
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from qp01conv.analysis.cones import cones_of
from qp01conv.analysis.convexity import nonconvex_terms
from qp01conv.core.data import ModelData, kept_factors, objective_entries
from qp01conv.formats import Written
from qp01conv.formats.names import renamed
from qp01conv.formats.reduction_record import reduction_record
from qp01conv.formats.report import SCHEMA, fingerprint, plain
from qp01conv.model import Model, reduction_of
from qp01conv.options import Options
from qp01conv.presolve.symmetry import BrokenSymmetry
from qp01conv.reformulation.result import Conversion


def sizes(model: ModelData) -> dict[str, int]:
    squares = 0 if kept_factors(model) else np.count_nonzero(model.Q.diagonal())
    return {
        "variables": model.num_variables,
        "binaries": int(model.binary.sum()),
        "rows": model.num_rows,
        # Q holds each product twice and each square once.
        "quadratic_terms": int(objective_entries(model) + squares) // 2,
    }


def polynomial_sizes(model: Model) -> dict[str, int] | None:
    """How many distinct products have three or more factors, and how many helpers they need."""
    reduction = reduction_of(model)
    if reduction is None:
        return None
    return {
        "products": len(reduction.choice.splits),
        "degree": max(map(len, reduction.choice.splits)),
        "helpers": model.num_variables - reduction.base.num_variables,
    }


def summarise(conversion: Conversion) -> dict[str, Any]:
    """What `--json` prints, which is also the start of the report."""
    result = conversion.result
    symmetry = conversion.presolved.step(BrokenSymmetry)
    return {
        "schema": SCHEMA,
        "name": result.original.name,
        "method": result.method,
        "reason": result.reason,
        "sense": result.original.sense,
        "bound": result.bound if math.isfinite(result.bound) else None,
        "converged": result.converged,
        "best_value": result.best_value,
        "gap": result.gap,
        "seconds": round(result.seconds, 3),
        "before": sizes(result.original),
        "after": sizes(result.model),
        "inequalities": conversion.inequalities,
        "symmetry": symmetry.summary() if symmetry else None,
        "cones": len(cones_of(result.model)),
        "passed_through": _passed_through(result.model),
    }


def _passed_through(model: Model) -> list[dict[str, Any]]:
    """The products that are not convex, by their row, or None for the objective."""
    return [
        {
            "row": None if terms.row is None else model.row_names[terms.row],
            "variables": [model.variable_names[i] for i in terms.variables],
        }
        for terms in nonconvex_terms(model, cones_of(model))
    ]


def build_report(conversion: Conversion, options: Options, written: Written) -> dict[str, Any]:
    """The summary, with all that `postsolve` and `verify` need to know."""
    result = conversion.result
    return {
        **summarise(conversion),
        "version": version("qp01conv"),
        "options": asdict(options),
        "fingerprint": fingerprint(result.original),
        **reduction_record(result.original),
        **conversion.presolved.records(),
        "keeps_tolerance": True,
        "exact_bits": True,
        "editable": _editable_sides(conversion),
        "format": written.format,
        "renamed_variables": renamed(result.model.variable_names, written.variable_names),
        "renamed_rows": renamed(result.model.row_names, written.row_names),
        "columns": list(written.columns),
    }


def _editable_sides(conversion: Conversion) -> dict[str, list[float | None]]:
    model = conversion.result.original
    editable = set(conversion.editable)
    rows = zip(model.row_names, model.row_lower.tolist(), model.row_upper.tolist(), strict=True)
    return {name: plain([lower, upper]) for name, lower, upper in rows if name in editable}
