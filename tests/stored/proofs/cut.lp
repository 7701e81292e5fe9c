\Problem name: model
Minimize
 obj: + 2 x1 - 6 x2 + 2 x3 - 1 x4 + 0 x5
  - 2 x6 - 3 x7 - 2 x8 + 1 x9 - 2 x10
  + 0 x11 - 1 x12 + 0 x13 + 3 x14 + 1 x15
  - 1 x16 - 1 x17 + 4 x18 - 2 x19 + 0 x20
  + 0 x21 + 0 x22 + 3 x23 + 1 x24 + 7 Constant
  + [ - 4 x1 * x3 - 4 x1 * x4 + 4 x1 * x5 - 4 x1 * x11
  + 4 x1 * x12 - 4 x1 * x22 + 4 x2 * x7 + 4 x2 * x8
  + 4 x2 * x10 + 4 x2 * x12 + 4 x2 * x14 + 4 x2 * x16
  + 4 x2 * x17 - 4 x2 * x18 - 4 x3 * x24 + 4 x4 * x7
  + 4 x4 * x17 - 4 x5 * x6 + 4 x6 * x7 + 4 x6 * x12
  + 4 x6 * x22 + 4 x7 * x9 - 4 x7 * x12 + 4 x7 * x19
  - 4 x7 * x21 + 4 x8 * x22 - 4 x9 * x18 - 4 x9 * x22
  + 4 x10 * x19 + 4 x11 * x22 - 4 x12 * x14 - 4 x14 * x18
  - 4 x14 * x19 - 4 x14 * x23 - 4 x15 * x23 - 4 x17 * x23
  - 4 x18 * x22 + 4 x19 * x22 + 4 x20 * x21 - 4 x20 * x22 ] / 2
Subject To
Bounds
 Constant = 1
Binaries
 x1 x2 x3 x4 x5 x6 x7 x8 x9 x10 x11
 x12 x13 x14 x15 x16 x17 x18 x19 x20 x21 x22
 x23 x24
End
