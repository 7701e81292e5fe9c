"""Raise one node's bound, until it reaches its target or branching is the quicker way."""

from collections.abc import Iterator

import numpy as np

from qp01conv.relaxations.contract import Stop
from qp01conv.relaxations.labels.certificate import Certificate, Multipliers, estimate
from qp01conv.relaxations.labels.engine import Engine
from qp01conv.relaxations.labels.state import State
from qp01conv.relaxations.labels.structure import Program

_ROUND = 10  # steps between two estimates of the bound
_FIRST_RESCALING = 20  # steps; the next comes after twice as many
_LEAST_STEPS = 40
# At 2 the method is Peaceman-Rachford, which is quickest but may swing. Whenever the bound falls,
# the relaxation moves towards 1, which is Douglas-Rachford.
_RELAXATION = 1.7
_DAMPING = 0.5
# A node may take about as many more steps as its children would need, which is this many for each.
_STEPS_PER_CHILD = 15
_LEAST_PATIENCE = 300  # since fewer children are harder ones
_SMALL_ORDER = 150  # up to here, Gilmore and Lawler's bound often closes a node with no step
_WORK_PER_STEP = 3e-4
_WORK_PER_ENTRY = 4e-9  # of the matrix, in each step
_WORK_PER_PRODUCT = 4e-11  # of an entry and a column of the factor


class Ascent:
    """Holds the multipliers with the best `estimate` of their bound so far."""

    def __init__(
        self, program: Program, signs: np.ndarray, parent: State | None, cost_size: float
    ) -> None:
        self._program = program
        self._signs = signs
        self._parent = parent
        self._cost_size = cost_size
        self._engine: Engine | None = None
        self._best = Multipliers.none(program)
        self._certificate: Certificate | None = None
        self._history: list[float] = []  # the estimate after each round
        self._steps = 0
        self._relaxation = _RELAXATION
        self.estimate = -np.inf

    def rounds(self, stop: Stop) -> Iterator[float]:
        """Yield the work of each round."""
        program = self._program
        if self._parent is None or program.order <= _SMALL_ORDER:
            self.estimate = estimate(program, program.cost)
            yield _WORK_PER_STEP + _WORK_PER_ENTRY * program.order**2
        if stop():
            return
        start = State.cold(program) if self._parent is None else self._inherited()
        engine = self._engine = Engine(program, self._signs, start)
        del start  # it is as large as the engine
        rescaling = _FIRST_RESCALING
        while self._run_a_round(engine, stop):
            per_entry = _WORK_PER_ENTRY + _WORK_PER_PRODUCT * engine.width
            yield _ROUND * (_WORK_PER_STEP + per_entry * program.order**2)
            engine.fit_width()
            if self._steps == rescaling:
                rescaling *= 2
                engine = self._engine = Engine(program, self._signs, engine.state())

    def _inherited(self) -> State:
        assert self._parent is not None
        return self._parent.restricted(self._program, len(self._signs))

    def _run_a_round(self, engine: Engine, stop: Stop) -> bool:
        """Returns False after a stop, or if the engine has diverged."""
        for step in range(_ROUND):
            if stop():
                return False
            engine.step(self._relaxation, stop)
            if engine.has_diverged:
                self._engine = None
                return False
            if step == _ROUND // 2:
                engine.separate(stop)
        self._steps += _ROUND
        latest = estimate(self._program, engine.reduced_cost())
        if latest > self.estimate:
            self.estimate = latest
            self._best = engine.multipliers()
            self._certificate = None
        if self._history and latest < self._history[-1]:
            self._relaxation = 1 + _DAMPING * (self._relaxation - 1)
        self._history.append(max([latest, *self._history[-1:]]))
        return True

    def is_stalled(self, target: float) -> bool:
        """The distance to the relaxation's value about halves when the steps double. So the gain
        in the last half of the steps tells how many more the target would need."""
        if self._steps < _LEAST_STEPS:
            return False
        history = self._history
        children = self._program.order / self._program.groups
        patience = max(_STEPS_PER_CHILD * children, _LEAST_PATIENCE)
        gain = history[-1] - history[(len(history) - 1) // 2]
        is_slow = gain * patience <= (target - history[-1]) * self._steps
        return is_slow or self._steps >= _LEAST_STEPS + 1.5 * patience

    def certificate(self) -> Certificate:
        if self._certificate is None:
            self._certificate = Certificate.of(
                self._program, self._signs, self._best, self._cost_size
            )
        return self._certificate

    def state(self) -> State | None:
        return self._engine.state() if self._engine else None
