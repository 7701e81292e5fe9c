\Problem name: model
Minimize
 obj: - 8 x1 - 3 x2 - 1 x3
  + [ + 6 x1 ^2 - 10 x1 * x2 - 8 x1 * x3 - 8 x2 ^2 + 6 x2 * x3
  - 10 x3 ^2 ] / 2
Subject To
 c1: + 2 x1 + 2 x2 + 1 x3 <= 6
Bounds
 -1 <= x1 <= 4
 -1 <= x2 <= 4
 -1 <= x3 <= 4
Generals
 x1 x2 x3
End
