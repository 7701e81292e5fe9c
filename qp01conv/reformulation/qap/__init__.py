"""Two forms of a quadratic assignment problem that have about 2n^3 entries, and no n^4 matrix."""
