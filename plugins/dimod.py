"""A dimod sampler that returns the best samples: proved, or those that are known at a limit."""

import time
from collections.abc import Mapping
from dataclasses import fields
from itertools import combinations
from typing import Any

import dimod
import numpy as np
import scipy.sparse as sp

from qp01conv.core.polynomial import MAX_EXPANDED_FACTORS
from qp01conv.errors import SolverError, UnsupportedError, UsageError, warn
from qp01conv.formats.names import distinct
from qp01conv.model import Model
from qp01conv.options import Options
from qp01conv.plugins._assembly import Column, Row, TermDict, assemble, polynomial, sides
from qp01conv.plugins._settings import with_host_limits, with_host_solutions
from qp01conv.plugins._solving import solve_translated
from qp01conv.solving import RUN_KEYWORDS

__all__ = ["Sampler"]

_NO_BOUND = 2.0**53 - 1  # dimod's default upper bound for an integer
_RELATIONS = {"<=": "<", ">=": ">", "==": "="}


class Sampler(dimod.Sampler, dimod.PolySampler):
    """The keywords are those of `qp01conv.solve`, `num_reads` and `initial_states`. `time_limit` is
    for the whole call. `info` has the status, message, bound and gap."""

    @property
    def parameters(self) -> dict[str, list[str]]:
        option_names = [field.name for field in fields(Options)]
        names = [*option_names, *RUN_KEYWORDS, "num_reads", "initial_states", "save_model"]
        return {name: [] for name in names}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def sample(self, bqm: Any, **options: Any) -> Any:
        started = time.monotonic()
        _require(bqm, dimod.BinaryQuadraticModel)
        vartypes = dict.fromkeys(bqm.variables, bqm.vartype)
        samples, info = self._solve_unconstrained(_from_bqm(bqm), vartypes, options, started)
        return dimod.SampleSet.from_samples_bqm(samples, bqm, info=info)

    def sample_poly(self, polynomial: Any, **options: Any) -> Any:
        started = time.monotonic()
        _require(polynomial, dimod.BinaryPolynomial)
        labels = _labels_in_order(polynomial)
        vartypes = dict.fromkeys(labels, polynomial.vartype)
        model = _from_polynomial(polynomial, labels)
        samples, info = self._solve_unconstrained(model, vartypes, options, started)
        energies = polynomial.energies(samples)
        return dimod.SampleSet.from_samples(samples, polynomial.vartype, energies, info=info)

    def sample_cqm(self, cqm: Any, **options: Any) -> Any:
        """Where no feasible point is found, there is no sample."""
        started = time.monotonic()
        _require(cqm, dimod.ConstrainedQuadraticModel)
        vartypes = {label: cqm.vartype(label) for label in cqm.variables}
        samples, info = self._solve(_from_cqm(cqm), vartypes, options, started)
        sampleset = dimod.SampleSet.from_samples_cqm((samples, list(vartypes)), cqm)
        sampleset.info.update(info)
        # dimod has checked the sample by its own tolerance.
        broken = np.flatnonzero(~sampleset.record.is_satisfied.all(axis=0))
        if len(broken):
            label = list(cqm.constraints)[broken[0]]
            warn(f"constraint {label} holds within our tolerance, but not within dimod's")
        return sampleset

    def _solve_unconstrained(
        self, model: Model, vartypes: dict[Any, Any], options: dict[str, Any], started: float
    ) -> tuple[tuple[np.ndarray, list[Any]], dict[str, Any]]:
        """At least one sample, with the labels, and the sample set's `info`."""
        samples, info = self._solve(model, vartypes, options, started)
        if not len(samples):  # no time was left, and any point is feasible
            samples = np.ones((1, len(vartypes)))
        return (samples.astype(np.int8), list(vartypes)), info

    def _solve(
        self, model: Model, vartypes: dict[Any, Any], options: dict[str, Any], started: float
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The samples, with the best first, and the sample set's `info`."""
        options = with_host_limits(self.remove_unknown_kwargs(**options))
        reads = options.pop("num_reads", None)
        options = with_host_solutions(options, "num_reads", reads)
        names = dict(zip(vartypes, model.variable_names, strict=False))  # helpers come last
        if options.get("start") is not None:
            options["start"] = _by_name(options["start"], names, vartypes, "start")
        state = _first_state(options.pop("initial_states", None))
        warm_start = _by_name(state, names, vartypes, "initial_states")
        solution = solve_translated(model, options, started, warm_start)
        if solution.status == "failed" and solution.objective is None:
            raise SolverError(solution.message)
        if solution.objective is None:
            points = np.empty((0, len(names)))
        else:
            listed = [point.values for point in solution.solutions] or [solution.values]
            rows = [[values.get(name) for name in names.values()] for values in listed]
            points = np.array(rows, dtype=float)
        is_spin = np.array([vartype is dimod.SPIN for vartype in vartypes.values()], dtype=bool)
        info = {key: getattr(solution, key) for key in ("status", "message", "bound", "gap")}
        if solution.conflict is not None:
            info["conflict"] = solution.conflict
        return np.where(is_spin, 2 * points - 1, points), info


def _require(model: Any, kind: type) -> None:
    if not isinstance(model, kind):
        raise UsageError(
            f"expected a {kind.__name__}, not {type(model).__name__}; sample takes a binary model, "
            "sample_cqm a constrained one, sample_poly a polynomial, and sample_qubo, "
            "sample_ising, sample_hubo or sample_hising dictionaries"
        )


def _first_state(states: Any) -> dict[Any, float]:
    try:
        samples, labels = dimod.as_samples([] if states is None else states)
    except (TypeError, ValueError) as error:
        raise UsageError(f"initial_states holds no samples: {error}") from None
    if not len(samples):
        return {}
    if len(samples) > 1:
        warn(f"only the first of the {len(samples)} initial_states is used")
    return dict(zip(labels, samples[0], strict=True))


def _by_name(
    sample: Any, names: dict[Any, str], vartypes: dict[Any, Any], title: str
) -> dict[str, float]:
    """A sample's values by our names, with 0 for a spin of -1. It may leave variables out."""
    try:
        pairs = sample.items() if isinstance(sample, Mapping) else zip(names, sample, strict=True)
        values = {label: float(value) for label, value in pairs}
    except (TypeError, ValueError):
        raise UsageError(
            f"{title} must be a sample: values by label, or one for each variable"
        ) from None
    if values and values.keys().isdisjoint(names):
        raise UsageError(f"{title} names none of the model's variables")
    return {
        names[label]: max(value, 0.0) if vartypes[label] is dimod.SPIN else value
        for label, value in values.items()
        if label in names
    }


def _from_bqm(bqm: Any) -> Model:
    labels = list(bqm.variables)
    linear, (first, second, biases), offset = bqm.to_numpy_vectors(labels)
    n = len(labels)
    Q = sp.csr_array((biases.astype(float), (first, second)), (n, n))
    q = linear.astype(float)
    constant = float(offset)
    # A spin is -1 or 1, so it is replaced by 2x - 1 with a binary x.
    if bqm.vartype is dimod.SPIN:
        constant += Q.sum() - q.sum()
        q = 2 * (q - Q.sum(axis=0) - Q.sum(axis=1))
        Q = 4 * Q
    names = distinct([str(label) for label in labels], lambda i: f"x{i + 1}")
    return Model(Q, q, constant=constant, variable_names=names)


def _labels_in_order(polynomial: Any) -> list[Any]:
    """As they come in the terms. dimod keeps them in sets, whose order differs between runs."""
    return list(dict.fromkeys(label for term in polynomial for label in sorted(term, key=repr)))


def _from_polynomial(given: Any, labels: list[Any]) -> Model:
    place = {label: i for i, label in enumerate(labels)}
    terms = polynomial((tuple(map(place.__getitem__, term)), bias) for term, bias in given.items())
    if not np.isfinite(list(terms.values())).all():
        raise UsageError("the polynomial has a bias that is not finite")
    if given.vartype is dimod.SPIN:
        terms = _spins_as_binaries(terms)
    return assemble([Column(str(label), 0, 1, integer=True) for label in labels], terms, "min", [])


def _spins_as_binaries(terms: TermDict) -> TermDict:
    """Multiply out each product of spins 2x - 1, which gives a term for each subset of them."""
    terms = {spins: bias for spins, bias in terms.items() if bias}
    if sum(len(spins) * 2 ** len(spins) // 2 for spins in terms) > MAX_EXPANDED_FACTORS:
        raise UnsupportedError(
            f"multiplying out the products of up to {max(map(len, terms))} spins takes over "
            f"{MAX_EXPANDED_FACTORS:,} factors, which is the limit"
        )
    return polynomial(
        (chosen, bias * 2**size * (-1) ** (len(spins) - size))
        for spins, bias in terms.items()
        for size in range(len(spins) + 1)
        for chosen in combinations(spins, size)
    )


def _from_cqm(cqm: Any) -> Model:
    substitutes: dict[Any, TermDict] = {}
    for i, label in enumerate(cqm.variables):
        if cqm.vartype(label) is dimod.SPIN:
            substitutes[label] = {(i,): 2.0, (): -1.0}  # 2x - 1
        else:
            substitutes[label] = {(i,): 1.0}
    rows = []
    for label, constraint in cqm.constraints.items():
        if constraint.lhs.is_soft():
            raise UnsupportedError(f"constraint {label} is soft; move its penalty to the objective")
        lower, upper = sides(_RELATIONS[constraint.sense.value], float(constraint.rhs))
        rows.append(Row(str(label), _terms(constraint.lhs, substitutes), lower, upper))
    columns = [_column(cqm, label) for label in cqm.variables]
    return assemble(columns, _terms(cqm.objective, substitutes), "min", rows)


def _column(cqm: Any, label: Any) -> Column:
    if cqm.vartype(label) in (dimod.BINARY, dimod.SPIN):
        return Column(str(label), 0, 1, integer=True)
    lower = cqm.lower_bound(label)
    upper = cqm.upper_bound(label)
    if cqm.vartype(label) is dimod.REAL:
        return Column(str(label), lower, upper, integer=False)
    return Column(str(label), _integer_bound(lower), _integer_bound(upper), integer=True)


def _integer_bound(bound: float) -> float:
    return np.copysign(np.inf, bound) if abs(bound) >= _NO_BOUND else bound


def _terms(expression: Any, substitutes: dict[Any, TermDict]) -> TermDict:
    """`substitutes` gives each of dimod's variables in terms of ours."""
    terms: list[tuple[tuple[int, ...], float]] = [((), expression.offset)]
    for label, bias in expression.iter_linear():
        for factors, value in substitutes[label].items():
            terms.append((factors, value * bias))
    for left, right, bias in expression.iter_quadratic():
        for left_factors, left_value in substitutes[left].items():
            for right_factors, right_value in substitutes[right].items():
                terms.append((left_factors + right_factors, left_value * right_value * float(bias)))
    return polynomial(terms)
