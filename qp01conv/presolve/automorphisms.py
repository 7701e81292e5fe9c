"""The permutations of variables and rows that leave a model as it is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.graph import components
from qp01conv.core.memo import remembered
from qp01conv.model import Model, linear_rows
from qp01conv.presolve.symmetry_cost import is_affordable
from qp01conv.presolve.usage import in_row_products
from qp01conv.runtime.imports import import_igraph

_MOST_EDGES = 1_000_000  # the search cannot be interrupted, so it is not started on more
_LARGEST_ORDER = 10**300  # so that a group's order fits a float
_REFINEMENTS = 8  # rounds of splitting colours; fewer leave more to Bliss, igraph's search


@dataclass(frozen=True, eq=False)
class Group:
    """A group of permutations, in which the variables are numbered first and then the rows."""

    generators: np.ndarray  # each row of the array is one permutation
    order: float

    @cached_property
    def orbits(self) -> np.ndarray:
        """A label for each variable and row, equal within an orbit."""
        count, size = self.generators.shape
        return components(size, np.tile(np.arange(size), count), self.generators.ravel())


@remembered
def symmetry_group(model: Model) -> Group:
    """The automorphisms with no variable marked."""
    return automorphisms(model, np.zeros(model.num_variables))


def automorphisms(model: Model, marks: np.ndarray) -> Group:
    """The model's symmetries, or the trivial group if their search would take long.

    Variables with different marks are never exchanged, nor is anything in a quadratic row. The
    model becomes a graph, with a vertex for each variable and row and an edge for each term. A
    vertex's colour stands for its own data, and an edge's shade for its coefficient.
    """
    n = model.num_variables
    size = model.num_variables + model.num_rows
    colours = _first_colours(model, marks)

    terms = sp.triu(model.Q, 1, "coo")
    links = model.A.tocoo()
    tails = np.r_[terms.row, links.col]
    heads = np.r_[terms.col, n + links.row]
    shades = 1 + _ranks(np.r_[terms.data, links.data])
    neighbours = _neighbours(size, tails, heads, shades)
    colours = _refined(colours, neighbours)
    # Only a vertex that shares its colour can move, so only edges at such vertices matter.
    shared = np.bincount(colours)[colours] > 1
    needed = shared[tails] | shared[heads]
    trivial = Group(np.zeros((0, size), dtype=int), 1.0)
    if not shared[:n].any() or needed.sum() > _MOST_EDGES:
        return trivial
    layered, edges = _layered(colours, tails[needed], heads[needed], shades[needed])
    if len(edges) > _MOST_EDGES or not is_affordable(colours, neighbours, len(layered), len(edges)):
        return trivial
    generators, order = _group(layered, edges, size)
    return Group(np.array(generators, dtype=int).reshape(-1, size), order)


def _first_colours(model: Model, marks: np.ndarray) -> np.ndarray:
    """A colour for each variable and row, which is equal where their own data are."""
    square = model.Q.diagonal()
    folded = np.where(model.binary, square, 0)  # a binary's square is linear
    linear, lost = _sum_and_its_error(model.q, folded)
    kind = 1 + model.integer  # rows have the kind 0
    variables = np.c_[kind, model.lower, model.upper, linear, lost, square - folded, marks]
    rows = np.zeros((model.num_rows, variables.shape[1]))
    rows[:, 1] = model.row_lower
    rows[:, 2] = model.row_upper
    data = np.c_[np.vstack([variables, rows]), _pins(model)]
    return _numbered(data + 0.0)  # adding 0 turns -0 into 0


def _pins(model: Model) -> np.ndarray:
    """A number of its own for each variable or row that must not move, and 0 for the others."""
    n = model.num_variables
    is_fixed = model.lower == model.upper
    is_idle = is_fixed & (np.diff(model.Q.indptr) == 0)  # exchanging these would show nothing
    is_idle[model.A.indices] = False
    is_pinned = np.r_[is_idle | in_row_products(model), ~linear_rows(model)]
    return np.where(is_pinned, 1 + np.arange(n + model.num_rows), 0)


def _sum_and_its_error(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a + b and its rounding error, so that sums which only round alike get different colours."""
    rounded = a + b
    from_b = rounded - a
    return rounded, (a - (rounded - from_b)) + (b - from_b)


def _numbered(values: np.ndarray) -> np.ndarray:
    """A number for each row of values, which equal rows share."""
    # np.unique gives the same numbers, but is several times slower on rows.
    order = np.lexsort(values.T[::-1])
    ordered = values[order]
    numbers = np.zeros(len(values), dtype=int)
    numbers[order[1:]] = np.cumsum((ordered[1:] != ordered[:-1]).any(axis=1))
    return numbers


def _ranks(values: np.ndarray) -> np.ndarray:
    """The place of each value among the distinct ones."""
    return np.unique(values, return_inverse=True)[1]


def _neighbours(
    size: int, tails: np.ndarray, heads: np.ndarray, shades: np.ndarray
) -> sp.csr_array:
    """The graph's adjacency matrix, with a random code for each shade."""
    codes = np.random.default_rng(1).integers(2**62, size=shades.max(initial=0) + 1)[shades]
    places = np.r_[tails, heads], np.r_[heads, tails]
    return sp.csr_array((np.tile(codes, 2), places), (size, size))


def _refined(colours: np.ndarray, neighbours: sp.csr_array) -> np.ndarray:
    """Split colours by neighbourhood, which shows most models to have no symmetry at all."""
    random = np.random.default_rng(0)
    size = len(colours)
    for _ in range(_REFINEMENTS):
        codes = random.integers(2**62, size=size)[colours]
        finer = _numbered(np.c_[colours, neighbours @ codes])
        if finer.max(initial=0) == colours.max(initial=0):
            break
        colours = finer
    return colours


def _layered(
    colours: np.ndarray, tails: np.ndarray, heads: np.ndarray, shades: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Bliss colours only vertices, so each bit of an edge's shade gets a layer of the graph.
    Returns that graph's colours and edges."""
    shades = _fewest_shades(colours[tails], colours[heads], shades)
    size = len(colours)
    layers = int(shades.max(initial=1)).bit_length()
    between_layers = np.c_[np.arange(size * (layers - 1)), np.arange(size, size * layers)]
    edges = [between_layers]
    for bit in range(layers):
        has_bit = (shades >> bit) & 1 == 1
        edges.append(np.c_[tails, heads][has_bit] + bit * size)
    layered_colours = colours + size * np.arange(layers)[:, None]
    return layered_colours.ravel(), np.vstack(edges)


def _fewest_shades(one: np.ndarray, other: np.ndarray, shades: np.ndarray) -> np.ndarray:
    """Edges whose ends differ in colour are never exchanged, so each pair of colours numbers its
    own shades from 1."""
    low = np.minimum(one, other)
    high = np.maximum(one, other)
    pair = _ranks(low * (high.max(initial=0) + 1) + high)
    width = shades.max(initial=0) + 1
    kinds, kind = np.unique(pair * width + shades, return_inverse=True)
    return 1 + kind - kinds.searchsorted(pair * width)


def _group(colours: np.ndarray, edges: np.ndarray, size: int) -> tuple[list[list[int]], float]:
    """The generators of the graph's group, on its first `size` vertices, and the group's order."""
    graph = import_igraph().Graph(len(colours), edges)
    layered = colours.tolist()
    generators = [image[:size] for image in graph.automorphism_group(color=layered)]
    try:
        order = graph.count_automorphisms(color=layered) if generators else 1
    except ValueError:  # the order has more digits than Python converts
        order = _LARGEST_ORDER
    return generators, float(min(order, _LARGEST_ORDER))
