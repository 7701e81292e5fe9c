"""Limits on size, checked before anything large is allocated."""

MAX_TEXT_BYTES = 512 * 2**20  # after decompression
MAX_DECLARED = 5_000_000  # variables or rows that a header may claim
MAX_EXPANDED_PRODUCTS = 10_000_000  # from one product of two sums in an .nl file
MAX_EXACT_SUM = 2**53  # of the sizes of the coefficients in one statement of an OPB file
MAX_QAP_SIZE = 3_000  # only a QAP with a 0-1 matrix of rank one can be this large
MAX_ASSIGNMENT_SIZE = 512  # of any other QAP, whose model has a variable for each item and location

# Solvers take a bound or a right side of this size for no limit at all.
INFINITY = 1e20
WRITTEN_INFINITY = 1e30  # what the writers put for no limit
