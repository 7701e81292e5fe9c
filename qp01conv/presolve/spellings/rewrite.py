"""Put polynomials in the place of variables, and drop or rewrite their rows.

The searches only make a `Plan`. This module carries it out, records it, and maps points through it.
"""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.core.conditions import located
from qp01conv.model import Model
from qp01conv.presolve.spellings.polynomials import ONE, Polynomials, mask
from qp01conv.presolve.step import Step

_CAREFUL_WORK = 3e7  # multiplications that are worth doing with more digits than BLAS has
_DENSE_SHARE = 0.1  # of nonzero entries, from which BLAS beats a sparse product
_GRID_SLACK = 0.01  # the share of a step by which a value may fall short and still reach it
_NOISE = 1e-12  # the rounding error of a value, as a share of its terms
_FIELDS = "owner", "first", "second", "value"  # the keys under which a record stores terms


def _none() -> np.ndarray:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Plan:
    """What a search wants changed.

    Variables keep the model's numbers, and new binaries follow them. A condition on a removed
    variable is removed too.
    """

    kind: str
    variables: np.ndarray  # the variables that are removed
    values: Polynomials  # by variable, what it stands for
    dropped: np.ndarray  # a mask of the rows
    rewritten: np.ndarray  # a mask of the rows that get new terms and sides
    rows: Polynomials  # the new terms of the rewritten rows
    sides: np.ndarray  # lower and upper, for every row
    # The rows that are dropped because others imply them.
    implied: np.ndarray = field(default_factory=_none)
    # The row that defines each removed variable.
    defining: np.ndarray = field(default_factory=_none)
    bits: tuple[str, ...] = ()  # the names of the new binaries
    # The rewritten rows that may accept what the old ones clearly refuse. They rule the plan out.
    too_loose: np.ndarray = field(default_factory=_none)
    scales: np.ndarray | float = 1.0  # by row, what its new form has been multiplied by
    moves: np.ndarray | float = 0.0  # by side and row, how far it has moved out for its tolerance

    @classmethod
    def dropping(cls, kind: str, model: Model, rows: np.ndarray, implied: np.ndarray) -> Self:
        """A plan that only drops the rows of the mask `rows`."""
        m = model.num_rows
        return cls(
            kind,
            variables=_none(),
            values=Polynomials.join(model.num_variables, []),
            dropped=rows,
            rewritten=np.zeros(m, dtype=bool),
            rows=Polynomials.join(m, []),
            sides=np.zeros((2, m)),
            implied=np.flatnonzero(implied),
        )


@dataclass(frozen=True, eq=False)
class Rewrite(Step):
    plan: Plan

    @classmethod
    def of(cls, model: Model, plan: Plan) -> Self:
        return cls(model, _applied(model, plan), plan)

    def forward(self, point: np.ndarray) -> np.ndarray:
        kept = np.delete(point, self.plan.variables)
        return np.r_[kept, self._bits_at(point)]

    def _bits_at(self, point: np.ndarray) -> np.ndarray:
        """The values of the new binaries that add up to the removed variables' values.

        Each variable's binaries are set greedily, from the heaviest down.
        """
        n = self.before.num_variables
        plan = self.plan
        bits = np.zeros(len(plan.bits))
        if not plan.bits:
            return bits
        starts = plan.values.constants()
        for variable in plan.variables:
            terms = plan.values[(plan.values.owner == variable) & (plan.values.first != ONE)]
            unit = terms.value[np.argmin(abs(terms.value))] if len(terms) else 1.0
            steps = np.floor((point[variable] - starts[variable]) / unit + _GRID_SLACK)
            for k in np.argsort(-abs(terms.value)):
                weight = round(terms.value[k] / unit)
                if weight <= steps:
                    bits[terms.first[k] - n] = 1
                    steps -= weight
        return bits

    def back(self, point: np.ndarray) -> np.ndarray:
        model = self.before
        plan = self.plan
        n = model.num_variables
        removed = plan.variables
        if not len(removed):
            return point
        full = np.zeros(n + len(plan.bits))
        full[~mask(len(full), removed)] = point
        values = plan.values.at(full)[removed]
        magnitudes = plan.values.times(np.sign(plan.values.value))
        noise = _NOISE * magnitudes.at(abs(full))[removed]
        # Adding 0 turns -0 into 0.
        values = np.where(model.integer[removed], values.round(), values) + 0.0
        inside = values.clip(model.lower[removed], model.upper[removed])
        full[removed] = inside
        is_beyond = abs(inside - values) > noise
        # Rounded data can put a value past its bound. If clipping it breaks a row, it is left
        # unclipped, since the bound's tolerance may accept it.
        if is_beyond.any() and model.violation(full[:n]):
            full[removed] = np.where(is_beyond, values, inside)
        return full[:n]

    def record(self) -> dict[str, Any]:
        """The plan, with names in place of numbers.

        Dropped rows that hold a removed variable need not be listed, since `replay` drops every
        such row that is not rewritten.
        """
        model = self.before
        plan = self.plan
        names = (*model.variable_names, *plan.bits)
        rewritten = np.flatnonzero(plan.rewritten)
        used = np.r_[plan.values.first, plan.values.second, plan.rows.first, plan.rows.second]
        factors = np.unique(used[used != ONE])
        number = np.searchsorted(factors, np.arange(len(names)))

        def row_names(rows: np.ndarray) -> list[str]:
            return [model.row_names[row] for row in rows.tolist()]

        def terms(polynomials: Polynomials, owners: np.ndarray) -> dict[str, str]:
            stored = polynomials.renumbered(number)
            owner = np.searchsorted(owners, stored.owner)
            columns = owner, stored.first, stored.second, stored.value
            return {key: _text(column) for key, column in zip(_FIELDS, columns, strict=True)}

        implied = np.flatnonzero(plan.dropped) if plan.kind == "parallel_rows" else plan.implied
        return {
            "kind": plan.kind,
            "variables": [names[i] for i in plan.variables.tolist()],
            "bits": list(plan.bits),
            "factors": [names[i] for i in factors.tolist()],
            "values": terms(plan.values, plan.variables),
            "defining": row_names(plan.defining),
            "implied": row_names(implied),
            "rewritten": row_names(rewritten),
            "rows": terms(plan.rows, rewritten),
            "lower": _text(plan.sides[0, rewritten]),
            "upper": _text(plan.sides[1, rewritten]),
        }

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        """A damaged record raises a built-in error, which the caller turns into a message."""
        bits = tuple(record["bits"])
        m = model.num_rows
        column = {name: i for i, name in enumerate((*model.variable_names, *bits))}
        row = {name: i for i, name in enumerate(model.row_names)}
        variables = _looked_up(record["variables"], column)
        factors = _looked_up(record["factors"], column)
        defining = _looked_up(record["defining"], row)
        implied = _looked_up(record["implied"], row)
        rewritten = _looked_up(record["rewritten"], row)
        binary = np.r_[model.binary, np.ones(len(bits), dtype=bool)]

        def polynomials(stored: dict[str, str], owners: np.ndarray, count: int) -> Polynomials:
            owner, first, second = (_numbers(stored[key]).astype(int) for key in _FIELDS[:3])
            terms = Polynomials.of(count, owners[owner], first, second, _numbers(stored["value"]))
            # `verify` adds like terms exactly, so huge ones that cancel must hide nothing here.
            return terms.renumbered(factors).without_repeats(binary)

        sides = np.zeros((2, m))
        is_rewritten = mask(m, rewritten)
        sides[:, rewritten] = _numbers(record["lower"]), _numbers(record["upper"])
        touched = Polynomials.rows(model).holding(mask(model.num_variables, variables))
        plan = Plan(
            kind=str(record["kind"]),
            variables=np.sort(variables),
            values=polynomials(record["values"], variables, len(column)),
            dropped=(touched | mask(m, implied)) & ~is_rewritten,
            rewritten=is_rewritten,
            rows=polynomials(record["rows"], rewritten, m),
            sides=sides,
            implied=implied,
            defining=defining,
            bits=bits,
        )
        return cls.of(model, plan)


def _looked_up(names: list[str], number: dict[str, int]) -> np.ndarray:
    return np.array([number[name] for name in names], dtype=int)


def _text(numbers: np.ndarray) -> str:
    """One string, which is far shorter than a list on many lines, and can hold infinity."""
    return " ".join(repr(number).removesuffix(".0") for number in numbers.tolist())


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), dtype=float)


def _applied(model: Model, plan: Plan) -> Model:
    """The model with the plan carried out."""
    new = len(plan.bits)
    removed = mask(model.num_variables + new, plan.variables)
    kept = np.flatnonzero(~removed)
    rows = np.flatnonzero(~plan.dropped)
    number = np.cumsum(~removed) - 1  # of each kept variable in the new model
    size = len(kept)

    terms = plan.rows.renumbered(number)
    is_unchanged = ~plan.rewritten
    old = sp.diags_array(is_unchanged.astype(float)) @ model.A[:, kept[: size - new]]
    bit_columns = sp.csr_array((model.num_rows, new))
    A = sp.hstack([old, bit_columns], "csr") + terms.linear_part(size)
    old_sides = [model.row_lower, model.row_upper]
    sides = np.where(plan.rewritten, plan.sides, old_sides)[:, rows]
    Q, q, constant = _objective(model, plan.values.renumbered(number), removed)
    names = (*model.variable_names, *plan.bits)
    conditions = [condition for condition, columns in located(model) if not removed[columns].any()]
    return model.replace(
        Q=Q,
        q=q,
        constant=constant,
        A=A[rows],
        row_lower=sides[0],
        row_upper=sides[1],
        quadratic_rows=_quadratic_rows(model, plan, terms, number, size),
        lower=np.r_[model.lower, np.zeros(new)][kept],
        upper=np.r_[model.upper, np.ones(new)][kept],
        integer=np.r_[model.integer, np.ones(new)][kept],
        variable_names=[names[i] for i in kept.tolist()],
        row_names=[model.row_names[row] for row in rows.tolist()],
        conditions=conditions,
    )


def _quadratic_rows(
    model: Model, plan: Plan, terms: Polynomials, number: np.ndarray, size: int
) -> dict[int, sp.coo_array]:
    """The products of the unchanged rows, and those among the rewritten rows' `terms`."""
    row_number = np.cumsum(~plan.dropped) - 1
    matrices = {}
    for row, P in model.quadratic_rows.items():
        if not (plan.dropped[row] or plan.rewritten[row]):
            places = number[P.row], number[P.col]
            matrices[int(row_number[row])] = sp.coo_array((P.data, places), (size, size))

    products = terms.products().sorted_by_owner()
    owners, starts = np.unique(products.owner, return_index=True)
    ends = [*starts[1:], len(products)]
    for row, start, end in zip(owners, starts, ends, strict=False):
        own = products[start:end]
        places = own.first, own.second
        matrices[int(row_number[row])] = sp.coo_array((own.value, places), (size, size))
    return matrices


def _objective(model: Model, values: Polynomials, removed: np.ndarray) -> tuple[Any, Any, float]:
    """Q, q and the constant after the substitution. `values` are over the variables left."""
    if not removed.any():
        return model.Q, model.q, model.constant
    n = model.num_variables
    size = int((~removed).sum())
    kept = np.flatnonzero(~removed[:n])
    gone = np.flatnonzero(removed[:n])
    squares = model.Q.diagonal() * (model.binary & removed[:n])
    Q = sp.csr_array(model.Q - sp.diags_array(squares))
    q = model.q + squares

    # The objective is written as one matrix over the vector (x, 1), where x has the variables left.
    # The removed variables that are in products equal T (x, 1).
    def place_of(factors: np.ndarray) -> np.ndarray:
        return np.where(factors == ONE, size, factors)

    def matrix(data: Any, i: Any, j: Any, rows: int = size + 1) -> sp.csr_array:
        return sp.csr_array((np.asarray(data, np.longdouble), (i, j)), (rows, size + 1))

    inner = Q[kept][:, kept].tocoo()
    own = matrix(inner.data, inner.row, inner.col)
    last_column = np.r_[q[kept], model.constant]
    own += matrix(last_column, np.r_[: len(kept), size], np.full(len(last_column), size))

    added = q[values.owner].astype(np.longdouble) * values.value
    places = place_of(values.first), place_of(values.second)
    total = own + matrix(added, *places)
    sizes = abs(own) + matrix(abs(added), *places)

    factors = gone[np.diff(Q.indptr)[gone] > 0]
    if len(factors):
        terms = values.only(mask(values.count, factors))
        owners = np.searchsorted(factors, terms.owner)
        T = matrix(terms.value, owners, place_of(terms.first), len(factors))
        across = Q[kept][:, factors].astype(np.longdouble) @ T
        across.resize(size + 1, size + 1)
        total = total + 2 * across + _congruent(Q[factors][:, factors], T)

    total = _without_noise(_symmetric(total), _symmetric(sizes))
    last_row = total[[size]].toarray()[0]
    return total[:size, :size], 2 * last_row[:size], float(total[size, size])


def _symmetric(matrix: sp.csr_array) -> sp.csr_array:
    return sp.csr_array(matrix + matrix.T) / 2


def _without_noise(total: sp.csr_array, sizes: sp.csr_array) -> sp.csr_array:
    """Drop the entries that cancel but for rounding, which would hide the objective's step.

    `sizes` has, for each entry, the sum of the absolute values of the terms that made it.
    """
    is_noise = (sizes * (tolerances.ROUNDING / 4) - abs(total)).maximum(0).sign()
    noise = sp.csr_array(total.multiply(is_noise))
    quarters = 4 * noise.data
    noise.data[quarters == quarters.round()] = 0  # an exact multiple of 1/4 is no rounding error
    return sp.csr_array(total - noise).astype(float)


def _congruent(Q: sp.csr_array, T: sp.csr_array) -> sp.csr_array:
    """T'QT, with extra digits unless it is large and dense."""
    used = np.unique(T.indices)
    lengths = np.diff(T.indptr).astype(float)
    is_small = lengths @ lengths <= _CAREFUL_WORK
    is_sparse = T.nnz <= _DENSE_SHARE * T.shape[0] * len(used)
    if is_small or is_sparse:
        return sp.csr_array(T.T @ (Q.astype(T.dtype) @ T))
    dense = T[:, used].toarray().astype(float)
    product = sp.coo_array(dense.T @ (Q @ dense))
    places = used[product.row], used[product.col]
    size = T.shape[1]
    return sp.csr_array((product.data.astype(T.dtype), places), (size, size))
