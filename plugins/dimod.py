"""A dimod sampler that returns one sample: a proved optimum, or the best point at a limit."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import dimod
import numpy as np

import qp01conv
from qp01conv.errors import SolverError, UnsupportedError, UsageError
from qp01conv.options import Options
from qp01conv.plugins._assembly import Column, Polynomial, Row, assemble, polynomial
from qp01conv.solvers import RUN_KEYWORDS

__all__ = ["Sampler"]

_NO_BOUND = 2.0**53 - 1  # dimod's default for an integer


class Sampler(dimod.Sampler):
    """The keywords are those of `qp01conv.solve`. `info` has the status, message, bound and gap."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in (*(field.name for field in fields(Options)), *RUN_KEYWORDS)}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **options: Any) -> Any:
        _require(bqm, dimod.BinaryQuadraticModel)
        vartypes = dict.fromkeys(bqm.variables, bqm.vartype)
        columns = [Column(str(label), 0, 1, True) for label in vartypes]
        samples, info = self._solve(vartypes, columns, bqm, [], options)
        return dimod.SampleSet.from_samples_bqm(
            (samples.astype(np.int8), list(vartypes)), bqm, info=info
        )

    def sample_cqm(self, cqm: Any, **options: Any) -> Any:
        """A model with no feasible point gives no sample."""
        _require(cqm, dimod.ConstrainedQuadraticModel)
        vartypes, rows = {label: cqm.vartype(label) for label in cqm.variables}, []
        for label, constraint in cqm.constraints.items():
            if constraint.lhs.is_soft():
                raise UnsupportedError(
                    f"constraint {label} is soft; move its penalty to the objective"
                )
            sense, side = constraint.sense.value, float(constraint.rhs)
            limits = -np.inf if sense == "<=" else side, np.inf if sense == ">=" else side
            rows.append(Row(str(label), _terms(constraint.lhs, vartypes), *limits))
        columns = [_column(cqm, label) for label in vartypes]
        samples, info = self._solve(vartypes, columns, cqm.objective, rows, options)
        sampleset = dimod.SampleSet.from_samples_cqm((samples, list(vartypes)), cqm)
        sampleset.info.update(info)
        return sampleset

    def _solve(
        self,
        vartypes: dict[Any, Any],
        columns: list[Column],
        objective: Any,
        rows: list[Row],
        options: dict[str, Any],
    ) -> tuple[np.ndarray, dict[str, Any]]:
        options = self.remove_unknown_kwargs(**options)
        # A fixed column is added, since a model of dimod's may have no variable.
        columns = [*columns, Column("(none)", 0, 0, True)]
        model = assemble(columns, _terms(objective, vartypes), "min", rows)
        is_spin = np.array([vartype is dimod.SPIN for vartype in vartypes.values()], dtype=bool)
        if options.get("start") is not None:
            values = _start(options["start"], list(vartypes))
            options["start"] = np.r_[np.where(is_spin, values.clip(min=0), values), 0]
        solution = qp01conv.solve(model, **options)
        if solution.status == "failed" and not solution.values:
            raise SolverError(solution.message)
        found = (
            [[solution.values[name] for name in model.variable_names]] if solution.values else []
        )
        points = np.reshape(found, (len(found), len(columns)))[:, :-1]
        info = {key: getattr(solution, key) for key in ("status", "message", "bound", "gap")}
        return np.where(is_spin, 2 * points - 1, points), info


def _require(model: Any, kind: type) -> None:
    if not isinstance(model, kind):
        raise UsageError(
            f"expected a {kind.__name__}, not {type(model).__name__}; sample takes a binary model, "
            "sample_cqm a constrained one, and sample_qubo or sample_ising dictionaries"
        )


def _start(given: Any, labels: list[Any]) -> np.ndarray:
    try:
        values = [given[label] for label in labels] if isinstance(given, Mapping) else given
        return np.array(values, dtype=float).reshape(len(labels))
    except (KeyError, TypeError, ValueError):
        raise UsageError("start must be a sample, with a value for each variable") from None


def _column(cqm: Any, label: Any) -> Column:
    if cqm.vartype(label) in (dimod.BINARY, dimod.SPIN):
        return Column(str(label), 0, 1, True)
    ends = np.array([cqm.lower_bound(label), cqm.upper_bound(label)])
    lower, upper = np.where(abs(ends) >= _NO_BOUND, np.copysign(np.inf, ends), ends)
    return Column(str(label), lower, upper, cqm.vartype(label) is dimod.INTEGER)


def _terms(expression: Any, vartypes: dict[Any, Any]) -> Polynomial:
    """With 2x - 1 for each spin."""
    place = {label: i for i, label in enumerate(vartypes)}

    def parts(label: Any) -> list[tuple[tuple[int, ...], float]]:
        own = (place[label],)
        return [(own, 2.0), ((), -1.0)] if vartypes[label] is dimod.SPIN else [(own, 1.0)]

    linear = [(key, a * bias) for u, bias in expression.iter_linear() for key, a in parts(u)]
    products = [
        (some + others, a * b * float(bias))
        for u, v, bias in expression.iter_quadratic()
        for some, a in parts(u)
        for others, b in parts(v)
    ]
    return polynomial([((), expression.offset), *linear, *products])
