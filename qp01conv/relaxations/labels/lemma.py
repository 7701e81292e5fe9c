"""A certificate as a step of a proof. docs/proofs.md has the format."""

from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.relaxations.contract import linear_lemma
from qp01conv.relaxations.labels.certificate import Certificate
from qp01conv.relaxations.labels.structure import Program


def lemma(
    program: Program,
    signs: np.ndarray,
    certificate: Certificate,
    binaries: np.ndarray,
    box: Box,
    children: np.ndarray,
    probes: np.ndarray,
) -> dict[str, Any]:
    """`binaries` are the model's for the program's variables from 1 up, as far as the slacks."""
    # A proof has the free binaries in the model's order.
    order = np.arange(program.order)
    order[1 : 1 + len(binaries)] = 1 + np.argsort(binaries)
    multipliers = certificate.multipliers
    codes = multipliers.triangles.codes
    used, numbers = np.unique(codes // 2, return_inverse=True)
    groups, regions = np.divmod(used, max(len(signs), 1))
    spins = signs[regions] * (program.group == groups[:, None])
    triangles = 2 * numbers.reshape(codes.shape) + codes % 2
    evidence = {
        "rows": program.rows.astype(np.uint32),
        "squares": multipliers.factor[order].astype(np.float32),  # exact, on their coarse grid
        "equations": multipliers.of_equations[order],
        "spins": [groups.astype(np.uint32), spins[:, order].astype(np.int8)],
        "triangles": [triangles.T.astype(np.uint32), multipliers.triangles.multipliers],
    }
    return linear_lemma("labels", box, certificate.bound, children, evidence, probes)
