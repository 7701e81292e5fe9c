"""How much work each child is likely to need.

A child's bound rises more if its label was unlikely, and if its binary has large products. The
powers below are a least-squares fit of that rise, on grids and on random QAPs.
"""

import numpy as np

from qp01conv.relaxations.labels.face import moving_part
from qp01conv.relaxations.labels.structure import Program

_POWER_OF_MEAN = -0.3
_POWER_OF_PRODUCTS = 0.5
_POWER_OF_RISE = -2.0  # in the work
_FLOOR = 0.03  # of each measure, as a share of its average


def efforts(program: Program, means: np.ndarray) -> np.ndarray:
    """For each variable, in no particular unit."""
    products = np.linalg.norm(moving_part(program.live_cost(), program.equations), axis=1)
    rises = _floored(means) ** _POWER_OF_MEAN * _floored(products) ** _POWER_OF_PRODUCTS
    return np.asarray(rises**_POWER_OF_RISE)


def _floored(values: np.ndarray) -> np.ndarray:
    return np.asarray(values / (values.mean() or 1.0) + _FLOOR)
