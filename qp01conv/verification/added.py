"""The value that each added variable takes at a feasible 0-1 point, as a polynomial.

A variable that is fixed or has one equality row is an affine function. Any other lies between the
largest of its floors and the least of its ceilings, which are affine too; it takes the end that its
cost prefers. Variables are told apart by this structure alone, never by name.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.matching import span
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.ranges import Ranges, shifted
from qp01conv.verification.region import TOLERANCE, Region
from qp01conv.verification.switches import Switches, tight_rows

ENUMERATED_SUPPORT = 4


@dataclass(frozen=True, eq=False)
class Values:
    """By column of the converted model, in the original's variables."""

    affine: sp.csr_array  # zero for a column that is not affine
    polynomials: Polynomials
    # Further polynomials that vanish, such as the difference of two that one variable equals.
    find_identities: Callable[[], Polynomials]


def find_values(model: Model, rows: np.ndarray, in_rows: np.ndarray, region: Region) -> Values:
    """`rows` define the added variables; `in_rows` marks the columns that other rows use."""
    return _AddedVariables(model, rows, in_rows, region).values()


class _AddedVariables:
    """Row k bounds column owner[k] by slopes[k] x + floor[k] and slopes[k] x + ceiling[k]."""

    def __init__(self, model: Model, rows: np.ndarray, in_rows: np.ndarray, region: Region) -> None:
        self.model, self.in_rows, self.region, self.ranges = model, in_rows, region, Ranges(region)
        self.cost = model.q if model.sense == "min" else -model.q
        n = region.size
        self.added = np.arange(model.num_variables) >= n
        A = model.A[rows]
        own = A[:, n:]
        for k in np.flatnonzero(np.diff(own.indptr) > 1):
            raise CheckError(
                f"row {model.row_names[rows[k]]} is not in the original, and ties together "
                "several added variables"
            )
        self.owner = own.indices + n
        slopes, constant = region.without_fixed(A[:, :n])
        self.slopes = sp.csr_array(sp.diags_array(-1 / own.data) @ slopes)
        ends = (np.stack([model.row_lower[rows], model.row_upper[rows]]) - constant) / own.data
        self.floor, self.ceiling = np.where(own.data > 0, ends, ends[::-1])
        self.row_count = np.bincount(self.owner, minlength=model.num_variables)

    def values(self) -> Values:
        model, n = self.model, self.region.size
        fixed = self.added & (self.row_count == 0) & (model.lower == model.upper)
        self._refuse(self.added & model.integer & ~fixed, "is an integer, which can cut off points")
        equalities = np.flatnonzero(
            (self.floor == self.ceiling) & (self.row_count[self.owner] == 1)
        )
        definitions = self._functions(equalities, self.floor)
        self._check_bounds(self.owner[equalities], definitions)
        constants = (model.lower[fixed], (np.arange(fixed.sum()), np.full(fixed.sum(), n)))
        stacked = sp.vstack(
            [sp.eye_array(n, n + 1), sp.coo_array(constants, (fixed.sum(), n + 1)), definitions]
        ).tocoo()
        columns = np.r_[np.arange(n), np.flatnonzero(fixed), self.owner[equalities]]
        shape = model.num_variables, n + 1
        affine = sp.csr_array((stacked.data, (columns[stacked.row], stacked.col)), shape)

        pending = np.ones(model.num_variables, dtype=bool)
        pending[columns] = False
        squared = np.diff(model.Q.indptr) > 0
        self._refuse(pending & squared, "is in a quadratic term, but no single equality defines it")
        found = [Polynomials.affine(affine, n), *self._enumerate(pending)]
        columns, switches = self._switches()
        settled, products = switches.find(np.flatnonzero(pending[columns]))
        pending[columns[settled]] = False
        self._refuse(pending, "")
        polynomials = Polynomials.join([*found, products.owned_by(columns)])
        return Values(affine, polynomials, lambda: self._identities(polynomials))

    def _refuse(self, columns: np.ndarray, reason: str) -> None:
        for column in np.flatnonzero(columns).tolist():
            self._fail(column, reason)

    def _fail(self, column: int, reason: str) -> NoReturn:
        model = self.model
        if not reason:
            rows = [model.row_names[row] for row in model.A[:, [column]].nonzero()[0][:4]]
            reason = (
                "does not provably equal a quadratic function of the original variables, given its "
                f"cost, its bounds {span([model.lower[column], model.upper[column]])} and its "
                f"rows ({', '.join(rows) or 'none'})"
            )
        raise CheckError(f"added variable {model.variable_names[column]} {reason}")

    def _functions(self, rows: np.ndarray, constants: np.ndarray) -> sp.csr_array:
        return sp.hstack([self.slopes[rows], constants[rows, None]], format="csr")

    def _check_bounds(self, columns: np.ndarray, definitions: sp.csr_array) -> None:
        for sign, side, bounds in ((1, "lower", self.model.lower), (-1, "upper", self.model.upper)):
            limited = np.flatnonzero(bounds[columns] != -sign * np.inf)
            margins = sign * shifted(definitions[limited], -bounds[columns[limited]])
            for column in columns[limited[~self.ranges.nonnegative(margins)]]:
                self._fail(
                    column,
                    f"has the {side} bound {bounds[column]:.10g}, which its row and the "
                    "original's rows do not imply, so it may cut off feasible points",
                )

    def _enumerate(self, pending: np.ndarray) -> list[Polynomials]:
        """Settle, and strike from `pending`, the variables whose rows have few variables."""
        region = self.region
        # Binaries come first in a support, so that another variable can only be the last.
        order = np.argsort(~region.binary, kind="stable")
        rows = np.flatnonzero(pending[self.owner])
        shape = len(pending), len(self.owner)
        owners = sp.csr_array((np.ones(len(rows)), (self.owner[rows], rows)), shape)
        supports = (owners @ abs(self.slopes))[:, order]
        supports.sort_indices()
        supports.data[:] = 1
        sizes = np.diff(supports.indptr)
        others = supports @ (1.0 * ~region.binary[order])
        bounded = supports @ (1.0 * ~np.isfinite(region.upper - region.lower)[order]) == 0
        found = []
        for size, mixed in itertools.product(range(ENUMERATED_SUPPORT + 1), (False, True)):
            columns = np.flatnonzero(pending & bounded & (sizes == size) & (others == mixed))
            if len(columns):
                variables = order[supports[columns].indices].reshape(len(columns), size)
                settled, polynomials = self._fit(columns, variables, mixed)
                pending[settled] = False
                found.append(polynomials)
        return found

    def _fit(
        self, columns: np.ndarray, variables: np.ndarray, mixed: bool
    ) -> tuple[np.ndarray, Polynomials]:
        """Evaluate the columns on a grid over their variables, and interpolate.

        A last variable that is not binary is tried at its middle too: a maximum of affine functions
        that meets its chord there is the chord.
        """
        model, region = self.model, self.region
        size = variables.shape[1]
        levels = [(0, 1)] * (size - mixed) + [(0, 0.5, 1)] * mixed
        grid = np.array([(*point, 1) for point in itertools.product(*levels)], dtype=float)
        varying = np.isfinite(region.upper - region.lower) & ~region.fixed
        start = np.where(varying, region.lower, 0.0)
        width = np.where(varying, region.upper - region.lower, 1.0)

        rows = np.flatnonzero(np.isin(self.owner, columns))
        local = np.searchsorted(columns, self.owner[rows])
        slopes = self.slopes[rows]
        entries = slopes.tocoo()
        coefficients = np.zeros((len(rows), size + 1))
        place = np.nonzero(variables[local[entries.row]] == entries.col[:, None])[1]
        coefficients[entries.row, place] = entries.data * width[entries.col]
        coefficients[:, size] = slopes @ start
        heights = coefficients @ grid.T
        low, high = (np.tile(end[columns, None], len(grid)) for end in (model.lower, model.upper))
        np.maximum.at(low, local, heights + self.floor[rows, None])
        np.minimum.at(high, local, heights + self.ceiling[rows, None])

        value = np.where(self.cost[columns, None] >= 0, low, high)
        finite = np.isfinite(value).all(axis=1)
        value[~finite] = 0
        first, second = np.array([*itertools.combinations(range(size + 1), 2), (size, size)]).T
        features = grid[:, first] * grid[:, second]
        # The weights of interpolation are simple fractions, which rounding recovers.
        terms = value @ ((np.linalg.pinv(features) * 2880).round() / 2880).T
        reach = abs(value).max(axis=1)
        np.maximum.at(reach, local, abs(heights).max(axis=1))
        allowed = TOLERANCE * reach[:, None]
        exact = abs(terms @ features.T - value) <= allowed
        pinned = (high - low <= allowed) | ~self.in_rows[columns, None]
        good = finite & (exact & pinned & (low <= high + allowed)).all(axis=1)
        names = np.c_[variables, np.full(len(columns), region.size)][good]
        fitted = Polynomials.of(columns[good, None], names[:, first], names[:, second], terms[good])
        return columns[good], fitted.substitute(-start / width, 1 / width) if mixed else fitted

    def _switches(self) -> tuple[np.ndarray, Switches]:
        """The columns that are pushed down onto 0 and one floor, and those floors."""
        model = self.model
        eligible = (self.row_count == 1) & (model.lower == 0) & (self.cost >= 0) & ~self.in_rows
        rows = np.flatnonzero(
            eligible[self.owner] & np.isfinite(self.floor) & (self.ceiling == np.inf)
        )
        columns = self.owner[rows]
        return columns, Switches(
            self._functions(rows, self.floor), model.upper[columns], self.ranges
        )

    def _identities(self, chosen: Polynomials) -> Polynomials:
        columns, switches = self._switches()
        rows, others = switches.find_all()
        places = np.arange(len(rows)), columns[rows]
        same = sp.coo_array((np.ones(len(rows)), places), (len(rows), self.model.num_variables))
        differences = self.region.simplify(Polynomials.join([others, -chosen.combine(same)]))
        owner = differences.owner
        value = differences.value / abs(switches.functions[rows]).sum(axis=1)[owner]
        # Scaled up, a difference near the tolerance of its proof would prove anything.
        clear = np.bincount(owner, abs(value))[owner] > 1e-4
        tight = self.region.simplify(tight_rows(self.ranges))
        return Polynomials.join(
            [
                replace(differences, value=value)[clear],
                replace(tight, owner=tight.owner + len(rows)),
            ]
        )
