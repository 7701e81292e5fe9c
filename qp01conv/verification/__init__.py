"""Check a converted model against its original by algebra alone.

It shares only the readers, Model and the tolerances with the conversion, so that other mistakes
there are not repeated here.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qp01conv.verification.equivalence import Verdict, verify

__all__ = ["Verdict", "verify"]


def __getattr__(name: str) -> Any:
    """Load the whole checker only on use, since presolve needs just the check of learned rows."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.equivalence"), name)
