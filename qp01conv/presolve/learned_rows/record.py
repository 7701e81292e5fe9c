"""What was learned as plain data, which names variables and rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qp01conv.model import Model, extended_names
from qp01conv.presolve.learned_rows.knowledge import Cut, Knowledge
from qp01conv.presolve.learned_rows.names import LEARNED
from qp01conv.verification.partitions import Partition
from qp01conv.verification.refutation import Case


def record_of(known: Knowledge) -> dict[str, Any]:
    model = known.model
    names = model.variable_names
    bounds = [
        {
            "variable": names[each.variable],
            "lower": float(each.lower) if np.isfinite(each.lower) else None,
            "upper": float(each.upper) if np.isfinite(each.upper) else None,
            "cases": _cases(model, each.cases),
        }
        for each in known.bounds
    ]
    big_ms = {
        model.row_names[each.row]: {
            "binary": names[each.binary],
            "coefficient": each.coefficient,
            "side": each.side,
        }
        for each in known.smaller_ms
    }
    row_names = extended_names(model.row_names, **{LEARNED: len(known.cuts)})[model.num_rows :]
    rows = {name: _cut(model, cut) for name, cut in zip(row_names, known.cuts, strict=True)}
    return {"bounds": bounds, "big_ms": big_ms, "rows": rows}


def _cut(model: Model, cut: Cut) -> dict[str, Any]:
    names = model.variable_names
    terms = zip(cut.row.columns.tolist(), cut.row.values.tolist(), strict=True)
    entry = {"terms": {names[i]: value for i, value in terms}, "upper": float(cut.row.upper)}
    if not isinstance(cut.proof, Partition):
        return {**entry, "proof": "cases", "cases": _cases(model, cut.proof)}
    parts = [_weights(model, part) for part in cut.proof.parts]
    switches = {names[flow]: names[link] for flow, link in cut.proof.switches.items()}
    return {**entry, "proof": "partition", "parts": parts, "switches": switches}


def _cases(model: Model, cases: Sequence[Case]) -> list[dict[str, Any]]:
    entries = []
    for case in cases:
        fixed = {model.variable_names[i]: value for i, value in case.fixed.items()}
        entry: dict[str, Any] = {"fixed": fixed}
        if case.weights:
            entry |= {"weights": _weights(model, case.weights), "own": case.own}
        entries.append(entry)
    return entries


def _weights(model: Model, weights: Mapping[int, float]) -> dict[str, float]:
    return {model.row_names[row]: float(weight) for row, weight in weights.items()}
