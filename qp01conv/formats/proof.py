"""Writing a proof: a heading, and then records, each compressed by itself.

docs/proofs.md has the format. The kernel in verification/ reads it, with code of its own.
"""

import json
import struct
import zlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.model import Model

HEADING = b"qp01conv proof 2\n"
_LENGTH = struct.Struct("<I")


def frame(record: dict[str, Any]) -> bytes:
    """The bytes of one record: its compressed length, and then its compressed content.

    The content is the length of a JSON text, that text, and the bytes of the arrays. In the text,
    each array stands as its type and shape.
    """
    arrays = []

    def placeholder(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        kind = value.dtype.str[1:]
        # Store every number's first byte, then every second byte, and so on. That compresses far
        # better.
        planes = np.ascontiguousarray(value, f"<{kind}").reshape(-1, 1).view(np.uint8).T
        arrays.append(planes.tobytes())
        return {"array": kind, "shape": value.shape}

    text = json.dumps(record, default=placeholder, separators=(",", ":")).encode()
    packed = zlib.compress(b"".join([_LENGTH.pack(len(text)), text, *arrays]), 1)
    return _LENGTH.pack(len(packed)) + packed


def word(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The bounds of binaries as one array: -1 for fixed at 0, 1 for fixed at 1, and 0 for free."""
    return (lower + upper - 1).astype(np.int8)


def model_record(model: Model) -> dict[str, Any]:
    """The model as a record of a proof. It must have only linear rows, and no conditions."""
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
        given[name] = sp.coo_array((values, (rows, columns)), shape)
    return Model(**given)
