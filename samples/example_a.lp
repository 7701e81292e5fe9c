\Problem name: example_a
Minimize
 obj: + 0 x1 + 0 x2 + 0 x3 + 0 x4
  + [ + 2 x1 ^2 + 8 x1 * x2 - 12 x1 * x3 + 8 x1 * x4 + 4 x2 ^2
  - 12 x2 * x3 + 16 x2 * x4 + 4 x3 ^2 - 4 x4 ^2 ] / 2
Subject To
Bounds
Binaries
 x1 x2 x3 x4
End
