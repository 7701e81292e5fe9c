\Problem name: renamed
Minimize
 obj: - 2 x(1) - 12.5 x(2) - 12.5 _e3 + 1.5 y + 3 qp_w1
  + 10.5 qp_w2 + 10.5 qp_w3 - 0.5 Constant
Subject To
 room(1): + 1 x(1) + 1 x(2) + 1 _e3 + 1 y <= 2
 qp_order1: + 1 x(2) - 1 _e3 >= 0
 qp_hinge1: - 1 x(2) - 1 _e3 + 1 qp_w1 >= -1
 qp_hinge2: - 1 x(2) + 1 y + 1 qp_w2 >= 0
 qp_hinge3: - 1 _e3 + 1 y + 1 qp_w3 >= 0
Bounds
 x(1) = 0
 0 <= qp_w1 <= 1
 0 <= qp_w2 <= 1
 0 <= qp_w3 <= 1
 Constant = 1
Binaries
 x(2) _e3 y
Generals
 x(1)
End
