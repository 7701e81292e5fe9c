\Problem name: model
Minimize
 obj: + 1 x1 - 2 x2 + 3 x3 - 1 x4 + 2 x5 - 4 x6
  - 9 x7 - 3 x8 - 5 x9
  + [ + 8 x1 * x2 + 8 x1 * x3 - 18 x1 * x4 - 14 x1 * x5 + 14 x2 * x3
  - 4 x2 * x5 - 12 x3 * x4 + 10 x3 * x5 - 6 x4 * x5 + 2 x6 ^2
  + 4 x7 ^2 + 2 x8 ^2 + 6 x9 ^2 ] / 2
Subject To
 c1: + 1 x1 + 1 x2 + 1 x3 + 1 x4 + 1 x5 + 1 x6
  + 1 x7 <= 6
 small: x3 = 1 -> + 1 x6 <= 1.5
 open: x4 = 0 -> + 1 x8 <= 0
Bounds
 0 <= x6 <= 4
 3 <= x7 <= 6
 0 <= x9 <= 9
Binaries
 x1 x2 x3 x4 x5
Semi-Continuous
 x7
SOS
 pick: S1::  x1:1
  x2:2
 pair: S2::  x6:1
  x8:2
  x9:3
End
