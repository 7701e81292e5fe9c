"""The value that each added variable takes at a feasible 0-1 point, as a polynomial.

A variable that is fixed or has one equality row is an affine function. Any other lies between the
largest of its floors and the least of its ceilings, which are affine too; it takes the end that its
cost prefers. Variables are told apart by this structure alone, never by name.

A floor is a lower limit that one row puts on the variable, and a ceiling is an upper limit. A hinge
is max(0, f) for a floor f. Its switch is a literal l for which that equals l f; see switches.py.
"""

from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import NEGLIGIBLE, OWN_ROUNDING, Long
from qp01conv.verification.envelopes import Envelopes
from qp01conv.verification.exact_fit import exact_excess
from qp01conv.verification.identities import Identities, enumerated
from qp01conv.verification.interpolation import Interpolation
from qp01conv.verification.matching import span
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.ranges import Ranges, shifted
from qp01conv.verification.region import Region
from qp01conv.verification.switches import Switches, tight_rows

# Variables in the rows of a column whose points are enumerated. Each more doubles the work.
_MOST_ENUMERATED = 7
_MOST_ENUMERATED_IN_A_HINGE = 4  # past this, looking for the hinge's switch is cheaper
# Two products closer than this share of their hinge give an identity that is mostly rounding.
_LEAST_DIFFERENCE = 1e-9
# A double loses what is below 1e-308. A few factors up to this cannot make that matter.
_LARGEST_FACTOR = 1e100


class AddedVariables:
    """Each column of the converted model, as a function of the original's variables.

    affine:       rows [c, d] for the columns that are c'x + d, and zero for the others
    polynomials:  the value of every column
    slack:        how far the value can be from its polynomial
    excess:       how far it can pass the column's bounds, which the tolerance allows
    overlap:      how far it can pass its floors and ceilings
    drifts:       how far the last digits of pinned variables can move it; see pinned_values.py
    """

    def __init__(self, model: Model, rows: np.ndarray, tied: np.ndarray, region: Region) -> None:
        """`rows` have one added variable each. `tied` marks the columns in the original's rows."""
        self._model = model
        self._region = region
        self._ranges = Ranges(region)
        self._envelopes = Envelopes.of(model, rows, region)
        self._last_row = np.zeros(model.num_variables, int)  # its place among the envelopes
        self._last_row[self._envelopes.owner] = np.arange(len(rows))
        self._row_count = np.bincount(self._envelopes.owner, minlength=model.num_variables)
        is_void = (model.lower == np.inf) | (model.upper == -np.inf)
        self._refuse(is_void, "must be infinite, so it leaves no point")
        self.slack = np.zeros(model.num_variables, Long)
        self.excess = np.zeros(model.num_variables, Long)
        self.overlap = np.zeros(model.num_variables, Long)
        self.drifts = self._drifts()
        self.affine, pending = self._affine_columns()  # pending columns have no value yet
        squared = np.diff(model.Q.indptr) > 0
        for matrix in model.quadratic_rows.values():
            squared[matrix.row] = True
        self._refuse(pending & squared, "is in a quadratic term, but no single equality defines it")

        self._hinges, self._switches = self._simple_hinges(tied)
        most_variables = np.full(model.num_variables, _MOST_ENUMERATED)
        most_variables[self._hinges] = _MOST_ENUMERATED_IN_A_HINGE
        polynomials = [Polynomials.affine(self.affine, region.size)]
        interpolation = Interpolation(model, self._envelopes, tied, region)
        # A limit of -1 variables leaves out the columns that have their value already.
        for fit in interpolation.fits(np.where(pending, most_variables, -1)):
            pending[fit.columns] = False
            self.slack[fit.columns] = fit.slack
            self.overlap[fit.columns] = fit.overlap
            self.excess[fit.columns] = fit.overlap
            polynomials.append(fit.polynomials)

        # The hinges that interpolation has left must each have a switch.
        left = np.flatnonzero(pending[self._hinges])
        products, excess = self._switches.find(left, model.upper[self._hinges[left]])
        columns = self._hinges[products.rows]
        pending[columns] = False
        self.slack[columns] = products.slack + self._floor_rounding(columns)
        if pending.any():
            self._fail_as_unknown(int(pending.argmax()))
        floors = self._switches.functions[products.rows]
        self._check_excess(columns, "upper", excess, floors, is_hinge=True)
        polynomials.append(products.polynomials.owned_by(columns))
        self.polynomials = Polynomials.join(polynomials)
        self._refuse(
            self._largest_factors() > _LARGEST_FACTOR,
            f"cannot be checked, as its value or a coefficient passes {_LARGEST_FACTOR:g}, or one "
            f"in its own rows is below {1 / _LARGEST_FACTOR:g}",
        )

    def identities(self) -> Identities:
        """Polynomials that are zero at feasible points, beyond those that identities.py knows.

        One kind is the difference between two products that both equal a hinge. The other is a
        row's slack times a literal that makes the row tight.
        """
        others = self._switches.find_all()
        tight = tight_rows(self._ranges)
        columns = self._hinges[others.rows]
        count = len(others.rows)
        shape = count, self._model.num_variables
        pick = sp.coo_array((np.ones(count), (np.arange(count), columns)), shape)
        both = Polynomials.join([others.polynomials, -self.polynomials.combine(pick)])
        differences = self._region.simplify(both)
        size = differences.sizes(self._region.reach, count)
        is_distinct = size > _LEAST_DIFFERENCE * self._switches.sizes[others.rows]
        scale = np.zeros_like(size)
        scale[is_distinct] = 1 / size[is_distinct]
        numbers = count + np.arange(len(tight.rows))
        zeros = self._region.simplify(tight.polynomials).owned_by(numbers)
        slack = others.slack + self._floor_rounding(columns) + self.slack[columns]
        return Identities(
            Polynomials.join([differences.times(scale[differences.owner]), zeros]),
            np.r_[slack * scale, tight.slack],
        )

    def _drifts(self) -> np.ndarray:
        """An added variable moves no further than one of its floors or ceilings does."""
        envelopes = self._envelopes
        own = self._region.drifts
        drifts = np.zeros(self._model.num_variables, Long)
        drifts[: len(own)] = own
        if own.any():
            moves = abs(self._model.A[envelopes.rows]) @ drifts / envelopes.weight
            np.maximum.at(drifts, envelopes.owner, moves)
        return drifts

    def _largest_factors(self) -> np.ndarray:
        """By added column, the most that it can magnify a number which has underflowed."""
        model = self._model
        factors = abs(model.q).astype(Long)
        np.maximum.at(factors, self.polynomials.owner, abs(self.polynomials.value))
        np.maximum.at(factors, self._envelopes.owner, 1 / self._envelopes.weight)
        for matrix in (model.Q, model.A, *model.quadratic_rows.values()):
            terms = matrix.tocoo()
            is_huge = abs(terms.data) > _LARGEST_FACTOR
            factors[terms.col[is_huge]] = np.inf
        factors[: self._region.size] = 0
        return factors

    def _affine_columns(self) -> tuple[sp.csr_array, np.ndarray]:
        """The matrix `affine`, and a mask of the columns that are not affine."""
        model = self._model
        envelopes = self._envelopes
        n = self._region.size
        added = np.arange(model.num_variables) >= n
        fixed = added & (self._row_count == 0) & (model.lower == model.upper)
        is_fraction = model.lower != model.lower.round()
        self._refuse(
            added & model.integer & (~fixed | is_fraction),
            "is an integer, which can cut off points",
        )
        is_equation = envelopes.floor == envelopes.ceiling
        is_only_row = self._row_count[envelopes.owner] == 1
        defining = np.flatnonzero(is_equation & is_only_row)
        defined = envelopes.owner[defining]
        definitions = envelopes.floors(defining)
        self.slack[defined] = self._floor_rounding(defined)
        self._check_defined_bounds(defined, definitions)

        constants = shifted(sp.csr_array((int(fixed.sum()), n + 1)), model.lower[fixed])
        stacked = sp.vstack([sp.eye_array(n, n + 1), constants, definitions], "coo", Long)
        columns = np.r_[np.arange(n), np.flatnonzero(fixed), defined]
        shape = model.num_variables, n + 1
        affine = sp.csr_array((stacked.data, (columns[stacked.row], stacked.col)), shape)
        return affine, ~np.isin(np.arange(model.num_variables), columns)

    def _check_defined_bounds(self, columns: np.ndarray, definitions: sp.csr_array) -> None:
        """The affine functions that define these columns must stay within the columns' bounds."""
        for sign, side in ((1, "lower"), (-1, "upper")):
            bounds = self._bounds(columns, side)
            limited = np.flatnonzero(bounds != -sign * np.inf)
            margins = sign * shifted(definitions[limited], -bounds[limited])
            self._check_excess(columns[limited], side, self._ranges.deficits(margins), margins)

    def _floor_rounding(self, columns: np.ndarray) -> np.ndarray:
        """How far our floor can be from the true one, for columns with one row."""
        return self._envelopes.rounding(self._last_row[columns], self._region)

    def _bounds(self, columns: np.ndarray, side: str) -> np.ndarray:
        bounds = self._model.lower if side == "lower" else self._model.upper
        return bounds[columns]

    def _simple_hinges(self, tied: np.ndarray) -> tuple[np.ndarray, Switches]:
        """The columns that their cost pushes down to max(0, f) for one floor f, and those f."""
        model = self._model
        envelopes = self._envelopes
        cost = model.q if model.sense == "min" else -model.q
        simple = (self._row_count == 1) & (model.lower == 0) & (cost >= 0) & ~tied
        is_floor = np.isfinite(envelopes.floor) & (envelopes.ceiling == np.inf)
        rows = np.flatnonzero(simple[envelopes.owner] & is_floor)
        columns = envelopes.owner[rows]
        return columns, Switches(envelopes.floors(rows), self._ranges, model.upper[columns])

    def _check_excess(
        self,
        columns: np.ndarray,
        side: str,
        excess: np.ndarray,
        functions: sp.csr_array,
        is_hinge: bool = False,
    ) -> None:
        """A bound may be passed by rounding, or where a row with a continuous variable is broken.

        `functions` are the columns' distances from their bounds, or the floors of hinges.
        """
        bounds = self._bounds(columns, side)
        sizes = self._ranges.sizes(functions)
        # The tolerance must not swallow a variable that is small altogether.
        tolerance = tolerances.FEASIBILITY * np.maximum(sizes.clip(max=1), abs(bounds))
        most_overlap = self._envelopes.most_overlap(self._model.num_variables)[columns]
        # A floor and a bound may have cancelled, and left the floor's rounding.
        blur = self._floor_rounding(columns)
        excess = excess + blur
        cancelled = abs(bounds) + self._envelopes.fixed_sizes[self._last_row[columns]]
        rounding = _rounding(np.maximum(sizes, cancelled.clip(max=1)), most_overlap) + blur
        rounding = np.minimum(rounding, tolerance.clip(max=tolerances.FEASIBILITY))
        holds = excess <= rounding
        constants = functions[:, [-1]].toarray()[:, 0]
        tolerance = np.minimum(tolerance, tolerances.FEASIBILITY * (sizes - abs(constants)))
        doubtful = np.flatnonzero(~holds & (excess <= tolerance))
        if len(doubtful):
            as_typed = self._excess_as_typed(functions[doubtful], bounds[doubtful], is_hinge)
            holds[doubtful] = as_typed + blur[doubtful] <= rounding[doubtful]
        for k in np.flatnonzero(~holds):
            if not is_hinge and self._is_positive_at_whole_points(functions[[k]], blur[k]):
                continue
            # Our own rounding on huge terms may be all that is wrong.
            row = self._envelopes.rows[self._last_row[columns[k]]]
            excess[k] = exact_excess(self._model, columns[k], row, side, self._region)
            if excess[k] > rounding[k] or (is_hinge and bounds[k] < 0):
                self._fail(
                    columns[k],
                    f"has the {side} bound {bounds[k]:.10g}, which its row and the "
                    "original's rows do not imply, so it may cut off feasible points",
                )
        self.excess[columns] = np.maximum(self.excess[columns], excess)

    def _is_positive_at_whole_points(self, function: sp.csr_array, blur: np.longdouble) -> bool:
        """By enumeration. Older files have bounds that only fractional points can pass."""
        values = enumerated(Polynomials.affine(function, self._region.size), self._region)
        if values is None:
            return False
        return bool(values.shift > (values.spread + blur) * (1 + NEGLIGIBLE))

    def _excess_as_typed(
        self, functions: sp.csr_array, bounds: np.ndarray, is_hinge: bool
    ) -> np.ndarray:
        """The excess at the points that meet the rows with continuous variables as typed."""
        if self._region.as_typed is None:
            return np.zeros(len(bounds))
        ranges = Ranges(self._region.as_typed)
        # That region may pin more variables, whose true values are not quite its doubles.
        drifts = abs(functions) @ np.append(ranges.region.drifts, 0)
        if not is_hinge:
            return ranges.deficits(functions) + drifts
        switches = Switches(functions, ranges, bounds)
        products, found = switches.find(np.arange(len(bounds)), bounds)
        excess = np.full(len(bounds), np.inf, Long)
        excess[products.rows] = found
        return excess + drifts

    def _refuse(self, is_wrong: np.ndarray, reason: str) -> None:
        if is_wrong.any():
            self._fail(int(is_wrong.argmax()), reason)

    def _fail_as_unknown(self, column: int) -> NoReturn:
        model = self._model
        own_rows, _ = model.A[:, [column]].nonzero()
        rows = [model.row_names[row] for row in own_rows[:4]]
        self._fail(
            column,
            "does not provably equal a quadratic function of the original variables, given its "
            f"cost, its bounds {span([model.lower[column], model.upper[column]])} and its "
            f"rows ({', '.join(rows) or 'none'})",
        )

    def _fail(self, column: int, reason: str) -> NoReturn:
        raise CheckError(f"added variable {self._model.variable_names[column]} {reason}")


def _rounding(sizes: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Our rounding in functions of these sizes, plus the file's, which is capped at `most`."""
    return 2 * OWN_ROUNDING * sizes + (NEGLIGIBLE * sizes).clip(max=most)
