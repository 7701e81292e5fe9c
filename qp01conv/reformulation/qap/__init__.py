"""A quadratic assignment problem's file in stages, with about 2n^3 entries and no n^4 matrix."""
