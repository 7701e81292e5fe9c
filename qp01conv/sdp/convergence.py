"""Judge how far the bound still is from the relaxation's value, which nobody knows exactly."""


class Convergence:
    """The estimates spiral in on the value, so a single one near the bound proves little."""

    def __init__(self) -> None:
        self._bounds: list[float] = []
        self._estimates: list[float] = []

    def reached(self, bound: float, estimate: float, accuracy: float) -> bool:
        """Call at even intervals, with the best bound so far and an estimate of the value."""
        self._bounds.append(bound)
        self._estimates.append(estimate)
        count = len(self._bounds)
        if count < 2:
            return False
        agreed = all(abs(value - bound) <= 0.8 * accuracy for value in self._estimates[-2:])
        slowed = bound - self._bounds[count * 2 // 3 - 1] <= 2 * accuracy
        stalled = count >= 12 and bound - self._bounds[count // 2 - 1] <= 0.4 * accuracy
        return (agreed and slowed) or (stalled and min(self._estimates[count // 2 :]) <= bound)
