\Problem name: grid3x5
Maximize
 obj: + 2 x1 + 3 x2 + 3 x3 + 1 x4 + 0 x5 + 1 x6
  + 0 x7 + 0 x8 - 2 x9 + 1 x10 + 0 x11 + 1 x12
  + 3 x13 + 1 x14 + 2 x15
  + [ - 4 x1 * x2 - 4 x1 * x6 - 4 x2 * x3 - 4 x2 * x7 - 4 x3 * x4
  - 4 x3 * x8 + 4 x4 * x5 - 4 x4 * x9 - 4 x5 * x10 + 4 x6 * x7
  - 4 x6 * x11 + 4 x7 * x8 - 4 x7 * x12 + 4 x8 * x9 - 4 x8 * x13
  + 4 x9 * x10 + 4 x9 * x14 - 4 x10 * x15 + 4 x11 * x12 - 4 x12 * x13
  - 4 x13 * x14 - 4 x14 * x15 ] / 2
Subject To
Bounds
Binaries
 x1 x2 x3 x4 x5 x6 x7 x8 x9 x10 x11 x12 x13 x14 x15
End
