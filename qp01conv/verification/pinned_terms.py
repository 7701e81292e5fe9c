"""The terms of a quadratic row's new form whose drift is only the last digits of the row's own.

A term's *gate* is a binary that must be 1 for it to be nonzero, or else the number 1. New terms are
excused only by old ones with the same gate, so that no term excuses anything where it vanishes.
"""

import numpy as np
import scipy.sparse as sp

from qp01conv import tolerances
from qp01conv.model import Model
from qp01conv.verification.arithmetic import sums
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region


def column_gates(converted: Model, added_rows: np.ndarray, region: Region) -> np.ndarray:
    """By column, a binary whose 0 holds the column at 0, as in L x <= p <= U x; or else -1."""
    gates = np.full(converted.num_variables, -1)
    pairs = added_rows[np.diff(converted.A.indptr)[added_rows] == 2]
    A = sp.csr_array(converted.A[pairs])
    A.sort_indices()
    x, p = A.indices.reshape(-1, 2).T
    weights = A.data[1::2]
    is_usable = (x < region.size) & (p >= region.size) & (weights != 0)
    is_usable[is_usable] = (region.binary & ~region.fixed)[x[is_usable]]
    is_capped = converted.row_upper[pairs] <= 0
    is_floored = converted.row_lower[pairs] >= 0
    never_positive = is_usable & np.where(weights > 0, is_capped, is_floored)
    never_negative = is_usable & np.where(weights > 0, is_floored, is_capped)
    ceilings = set(zip(p[never_positive], x[never_positive], strict=True))
    floors = set(zip(p[never_negative], x[never_negative], strict=True))
    for column, gate in sorted(ceilings | floors):
        has_ceiling = (column, gate) in ceilings or converted.upper[column] <= 0
        has_floor = (column, gate) in floors or converted.lower[column] >= 0
        if has_ceiling and has_floor:
            gates[column] = gate
    return gates


def excused_terms(
    old: Polynomials, new: Polynomials, drifts: np.ndarray, gates: np.ndarray, region: Region
) -> np.ndarray:
    """A mask of the new terms. `drifts` and `gates` are by column of the converted model."""
    is_candidate = (new.second == len(drifts)) & new.has_any(drifts > 0)
    terms = new[is_candidate]
    moves = abs(terms.value) * drifts[terms.first]

    old = old[old.has_any(region.drifts > 0) & old.has_only(region.fixed | region.binary)]
    gate_of = np.append(np.where(region.fixed, -1, np.arange(region.size)), -1)
    old_gates = np.maximum(gate_of[old.first], gate_of[old.second])
    digits = tolerances.ROUNDING * old.term_sizes(np.where(region.fixed, abs(region.lower), 1))

    keys = np.c_[np.r_[terms.owner, old.owner], np.r_[gates[terms.first], old_gates]]
    groups, group = np.unique(keys, axis=0, return_inverse=True)
    group = group.ravel()
    excess = sums(group, np.r_[moves, -digits], len(groups))
    is_excused = is_candidate.copy()
    is_excused[is_candidate] = excess[group[: len(terms)]] <= 0
    return is_excused
