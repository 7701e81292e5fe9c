"""From the user's model to the problem of the tree, and from the tree's bound back to the claim.

The proof states the presolved model, which is checked as a converted file is, and the problem that
was searched, which must be a relaxation of that.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.formats.proof import model_from
from qp01conv.formats.report import presolve_report
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING
from qp01conv.verification.equivalence import presolve_error
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.proof.problem import Problem, indices, numbers, require
from qp01conv.verification.region import Region
from qp01conv.verification.rows import AcceptedRows, without_fixed


@dataclass(frozen=True, eq=False)
class Premises:
    """A bound on the problem, less `error`, is one on the cost as `precision` counts it."""

    original: Model
    problem: Problem
    precision: tolerances.Precision
    error: float
    presolve_error: float  # by which the original's optimum may differ from the presolved one

    @classmethod
    def of(cls, original: Model, record: dict[str, Any]) -> Self:
        presolved, searched = model_from(record["presolved"]), model_from(record["searched"])
        moved = presolve_error(original, presolved, presolve_report(record["presolve"]))
        lower, upper = (region := Region(presolved)).lower, region.upper
        number = {name: i for i, name in enumerate(presolved.variable_names)}
        columns = np.array([number[name] for name in searched.variable_names], dtype=int)
        is_searched = np.isin(np.arange(presolved.num_variables), columns)
        require((is_searched | (lower == upper)).all(), "a free variable is not searched")
        require(presolved.integer[columns].all(), "a searched variable is no binary")
        box = np.stack([searched.lower, searched.upper])
        holds = (box[0] <= lower[columns]) & (upper[columns] <= box[1]) & np.isin(box, (0, 1))
        require(holds.all() and searched.sense == "min", "the search covers only a part of the box")

        values = np.where(is_searched, 0.0, lower)
        place = np.full(presolved.num_variables + 1, len(columns))
        place[columns] = np.arange(len(columns))

        def in_the_problem(terms: Polynomials) -> Polynomials:
            terms = without_fixed(terms, values, np.where(is_searched, 1.0, values))
            terms = Polynomials.of(
                terms.owner, place[terms.first], place[terms.second], terms.value
            )
            return terms.collect(np.ones(len(columns), dtype=bool))

        precision = tolerances.Precision.of(presolved.replace(lower=lower, upper=upper))
        own = Polynomials.objective(presolved).times(precision.sign)
        constant = Polynomials.of(
            0, len(columns), len(columns), precision.sign * precision.constant
        )
        parts = [
            in_the_problem(own),
            -constant,
            -Polynomials.objective(searched.replace(constant=0)),
        ]
        difference = Polynomials.join(parts).collect(np.ones(len(columns), dtype=bool))
        is_constant = difference.first == len(columns)
        error = abs(difference.value[~is_constant]).sum() - difference.value[is_constant].sum()
        error += OWN_ROUNDING * abs(own.value).sum()
        accepted = region.accepted
        _check_rows(searched, presolved, accepted, in_the_problem(accepted.polynomials), record)
        return cls(original, Problem(searched), precision, float(error), moved)

    def check(self, claim: dict[str, Any], least: float, weakest: str) -> None:
        """`least` is the tree's bound, and `weakest` the node that has it."""
        precision, original = self.precision, self.original
        if claim["status"] == "infeasible":
            require(least > self.problem.size * (1 + 1e-9), f"the {weakest} may have a point")
            return
        bound = precision.sharpened(least - self.error)
        proved = f"the {weakest} proves " + (
            f"only {precision.value(bound):.15g}" if bound > -np.inf else "no bound"
        )
        noise = (
            self.presolve_error
            + precision.step_error
            + tolerances.ROUNDING * abs(precision.constant)
        )
        if claim["point"] is not None:
            values = [claim["point"][name] for name in original.variable_names]
            point = numbers(values, original.num_variables)
            require(not (broken := original.violation(point)), f"in the point, {broken}")
            value = original.objective(tolerances.rounded(original, point))
            noise += tolerances.ROUNDING * abs(value)
            is_same = abs(value - claim["objective"]) <= noise
            require(is_same, f"the point is worth {value:.15g}, not {claim['objective']}")
            if claim["status"] == "optimal":
                cost = precision.cost(value)
                is_proved = cost - bound <= precision.gap(cost) + min(
                    noise, precision.gap(cost) / 100
                )
                require(is_proved, f"the point is called optimal, but {proved}")
        else:
            require(claim["status"] != "optimal" and claim["objective"] is None, "it has no point")
        if claim["bound"] is not None:
            stated = precision.cost(float(claim["bound"]))
            noise += abs(self.error) + tolerances.ROUNDING * abs(stated) + precision.step_error
            require(stated <= bound + noise, f"it claims the bound {claim['bound']}, but {proved}")


def _check_rows(
    searched: Model, presolved: Model, accepted: AcceptedRows, terms: Polynomials, record: Any
) -> None:
    """Each searched row is an accepted one, with sides that are no tighter."""
    n, m = searched.num_variables, presolved.num_rows
    sources = indices(record["rows"], m).reshape(searched.num_rows)
    slopes = terms[terms.first < n]
    A = sp.csr_array((slopes.value, (slopes.owner, slopes.first)), (m, n))[sources]
    difference = A - searched.A
    is_linear = (terms.second == n).all()
    require(is_linear and not abs(difference).sum(), "a searched row is not the model's")
    taken = terms.constants(n, m)[sources]
    lower, upper = (side[sources] - taken for side in (accepted.lower, accepted.upper))
    is_wider = (searched.row_lower <= lower) & (searched.row_upper >= upper)
    require(is_wider.all(), "a searched row is tighter than the model's")
