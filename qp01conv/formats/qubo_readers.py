"""The sparse files of the QUBO and max-cut community. docs/formats.md has their conventions."""

import math
import re
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qp01conv.core.labels import Labels
from qp01conv.formats.fields import to_numbers
from qp01conv.formats.source import Source, quoted
from qp01conv.formats.triplets import Triplets, heading, sizes
from qp01conv.model import Model

_COMMENTS = "#%"
_OFFSET = re.compile(r"#[# \t]*+Objective[ _]?Offset[ \t:=]*+([^#\n]*)", re.I)


def read_maxcut(source: Source) -> Model:
    """An edge of weight w adds w (x_i + x_j - 2 x_i x_j). A loop is never cut."""
    if offset := _OFFSET.search(source.text):
        source.warn(
            offset.start(), "a cut has no offset, so it is left out; for a QUBO, give --from qs"
        )
    n, edges = _after_sizes(source, "edges", may_lack_values=True)
    edges.require_each_pair_once("this edge is listed twice; list it once, with its whole weight")
    W = sp.csr_array(edges.matrix(n))
    W = W - sp.diags_array(W.diagonal())
    return Model(-2 * W, W.sum(axis=0) + W.sum(axis=1), sense="max", name=source.stem)


def read_biqmac(source: Source) -> Model:
    """One triangle of a symmetric Q, so a pair counts twice in x'Qx.

    QOBLIB's .qs files are the same, and may give a constant in a comment.
    """
    n, entries = _after_sizes(source, "entries")
    entries.require_each_pair_once("this pair is listed twice; the format lists one triangle")
    return _without_squares(entries.matrix(n, pair_factor=2), source, _offset(source))


def read_qubo(source: Source) -> Model:
    words, position, end = heading(source, "cC")
    expected = "a line such as p qubo 0 4 4 6: the topology, and the most nodes, nodes and couplers"
    if [word.lower() for word in words[:2]] != ["p", "qubo"]:
        raise source.error(position, f"expected {expected}")
    most, nodes, couplers = sizes(source, position, words[3:], 3, expected)
    entries = Triplets.read(source, end, "cC", range(most))
    entries.require_count(nodes + couplers, "nodes and couplers")
    entries.require_each_pair_once("this node or coupler is listed twice")
    matrix, labels = entries.compacted()
    return _without_squares(matrix, source).replace(variable_names=labels)


def read_coo(source: Source) -> Model:
    """With spins s = 2x - 1, h's + s'Js is a quadratic in x."""
    found = re.search(r"(?m)^[ \t]*#.*?vartype[:=][ \t]*(\S*)", source.text)
    if found is None or found[1].upper() not in ("BINARY", "SPIN"):
        problem = "the variables may be 0/1 or spins; start with # vartype=BINARY or # vartype=SPIN"
        if found:
            raise source.error(found.start(), f"{problem}, not {quoted(found[1])}")
        raise source.error(0, problem)
    matrix, labels = Triplets.read(source, 0, "#", range(2**31)).compacted()
    model = _without_squares(matrix, source).replace(variable_names=labels)
    if found[1].upper() == "BINARY":
        return model
    J, h = model.Q, model.q
    return model.replace(
        Q=4 * J,
        q=2 * h - 4 * J.sum(axis=1),
        constant=J.sum() - h.sum(),
        _labels=Labels.of(labels, are_spins=True)[1],
    )


def _offset(source: Source) -> float:
    offset = None
    for comment in _OFFSET.finditer(source.text):
        if offset is not None:
            raise source.error(comment.start(), "this is a second ObjectiveOffset; keep one")
        offset = float(to_numbers([comment[1].strip()])[0])
        if not math.isfinite(offset):
            raise source.error(comment.start(), "expected one finite number after ObjectiveOffset")
    return offset or 0.0


def _after_sizes(source: Source, noun: str, may_lack_values: bool = False) -> tuple[int, Triplets]:
    source = replace(source, text=re.sub("#.*", "", source.text))  # also after a line's numbers
    words, position, end = heading(source, _COMMENTS)
    n, count = sizes(source, position, words, 2, f"the numbers of nodes and {noun}, such as 60 885")
    has_values = not (may_lack_values and count and len(heading(source, _COMMENTS, end)[0]) == 2)
    entries = Triplets.read(source, end, _COMMENTS, range(1, n + 1), has_values)
    entries.require_count(count, noun)
    return n, entries


def _without_squares(matrix: sp.sparray, source: Source, constant: float = 0.0) -> Model:
    diagonal = matrix.diagonal() if matrix.shape[0] else np.zeros(0)
    return Model(matrix - sp.diags_array(diagonal), diagonal, constant=constant, name=source.stem)
