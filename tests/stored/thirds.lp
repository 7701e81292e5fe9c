\Problem name: thirds
Minimize
 obj: - 3 x1 - 1 x2 + 5 x3 - 7 x4 - 4 x5
  + [ + 10 x1 * x3 + 18 x1 * x4 - 18 x1 * x5 + 18 x2 * x3 - 10 x2 * x4
  - 8 x2 * x5 + 12 x3 * x4 - 10 x3 * x5 - 18 x4 * x5 ] / 2
Subject To
 c1: + 0.33333333 x1 + 0.66666667 x2 + 0.33333333 x3 + 1 x4 + 0.66666667 x5 = 1.33333333
Bounds
Binaries
 x1 x2 x3 x4 x5
End
