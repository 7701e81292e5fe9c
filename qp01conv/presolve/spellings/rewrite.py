"""Put polynomials in the place of variables, and drop or rewrite their rows.

The searches only make a `Plan`. This module carries it out, and is the way back from each.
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
_GRID_SLACK = 0.01  # of a step, by which a tolerance may leave a value below it
_NOISE = 1e-12  # of a value's terms


def _none() -> np.ndarray:
    return np.zeros(0, dtype=int)


@dataclass(frozen=True, eq=False)
class Plan:
    """In the model's own numbering, with the new binaries after its variables.

    The conditions on the removed variables go with them.
    """

    kind: str
    variables: np.ndarray  # those that are removed
    values: Polynomials  # by variable, what it stands for
    dropped: np.ndarray  # a mask of the rows
    rewritten: np.ndarray  # a mask of the rows that get new terms and sides
    rows: Polynomials
    sides: np.ndarray  # lower and upper, for every row
    implied: np.ndarray = field(default_factory=_none)  # dropped, and no part of a definition
    defining: np.ndarray = field(default_factory=_none)  # each variable's equation
    bits: tuple[str, ...] = ()

    @classmethod
    def dropping(cls, kind: str, model: Model, rows: np.ndarray, implied: np.ndarray) -> Self:
        m, nothing = model.num_rows, Polynomials.join(model.num_variables, [])
        unchanged = mask(m, []), Polynomials.join(m, []), np.zeros((2, m))
        return cls(kind, _none(), nothing, rows, *unchanged, np.flatnonzero(implied))


@dataclass(frozen=True, eq=False)
class Rewrite(Step):
    plan: Plan

    @classmethod
    def of(cls, model: Model, plan: Plan) -> Self:
        return cls(model, _applied(model, plan), plan)

    def forward(self, point: np.ndarray) -> np.ndarray:
        n, plan = self.before.num_variables, self.plan
        bits, starts = np.zeros(len(plan.bits)), plan.values.constants()
        for variable in plan.variables if plan.bits else ():
            terms = plan.values[(plan.values.owner == variable) & (plan.values.first != ONE)]
            unit = terms.value[np.argmin(abs(terms.value))] if len(terms) else 1.0
            steps = np.floor((point[variable] - starts[variable]) / unit + _GRID_SLACK)
            for k in np.argsort(-abs(terms.value)):
                if (weight := round(terms.value[k] / unit)) <= steps:
                    bits[terms.first[k] - n], steps = 1, steps - weight
        return np.r_[np.delete(point, plan.variables), bits]

    def back(self, point: np.ndarray) -> np.ndarray:
        model, plan, n = self.before, self.plan, self.before.num_variables
        removed = plan.variables
        if not len(removed):
            return point
        full = np.zeros(n + len(plan.bits))
        full[~mask(len(full), removed)] = point
        values = plan.values.at(full)[removed]
        noise = _NOISE * plan.values.times(np.sign(plan.values.value)).at(abs(full))[removed]
        values = np.where(model.integer[removed], values.round(), values) + 0.0
        full[removed] = inside = values.clip(model.lower[removed], model.upper[removed])
        is_beyond = abs(inside - values) > noise
        # Rounded data can put a value past its bound. The bound may tolerate what a row does not.
        if is_beyond.any() and model.violation(full[:n]):
            full[removed] = np.where(is_beyond, values, inside)
        return full[:n]

    def record(self) -> dict[str, Any]:
        """A row with a removed variable is dropped unless it is rewritten, so is not listed."""
        model, plan = self.before, self.plan
        names, rewritten = (*model.variable_names, *plan.bits), np.flatnonzero(plan.rewritten)
        used = np.concatenate([x for p in (plan.values, plan.rows) for x in (p.first, p.second)])
        factors = np.unique(used[used != ONE])
        number = np.searchsorted(factors, np.arange(len(names)))

        def row_names(rows: np.ndarray) -> list[str]:
            return [model.row_names[row] for row in rows.tolist()]

        def terms(polynomials: Polynomials, owners: np.ndarray) -> dict[str, str]:
            p = polynomials.renumbered(number)
            columns = np.searchsorted(owners, p.owner), p.first, p.second, p.value
            return {key: _text(column) for key, column in zip(_FIELDS, columns, strict=True)}

        is_parallel = plan.kind == "parallel_rows"
        return {
            "kind": plan.kind,
            "variables": [names[i] for i in plan.variables.tolist()],
            "bits": list(plan.bits),
            "factors": [names[i] for i in factors.tolist()],
            "values": terms(plan.values, plan.variables),
            "defining": row_names(plan.defining),
            "implied": row_names(np.flatnonzero(plan.dropped) if is_parallel else plan.implied),
            "rewritten": row_names(rewritten),
            "rows": terms(plan.rows, rewritten),
            "lower": _text(plan.sides[0, rewritten]),
            "upper": _text(plan.sides[1, rewritten]),
        }

    @classmethod
    def replay(cls, model: Model, record: Any) -> Self:
        """A damaged record raises whatever its look-ups do."""
        bits, m = tuple(record["bits"]), model.num_rows
        column = {name: i for i, name in enumerate((*model.variable_names, *bits))}
        row = {name: i for i, name in enumerate(model.row_names)}
        variables, factors, defining, implied, rewritten = (
            np.array([place[name] for name in record[key]], dtype=int)
            for key, place in (
                ("variables", column),
                ("factors", column),
                ("defining", row),
                ("implied", row),
                ("rewritten", row),
            )
        )

        def polynomials(stored: dict[str, str], owners: np.ndarray, count: int) -> Polynomials:
            owner, first, second = (_numbers(stored[key]).astype(int) for key in _FIELDS[:3])
            terms = Polynomials.of(count, owners[owner], first, second, _numbers(stored["value"]))
            return terms.renumbered(factors)

        sides, is_rewritten = np.zeros((2, m)), mask(m, rewritten)
        sides[:, rewritten] = _numbers(record["lower"]), _numbers(record["upper"])
        touched = Polynomials.rows(model).holding(mask(model.num_variables, variables))
        values = polynomials(record["values"], variables, len(column))
        rows = polynomials(record["rows"], rewritten, m)
        dropped = (touched | mask(m, implied)) & ~is_rewritten
        kind, changes = str(record["kind"]), (dropped, is_rewritten, rows, sides)
        return cls.of(
            model, Plan(kind, np.sort(variables), values, *changes, implied, defining, bits)
        )


_FIELDS = "owner", "first", "second", "value"


def _text(numbers: np.ndarray) -> str:
    """One string, which is far shorter than a list on many lines, and can hold infinity."""
    return " ".join(repr(number).removesuffix(".0") for number in numbers.tolist())


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(), dtype=float)


def _applied(model: Model, plan: Plan) -> Model:
    n, new = model.num_variables, len(plan.bits)
    removed = mask(n + new, plan.variables)
    kept, rows = np.flatnonzero(~removed), np.flatnonzero(~plan.dropped)
    number, row_number, size = np.cumsum(~removed) - 1, np.cumsum(~plan.dropped) - 1, len(kept)

    terms = plan.rows.renumbered(number)
    old = sp.diags_array(1.0 * ~plan.rewritten) @ model.A[:, kept[: size - new]]
    A = sp.hstack([old, sp.csr_array((model.num_rows, new))], "csr") + terms.linear_part(size)
    quadratic_rows = {
        int(row_number[row]): sp.coo_array((P.data, (number[P.row], number[P.col])), (size, size))
        for row, P in model.quadratic_rows.items()
        if not (plan.dropped[row] or plan.rewritten[row])
    }
    products = terms[terms.second != ONE]
    products = products[np.argsort(products.owner, kind="stable")]
    owners, starts = np.unique(products.owner, return_index=True)
    for row, start, end in zip(owners, starts, [*starts[1:], len(products)], strict=False):
        own = products[start:end]
        matrix = sp.coo_array((own.value, (own.first, own.second)), (size, size))
        quadratic_rows[int(row_number[row])] = matrix
    sides = np.where(plan.rewritten, plan.sides, [model.row_lower, model.row_upper])[:, rows]
    Q, q, constant = _objective(model, plan.values.renumbered(number), removed)
    names = (*model.variable_names, *plan.bits)
    return model.replace(
        Q=Q,
        q=q,
        constant=constant,
        A=A[rows],
        row_lower=sides[0],
        row_upper=sides[1],
        quadratic_rows=quadratic_rows,
        lower=np.r_[model.lower, np.zeros(new)][kept],
        upper=np.r_[model.upper, np.ones(new)][kept],
        integer=np.r_[model.integer, np.ones(new)][kept],
        variable_names=[names[i] for i in kept.tolist()],
        row_names=[model.row_names[row] for row in rows.tolist()],
        conditions=[c for c, columns in located(model) if not removed[columns].any()],
    )


def _objective(model: Model, values: Polynomials, removed: np.ndarray) -> tuple[Any, Any, float]:
    """`values` are over the variables that are left."""
    n, size, Long = model.num_variables, int((~removed).sum()), np.longdouble
    if not removed.any():
        return model.Q, model.q, model.constant
    kept, gone = np.flatnonzero(~removed[:n]), np.flatnonzero(removed[:n])
    squares = model.Q.diagonal() * (model.binary & removed[:n])
    Q, q = sp.csr_array(model.Q - sp.diags_array(squares)), model.q + squares

    # The objective is a matrix over (x, 1), and a removed variable in a product is T (x, 1).
    def bordered(x: np.ndarray) -> np.ndarray:
        return np.where(x == ONE, size, x)

    def matrix(data: Any, i: Any, j: Any, rows: int = size + 1) -> sp.csr_array:
        return sp.csr_array((np.asarray(data, Long), (i, j)), (rows, size + 1))

    inner, places = Q[kept][:, kept].tocoo(), (bordered(values.first), bordered(values.second))
    own = matrix(inner.data, inner.row, inner.col)
    own += matrix(
        np.r_[q[kept], model.constant], np.r_[: len(kept), size], [size] * (len(kept) + 1)
    )
    added = q[values.owner].astype(Long) * values.value
    total, sizes = own + matrix(added, *places), abs(own) + matrix(abs(added), *places)
    if len(gone := gone[np.diff(Q.indptr)[gone] > 0]):
        terms = values.only(mask(values.count, gone))
        T = matrix(
            terms.value, np.searchsorted(gone, terms.owner), bordered(terms.first), len(gone)
        )
        across = Q[kept][:, gone].astype(Long) @ T
        across.resize(size + 1, size + 1)
        total = total + 2 * across + _congruent(Q[gone][:, gone], T)
    total, sizes = sp.csr_array(total + total.T) / 2, sp.csr_array(sizes + sizes.T) / 2
    # A cost that cancels but for rounding would hide the objective's step.
    is_noise = (sizes * (tolerances.ROUNDING / 4) - abs(total)).maximum(0).sign()
    noise = sp.csr_array(total.multiply(is_noise))
    noise.data[4 * noise.data == (4 * noise.data).round()] = 0
    total = sp.csr_array(total - noise).astype(float)
    return total[:size, :size], 2 * total[[size]].toarray()[0, :size], float(total[size, size])


def _congruent(Q: sp.csr_array, T: sp.csr_array) -> sp.csr_array:
    """T'QT."""
    used, lengths = np.unique(T.indices), np.diff(T.indptr).astype(float)
    if lengths @ lengths <= _CAREFUL_WORK or T.nnz <= _DENSE_SHARE * T.shape[0] * len(used):
        return sp.csr_array(T.T @ (Q.astype(T.dtype) @ T))
    dense = T[:, used].toarray().astype(float)
    product = sp.coo_array(dense.T @ (Q @ dense))
    places = used[product.row], used[product.col]
    return sp.csr_array((product.data.astype(T.dtype), places), (T.shape[1],) * 2)
