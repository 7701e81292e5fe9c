\Problem name: ring
Minimize
 obj: + 0 x1 + 0 x2 + 0 x3 + 0 x4 + 0 x5 + 0 x6
  + [ + 12 x1 * x2 - 8 x1 * x3 + 4 x1 * x4 - 8 x1 * x5 + 12 x1 * x6
  + 12 x2 * x3 - 8 x2 * x4 + 4 x2 * x5 - 8 x2 * x6 + 12 x3 * x4
  - 8 x3 * x5 + 4 x3 * x6 + 12 x4 * x5 - 8 x4 * x6 + 12 x5 * x6 ] / 2
Subject To
 c1: + 1 x1 + 1 x2 + 1 x3 + 1 x4 + 1 x5 + 1 x6 = 3
Bounds
Binaries
 x1 x2 x3 x4 x5 x6
End
