"""A proof: a heading, and then records, each compressed by itself. docs/proofs.md has the format.

Every later release must still read it.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from qp01conv.errors import ReadError
from qp01conv.model import Model

VERSION = 1
_NAME = b"qp01conv proof "
HEADING = _NAME + b"%d\n" % VERSION
LARGEST_RECORD = 2**28  # bytes, compressed or not
_LENGTH = struct.Struct("<I")
_TYPES = ("i1", "u1", "u2", "u4", "i4", "i8", "f4", "f8")


def frame(record: dict[str, Any]) -> bytes:
    """JSON, in which each array stands as its type and shape, and then the arrays' bytes."""
    arrays = []

    def placeholder(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        kind = value.dtype.str[1:]
        # With the bytes of like weight together, they compress far better.
        planes = np.ascontiguousarray(value, f"<{kind}").reshape(-1, 1).view(np.uint8).T
        arrays.append(planes.tobytes())
        return {"array": kind, "shape": value.shape}

    text = json.dumps(record, default=placeholder, separators=(",", ":")).encode()
    packed = zlib.compress(b"".join([_LENGTH.pack(len(text)), text, *arrays]), 1)
    return _LENGTH.pack(len(packed)) + packed


def frames(stream: IO[bytes], name: str) -> Iterator[bytes]:
    """Each record, still compressed."""
    heading = stream.readline(len(HEADING) + 8)
    if heading != HEADING:
        if heading.startswith(_NAME) and (version := heading[len(_NAME) :].strip()).isdigit():
            raise ReadError(
                f"{name}: the proof has version {int(version)} and this release reads up to "
                f"version {VERSION}; upgrade qp01conv"
            )
        raise ReadError(f"{name}: not a proof from solve --proof")
    number = 0
    while start := stream.read(_LENGTH.size):
        number, length = number + 1, int.from_bytes(start, "little")
        if length > LARGEST_RECORD:
            raise ReadError(f"{name}, record {number}: it is larger than any record may be")
        if len(start) < _LENGTH.size or len(packed := stream.read(length)) < length:
            raise ReadError(f"{name}, record {number}: the file is cut off")
        yield packed


def unpacked(packed: bytes) -> dict[str, Any]:
    """Raises ValueError, or another error of a wrong type, if it is damaged."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(packed, LARGEST_RECORD)
    except zlib.error:
        raise ValueError("its checksum or its compression is wrong") from None
    if not inflater.eof:
        raise ValueError("it is incomplete, or larger than any record may be")
    place = end = _LENGTH.size + int.from_bytes(data[: _LENGTH.size], "little")

    def with_array(entry: dict[str, Any]) -> Any:
        nonlocal place
        if entry.keys() != {"array", "shape"} or not isinstance(entry["shape"], list):
            return entry
        if entry["array"] not in _TYPES or min(entry["shape"], default=0) < 0:
            raise ValueError("an array has no known type or shape")
        kind, count = np.dtype(f"<{entry['array']}"), math.prod(entry["shape"])
        planes = np.frombuffer(data, np.uint8, count * kind.itemsize, place)
        place += len(planes)
        return planes.reshape(kind.itemsize, -1).T.copy().view(kind).reshape(entry["shape"])

    return dict(json.loads(data[_LENGTH.size : end], object_hook=with_array))


def word(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A box on binaries, as spins: -1 for one at 0, 1 for one at 1, and 0 for a free one."""
    return (lower + upper - 1).astype(np.int8)


def model_record(model: Model) -> dict[str, Any]:
    """For one with linear rows and no conditions."""
    vectors = ("q", "row_lower", "row_upper", "lower", "upper")
    return {
        **{name: getattr(model, name) for name in ("sense", "constant", *vectors)},
        **{name: _matrix_record(getattr(model, name)) for name in ("Q", "A")},
        "integer": model.integer.astype(np.uint8),
        "variable_names": model.variable_names,
        "row_names": model.row_names,
    }


def _matrix_record(matrix: sp.csr_array) -> list[np.ndarray]:
    terms = matrix.tocoo()
    return [terms.row.astype(np.uint32), terms.col.astype(np.uint32), terms.data]


def model_from(record: dict[str, Any]) -> Model:
    n, m = len(record["variable_names"]), len(record["row_names"])
    plain = ("sense", "constant", "q", "row_lower", "row_upper", "lower", "upper", "integer")
    given = {name: record[name] for name in (*plain, "variable_names", "row_names")}
    for name, shape in (("Q", (n, n)), ("A", (m, n))):
        rows, columns, values = record[name]
        given[name] = sp.coo_array((values, (rows.astype(int), columns.astype(int))), shape)
    return Model(**given)
