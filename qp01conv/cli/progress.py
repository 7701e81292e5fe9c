"""Live progress on standard error. Off a terminal nothing is shown, and rich is not imported."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from qp01conv.cli.text import number, percent
from qp01conv.interrupts import stop_on_interrupt
from qp01conv.monitor import Monitor
from qp01conv.tolerances import relative_gap


@contextmanager
def watch(quiet: bool) -> Iterator[Monitor]:
    """A monitor that a first Ctrl-C interrupts, shown as one line that vanishes at the end."""
    monitor = Monitor()
    with stop_on_interrupt(monitor), _status_line(monitor) if _shown(quiet) else nullcontext():
        yield monitor


@contextmanager
def progress_bar(total: int, quiet: bool) -> Iterator[Callable[[str], None]]:
    """Yields a function to call with a line of text for each item finished."""
    if not _shown(quiet):
        yield lambda line: None if quiet else print(line, file=sys.stderr)
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=total)

        def advance(line: str) -> None:
            bar.console.out(line, highlight=False)
            bar.advance(task)

        yield advance


def _shown(quiet: bool) -> bool:
    return not quiet and sys.stderr.isatty()


@contextmanager
def _status_line(monitor: Monitor) -> Iterator[None]:
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    started = time.monotonic()
    spinner = Spinner("dots")
    latest: tuple[str, float | None, float | None] = ("starting", None, None)

    def remember(stage: str, bound: float | None, best: float | None) -> None:
        nonlocal latest
        latest = stage, bound, best

    def render() -> Spinner:
        stage, bound, best = latest
        parts = [f"{time.monotonic() - started:.0f} s"]
        parts.append("stopping (Ctrl-C again to abort)" if monitor.interrupted else stage)
        if bound is not None:
            parts.append(f"bound {number(bound, 7)}")
        if best is not None:
            parts.append(f"best {number(best, 7)}")
        if bound is not None and best is not None:
            parts.append(f"gap {percent(relative_gap(bound, best))}")
        spinner.update(text=Text("  ".join(parts)))
        return spinner

    monitor.on_progress = remember
    with Live(
        get_renderable=render,
        console=Console(stderr=True),
        refresh_per_second=8,
        transient=True,
        redirect_stdout=False,
    ):
        yield
