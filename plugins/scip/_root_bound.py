"""Hand SCIP a bound that our own search has proved."""

from typing import Any

import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from qp01conv.plugins.scip._library import raise_local_bound


class RootBound(pyscipopt.Eventhdlr):
    """Gives `value`, if it is set, to each root. SCIP has a new one after every restart."""

    def __init__(self, scip: pyscipopt.Model) -> None:
        self.value: float | None = None
        scip.includeEventhdlr(self, "qp01conv_bound", "bounds the root")

    def eventinitsol(self) -> None:
        if self.value is not None:
            self.model.catchEvent(SCIP_EVENTTYPE.NODEFOCUSED, self)

    def eventexitsol(self) -> None:
        if self.value is not None:
            self.model.dropEvent(SCIP_EVENTTYPE.NODEFOCUSED, self)

    def eventexec(self, event: Any) -> None:
        if self.value is not None and self.model.getDepth() == 0:
            raise_local_bound(self.model, self.value)
