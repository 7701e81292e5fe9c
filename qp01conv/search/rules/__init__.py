"""Every branching rule. The plan takes the first that suits the relaxation."""

from qp01conv.search.rules.contract import Rule
from qp01conv.search.rules.pseudocosts import Pseudocosts
from qp01conv.search.rules.scores import Scores

RULES: tuple[type[Rule], ...] = (Scores, Pseudocosts)
