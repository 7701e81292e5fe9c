\Problem name: model
Minimize
 obj: + 5 x1 - 3 x2 + 6 x3 + 9 x4 - 8 x5 + 1 x6
  - 2 x7
  + [ + 2 x1 ^2 + 8 x1 * x2 + 4 x1 * x3 - 2 x1 * x4 + 8 x1 * x5
  - 2 x1 * x7 - 6 x2 ^2 + 4 x2 * x3 + 6 x2 * x4 - 4 x2 * x5
  + 2 x2 * x6 + 8 x2 * x7 + 2 x3 * x4 - 2 x3 * x5 - 2 x3 * x6
  - 8 x3 * x7 + 6 x4 ^2 - 8 x4 * x5 - 10 x4 * x6 + 6 x4 * x7
  + 10 x5 ^2 + 10 x5 * x6 + 8 x6 ^2 + 10 x6 * x7 + 2 x7 ^2 ] / 2
Subject To
 c1: + 1 x1 + 1 x2 + 1 x3 + 1 x4 + 3 x5 + 1 x6
  + 2 x7 <= 14
Bounds
 -1 <= x1 <= 6
 -1 <= x2 <= 6
 -1 <= x3 <= 6
 -1 <= x4 <= 6
 -1 <= x5 <= 6
 -1 <= x6 <= 6
 -1 <= x7 <= 6
Generals
 x1 x2 x3 x4 x5 x6 x7
End
