"""Put a Model together from what a host tool holds, and take a reformulation apart for it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qp01conv.core.conditions import Sos, sos, with_conditions
from qp01conv.core.data import FEASIBILITY
from qp01conv.core.polynomial import Expansion, Polynomial
from qp01conv.core.sparse import row_entries
from qp01conv.errors import UnsupportedError
from qp01conv.formats.entries import with_infinity
from qp01conv.formats.general_constraints import GeneralConstraint, with_general_constraints
from qp01conv.formats.names import distinct
from qp01conv.model import Model, Sense, linear_rows, with_polynomials
from qp01conv.presolve.chain import Presolved
from qp01conv.presolve.unbounded_products import UnboundedProducts
from qp01conv.reformulation.result import Conversion

# Each key lists the columns of a term's factors: () for the constant, (i,), (i, j) and so on.
TermDict = dict[tuple[int, ...], float]


@dataclass(frozen=True)
class Column:
    name: str
    lower: float
    upper: float
    integer: bool
    is_semi_continuous: bool = False

    @property
    def is_binary(self) -> bool:
        return self.integer and self.lower - FEASIBILITY > -1 and self.upper + FEASIBILITY < 2


@dataclass(frozen=True, eq=False)
class Row:
    name: str
    terms: TermDict
    lower: float
    upper: float
    condition: tuple[int, int] | None = None  # for an indicator, the binary and its value


@dataclass(frozen=True, eq=False)
class Set:
    """A special ordered set (SOS) of type `order`, whose members are given by their columns."""

    order: int
    columns: Sequence[int]
    weights: Sequence[float]

    def named(self, name: str, variable_names: Sequence[str]) -> Sos:
        members = [variable_names[i] for i in self.columns]
        return sos(name, self.order, list(zip(members, self.weights, strict=True)))


def polynomial(terms: Iterable[tuple[tuple[int, ...], float]]) -> TermDict:
    """Add up the terms that have the same factors, in whatever order."""
    result: TermDict = {}
    for factors, value in terms:
        key = tuple(sorted(factors))
        result[key] = result.get(key, 0.0) + float(value)
    return result


def sides(relation: str, side: float) -> tuple[float, float]:
    """The lower and upper side of a row whose relation is <, > or =."""
    lower = -np.inf if relation == "<" else side
    upper = np.inf if relation == ">" else side
    return lower, upper


def expansion_for(columns: Sequence[Column]) -> Expansion:
    """What multiplies out a host's expressions. The list of columns may still grow."""
    return Expansion(lambda i: columns[i].is_binary)


def constant_of(expression: Polynomial, role: str) -> float:
    if expression.degree:
        raise UnsupportedError(f"a variable in {role} is not a polynomial")
    return expression.constant


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Say where the thing is that gets refused."""
    try:
        yield
    except UnsupportedError as error:
        raise UnsupportedError(f"in {place}, {error}") from None


def has_higher_terms(terms: TermDict) -> bool:
    return any(len(factors) > 2 for factors in terms)


def is_reducible(terms: TermDict, columns: Sequence[Column]) -> bool:
    """Whether only binaries stand in the products of three or more, which a Model requires."""
    literals = {i for factors in terms if len(factors) > 2 for i in factors}
    return all(columns[max(i, ~i)].is_binary for i in literals)


def has_linear_form(terms: TermDict, columns: Sequence[Column]) -> bool:
    """Whether every product can be linearised: it is of binaries, or of a binary and one bounded
    variable."""
    for factors in terms:
        if len(factors) != 2:
            continue
        pair = [columns[i] for i in factors]
        has_binary = any(column.is_binary for column in pair)
        is_bounded = all(np.isfinite(column.upper - column.lower) for column in pair)
        if not (has_binary and is_bounded):
            return False
    return is_reducible(terms, columns)


def assemble(
    columns: Sequence[Column],
    objective: TermDict,
    sense: Sense,
    rows: Sequence[Row],
    sets: Sequence[Set] = (),
    general: Sequence[GeneralConstraint] = (),
) -> Model:
    """Build the Model. Constants in rows move to the sides, and names are made distinct.

    General constraints, and then products of three or more binaries, add helpers and their rows
    after the host's own.
    """
    # A row with such products is empty and free until the end, so that nothing is concluded from
    # a part of it.
    higher = {r: row for r, row in enumerate(rows) if has_higher_terms(row.terms)}
    stand_ins = [
        Row(row.name, {}, -np.inf, np.inf) if r in higher else row for r, row in enumerate(rows)
    ]
    plain = _quadratic_model(columns, objective, sense, stand_ins)
    model = with_general_constraints(_with_conditions(plain, columns, rows, sets), general)
    if not higher and not has_higher_terms(objective):
        return model
    return _with_higher_terms(model, objective, {plain.row_names[r]: higher[r] for r in higher})


def _with_higher_terms(model: Model, objective: TermDict, rows: dict[str, Row]) -> Model:
    """Add the objective's products of three or more, and fill in the empty rows of these names."""
    lower = model.row_lower.copy()
    upper = model.row_upper.copy()
    terms = {}
    for r, name in enumerate(model.row_names):
        if row := rows.get(name):
            lower[r], upper[r] = with_infinity([row.lower, row.upper])
            terms[r] = row.terms
    products = {factors: value for factors, value in objective.items() if len(factors) > 2}
    return with_polynomials(model.replace(row_lower=lower, row_upper=upper), products, terms)


def _quadratic_model(
    columns: Sequence[Column], objective: TermDict, sense: Sense, rows: Sequence[Row]
) -> Model:
    n = len(columns)
    linear = []
    quadratic_rows = {}
    for r, row in enumerate(rows):
        for factors, value in row.terms.items():
            if len(factors) == 1:
                linear.append((r, factors[0], value))
        if any(len(factors) == 2 for factors in row.terms):
            quadratic_rows[r] = _products(row.terms, n)
    constants = np.array([row.terms.get((), 0.0) for row in rows])
    return Model(
        _products(objective, n),
        [objective.get((i,), 0.0) for i in range(n)],
        constant=objective.get((), 0.0),
        sense=sense,
        A=_sparse(linear, (len(rows), n)),
        row_lower=with_infinity([row.lower for row in rows]) - constants,
        row_upper=with_infinity([row.upper for row in rows]) - constants,
        quadratic_rows=quadratic_rows,
        lower=with_infinity([column.lower for column in columns]),
        upper=with_infinity([column.upper for column in columns]),
        integer=[column.integer for column in columns],
        variable_names=distinct([column.name for column in columns], lambda i: f"x{i + 1}"),
        row_names=distinct([row.name for row in rows], lambda r: f"c{r + 1}"),
    )


def _with_conditions(
    model: Model, columns: Sequence[Column], rows: Sequence[Row], sets: Sequence[Set]
) -> Model:
    indicators = {r: row.condition for r, row in enumerate(rows) if row.condition}
    semi_continuous = [i for i, column in enumerate(columns) if column.is_semi_continuous]
    try:
        named_sets = [each.named(f"s{k + 1}", model.variable_names) for k, each in enumerate(sets)]
        return with_conditions(model, named_sets, indicators, semi_continuous)
    except ValueError as error:
        raise UnsupportedError(str(error)) from None


def helper_rows(model: Model, own: int) -> list[Row]:
    """The rows that define the helpers, which are the columns that follow the host's `own`.

    A helper enters the host's rows only in products, so these are the linear rows that have one.
    """
    has_helper = np.diff(model.A[:, own:].indptr) > 0
    return [
        Row(
            model.row_names[row],
            {(i,): value for i, value in row_terms(model.A, row)},
            model.row_lower[row],
            model.row_upper[row],
        )
        for row in np.flatnonzero(has_helper & linear_rows(model)).tolist()
    ]


def kept_columns(presolved: Presolved) -> list[int]:
    """The original's columns that presolve kept, in the presolved model's order.

    They are the first variables of the presolved model.
    """
    place = {name: i for i, name in enumerate(presolved.original.variable_names)}
    return [place[name] for name in presolved.model.variable_names if name in place]


def check_needs_no_indicator(presolved: Presolved) -> None:
    """For a host to which we can add only rows."""
    if step := presolved.step(UnboundedProducts):
        name = step.record()[0]["factor"]
        raise UnsupportedError(
            f"a binary multiplies a variable without finite bounds ({name}); give it a lower and "
            "an upper bound"
        )


def new_rows(conversion: Conversion) -> list[int]:
    """The new model's rows that the host lacks: those added, and those that were quadratic."""
    original = conversion.presolved.original
    kept = set(original.row_names) & set(conversion.presolved.model.row_names)
    quadratic = {original.row_names[row] for row in original.quadratic_rows}
    unchanged = kept - quadratic
    names = conversion.result.model.row_names
    return [row for row, name in enumerate(names) if name not in unchanged]


def row_terms(matrix: sp.csr_array, row: int) -> Iterator[tuple[int, float]]:
    columns, values = row_entries(matrix, row)
    return zip(columns.tolist(), values.tolist(), strict=True)


def _products(terms: TermDict, n: int) -> sp.coo_array:
    entries = [(*factors, value) for factors, value in terms.items() if len(factors) == 2]
    return _sparse(entries, (n, n))


def _sparse(entries: Sequence[tuple[float, ...]], shape: tuple[int, int]) -> sp.coo_array:
    row, column, value = np.array(entries, dtype=float).reshape(-1, 3).T
    return sp.coo_array((value, (row.astype(int), column.astype(int))), shape)
