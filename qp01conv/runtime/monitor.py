"""How a running search shows its progress, and hears that it should stop."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# Called with the stage in words, the bound and the best known value, in the model's own sense.
ProgressCallback = Callable[[str, float | None, float | None], None]


def delayed(stop: Callable[[], bool], seconds: float) -> Callable[[], bool]:
    """A stop that comes so long after `stop`, for a step whose result a stopped run still needs."""
    deadline: float | None = None

    def is_overdue() -> bool:
        nonlocal deadline
        if deadline is None and stop():
            deadline = time.monotonic() + seconds
        return deadline is not None and time.monotonic() >= deadline

    return is_overdue


@dataclass(eq=False)
class Monitor:
    """Setting `interrupted`, as a signal handler does, ends the search with a valid result."""

    on_progress: ProgressCallback | None = None
    interrupted: bool = False
    nodes: int = 0  # how many nodes the search has bounded
    needs_model: bool = True  # False where a stop needs only the best point and the bound

    def must_stop(self) -> bool:
        """Every long step calls this often. Within `solve`, other attempts take turns here."""
        return self.interrupted

    def gives_up(self) -> bool:
        """Whether to leave the convex model unbuilt, which saves seconds on a large one."""
        return self.must_stop() and not self.needs_model

    @contextmanager
    def without_model(self) -> Iterator[None]:
        """Let a stop skip building the convex model, during a step that could not use it then."""
        before, self.needs_model = self.needs_model, False
        try:
            yield
        finally:
            self.needs_model = before

    def show(self, stage: str, bound: float | None = None, best: float | None = None) -> None:
        if self.on_progress:
            self.on_progress(stage, bound, best)
