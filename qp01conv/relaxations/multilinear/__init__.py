"""The linear relaxation of a polynomial, with a variable for each monomial. Private.

A *cell* is a short monomial that is in no longer short one. Each of its 0-1 patterns has a product
of literals, which is linear in the cell's monomials and is not negative. These rows describe a cell
exactly, and cells share their common monomials. So they imply the flower and the running
intersection inequalities among the short monomials.
"""
