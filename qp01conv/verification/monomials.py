"""Identities between products that stand for the same monomial, where rows define helpers.

`core/gates.py` only proposes which rows make a binary a function of others. Each proposal is
checked here at all values of its variables.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import combinations_with_replacement
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv.core.gates import Gate, all_gates
from qp01conv.model import Model
from qp01conv.verification.arithmetic import OWN_ROUNDING, Long, rounding_in, zero_one_points
from qp01conv.verification.identities import Identities
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region

_MOST_FACTORS = 2000  # in one connected part; no conversion pairs more
_MOST_ENUMERATED = 10  # binaries; each more doubles the work

_Affine = tuple[int, int, int]  # (i, a, b) stands for a x_i + b
_Product = tuple[_Affine, _Affine]


_PROVED: WeakKeyDictionary[Region, list[Gate]] = WeakKeyDictionary()


def proved_gates(region: Region) -> list[Gate]:
    """The gates that hold at every accepted point, each after those of its inputs."""
    if not len(region.accepted.lower) or not region.binary.any():
        return []
    if region not in _PROVED:
        model = _rows_on_binaries(region)
        _PROVED[region] = [gate for gate in all_gates(model) if _is_forced(gate, model)]
    return _PROVED[region]


def with_monomials_merged(polynomial: Polynomials, region: Region) -> Polynomials:
    """The same function on feasible points, with one term for each monomial."""
    meanings = _meanings(region)
    first_of: dict[frozenset[int], tuple[int, int]] = {}
    pairs = [
        first_of.setdefault(meanings[i] | meanings[j], (i, j)) if is_binary else (i, j)
        for i, j, is_binary in zip(
            polynomial.first.tolist(),
            polynomial.second.tolist(),
            polynomial.has_only(region.binary).tolist(),
            strict=True,
        )
    ]
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    return Polynomials.of(polynomial.owner, first, second, polynomial.value).collect(region.binary)


def least_by_monomials(margins: Polynomials, chosen: np.ndarray, region: Region) -> np.ndarray:
    """The least of each chosen polynomial, over all values of the binaries behind its helpers.

    It is -inf if they are too many, or if it has a variable that is no binary.
    """
    least = np.full(len(chosen), -np.inf, Long)
    if not len(chosen) or not proved_gates(region):
        return least
    meanings = _meanings(region)
    margins = margins[np.argsort(margins.owner, kind="stable")]
    is_binary = margins.has_only(region.binary)
    pairs = zip(margins.first.tolist(), margins.second.tolist(), strict=True)
    monomials = [meanings[i] | meanings[j] for i, j in pairs]
    ends = np.searchsorted(margins.owner, [chosen, chosen + 1]).T.tolist()
    for k, (start, end) in enumerate(ends):
        factors = frozenset().union(*monomials[start:end])
        if len(factors) <= _MOST_ENUMERATED and is_binary[start:end].all():
            bit = {variable: 1 << place for place, variable in enumerate(factors)}
            masks = np.array([sum(bit[i] for i in each) for each in monomials[start:end]], int)
            is_one = np.arange(2 ** len(factors))[:, None] & masks == masks
            values = margins.value[start:end]
            least[k] = (is_one @ values).min() - rounding_in(len(values)) * abs(values).sum()
    return least


def _meanings(region: Region) -> list[frozenset[int]]:
    """For each variable, and then for the constant 1, the variables whose product it is."""
    meanings = [*(frozenset([i]) for i in range(region.size)), frozenset[int]()]
    for gate in proved_gates(region):
        if gate.table[-1] == 1 and gate.table.count(1) == 1:
            meanings[gate.output] = frozenset().union(*(meanings[i] for i in gate.inputs))
    return meanings


def equal_monomials(difference: Polynomials, region: Region) -> Identities:
    """The identities among binaries that gates, or the products of `difference`, connect."""
    gates = proved_gates(region)
    if not gates:
        return Identities()
    one = region.size
    products = difference[difference.second < one]
    tails = np.r_[products.first, [gate.output for gate in gates for _ in gate.inputs]]
    heads = np.r_[products.second, [variable for gate in gates for variable in gate.inputs]]
    links = sp.coo_array((np.ones(len(tails)), (tails, heads)), (one, one))
    _, labels = connected_components(links, directed=False)
    parts = defaultdict(list)
    for gate in gates:
        parts[labels[gate.output]].append(gate)
    equations = []
    for part in parts.values():
        equations += _equal(_products_of_literals(part, one))
        equations += _equal(_products_of_spins(part, one))
    return Identities(region.simplify(_differences(equations, one)), np.zeros(len(equations)))


def _rows_on_binaries(region: Region) -> Model:
    """Rows that every accepted point meets: the linear ones on binaries, and the quadratic ones."""
    one = region.size
    accepted = region.accepted.within(region.lower, region.upper, region.binary)
    count = len(accepted.lower)
    terms = accepted.polynomials
    products = terms[terms.second < one]
    rows = np.unique(products.owner)
    slopes = terms[terms.second == one]
    A = sp.csr_array((slopes.value, (slopes.owner, slopes.first)), (count, one))
    linear = region.binary_rows
    order = np.argsort(products.owner, kind="stable")
    starts = np.searchsorted(products.owner[order], rows)
    matrices = {}
    for row, places in enumerate(np.split(order, starts)[1:], len(linear)):
        own = products[places]
        matrices[row] = sp.coo_array((own.value.astype(float), (own.first, own.second)), (one, one))
    return Model(
        q=np.zeros(one),
        A=sp.vstack([linear.A, A[rows]]),
        row_lower=np.r_[linear.lower, accepted.lower[rows]],
        row_upper=np.r_[linear.upper, accepted.upper[rows]],
        quadratic_rows=matrices,
        integer=region.binary,
    )


def _is_forced(gate: Gate, model: Model) -> bool:
    """Whether the gate's rows are clearly broken wherever its output is not as its table says."""
    variables = [*gate.inputs, gate.output]
    if not model.integer[variables].all() or len(set(variables)) < len(variables):
        return False
    inputs = zero_one_points(len(gate.inputs))
    outputs = np.array(gate.table)[inputs @ 2 ** np.arange(len(gate.inputs))]
    wrong_values = dict(zip(variables, [*inputs.T, 1 - outputs], strict=True))
    is_broken = np.zeros(len(inputs), dtype=bool)
    for row in gate.rows:
        span = slice(*model.A.indptr[row : row + 2])
        columns = model.A.indices[span]
        terms = [*zip(model.A.data[span], columns, columns, strict=True)]
        if (matrix := model.quadratic_rows.get(row)) is not None:
            terms += zip(matrix.data, matrix.row, matrix.col, strict=True)
        if any(i not in wrong_values or j not in wrong_values for _, i, j in terms):
            return False
        values = sum(Long(value) * wrong_values[i] * wrong_values[j] for value, i, j in terms)
        # The model holds the rows in doubles, which may have rounded them.
        noise = max(OWN_ROUNDING, 4 * np.finfo(float).eps) * sum(abs(each[0]) for each in terms)
        noise += np.finfo(float).smallest_normal
        is_broken |= (values < model.row_lower[row] - noise) | (
            values > model.row_upper[row] + noise
        )
    return bool(is_broken.all())


def _products_of_literals(gates: list[Gate], one: int) -> Iterator[tuple[Hashable, _Product]]:
    """Products of two literals, each with the literals whose product it is, or None for 0."""

    def literal(variable: int, value: int) -> _Affine:
        return (variable, 1, 0) if value else (variable, -1, 1)

    true = literal(one, 1)
    factors: dict[_Affine, frozenset[tuple[int, int]]] = {true: frozenset()}
    for gate in gates:
        for value in (0, 1):
            if gate.table.count(value) == 1:  # then the output has it at just one point
                point = gate.table.index(value)
                inputs = [(i, point >> place & 1) for place, i in enumerate(gate.inputs)]
                sets = [factors.setdefault(literal(*each), frozenset([each])) for each in inputs]
                factors[literal(gate.output, value)] = frozenset().union(*sets)
    yield None, (true, (one, 0, 0))
    for first, second in _pairs(factors):
        both = factors[first] | factors[second]
        is_zero = len({variable for variable, _ in both}) < len(both)
        yield None if is_zero else both, (first, second)


def _products_of_spins(gates: list[Gate], one: int) -> Iterator[tuple[Hashable, _Product]]:
    """Products of two signed spins, each with the i for which it is that of the 1 - 2 x_i."""
    # For each binary, a sign and a set: the sign times its 1 - 2 x is the product over the set.
    known: dict[int, tuple[int, frozenset[int]]] = {}
    for gate in gates:
        signs = {(-1) ** (value + point.bit_count()) for point, value in enumerate(gate.table)}
        if len(signs) == 1:
            sign = signs.pop()
            members: frozenset[int] = frozenset()
            for i in gate.inputs:
                own_sign, own_members = known.setdefault(i, (1, frozenset([i])))
                sign *= own_sign
                members ^= own_members
            known[gate.output] = sign, members
    factors = {(i, -2 * sign, sign): members for i, (sign, members) in known.items()}
    factors[one, 1, 0] = frozenset()
    for first, second in _pairs(factors):
        yield factors[first] ^ factors[second], (first, second)


def _pairs(factors: dict[_Affine, frozenset]) -> Iterable[_Product]:
    return combinations_with_replacement(factors, 2) if len(factors) <= _MOST_FACTORS else ()


def _equal(products: Iterable[tuple[Hashable, _Product]]) -> list[tuple[_Product, _Product]]:
    """Each product with the first that has the same meaning."""
    first_of: dict[Hashable, _Product] = {}
    pairs = ((product, first_of.setdefault(meaning, product)) for meaning, product in products)
    return [(product, first) for product, first in pairs if product != first]


def _differences(equations: list[tuple[_Product, _Product]], one: int) -> Polynomials:
    """For each equation, its left product less its right one."""
    owner = np.arange(len(equations))
    parts = []
    sides = np.array(equations, dtype=int).reshape(-1, 2, 2, 3).transpose(1, 2, 3, 0)
    for sign, ((i, a, b), (j, c, d)) in zip((1, -1), sides, strict=True):
        for first, second, value in (
            (i, j, a * c),
            (i, one, a * d),
            (j, one, b * c),
            (one, one, b * d),
        ):
            parts.append(Polynomials.of(owner, first, second, sign * value))
    return Polynomials.join(parts)
