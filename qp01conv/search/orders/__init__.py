"""Every node order. The plan takes the first that suits the relaxation."""

from qp01conv.search.orders.best_first import BestFirst
from qp01conv.search.orders.diving import Diving

ORDERS: tuple[type[BestFirst], ...] = (Diving, BestFirst)
