"""The native engine: ADMM, in Douglas-Rachford form, between the cone and the cuts.

The face is the subspace that the model's equations allow. One step from the state M, with the
penalty rho and the step length alpha:

    Y = the projection of M onto the semidefinite matrices on the face, whose trace is that of
        the fixed diagonal
    W = the projection of 2Y - M - C / rho onto that diagonal and the cuts
    M = M + alpha * (W - Y)

Y is the moment matrix S, which stands for all products of spins, with its first row scaled.
C is the cost matrix. The duals of the second projection, times rho, are the multipliers.
The second projection is inexact: it makes a few *sweeps*, each of which visits the cuts in turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qp01conv.sdp._loops import Polyhedron, approach
from qp01conv.sdp.backend import Goal, Iterate
from qp01conv.sdp.certificate import Certificate, certify, remainder
from qp01conv.sdp.convergence import Convergence
from qp01conv.sdp.cuts import NO_KEYS, Cuts, Wanted
from qp01conv.sdp.drift import Drift
from qp01conv.sdp.relaxation import SemidefiniteProgram
from qp01conv.sdp.spectral import SpectralProjection

_OVER_RELAXATION = 1.7  # longer steps are faster, and at 2 they no longer converge
_FIRST_PENALTY = 0.5  # divided by the matrix's dimension, for a cost of norm 1
# The limits on the penalty times the matrix's dimension. Outside them, either the primal matrix or
# the multipliers stand still.
_PENALTY_RANGE = (0.02, 30.0)
_AVERAGED_STEPS = 8  # the iterates spiral, and their mean certifies better than the last one
# The iterates drift when they move steadily one way. Over fewer steps, only their spiral shows.
_DRIFT_STEPS = 10
# A jump along a drift is tried at steps 5, 15, 25 and so on. That keeps it apart from the
# certificates, which come at multiples of ten.
_DRIFT_OFFSET = 5
_LARGE_ORDER = 200  # from this dimension on, certificates cost enough to be spaced out
_LONG_ROUND = 40  # the steps between those certificates, once the first rounds are over
_LEAST_VIOLATION = 1e-4  # a cut that is violated less gains less than single precision loses
_NEW_CUT_WEIGHT = 10  # turns the violation of cuts that have no multiplier yet into a likely gain
# The cuts are *crowded* if they have more than so many nonzeros for each entry of the matrix. A
# tree search then makes only one sweep in a step.
_CROWDED = 4
_CIRCLING_STEPS = 3000  # a solve that takes more steps is going in circles, and needs more sweeps
_MOST_STEPS = 20_000  # ends a solve whose progress is too slow for the test of convergence


@dataclass(frozen=True)
class Pace:
    """The settings that trade the cost of a step against its accuracy."""

    sweeps: int  # passes over the cuts in each step; with 1, many overlapping cuts never settle
    balance: float  # scales the penalty; a lower value favours the multipliers over the matrix Y
    longest_wait: int  # the most steps between changes of the penalty, which upset the iterates
    idle_slack: float  # a cut is dropped if its dual is zero and its slack is at least this
    steps: int = 20  # in each round; a round ends with a certificate and a search for new cuts
    # The limit on a family's new cuts in a round, for each variable. More cuts save rounds, but
    # make each step dearer.
    new_cuts: int = 10
    # After each eigendecomposition, so many steps use a first-order expansion of the projection
    # instead. Such steps are cheaper, but too many of them may diverge.
    linearised_steps: int = 4
    jumps: bool = True  # whether to skip ahead when the iterates move steadily one way
    # While the leading eigenvectors number at most this share of the dimension, the projection only
    # updates those, which is cheaper than a full eigendecomposition.
    low_rank: float = 0.15
    # Single precision ends at this residual, relative to the state's norm.
    least_in_single: float = 2e-5


# The quick pace gains most in a set number of steps. The steady pace is for meeting a tolerance.
_QUICK = Pace(sweeps=1, balance=0.9, longest_wait=30, idle_slack=0)
_STEADY = Pace(sweeps=4, balance=0.5, longest_wait=210, idle_slack=0.01)
# Updating only the leading eigenvectors is too inexact to close the last of a gap, so a tree search
# changes to full eigendecompositions sooner.
FOR_A_ROOT = replace(_QUICK, low_rank=0.06, least_in_single=6e-6)
# Many rows and their products overlap, and need a more exact projection.
FOR_A_ROOT_WITH_ROWS = replace(FOR_A_ROOT, sweeps=2, balance=0.8, linearised_steps=5)
# A warm start has not far to go, and a jump would throw it off.
FOR_A_NODE = replace(
    FOR_A_ROOT, balance=0.55, steps=30, new_cuts=5, linearised_steps=9, jumps=False
)
# Where most products are forced to zero, the linearised steps of FOR_A_NODE can diverge.
FOR_A_STRAYING_NODE = replace(FOR_A_NODE, linearised_steps=2)


class Engine:
    """Solves one program. It keeps its state between solves, so that each starts warm."""

    _cuts: Polyhedron
    _duals: np.ndarray  # of the cuts, in the last projection
    _mean: Cuts  # the same cuts, with the running mean of their multipliers

    def __init__(self, relaxation: SemidefiniteProgram, pace: Pace | None = None) -> None:
        """With no `pace`, each solve gets the one that suits its goal."""
        self._relaxation = relaxation
        self._search_pace = pace  # None unless the engine serves a tree search
        self._pace = pace or _QUICK
        order = relaxation.order
        # McCormick's cuts share the first row's entries. Scaled up, that row leaves them nearly
        # orthogonal.
        self._weight = max(1.0, 0.85 * order**0.5)
        self._scaling = np.r_[self._weight, np.ones(order - 1)]
        self._cone = SpectralProjection(
            relaxation.face, self._weight, self._pace.linearised_steps, self._pace.low_rank
        )

        # What is constant on the face, or on the diagonal, is taken out of the cost.
        cost = self._unscaled(relaxation.cost)
        normals = self._cone.normals
        cost[np.diag_indices(order)] = 0
        cost -= normals @ (normals.T @ cost)
        cost -= (cost @ normals) @ normals.T
        self._cost_diagonal = (np.diag(cost) + np.diag(relaxation.cost))[1:]
        cost[np.diag_indices(order)] = 0
        self._norm = float(np.linalg.norm(cost)) or 1.0
        self._exact_cost = cost / self._norm
        self._cost = self._exact_cost.astype(np.float32)

        centre = np.r_[self._weight, relaxation.face.centre]
        self._state = np.outer(centre, centre).astype(np.float32)
        self._state[np.diag_indices(order)] = self._scaling**2
        self._primal = self._state.copy()
        self._penalty = _FIRST_PENALTY / order
        self._at_last_balance: tuple[np.ndarray, np.ndarray] | None = None  # primal and dual
        self._drift = Drift()
        self.steps_taken = 0
        self._next_balance = _QUICK.steps
        self._mean_diagonal = np.zeros(order)
        self._use(Cuts.of(NO_KEYS))

    @property
    def stiffness(self) -> float:
        """The penalty in the objective's units, which carries over to a similar relaxation."""
        return self._penalty * self._norm

    @property
    def moments(self) -> np.ndarray:
        return self._unscaled(self._primal)

    def resume(
        self, cuts: Cuts, diagonal: np.ndarray, moments: np.ndarray, stiffness: float
    ) -> None:
        """Start from these moments and multipliers. If they are optimal, the state that this sets
        is a fixed point of the steps."""
        entries = self._relaxation.cut_entries(cuts)
        diagonal = diagonal - self._cost_diagonal
        rest = remainder(self._relaxation, entries, cuts.multipliers, diagonal)
        dual = self._norm * self._cost + self._unscaled(rest - self._relaxation.cost)
        primal = moments * np.outer(self._scaling, self._scaling)
        # The corner has no multiplier given, so choose it to make dual and primal orthogonal.
        dual[0, 0] -= np.vdot(dual, primal) / primal[0, 0]
        self._penalty = stiffness / self._norm
        self._state[...] = primal - dual / stiffness

    def solve(self, cuts: Cuts, families: Sequence[str], goal: Goal) -> Iterate:
        """Work in rounds: some steps, a certificate, and then the separation of new cuts."""
        self._use(cuts)
        if self._search_pace is None:
            self._pace = _QUICK if goal.steps else _STEADY
        most_steps = goal.steps or _MOST_STEPS
        convergence = Convergence()
        best: Certificate | None = None
        taken = 0
        while True:
            for _ in range(self._round_length(taken)):
                if goal.out_of_time:
                    break
                self._step()
                taken += 1
            if goal.is_abandoned():
                best = best or Certificate.of_nothing(self._relaxation.order)
                return Iterate(best, self.moments, converged=False)
            diagonal = self._cost_diagonal + self._norm * self._mean_diagonal[1:]
            latest = self._certificate(diagonal)
            if best is None or latest.bound > best.bound:
                best = latest
            moments = self.moments
            slacks = self._cuts.slacks(self._primal)
            estimate = self._lagrangian(moments, slacks, diagonal)
            enough = goal.watch(best.bound, estimate)
            if enough or goal.out_of_time or taken >= most_steps:
                return Iterate(best, moments, converged=enough)

            limit = self._pace.new_cuts * len(moments)
            wanted = Wanted(families, self._mean.keys, _LEAST_VIOLATION, limit)
            keys, distances = self._relaxation.violated(moments, wanted)
            # The violated cuts will raise the relaxation's value, so add their likely gain.
            estimate += _NEW_CUT_WEIGHT * self.stiffness * float(distances @ distances)
            if convergence.reached(latest.bound, estimate, goal.accuracy(best.bound)):
                return Iterate(best, moments, converged=True)
            self._raise_precision_if_needed()
            # With no families to separate, a dropped cut might never come back, so all stay.
            self._renew_cuts(keys, slacks if families else None)

    def _round_length(self, taken: int) -> int:
        """The steps in the next round. A certificate needs a full eigendecomposition, which for a
        large matrix costs as much as many steps, so rounds get longer after the first eight."""
        steps = self._pace.steps
        if taken >= 8 * steps and self._relaxation.order >= _LARGE_ORDER:
            return max(steps, _LONG_ROUND)
        return steps

    def _certificate(self, diagonal: np.ndarray) -> Certificate:
        multipliers = self._mean.multipliers
        if self._search_pace:
            # Single-precision multipliers take half the room in a proof, and are exact enough for a
            # search.
            multipliers = multipliers.astype(np.float32)
        cuts = Cuts(self._mean.keys, multipliers.astype(float))
        return certify(self._relaxation, cuts, diagonal, self._entries)

    def _lagrangian(self, moments: np.ndarray, slacks: np.ndarray, diagonal: np.ndarray) -> float:
        """An estimate of the relaxation's value. Its error is the product of the primal and the
        dual error, so it is far closer than the objective at `moments`."""
        return float(
            np.vdot(self._relaxation.cost, moments)
            - self._mean.multipliers @ slacks
            - diagonal @ (np.diag(moments)[1:] - 1)
        )

    def _step(self) -> None:
        state = self._state
        primal = self._cone.project(state)
        self._primal = primal
        self.steps_taken += 1
        if self.steps_taken >= self._next_balance:
            self._balance()
        # A high penalty means that the multipliers have far to go; with a low one, jumps do harm.
        may_jump = self._pace.jumps and self._penalty * len(state) > 1
        if may_jump and self.steps_taken % _DRIFT_STEPS == _DRIFT_OFFSET:
            jump = self._drift.jump(primal, self._penalty * (primal - state), self._penalty)
            if jump is not None:
                state += jump
                self._cone.forget()
                return

        diagonal_duals = np.empty(len(state))
        self._cuts.step(
            state,
            primal,
            self._cost,
            self._penalty,
            _OVER_RELAXATION,
            self._sweeps(),
            self._duals,
            diagonal_duals,
        )

        # The running means forget faster at first. A cut's dual is doubled, because the cut is
        # written on the upper triangle, where each entry stands for two of the matrix.
        share = 1 / min(_AVERAGED_STEPS, 1 + self.steps_taken / 10)
        approach(self._mean.multipliers, self._duals, 2 * self._penalty * self._norm, share)
        approach(self._mean_diagonal, diagonal_duals, self._penalty, share)

    def _sweeps(self) -> int:
        if self._pace is _STEADY:
            # A solve that goes in circles gets twice the sweeps, and later three times.
            return _STEADY.sweeps * (1 + min(2, self.steps_taken // _CIRCLING_STEPS))
        if self._search_pace and self._is_crowded:
            return 1
        return self._pace.sweeps

    def _balance(self) -> None:
        """Move the penalty towards the ratio of dual to primal progress, ever more rarely."""
        wait = min(10 + self.steps_taken // 4, self._pace.longest_wait)
        self._next_balance = self.steps_taken + wait
        dual = self._penalty * (self._primal - self._state)
        if self._at_last_balance is not None:
            last_primal, last_dual = self._at_last_balance
            primal_move = float(np.linalg.norm(self._primal - last_primal))
            dual_move = float(np.linalg.norm(dual - last_dual))
            ratio = self._pace.balance * dual_move / (self._penalty * primal_move + 1e-30)
            penalty = self._penalty * min(2, max(0.5, ratio**0.5))  # at most doubled or halved
            order = len(dual)
            penalty = float(np.clip(penalty * order, *_PENALTY_RANGE)) / order
            self._state[...] = self._primal - dual / penalty
            self._duals *= self._penalty / penalty
            self._penalty = penalty
            self._cone.forget()
            self._cuts.forget()
        self._at_last_balance = self._primal, dual

    def _raise_precision_if_needed(self) -> None:
        """Change to double precision once the residual nears the rounding of single precision."""
        least_residual = self._pace.least_in_single * float(np.linalg.norm(self._state))
        if self._cuts.residual(self._primal) < least_residual:
            self._state = self._state.astype(float, copy=False)
            self._cost = self._exact_cost
            self._cone.forget()
            self._cuts.forget()

    def _renew_cuts(self, keys: np.ndarray, slacks: np.ndarray | None) -> None:
        """Add the cuts of these keys. If `slacks` are given, drop the idle cuts: those that have a
        zero dual and enough slack."""
        keep = np.ones(len(self._duals), dtype=bool)
        if slacks is not None:
            # A vanishing cut is zero at every feasible point. As an equation, it always stays.
            keep = (self._duals != 0) | (slacks < self._pace.idle_slack) | self._mean.vanishing
        # With nothing to add, the cuts are rebuilt only if more than a tenth of them would go.
        if len(keys) or keep.sum() < 0.9 * len(keep):
            duals = Cuts(self._mean.keys, self._duals)[keep].joined(keys).multipliers
            self._use(self._mean[keep].joined(keys))
            self._duals = duals

    def _use(self, cuts: Cuts) -> None:
        """Make these the working cuts, and start their duals from their multipliers."""
        self._mean = Cuts(cuts.keys, cuts.multipliers.copy())
        self._duals = cuts.multipliers / (2 * self._penalty * self._norm)  # `_step` explains the 2
        self._entries = self._relaxation.cut_entries(cuts)
        self._is_crowded = len(self._entries[0]) > _CROWDED * self._relaxation.order**2
        self._cuts = Polyhedron(
            *self._entries, len(cuts), cuts.vanishing.sum(), self._relaxation.order, self._weight
        )

    def _unscaled(self, matrix: np.ndarray) -> np.ndarray:
        """Undo the first row's weight. This takes Y to S, and a cost on S to a cost on Y."""
        result = matrix.astype(float, order="C")
        result[0] /= self._weight
        result[:, 0] /= self._weight
        return result
