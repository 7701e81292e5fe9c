"""Every branching rule. The plan takes the first that suits the relaxation."""

from pkgutil import resolve_name

from qp01conv.search.rules.contract import Rule

_LISTED = (
    "scores:Scores",
    "pseudocosts:Pseudocosts",  # it suits every relaxation, so a new rule goes above it
)
RULES: list[type[Rule]] = [resolve_name(f"{__name__}.{x}") for x in _LISTED]
