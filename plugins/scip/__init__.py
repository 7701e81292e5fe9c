"""The reformulation as a presolver of SCIP. Only `include_presolver` is public."""

from qp01conv.runtime.imports import no_garbage_collection

with no_garbage_collection():
    from qp01conv.plugins.scip._presolver import Summary as Summary
    from qp01conv.plugins.scip._presolver import include_presolver

__all__ = ["include_presolver"]
