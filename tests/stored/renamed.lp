\ Names that must change, a constant, a symmetry, and the objective in a row
Minimize
 obj: z - 2 x[1] - 2 x[2] - 2 e3 + 1.5 y - 0.5
Subject To
 carrier: - z + [ 3 x[1] * x[2] + 3 x[1] * e3 + 3 x[2] * e3 - 10.5 x[1] * y - 10.5 x[2] * y - 10.5 e3 * y ] <= 0
 room[1]: x[1] + x[2] + e3 + y <= 2
Bounds
 z free
Binaries
 x[1] x[2] e3 y
End
