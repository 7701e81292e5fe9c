"""Choose whether a QAP is solved from its two matrices alone, with no presolve and no solver."""

from qp01conv.analysis.assignment import assignment_of
from qp01conv.core.data import kronecker_of, objective_entries
from qp01conv.model import Model
from qp01conv.planning import settings
from qp01conv.relaxations.kronecker.bounds import KroneckerBounds
from qp01conv.relaxations.labels.bounds import LARGEST
from qp01conv.search.orders.best_first import BestFirst
from qp01conv.search.rules.scores import Scores
from qp01conv.search.stage import Stage

# It enumerates no node, since that needs the matrix of all products.
ASSIGNMENT_STAGE = Stage(
    KroneckerBounds,
    Scores,
    BestFirst,
    "the QAP is too large for doubly nonnegative bounds",
    enumerated=-1,
)


def is_large_qap(model: Model) -> bool:
    """Whether the model is a QAP on which the methods for any model would be slow or impossible."""
    variables = model.num_variables
    assignment = assignment_of(model) if variables > LARGEST else None
    if assignment is None:
        return False
    factors = kronecker_of(model)
    if factors and not factors.can_be_formed:
        return True
    if not assignment.is_pure:  # our bounds would not see its other rows
        return False
    if variables > settings.HUGE_QAP**2:
        return True
    is_dense = objective_entries(model) >= settings.SPARSE_QAP_DEGREE * variables
    # The eigenvalue bound is weak and slow if most locations stay empty.
    return is_dense and 2 * assignment.items >= assignment.size
