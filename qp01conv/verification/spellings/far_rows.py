"""Let no claim in a proof round the terms of a wide integer.

A claim's own check charges the rounding in an inexact row only for integers up to WIDE. Beyond
that, it could cut off a point or give a defined integer another value.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from qp01conv.errors import CheckError
from qp01conv.model import Model
from qp01conv.verification.arithmetic import WIDE
from qp01conv.verification.limits import typed_sides
from qp01conv.verification.spellings.claim import Claim
from qp01conv.verification.spellings.exact_forms import Form, Symbols, combined, difference

_NEAR = 2.0**-40  # a row whose ratios are within this share of another's may pass for a multiple


def check_far_rows(symbols: Symbols, claim: Claim, after: Model) -> None:
    """The `symbols` are turned to the claim's model, and `after` has its new rows."""
    model = claim.model
    candidates = np.flatnonzero(model.integer & (claim.reach >= WIDE))
    wide = {s for i in candidates if symbols.extent(s := symbols.present[i]) > WIDE}
    if not wide:
        return
    changes = _joins if claim.kind == "parallel_rows" else _substitutions
    for row, change in changes(symbols, claim, after):
        if not all(map(wide.isdisjoint, change)):
            name = model.row_names[row]
            raise CheckError(f"presolve rounds row {name}, in which an integer can pass a million")


def _substitutions(symbols: Symbols, claim: Claim, _: Model) -> Iterator[tuple[int, Form]]:
    """What the claim changes in each inexact row that is on integers, or that defines one."""
    limits = claim.limits
    is_defining = np.zeros(claim.model.num_rows, dtype=bool)
    is_defining[claim.defining] = claim.model.integer[claim.variables[: len(claim.defining)]]
    rows = np.flatnonzero((limits.discrete & claim.is_rewritten | is_defining) & ~limits.exact)
    old = symbols.forms(claim.old(rows))
    new = symbols.forms(claim.rows[np.isin(claim.rows.owner, rows)])
    forms = symbols.forms(claim.values)
    values = {symbols.present[y]: forms[y] for y in claim.variables.tolist()}
    for row in rows.tolist():
        # The new form of a defining row stands for whole bounds, which are charged in full.
        yield (
            row,
            difference(symbols.put_in(old[row], values), {} if is_defining[row] else new[row]),
        )


def _joins(symbols: Symbols, claim: Claim, after: Model) -> Iterator[tuple[int, Form]]:
    """How each row on integers that gains a side differs from those that could have given it."""
    has_new_side = (np.isinf(typed_sides(claim.model)) & np.isfinite(typed_sides(after))).any(
        axis=0
    )
    limits = claim.limits
    forms = symbols.forms(claim.in_cents(claim.old(np.flatnonzero(limits.discrete))))
    alike = defaultdict(list)
    for row, form in forms.items():
        alike[frozenset(form)].append(row)
    for row in np.flatnonzero(has_new_side & limits.discrete).tolist():
        form = forms[row]
        for other in alike[frozenset(form)]:
            if limits.exact[row] and limits.exact[other]:  # their steps are compared exactly
                continue
            lead = min(form, key=lambda monomial: symbols.size({monomial: Fraction(1)}))
            rest = combined([(1, form), (-form[lead] / forms[other][lead], forms[other])])
            if all(abs(a) <= _NEAR * abs(form[monomial]) for monomial, a in rest.items()):
                yield row, rest
