"""Prove that the fixings and ordering rows of --break-symmetry keep an optimum.

The report's proof is a list of steps. Each must turn any point of the model as restricted so far
into one of the same value that also obeys the step.
"""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qp01conv import tolerances
from qp01conv.core.sparse import row_entries
from qp01conv.errors import CheckError
from qp01conv.formats.report import Report
from qp01conv.model import Model
from qp01conv.verification.automorphism import ExactModel, Restriction
from qp01conv.verification.exact_terms import rounded_up
from qp01conv.verification.polynomials import Polynomials
from qp01conv.verification.region import Region

Step = dict[str, Any]


class SymmetryError(CheckError):
    """The proof is malformed, has a false step, or does not cover what the report declares."""


class Loss(NamedTuple):
    """What the restrictions can cost, through symmetries that hold but for rounding."""

    error: float = 0.0
    excuses_last_digits: bool = False  # whether those of a wide variable's cost come on top
    passed: np.ndarray | float = 0.0  # by side and row, how far an optimum's image can pass a limit


def check_symmetry(
    original: Model,
    objective: Polynomials,
    restricted: Model,
    report: Report,
    tolerance: float = tolerances.FEASIBILITY,
) -> Loss:
    """Raises SymmetryError unless the report's proof gives all that `restricted` adds."""
    if not report.breaks_symmetry:
        return Loss()
    if not isinstance(report.symmetry_proof, list):
        raise SymmetryError("the report breaks symmetry, but has no list of steps that proves it")
    proof = _Proof(original, objective, tolerance)
    for number, step in enumerate(report.symmetry_proof, 1):
        try:
            proof.take(step)
        except CheckError as error:
            raise SymmetryError(f"step {number} of the symmetry proof fails: {error}") from None

    for name, value in report.symmetry_fixed.items():
        if proof.fixed.get(name) != value:
            raise SymmetryError(f"no step of the symmetry proof fixes {name} at {value}")
    proved = set(proof.ordered)
    for row in range(original.num_rows, restricted.num_rows):
        if _ordered_pair(restricted, row) not in proved:
            raise SymmetryError(
                f"no step of the symmetry proof gives row {restricted.row_names[row]}"
            )
    passed = proof.passed()[:, : original.num_rows]
    return Loss(rounded_up(proof.cost), proof.moves_rounded_costs, passed if passed.any() else 0.0)


def _ordered_pair(model: Model, row: int) -> tuple[int, int] | None:
    """(i, j) if the row says x_i >= x_j and no more."""
    columns, values = row_entries(model.A, row)
    if len(values) != 2 or values.sum() != 0:
        return None
    positive = int(columns[values.argmax()])
    negative = int(columns[values.argmin()])
    sides = model.row_lower[row], model.row_upper[row]
    if sides == (0, np.inf):
        return positive, negative
    if sides == (-np.inf, 0):
        return negative, positive
    return None


class _Proof:
    """What the steps so far have proved: the values in `fixed`, and x_i >= x_j for `ordered` pairs.

    `cost` is the most by which rounding in their symmetries can have moved the optimum.
    """

    def __init__(self, model: Model, objective: Polynomials, tolerance: float) -> None:
        self._model = model
        self._region = Region(model)
        self._exact = ExactModel(model, objective, self._region, tolerance)
        self._names = model.variable_names
        self._number = {name: i for i, name in enumerate(self._names)}
        self._lower, self._upper = self._exact.box.copy()
        self.fixed: dict[str, int] = {}
        self.ordered: list[tuple[int, int]] = []
        self.cost = Fraction(0)
        self.moves_rounded_costs = False

    def take(self, step: Any) -> None:
        """Check one step, and add its restriction to the model."""
        rules = {
            "complement": self._complement,
            "packing": self._packing,
            "forced": self._forced,
            "order": self._order,
        }
        rule = _field(step, "rule", str)
        if rule not in rules:
            raise CheckError(f"its rule is {rule!r}, and not one of {', '.join(rules)}")
        rules[rule](step)

    def passed(self) -> np.ndarray:
        """By side and row, how far the maps so far can take a point past the row's limit."""
        exact = self._exact
        amounts = np.zeros((2, len(exact.limits)))
        for row, limits in enumerate(exact.limits):
            for side, (own, reached) in enumerate(zip(limits.own, limits.reached, strict=True)):
                if reached > own:
                    amounts[side, row] = rounded_up(Fraction(reached - own, exact.rows.denominator))
        return amounts

    def _complement(self, step: Step) -> None:
        """If x -> 1 - x changes nothing in a connected part, one variable there may be fixed."""
        variables, values = self._fixings(step)
        model = self._restriction()
        part = model.parts()
        if len(np.unique(part[variables])) < len(variables):
            raise CheckError("it fixes two variables of one connected part")
        try:
            self.cost += model.check_complement(np.flatnonzero(np.isin(part, part[variables])))
        except CheckError as error:
            raise CheckError(f"x -> 1 - x is no symmetry: {error}") from None
        self._fix(variables, values)

    def _packing(self, step: Step) -> None:
        """If a union of orbits holds at most one 1, that 1 can move anywhere in its own orbit."""
        variables, values = self._fixings(step)
        model = self._restriction()
        orbit = self._orbits(step, model)
        members = self._at_most_one(_field(step, "row", str), model)
        if np.isin(orbit[~members], orbit[members]).any():
            raise CheckError("a generator moves a variable out of the row")
        kept = members.copy()
        kept[variables] = False
        can_move = members[variables] & np.isin(orbit[variables], orbit[kept])
        is_zero_already = self._upper[variables] == 0
        unproved = variables[(values != 0) | ~(can_move | is_zero_already)]
        if len(unproved):
            i = unproved[0]
            raise CheckError(f"a 1 cannot move from {self._names[i]} to a variable that stays free")
        self._fix(variables, values)

    def _forced(self, step: Step) -> None:
        """If some variable of an orbit must take a value, any one of them may."""
        variables, values = self._fixings(step)
        if len(variables) != 1:
            raise CheckError("it must fix one variable")
        model = self._restriction()
        orbit = self._orbits(step, model)
        leader = variables[0]
        value = values[0]
        # Some row must be broken if the whole orbit takes the other value.
        members = np.flatnonzero(orbit == orbit[leader])
        if self._lower[leader] < self._upper[leader] and not model.breaks_a_row(members, 1 - value):
            raise CheckError(f"no row forces a {value} in the orbit of {self._names[leader]}")
        self._fix(variables, values)

    def _order(self, step: Step) -> None:
        """The largest value in an orbit can move to any one of its variables."""
        leader = self._variable(_field(step, "leader", str))
        orbit = self._orbits(step, self._restriction())
        followers = [self._variable(name) for name in _field(step, "followers", list)]
        for follower in followers:
            if orbit[follower] != orbit[leader] or follower == leader:
                raise CheckError(
                    f"no generator leads from {self._names[leader]} to {self._names[follower]}"
                )
            self.ordered.append((leader, follower))
        self._exact.order(leader, followers)

    def _orbits(self, step: Step, model: Restriction) -> np.ndarray:
        """Check the step's generators, and return the number of each variable's orbit."""
        n = len(self._names)
        sources = []
        targets = []
        change = Fraction(0)
        for number, generator in enumerate(_field(step, "generators", list), 1):
            if not isinstance(generator, dict):
                raise CheckError(f"generator {number} does not map names to names")
            moved = [self._variable(name) for name in generator]
            images = [self._variable(name) for name in generator.values()]
            if sorted(moved) != sorted(images):
                raise CheckError(f"generator {number} is not a permutation")
            image = np.arange(n)
            image[moved] = images
            try:
                change = max(change, model.check_permutation(image))
            except CheckError as error:
                raise CheckError(f"generator {number} is no symmetry: {error}") from None
            self.moves_rounded_costs |= bool(self._exact.has_rounded_cost[moved].any())
            sources += moved
            targets += images
        try:
            model.settle()
        except CheckError as error:
            raise CheckError(f"a product of its generators is no symmetry: {error}") from None
        links = sp.coo_array((np.ones(len(sources)), (sources, targets)), (n, n))
        _, orbit = connected_components(links, directed=False)
        # A value reaches any place in its orbit in fewer moves than the orbit has variables.
        self.cost += change * int(np.bincount(orbit).max() - 1)
        return orbit

    def _at_most_one(self, name: str, model: Restriction) -> np.ndarray:
        """A mask of the row's free variables. They must be binaries, with at most one of them 1."""
        if name not in self._model.row_names:
            raise CheckError(f"the original has no row {name!r}")
        members = model.packed(self._model.row_names.index(name))
        if members is None:
            raise CheckError(f"row {name} does not limit its variables to a single 1")
        return np.isin(np.arange(len(self._names)), members)

    def _restriction(self) -> Restriction:
        return Restriction(self._exact, self._lower, self._upper)

    def _variable(self, name: Any) -> int:
        if not isinstance(name, str) or name not in self._number:
            raise CheckError(f"the original has no variable {name!r}")
        return self._number[name]

    def _fixings(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        fixed = _field(step, "fixed", dict)
        variables = [self._variable(name) for name in fixed]
        for i, value in zip(variables, fixed.values(), strict=True):
            if not self._region.binary[i] or value not in self._ends(i):
                raise CheckError(f"{self._names[i]} is not a binary that can be {value!r}")
        return np.array(variables, dtype=int), np.array([*fixed.values()], dtype=int)

    def _ends(self, binary: int) -> tuple[int, int]:
        return int(self._lower[binary]), int(self._upper[binary])

    def _fix(self, variables: np.ndarray, values: np.ndarray) -> None:
        self._lower[variables] = values
        self._upper[variables] = values
        self.fixed |= {self._names[i]: int(v) for i, v in zip(variables, values, strict=True)}


def _field(step: Any, key: str, kind: type) -> Any:
    if not isinstance(step, dict) or not isinstance(step.get(key), kind):
        raise CheckError(f"its {key!r} is missing or malformed")
    return step[key]
