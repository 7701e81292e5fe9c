"""Import quickly, since start-up is part of every short run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

is_our_process = False  # the command line sets it; a caller's own imports must not change


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """What imports make stays to the end, so looking for garbage in it is a waste of time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def import_igraph() -> ModuleType:
    """It loads Matplotlib if it can, which takes five times as long as the rest."""
    if not is_our_process or "matplotlib" in sys.modules:
        return import_module("igraph")
    sys.modules["matplotlib"] = None  # type: ignore[assignment]
    try:
        return import_module("igraph")
    finally:
        del sys.modules["matplotlib"]
