"""The families of inequalities. Each is a module with all that the package knows of it. Private."""

from qp01conv.inequalities.family import Family
from qp01conv.inequalities.hypermetric import HEPTAGONS, PENTAGONS
from qp01conv.inequalities.monomials import EQUAL_MONOMIALS
from qp01conv.inequalities.pairs import PAIRS, ZERO_PAIRS
from qp01conv.inequalities.quadratic_rows import QUADRATIC_ROWS
from qp01conv.inequalities.rows import ROW_PRODUCTS, ROWS
from qp01conv.inequalities.triangles import TRIANGLES

# In the order in which their terms are written.
FAMILIES: tuple[Family, ...] = (
    ROWS,
    PAIRS,
    TRIANGLES,
    ROW_PRODUCTS,
    PENTAGONS,
    HEPTAGONS,
    QUADRATIC_ROWS,
    ZERO_PAIRS,
    EQUAL_MONOMIALS,
)
NAMES = tuple(name for family in FAMILIES for name in family.names)
