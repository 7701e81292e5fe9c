"""The checks in order, and the comparison of objectives and of quadratic rows."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.presolve.objective_row import ObjectiveRow
from qp01conv.verification import matching
from qp01conv.verification.added import Values, find_values
from qp01conv.verification.convexity import check_convex
from qp01conv.verification.identities import matters, remainder
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import TOLERANCE, Region


@dataclass(frozen=True)
class Verdict:
    """What was proved. `residual` sums the coefficients left of the objectives' difference."""

    variables: int
    rows: int
    linearised_rows: int
    added_variables: int
    residual: float


def verify(original: Model, converted: Model, report: Report | None = None) -> Verdict:
    """Raises CheckError, naming the first difference found.

    Symmetry breaking that the report declares is taken on trust, as part of the original.
    """
    report = report or Report()
    if original.sense != converted.sense:
        raise CheckError(
            f"the original {original.sense}imises and the converted model {converted.sense}imises"
        )
    check_convex(converted)
    if removed := ObjectiveRow.find(original):
        original = removed.after
    converted = matching.align_variables(original, converted, report)
    restricted = matching.restrict(original, converted, report)
    matching.check_types(restricted, converted)
    linearised, defining_rows = matching.match_rows(restricted, converted, report)
    region, linearised_rows = Region(restricted), len(linearised)
    region, linearised = _with_plain_rows(restricted, converted, linearised, region)
    images = converted.A[np.array([image.row for image in linearised], dtype=int)]
    values = find_values(converted, defining_rows, abs(images).sum(axis=0) > 0, region)
    _check_quadratic_rows(original, linearised, values.polynomials.combine(images), region)
    return Verdict(
        original.num_variables,
        original.num_rows,
        linearised_rows,
        converted.num_variables - original.num_variables,
        _check_objective(original, converted, values, region),
    )


def _with_plain_rows(
    original: Model, converted: Model, linearised: list[matching.Linearised], region: Region
) -> tuple[Region, list[matching.Linearised]]:
    """Check the quadratic rows that need no added variable, and let the region use them.

    They have only squares of binaries and products with fixed variables. The others are returned.
    """
    n = original.num_variables
    has_added = np.diff(converted.A[:, n:].indptr) > 0
    plain = [image for image in linearised if not has_added[image.row]]
    if not plain:
        return region, linearised
    rows = converted.A[[image.row for image in plain]][:, :n]
    _check_quadratic_rows(original, plain, Polynomials.affine(rows, n), region)
    lower, upper = np.array([image.limits for image in plain]).T
    narrowed = original.replace(
        A=sp.vstack([original.A, rows]),
        row_lower=np.r_[original.row_lower, lower],
        row_upper=np.r_[original.row_upper, upper],
        row_names=None,
    )
    return Region(narrowed), [image for image in linearised if has_added[image.row]]


def _check_objective(original: Model, converted: Model, values: Values, region: Region) -> float:
    n = region.size
    difference = Polynomials.join(
        [
            Polynomials.quadratic(_congruence(converted.Q, values.affine)),
            values.polynomials.combine(converted.q[None]),
            -Polynomials.quadratic(original.Q),
            Polynomials.of(0, np.arange(n), n, -original.q),
            Polynomials.of(0, n, n, converted.constant - original.constant),
        ]
    )
    # The data's scale is the most that one variable can move the objective.
    influence = 2 * abs(original.Q).sum(axis=1) + abs(original.q)
    carries_constant = ~original.integer & region.fixed
    scale = influence[~carries_constant].max(initial=0.0) or 1.0
    rest = remainder(difference, region, TOLERANCE * scale)
    if matters(rest, region, TOLERANCE * scale).any() and len(
        (proved := values.find_identities()).value
    ):
        rest = remainder(difference, region, TOLERANCE * scale, proved)
    constant = _constant(rest, region, TOLERANCE * scale, "the objectives differ")
    constants = abs(original.constant) + influence[carries_constant].sum()
    if (
        abs(constant)
        > TOLERANCE * max(scale, influence[~carries_constant].sum()) + 1e-14 * constants
    ):
        raise CheckError(f"the objectives differ: the converted one is off by {constant:+.6g}")
    return float(abs(rest.value).sum())


def _congruence(Q: sp.csr_array, affine: sp.csr_array) -> sp.coo_array:
    """affine' Q affine, through BLAS where the part in use is dense."""
    rows = np.flatnonzero(np.diff(Q.indptr))
    Q, affine = Q[rows][:, rows], affine[rows]
    columns = np.unique(affine.indices)
    if affine.nnz < 0.05 * len(rows) * len(columns):
        return sp.coo_array(affine.T @ (Q @ affine))
    dense = affine[:, columns].toarray()
    product = sp.coo_array(dense.T @ (Q @ dense))
    places = columns[product.row], columns[product.col]
    return sp.coo_array((product.data, places), (affine.shape[1],) * 2)


def _check_quadratic_rows(
    original: Model, linearised: list[matching.Linearised], images: Polynomials, region: Region
) -> None:
    rows = np.array([image.original_row for image in linearised], dtype=int)
    parts = [Polynomials.quadratic(original.quadratic_rows[row], k) for k, row in enumerate(rows)]
    wanted = Polynomials.join([*parts, Polynomials.affine(original.A[rows], region.size)])
    scales = np.bincount(wanted.owner, abs(wanted.value), len(rows))
    differences = region.simplify(Polynomials.join([images, -wanted]))
    starts = np.searchsorted(differences.owner, np.arange(len(rows) + 1))
    for k, (row, image) in enumerate(zip(rows, linearised, strict=True)):
        name, tolerance = original.row_names[row], TOLERANCE * scales[k]
        rest = differences[starts[k] : starts[k + 1]]
        if len(rest.value):
            rest = remainder(
                Polynomials.of(0, rest.first, rest.second, rest.value), region, tolerance
            )
        shift = _constant(rest, region, tolerance, f"row {name} differs from the original's")
        old = original.row_lower[row], original.row_upper[row]
        new = image.limits[0] - shift, image.limits[1] - shift
        if not matching.same_limits(old, new, tolerance):
            raise CheckError(
                f"row {name} has the limits {matching.span(old)} in the original "
                f"and {matching.span(new)} in the converted model"
            )


def _constant(rest: Polynomials, region: Region, tolerance: float, complaint: str) -> float:
    """The constant term of a polynomial that must have no other."""
    varying = rest.first < region.size
    sizes = abs(rest.value) * varying
    if (sizes > tolerance).any():
        k = sizes.argmax()
        factors = [region.names[i] for i in (rest.first[k], rest.second[k]) if i < region.size]
        count = int((sizes > tolerance).sum())
        raise CheckError(
            f"{complaint}: with the added variables substituted, the converted model has an extra "
            f"{rest.value[k]:+.6g} {' * '.join(factors)}"
            + (f", the largest of {count:,} such terms" if count > 1 else "")
        )
    return float(rest.value[~varying].sum())
