"""The state of a search: JSON that every later release must still read.

A checkpoint refers to variables by name, so it stays valid if a release numbers or fixes them
differently.
"""

import json
import math
from dataclasses import dataclass
from typing import Any

from qp01conv.errors import CheckError, ReadError
from qp01conv.formats.files import read_text
from qp01conv.formats.reduction_record import as_recorded
from qp01conv.formats.report import fingerprint, write_json
from qp01conv.model import Model

FORMAT = "qp01conv checkpoint"
VERSION = 2
FIXINGS = "0-1"  # a variable's character in a node: fixed at 0, free, or fixed at 1


@dataclass(frozen=True)
class Checkpoint:
    """The open nodes and the best point of a search.

    Bounds are on the objective less `constant`, negated if it is maximised. None means no bound.
    """

    presolve: dict[str, Any]  # each step's record, as in a report
    variables: list[str]  # the presolved model's binaries that are searched
    constant: float
    best: str | None  # the best point, as a 0 or a 1 for each variable
    closed_bound: float | None  # the least bound of any closed node; None if there are none
    nodes: list[tuple[str, float | None]]  # the fixings and the bound of each open node
    searched: int  # the number of nodes so far
    # Version 2 adds the next two, for a search with other variables than binaries. `ranges` gives,
    # for each open node, the limits of integers by name.
    ranges: list[dict[str, tuple[float | None, float | None]]] | None = None
    point: dict[str, float] | None = None  # the best point, in the original's variables
    # Any version may have the rest. A reader that ignores them searches longer, and cannot continue
    # the proof. A node's path lists the branches that lead to it.
    paths: list[list[int]] | None = None  # by node, 2 k + value for each branch on variable k
    is_ordered: bool = False  # whether nothing but these branches has broken the symmetry
    proof: tuple[int, int] | None = None  # the proof file's length, and a checksum of its end


def write_checkpoint(checkpoint: Checkpoint, name: str, digest: str, path: str) -> None:
    """`name` and `digest` are the original model's name and fingerprint."""
    version = 1 if checkpoint.ranges is None else 2
    content = dict(vars(checkpoint))
    if version == 1:  # older releases can read only this version
        del content["ranges"], content["point"]
    heading = {"format": FORMAT, "version": version, "name": name, "fingerprint": digest}
    write_json(heading | content, path)


def read_checkpoint(path: str, original: Model) -> Checkpoint:
    """Read a checkpoint, and refuse it if it was made from any other model than `original`."""
    try:
        stored = json.loads(read_text(path))
        if stored["format"] != FORMAT:
            raise ValueError
        if stored["version"] not in range(1, VERSION + 1):
            raise ReadError(
                f"{path}: the checkpoint has version {stored['version']} and this release reads "
                f"up to version {VERSION}; upgrade qp01conv"
            )
        if stored["fingerprint"] != fingerprint(as_recorded(original, dict(stored["presolve"]))):
            raise CheckError(
                f"{path} is the checkpoint of another model ({stored['name']}), "
                "or the input has changed; name another file"
            )
        return _parse(stored)
    except json.JSONDecodeError as error:
        raise ReadError(f"{path}, line {error.lineno}: not a checkpoint: {error.msg}") from None
    except KeyError as error:
        raise ReadError(f"{path}: not a checkpoint from solve: it has no {error}") from None
    except (IndexError, OverflowError, RecursionError, TypeError, ValueError):
        raise ReadError(f"{path}: not a checkpoint from solve, or a damaged one") from None


def _parse(stored: dict[str, Any]) -> Checkpoint:
    """Damaged content raises a built-in error, which `read_checkpoint` explains."""
    variables = [str(name) for name in stored["variables"]]
    n = len(variables)
    ranges = None
    point = None
    if stored["version"] >= 2:
        ranges = [_ranges(of_node) for of_node in _per_node(stored, "ranges")]
        point = stored["point"]
        if point:
            point = {name: float(value) for name, value in dict(point).items()}
    paths = None
    if stored.get("paths") is not None:
        paths = [_path(branches, n) for branches in _per_node(stored, "paths")]
    proof = stored.get("proof")
    if proof:
        proof = (int(proof[0]), int(proof[1]))
    return Checkpoint(
        presolve=dict(stored["presolve"]),
        variables=variables,
        constant=float(stored["constant"]),
        best=None if stored["best"] is None else _word(stored["best"], n, "01"),
        closed_bound=_bound(stored["closed_bound"]),
        nodes=[(_word(fixings, n, FIXINGS), _bound(bound)) for fixings, bound in stored["nodes"]],
        searched=int(stored["searched"]),
        ranges=ranges,
        point=point,
        paths=paths,
        is_ordered=bool(stored.get("is_ordered")),
        proof=proof,
    )


def _per_node(stored: dict[str, Any], key: str) -> list[Any]:
    """The list under the key, which must have an item for each open node."""
    items = stored[key]
    if len(items) != len(stored["nodes"]):
        raise ValueError
    return items


def _word(text: Any, n: int, letters: str) -> str:
    """The text, which must consist of n of these letters."""
    if not isinstance(text, str) or len(text) != n or text.strip(letters):
        raise ValueError
    return text


def _bound(value: Any) -> float | None:
    if value is not None and not math.isfinite(value):
        raise ValueError
    return value


def _ranges(stored: Any) -> dict[str, tuple[float | None, float | None]]:
    return {name: (_bound(low), _bound(high)) for name, (low, high) in dict(stored).items()}


def _path(stored: Any, n: int) -> list[int]:
    path = [int(branch) for branch in stored]
    if not all(0 <= branch < 2 * n for branch in path):
        raise ValueError
    return path
