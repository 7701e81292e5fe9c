"""Tell the user when the optimum breaks a row that a penalty was meant to hold."""

from collections.abc import Sequence

import numpy as np

from qp01conv.core.sparse import row_entries
from qp01conv.errors import warn
from qp01conv.presolve.penalties.split import Split
from qp01conv.presolve.penalties.step import Penalties
from qp01conv.presolve.step import Step

_SHOWN_TERMS = 3


def warn_of_weak_penalties(steps: Sequence[Step], optimum: np.ndarray) -> None:
    """`optimum` is a point of the model after all these steps."""
    for step in reversed(steps):
        optimum = step.back(optimum)
        if isinstance(step, Penalties):
            broken = np.flatnonzero(step.split.excess(optimum.round()).any(axis=0))
            for row in broken[:1]:
                others = f"; {len(broken):,} rows are broken in all" if len(broken) > 1 else ""
                warn(
                    "a penalty is too weak to hold its row: at the optimum, "
                    + _described(step.split, row, optimum.round())
                    + others
                )


def _described(split: Split, row: int, point: np.ndarray) -> str:
    columns, values = row_entries(split.A, row)
    sign, names = 1 if values.sum() >= 0 else -1, split.model.variable_names
    terms = [
        ("- " if a < 0 else "+ ") + ("" if abs(a) == 1 else f"{abs(a):.0f} ") + names[i]
        for i, a in zip(columns[:_SHOWN_TERMS], sign * values, strict=False)
    ]
    expression = " ".join(terms).removeprefix("+ ") + " + ..." * (len(columns) > _SHOWN_TERMS)
    activity = int(sign * values @ point[columns])
    low, high = sorted(int(sign * side[row]) for side in (split.lower, split.upper))
    wanted = low if low == high else f"at most {high}" if activity > high else f"at least {low}"
    return f"{expression} is {activity} and should be {wanted}"
