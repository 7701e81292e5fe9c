"""Expand the integers in products: x = l + b_0 + 2 b_1 + 4 b_2 + ... with new binaries b.

The bits take x's place in the objective and in quadratic rows. x stays, with its bounds and its
linear rows, and one new row ties it to its bits.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.analysis.cones import TOO_WIDE, in_cones, kept_cones
from qp01conv.analysis.convexity import must_be_convex, nonconvex_blocks
from qp01conv.analysis.graph import components
from qp01conv.core._precise import sums_of_products
from qp01conv.core.units import NO_BOUND
from qp01conv.errors import CheckError
from qp01conv.model import Model, extended_names
from qp01conv.options import Options
from qp01conv.presolve.extension import NewRow, extended
from qp01conv.presolve.step import Step

# An integer with at most this many values is worth expanding, to tighten its product with a binary.
_NARROW = 2**6


@dataclass(frozen=True, eq=False)
class IntegerBits(Step):
    NAME = "integers"
    REMOVES_POINTS = False

    variables: np.ndarray

    @classmethod
    def find(cls, model: Model, options: Options) -> Self | None:
        lower, upper = tolerances.variable_bounds(model)
        is_general = model.integer & ~model.binary & (lower < upper)
        if not is_general.any():
            return None
        others = ~model.binary & (lower < upper)
        is_narrow = is_general & (upper - lower < _NARROW)
        chosen = _tied_to_binaries(model, others, is_narrow, options)
        for _, _, matrix in must_be_convex(model, kept_cones(model)):
            for variables, _ in nonconvex_blocks(matrix, others):
                chosen[variables] = True
        variables = np.flatnonzero(chosen & is_general & ~_must_stay(model))
        return cls(model, _expanded(model, variables), variables) if len(variables) else None

    def forward(self, point: np.ndarray) -> np.ndarray:
        lower, counts = _offsets_and_counts(self.before, self.variables)
        values = (point[self.variables].round() - lower).astype(np.int64)
        bits = [
            (value >> np.arange(count)) & 1 for value, count in zip(values, counts, strict=True)
        ]
        return np.concatenate([point, *bits])

    def back(self, point: np.ndarray) -> np.ndarray:
        return point[: self.before.num_variables]

    def record(self) -> dict[str, str]:
        """The name of each integer, with that of the row which ties it to its bits."""
        names = [self.before.variable_names[i] for i in self.variables]
        return dict(zip(names, self.after.row_names[self.before.num_rows :], strict=True))

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        lower, upper = tolerances.variable_bounds(model)
        usable = np.flatnonzero(model.integer & (lower < upper) & (upper - lower < TOO_WIDE))
        number = {model.variable_names[i]: i for i in usable}
        if not (isinstance(record, dict) and record.keys() <= number.keys()):
            raise CheckError("the report expands a variable that is no bounded integer")
        # The record's order names the bits, so it is kept whatever the order of the model's
        # columns.
        variables = np.array([number[name] for name in record])
        return cls(model, _expanded(model, variables), variables)


def _must_stay(model: Model) -> np.ndarray:
    """A mask of the variables in cones, those that are too wide, and their partners in products,
    whose bits would need a huge big M."""
    lower, upper = tolerances.variable_bounds(model)
    is_unbounded = np.maximum(-lower, upper) >= NO_BOUND
    is_too_wide = is_unbounded | (model.integer & (upper - lower >= TOO_WIDE))
    stays = is_too_wide | in_cones(model)
    for terms in (model.Q.tocoo(), *model.quadratic_rows.values()):
        stays[terms.row[is_too_wide[terms.col]]] = True
    return stays


def _tied_to_binaries(
    model: Model, others: np.ndarray, is_narrow: np.ndarray, options: Options
) -> np.ndarray:
    """A mask of the narrow integers to expand because of a product with a binary.

    The `others`, or free non-binaries, form groups that products connect. A group is taken if all
    its members are narrow, and one is in a product with a binary.
    """
    has_limits = options.max_rows is not None or options.max_columns is not None
    if has_limits or options.method not in ("auto", "qcr", "ndqcr"):
        return np.zeros(model.num_variables, dtype=bool)
    terms = model.Q.tocoo()
    is_free_binary = model.binary & (model.lower < model.upper)
    inner = others[terms.row] & others[terms.col]
    label = components(model.num_variables, terms.row[inner], terms.col[inner])
    tied = label[terms.row[others[terms.row] & is_free_binary[terms.col]]]
    too_wide = label[~is_narrow]
    return np.isin(label, np.setdiff1d(tied, too_wide))


def _offsets_and_counts(model: Model, variables: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The lower bound of each of these integers, and its number of bits."""
    lower, upper = tolerances.variable_bounds(model)
    widths = upper[variables] - lower[variables]
    return lower[variables], [int(width).bit_length() for width in widths]


def _expanded(model: Model, variables: np.ndarray) -> Model:
    n = model.num_variables
    lower, counts = _offsets_and_counts(model, variables)
    ends = n + np.cumsum(counts)
    rows = []
    for x, offset, count, end in zip(variables, lower, counts, ends, strict=True):
        columns = np.r_[x, end - count : end]
        weights = 2.0 ** np.arange(count)
        rows.append(NewRow(columns, np.r_[1, -weights], offset, offset))
    bits = extended_names(model.variable_names, qp_bit=sum(counts))[n:]
    wide = extended(model, bits, rows, "qp_integer", model.conditions)

    # Every variable is offsets + T (the variables that are left).
    size = wide.num_variables
    pick = sp.eye_array(size, format="csr")[:, variables]
    T = sp.eye_array(size) - pick @ wide.A[model.num_rows :]
    offsets = pick @ lower

    limits = tolerances.row_limits(wide)
    A = wide.A.tolil()
    shifts = np.zeros(wide.num_rows)
    quadratic_rows = {}
    for row, matrix in wide.quadratic_rows.items():
        a = wide.A[[row]].toarray()[0]
        if limits.exact[row]:
            slopes, shifts[row] = _shifted_in_steps(matrix, a, offsets, limits.scale[row])
        else:
            slopes, shifts[row] = _shifted(matrix, a, offsets)
            # A slope that is only the last digit of its terms would shrink the row's tolerance.
            sizes = abs(a) + 2 * (abs(matrix) @ abs(offsets))
            slopes[abs(slopes) <= tolerances.EPSILON * sizes] = 0
        quadratic_rows[row] = T.T @ matrix @ T
        A[[row]] = T.T @ slopes
    slopes, constant = _shifted(wide.Q, wide.q, offsets)
    Q = T.T @ wide.Q @ T
    q = T.T @ slopes
    in_bits = wide.replace(
        Q=Q, q=q, constant=wide.constant + constant, A=A, quadratic_rows=quadratic_rows
    )
    row_lower, row_upper = tolerances.sides_less_constants(wide, in_bits, shifts)
    return _with_reached_steps(in_bits.replace(row_lower=row_lower, row_upper=row_upper), shifts)


def _with_reached_steps(model: Model, shifts: np.ndarray) -> Model:
    """A shifted side keeps the old one's rounding, which may leave it just short of its step."""
    limits = tolerances.row_limits(model)
    return tolerances.with_sides_out_to(model, limits, limits.exact & (shifts != 0))


def _shifted(P: sp.sparray, a: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """The slopes and the value of x'Px + a'x at the offsets, right even if large terms cancel."""
    terms = P.tocoo()
    slopes = sums_of_products(
        terms.row, 2 * terms.data, offsets[terms.col], np.ones(terms.nnz), starts=a
    )
    coefficients = np.r_[terms.data, a]
    first = np.r_[offsets[terms.row], offsets]
    second = np.r_[offsets[terms.col], np.ones(len(a))]
    (value,) = sums_of_products(np.zeros(len(first)), coefficients, first, second, starts=[0.0])
    return slopes, float(value)


def _shifted_in_steps(
    P: sp.sparray, a: np.ndarray, offsets: np.ndarray, scale: float
) -> tuple[np.ndarray, float]:
    """The same for an exact row, which stays in whole cents only if it is summed in them."""
    steps = P.tocoo(copy=True)
    steps.data = (2 * scale * steps.data).round() / 2  # a product is split over two entries
    slopes, value = _shifted(steps, (scale * a).round(), offsets)
    return slopes / scale, value / scale
