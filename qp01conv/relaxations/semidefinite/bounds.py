"""The semidefinite bound at a node of a search tree, started from its parent's multipliers.

A binary x has the *spin* 2x - 1, and spin 0 is the constant 1. The *moments* are the relaxed
products of all the spins, and a *pace* is a set of the engine's settings.

Fixing a variable sets its spin to plus or minus spin 0, so a node's relaxation is a smaller one
of the same kind. Spins are numbered as at the root. A node's `values` have one entry for each:
1 or -1 if it is fixed, as spin 0 is, and 0 if it is free.

A variable that is only linear gets a spin too, which is never fixed. Think of it as chosen at
random between the variable's two bounds, so that its mean gives the value. Every inequality on
spins then holds on average, and so do the rows, but not their products with that spin.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from qp01conv.analysis.slacks import finite_box
from qp01conv.core.gates import gates_of
from qp01conv.core.propagation import Box
from qp01conv.inequalities import FAMILIES, NAMES
from qp01conv.inequalities.family import Fixing
from qp01conv.inequalities.monomials import equal_monomials
from qp01conv.inequalities.pairs import zero_products
from qp01conv.inequalities.rows import ROWS
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import Offer, Relaxation, Relaxed, Stop
from qp01conv.relaxations.semidefinite.effort import Effort
from qp01conv.relaxations.semidefinite.lemma import SemidefiniteLemma
from qp01conv.relaxations.semidefinite.linear_part import LinearPart
from qp01conv.relaxations.semidefinite.listing import PointLister
from qp01conv.relaxations.semidefinite.root import (
    in_unit_box,
    proof_sides,
    with_cardinality_rows,
    with_only_binary_rows,
)
from qp01conv.relaxations.semidefinite.warm_start import WarmStart, fixing_between, inherited
from qp01conv.sdp import spins
from qp01conv.sdp.backend import Goal, Iterate
from qp01conv.sdp.certificate import Certificate
from qp01conv.sdp.cuts import Cuts, upper_places
from qp01conv.sdp.engine import (
    FOR_A_NODE,
    FOR_A_ROOT,
    FOR_A_ROOT_WITH_ROWS,
    FOR_A_STRAYING_NODE,
    Engine,
)
from qp01conv.sdp.relaxation import SemidefiniteProgram
from qp01conv.tolerances import ROUNDING

LARGEST = 1200  # variables; past this the root takes minutes, and a solver's LP gets further
_MOST_ENTRIES = 30_000_000  # of the rows as a dense matrix
_FEW_ROWS = 10  # with more, their products overlap and the root needs a more careful pace
_MOST_STEPS = 3000  # of the engine at one node; by then, branching gains more
# The values of t that `_child_bounds` tries, as shares of the largest weight. More values would
# find a better t, but each costs a product with the matrix of directions.
_SPHERE_WEIGHTS = np.geomspace(1e-5, 0.3, 12)
_DISTANCE_ERROR = 1e-7  # covers the rounding in a minimiser
_WORK_PER_STEP = 5e-5
_WORK_PER_ENTRY = 5e-8  # of the matrix, in each step
_WORK_PER_LEAF = 5e-4  # for the LP that is left when every binary is fixed


class SemidefiniteBounds(Relaxation):
    NAME = "semidefinite"
    GIVES_LEMMAS = True
    STARTS_FROM_PARENT = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        n = problem.binaries
        self._binaries = n
        self._integers = problem.integers
        self._linear_part: LinearPart | None = None
        model = problem.model
        binary_rows = model
        if not problem.is_binary:
            box = finite_box(model)
            assert box is not None
            self._box = np.r_[np.zeros(n), box[0][n:]], np.r_[np.ones(n), box[1][n:]]
            self._linear_part = LinearPart(problem, self._box)
            model = in_unit_box(model, self._box)
            binary_rows = with_only_binary_rows(model, n)
        model, knapsacks = with_cardinality_rows(model, binary_rows)

        root = spins.relaxation_of(model, FAMILIES)
        self._root = replace(root, linear_spins=model.num_variables - n)
        self._vanishing = Cuts.of(zero_products(binary_rows))
        if not problem.wants_proof:  # a proof has no lemma for these
            equal = equal_monomials(gates_of(problem.model), self._vanishing.keys)
            self._vanishing = self._vanishing.joined(equal)
        self._noise = ROUNDING * float(abs(root.cost).sum())  # the rounding in a node's cost
        self._proof_sides = proof_sides(model, knapsacks) if problem.wants_proof else None
        self._cost_size = 2 * float(abs(model.Q).sum() + abs(model.q).sum()) + 1e-5
        self._root_pace = FOR_A_ROOT_WITH_ROWS if model.num_rows > _FEW_ROWS else FOR_A_ROOT
        self._node_pace = FOR_A_NODE
        self._lowest_parent_bound = np.inf
        self._effort = Effort()
        self._lists_points = problem.wanted is not None and problem.is_binary

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model = problem.model
        n = model.num_variables
        if n > LARGEST or n * model.num_rows > _MOST_ENTRIES or not problem.others_are_linear:
            return None
        if problem.is_binary:
            return Offer("every variable is binary")
        if not problem.binaries or finite_box(model) is None:
            return None
        return Offer("only binaries are in products")

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        lower = box[0][: self._binaries]
        upper = box[1][: self._binaries]
        if self._linear_part and (lower == upper).all():
            self.work += _WORK_PER_LEAF
            return self._linear_part.bound(box)
        # lower + upper - 1 is -1 for a binary fixed at 0, 1 for one fixed at 1, and else 0.
        values = np.r_[1.0, lower + upper - 1, np.zeros(self._root.linear_spins)]
        found = self._bound_spins(values, state, target + self._noise, stop)
        return self._in_own_ranges(found) if self._linear_part else found

    def _in_own_ranges(self, found: Relaxed) -> Relaxed:
        """Take the linear variables back from the unit box, and rule out branching on them."""
        assert found.point is not None
        assert found.children is not None
        assert found.scores is not None
        lower, upper = self._box
        children = found.children[:, : self._integers]
        children[:, self._binaries :] = -np.inf  # no bound is known for these children
        scores = found.scores[: self._integers]
        scores[self._binaries :] = -1  # below every binary's score
        point = lower + (upper - lower) * found.point
        return replace(found, point=point, children=children, scores=scores)

    def _bound_spins(
        self, values: np.ndarray, start: WarmStart | None, target: float, stop: Stop
    ) -> Relaxed:
        """Bound the node with these `values`. With no `start`, it is solved as a root."""
        program, kept, rows = self._restricted(values)
        if program.face.radius_squared < 1e-9:
            return self._only_candidate(values, program.face.centre)
        engine, cuts = self._started_engine(program, values, rows, start)
        moments = partial(self._moments_of_binaries, engine, Fixing(values, rows))
        enough = self._effort.at_a_child(start.bound, target) if start else self._effort.at_a_root()
        work_before = self.work
        work_per_step = _WORK_PER_STEP + _WORK_PER_ENTRY * program.order**2

        def watch(bound: float, estimate: float) -> bool:
            self.work = work_before + engine.steps_taken * work_per_step
            so_far = Relaxed(bound - self._noise, moments=None if start else moments)
            latest_target = self.listener(so_far) + self._noise
            return enough(bound, estimate, min(target, latest_target))

        # The accuracy is 0, because `watch` decides when the bound is good enough.
        goal = Goal(
            accuracy=lambda _: 0, deadline=np.inf, watch=watch, interrupted=stop, steps=_MOST_STEPS
        )
        iterate = engine.solve(cuts, NAMES, goal)
        certificate = iterate.certificate
        if start and not stop() and self._has_diverged(start.bound, certificate.bound, target):
            return self._bound_more_carefully(values, start, target, stop)
        state = WarmStart(
            spins=kept,
            rows=rows,
            cuts=certificate.cuts,
            diagonal=certificate.diagonal,
            moments=iterate.moments.astype(np.float32),
            stiffness=engine.stiffness,
            bound=certificate.bound,
        )
        found = self._answer(values, program, rows, iterate)
        listing = (
            partial(self._list, values, program, iterate, stop) if self._lists_points else None
        )
        return replace(found, state=state, moments=moments, listing=listing)

    def _list(
        self,
        values: np.ndarray,
        program: SemidefiniteProgram,
        iterate: Iterate,
        stop: Stop,
        cutoff: float,
        offer: Callable[[np.ndarray], float],
        most_work: float,
    ) -> float | None:
        def offer_spins(free_spins: np.ndarray) -> float:
            all_spins = values[1:].copy()
            all_spins[all_spins == 0] = free_spins
            return offer((1 + all_spins) / 2) + self._noise

        lister = PointLister(program, iterate, cutoff + self._noise)
        bound = lister.run(offer_spins, most_work, stop)
        self.work += lister.work
        return None if bound is None else bound - self._noise

    def _only_candidate(self, values: np.ndarray, centre: np.ndarray) -> Relaxed:
        """The answer for a node whose equalities leave at most one 0-1 point, which is `centre`.

        It gives no bound. Instead it rules out the other value of each free variable.
        """
        free = np.flatnonzero(values[1:] == 0)
        point = (1 + values[1:]) / 2
        point[free] = centre > 0
        children = np.full((2, len(point)), -np.inf)
        if self._proof_sides is None:  # a proof has no lemma that could rule those values out
            other_values = 1 - point[free].astype(int)
            children[other_values, free] = np.inf
        return Relaxed(-np.inf, point, children, scores=point.copy())

    def _started_engine(
        self,
        program: SemidefiniteProgram,
        values: np.ndarray,
        rows: np.ndarray,
        start: WarmStart | None,
    ) -> tuple[Engine, Cuts]:
        """An engine and its first cuts, which take up the parent's solve if there is a `start`."""
        if start:
            engine = Engine(program, self._node_pace)
            warm = start.handed_down(values, rows)
            engine.resume(warm.cuts, warm.diagonal, warm.moments, warm.stiffness)
            return engine, warm.cuts
        fixing = fixing_between(values, np.arange(self._root.slacks.shape[0]), rows)
        cuts, _ = inherited(self._vanishing, fixing)
        # A few inequalities all go in at once. Where there are many, each waits until it is
        # violated.
        if len(rows) <= program.order:
            cuts = cuts.joined(ROWS.pack(np.arange(len(rows))))
        return Engine(program, self._root_pace), cuts

    def _moments_of_binaries(self, engine: Engine, fixing: Fixing) -> np.ndarray:
        """The engine's moments for spin 0 and all the binaries, whether fixed or free."""
        numbers = fixing.numbers[: 1 + self._binaries]
        signs = fixing.signs[: 1 + self._binaries]
        return engine.moments[np.ix_(numbers, numbers)] * np.outer(signs, signs)

    def _answer(
        self, values: np.ndarray, program: SemidefiniteProgram, rows: np.ndarray, iterate: Iterate
    ) -> Relaxed:
        """The point, bounds, scores and lemma that the end of a solve gives."""
        certificate = iterate.certificate
        n = len(values) - 1
        free = np.flatnonzero(values[1:] == 0)
        point = (1 + values[1:]) / 2
        point[free] = (1 + iterate.moments[0, 1:].clip(-1, 1)) / 2
        scores = np.zeros(n)
        scores[free] = _influence(iterate.moments)
        children = np.full((2, n), -np.inf)
        shifts = np.zeros((2, n))
        children[:, free], shifts[:, free] = _child_bounds(program, certificate)
        children -= self._noise
        bound = certificate.bound - self._noise
        if self._proof_sides is None:
            return Relaxed(bound, point, children, scores)

        sides, factors = self._proof_sides
        word = values[1:].astype(np.int8)
        lemma = SemidefiniteLemma(
            word, program, certificate, sides[rows], factors[rows], 3 * self._cost_size
        )
        bound -= lemma.margin
        # No target is as high as the cost's size, and a higher bound would only add rounding.
        children = children.clip(max=self._cost_size) - lemma.margin
        written = partial(lemma.written, bound, children, shifts)
        return Relaxed(bound, point, children, scores, lemma=written)

    def _has_diverged(self, parents_bound: float, bound: float, target: float) -> bool:
        """Whether the engine, at its usual pace for nodes, has ended below the parent's bound by
        more than the gap of the whole search."""
        self._lowest_parent_bound = min(self._lowest_parent_bound, parents_bound)
        widest_gap = target - self._lowest_parent_bound
        loss = parents_bound - bound
        return self._node_pace is FOR_A_NODE and widest_gap > 0 and loss > widest_gap

    def _bound_more_carefully(
        self, values: np.ndarray, start: WarmStart, target: float, stop: Stop
    ) -> Relaxed:
        """Solve the node again at a slower pace, which later nodes keep if it has helped."""
        self._node_pace = FOR_A_STRAYING_NODE
        found = self._bound_spins(values, start, target, stop)
        if found.bound < start.bound:
            self._node_pace = FOR_A_NODE
        return found

    def _restricted(self, values: np.ndarray) -> tuple[SemidefiniteProgram, np.ndarray, np.ndarray]:
        """The node's program, and the root's numbers of its spins and of its inequalities."""
        root = self._root
        kept = np.r_[0, np.flatnonzero(values == 0)]
        fixing = Fixing(values, np.zeros(0))  # the rows' new numbers are not needed here
        # This takes the node's spins to the root's.
        embedding = sp.csr_array((fixing.signs, (np.arange(len(values)), fixing.numbers)))
        slacks = root.slacks @ embedding
        constants = slacks[:, [0]].toarray()[:, 0]
        # Keep an inequality only if some values of the free spins make its slack negative.
        rows = np.flatnonzero(constants < abs(slacks[:, 1:]).sum(axis=1))
        program = SemidefiniteProgram(
            cost=embedding.T @ (embedding.T @ root.cost).T,
            equalities=root.equalities @ embedding,
            slacks=slacks[rows],
            quadratics=_restricted_quadratics(root.quadratics, fixing),
            families=FAMILIES,
            linear_spins=root.linear_spins,
        )
        return program, kept, rows


def _restricted_quadratics(quadratics: sp.csr_array, fixing: Fixing) -> sp.csr_array:
    """The flattened quadratic rows, with each fixed spin replaced by plus or minus spin 0."""
    terms = quadratics.tocoo()
    i, j = np.divmod(terms.col, len(fixing.values))
    places = upper_places(fixing.numbers[i], fixing.numbers[j], fixing.order)
    data = terms.data * fixing.signs[i] * fixing.signs[j]
    return sp.csr_array((data, (terms.row, places)), (terms.shape[0], fixing.order**2))


def _influence(moments: np.ndarray) -> np.ndarray:
    """For each spin, the sum of its squared covariances. Fixing a spin with a large sum goes far to
    decide the others."""
    covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
    return (covariance**2).sum(axis=1)


def _child_bounds(
    program: SemidefiniteProgram, certificate: Certificate
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds with each spin at -1 and at 1, and the shifts of the diagonal that show them.

    A child's bound is the certificate's, plus the least that its squares can be in the child.
    In the certificate's directions y, the squares are the sum of w (y + offset)^2. Every 0-1 point
    has |y|^2 = r^2, so any t (|y|^2 - r^2) may be added. The result is a convex quadratic, whose
    minimum rises by distance^2 / freedom when one spin is moved that far from the minimiser.
    Here w is a square's weight, r^2 is the face's `radius_squared`, and a spin's freedom is its
    diagonal entry in the inverse of the quadratic's matrix.
    """
    weights = certificate.weights
    offsets = certificate.forms[:, 0]
    directions = certificate.forms[:, 1:]
    added = (weights.max(initial=0) or 1.0) * _SPHERE_WEIGHTS[:, None]  # one t in each row
    curvatures = weights + added

    minimum = (weights * offsets**2 * added / curvatures).sum(axis=1, keepdims=True)
    minimum -= added * program.face.radius_squared
    minimiser = program.face.centre - (weights * offsets / curvatures) @ directions

    # From here on, the axes are the spin's value, t and the spin.
    freedom = (1 / curvatures) @ directions**2 + 1e-12 / curvatures.max()
    spin_values = np.array([-1, 1])[:, None, None]
    distances = (abs(spin_values - minimiser) - _DISTANCE_ERROR).clip(0)
    rises = minimum + distances**2 / freedom
    best_rises = rises.max(axis=1)
    shifts = -added[rises.argmax(axis=1), 0]
    # A child whose bound does not rise keeps the node's own bound, with a shift of 0.
    return certificate.bound + best_rises.clip(0), shifts * (best_rises > 0)
