"""The linear relaxation of a sparse model, with cycle inequalities. Private.

The model is seen as a cut problem. Node 0 stands for the constant 0 and node i for variable i - 1,
and z on an edge is 1 where its two ends differ. A cycle is cut an even number of times, so for an
odd set F of its edges, the sum of 1 - z over F and of z over the others is at least 1.
"""
