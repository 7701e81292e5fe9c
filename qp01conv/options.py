"""The options of a reformulation, checked once for the command line, the API and the plugins."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

from qp01conv import inequalities
from qp01conv.errors import UsageError
from qp01conv.model import Model

METHODS = ("auto", "ndqcr", "qcr", "eigenvalue", "dominance", "kronecker", "linear", "none")
FAMILIES = inequalities.NAMES
SELECTIONS = ("multiplier", "largest")
BACK_ENDS = ("native", "scs", "clarabel", "mosek")
FORMS = ("factored", "expanded")
DEFAULT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Options:
    """None and "auto" leave a choice to us; anything else is obeyed."""

    method: str = "auto"
    families: Sequence[str] | None = None
    pairs: str | int = "auto"
    select: str = "multiplier"
    max_rows: int | None = None
    max_columns: int | None = None
    sdp: str = "native"
    tol: float | None = None
    time_limit: float = 60.0
    threads: int | None = None
    break_symmetry: bool = False
    form: str = "factored"
    reduce: bool = False

    @classmethod
    def from_keywords(cls, others: Sequence[str] = (), /, **options: Any) -> Self:
        """Check the names, and make the options. An error also lists `others`, the keywords that
        the caller handles itself."""
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                choices = ", ".join([*known, *others])
                raise UsageError(f"unknown option {name!r}; expected one of {choices}")
        return cls(**options)

    def __post_init__(self) -> None:
        _check_choice("method", self.method, METHODS)
        _check_choice("select", self.select, SELECTIONS)
        _check_choice("sdp", self.sdp, BACK_ENDS)
        _check_choice("form", self.form, FORMS)
        _check_count("max_rows", self.max_rows, least=0)
        _check_count("max_columns", self.max_columns, least=1)
        _check_count("threads", self.threads, least=1)
        if self.tol is not None and not (isinstance(self.tol, Real) and 0 < float(self.tol) < 1):
            raise UsageError(f"tol is {self.tol!r}; expected a number between 0 and 1")
        if not (isinstance(self.time_limit, Real) and float(self.time_limit) >= 0):
            raise UsageError(f"time_limit is {self.time_limit!r}; expected seconds, 0 or more")
        # The class is frozen, so the standard spellings go straight into its dictionary.
        vars(self).update(families=_families(self.families), pairs=_pairs(self.pairs))
        if self.chooses_inequalities and self.method not in ("auto", "ndqcr"):
            raise UsageError(f"families, pairs and select belong to ndqcr, not to {self.method}")
        if self.break_symmetry and self.method == "none":
            raise UsageError("method none changes nothing, so it cannot break symmetry")
        if self.reduce and self.method == "none":
            raise UsageError("method none changes nothing, so it cannot remove variables")

    @property
    def chooses_inequalities(self) -> bool:
        return self.families is not None or self.pairs != "auto" or self.select != "multiplier"

    @property
    def leaves_bounds_to_us(self) -> bool:
        """Whether the user has chosen no relaxation, so that the search may choose one itself."""
        return self.method == "auto" and self.sdp == "native" and not self.chooses_inequalities

    def rows_left_by(self, model: Model) -> float:
        """How many rows `max_rows` allows beyond the model's own.

        A row with two different finite sides counts twice, as an LP file writes it as two rows.
        """
        if self.max_rows is None:
            return math.inf
        widths = (model.row_upper - model.row_lower).tolist()
        num_ranges = sum(width != 0 and width < math.inf for width in widths)
        return self.max_rows - model.num_rows - num_ranges

    def pair_count(self, num_binaries: int) -> int | None:
        """How many pairs a count or a percentage allows; None for "auto" and "all"."""
        if isinstance(self.pairs, int):
            return self.pairs
        if self.pairs.endswith("%"):
            share = float(self.pairs.removesuffix("%")) / 100
            return round(share * math.comb(num_binaries, 2))
        return None


def _check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise UsageError(f"{name} is {value!r}; expected one of {', '.join(choices)}")


def _check_count(name: str, value: object, least: int) -> None:
    if value is None:
        return
    if not (isinstance(value, Integral) and int(value) >= least):
        raise UsageError(f"{name} is {value!r}; expected a whole number from {least} up")


def _families(given: Sequence[str] | None) -> tuple[str, ...] | None:
    """The chosen families in their standard order and spelling, from a list or from "a,b"."""
    if given is None:
        return None
    spelled = {family.lower(): family for family in FAMILIES}
    words = given.split(",") if isinstance(given, str) else given
    chosen = [spelled.get(str(word).strip().lower(), word) for word in words]
    for family in chosen:
        _check_choice("a family", family, FAMILIES)
    return tuple(family for family in FAMILIES if family in chosen)


def _pairs(given: str | int) -> str | int:
    text = str(given).strip().lower()
    if re.fullmatch(r"[0-9]+", text):
        return int(text)
    if text in ("auto", "all"):
        return text
    percentage = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)%", text)
    if percentage and float(percentage[1]) <= 100:
        return text
    raise UsageError(f"pairs is {given!r}; expected auto, all, a count or a percentage up to 100%")
