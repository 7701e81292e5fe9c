"""Every node order. The plan takes the first that suits the relaxation."""

from pkgutil import resolve_name

from qp01conv.search.orders.best_first import BestFirst

_LISTED = (
    "diving:Diving",
    "best_first:BestFirst",  # it suits every relaxation, so a new order goes above it
)
ORDERS: list[type[BestFirst]] = [resolve_name(f"{__name__}.{x}") for x in _LISTED]
