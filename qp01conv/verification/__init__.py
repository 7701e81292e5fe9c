"""Check a converted model against its original by algebra alone.

Nothing here shares code with the conversion, so that a mistake there is not repeated here.
"""

from qp01conv.verification.equivalence import Verdict, verify

__all__ = ["Verdict", "verify"]
