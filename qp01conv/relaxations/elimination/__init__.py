"""Solve a sparse or small model exactly, by eliminating one variable after another. Private.

The terms of the last variable are added up and minimised over it. That leaves a table over its
*scope*: the earlier variables in those terms. A scope of k variables takes time and memory of 2^k,
so all depends on the order. A row is a table that is infinite where the row is broken.
"""
