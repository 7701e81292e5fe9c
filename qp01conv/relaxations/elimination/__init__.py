"""Solve a sparse model with no rows exactly, by eliminating one variable after another. Private.

The terms of the last variable are added up and minimised over it. That leaves a table over its
*scope*: the earlier variables in those terms. Time and memory go with 2 to the size of the scopes,
so all depends on the order.
"""
