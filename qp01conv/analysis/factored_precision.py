"""The precision of a QAP's objective, from its flows and distances rather than their products."""

from dataclasses import replace

import numpy as np

from qp01conv.core.data import kept_factors
from qp01conv.model import Model
from qp01conv.tolerances import RELATIVE_GAP, Precision


def precision_of(model: Model) -> Precision:
    """`Precision.of` for any model, including one whose Q is too large to form."""
    factors = kept_factors(model)
    if factors is None:
        return Precision.of(model)
    flows, distances = factors.factor_sizes()
    slopes = abs(model.q[model.q != 0])
    sign = 1 if model.sense == "min" else -1
    if not flows.size or not distances.size:
        return replace(_of_sum(slopes), sign=sign, constant=model.constant)

    step, step_error = _step(flows, distances, slopes)
    median = np.median(flows) * np.median(distances)
    least = slopes.min(initial=flows.min() * distances.min())
    return Precision(
        sign=sign,
        constant=model.constant,
        is_discrete=True,
        step=step,
        step_error=step_error,
        magnitude=float(flows.sum() * distances.sum() + slopes.sum()),
        largest=float(slopes.max(initial=flows.max() * distances.max())),
        zero_gap=RELATIVE_GAP * min(1.0, float(median)),
        resolution=max(RELATIVE_GAP, float(least) / 2),
    )


def _step(flows: np.ndarray, distances: np.ndarray, slopes: np.ndarray) -> tuple[float, float]:
    """The step of a permutation's cost and its error, or two zeros if it has none."""
    of_flows = _of_sum(flows)
    of_distances = _of_sum(distances)
    unit = of_flows.step * of_distances.step
    if not unit:
        return 0.0, 0.0
    common = _of_sum(np.r_[unit, slopes])
    # A permutation uses each flow and each distance once at most.
    most_units = flows.sum() * distances.max() / unit
    error = common.step_error * (1 + most_units)
    error += of_flows.step_error * distances.max() + of_distances.step_error * flows.max()
    return (common.step, float(error)) if error <= common.step / 8 else (0.0, 0.0)


def _of_sum(coefficients: np.ndarray) -> Precision:
    """The precision of a sum of binaries with these coefficients."""
    return Precision.of(Model(q=np.r_[coefficients, 0.0]))
