"""Check a QAP's file in two stages against its two matrices, with no n^4 matrix.

Every feasible point is a permutation matrix X (`layout.py`). Every added variable is a number times
u'Xv plus a constant, a sum of two such forms, or a hinge that equals one of them times a binary
(`definitions.py`). So both objectives are sums of a few Kronecker products, and `difference.py`
bounds how far apart they can be.
"""
