"""The line between a running search and whoever waits for it."""

from collections.abc import Callable
from dataclasses import dataclass

# Called with the stage in words, the bound and the best known value, in the model's own sense.
ProgressCallback = Callable[[str, float | None, float | None], None]


@dataclass
class Monitor:
    """Setting `interrupted`, from a signal handler for one, ends the search with a valid result."""

    on_progress: ProgressCallback | None = None
    interrupted: bool = False
    nodes: int = 0  # that the search has bounded

    def show(self, stage: str, bound: float | None = None, best: float | None = None) -> None:
        if self.on_progress:
            self.on_progress(stage, bound, best)
