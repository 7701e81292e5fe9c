\Problem name: model
Minimize
 obj: + 0.25 x(0) + 2 x(1) - 0.25 x(4) + 0 x(2) + 0 x(3)
  + 0 qp_helper1 + 0 qp_helper2 + 0 qp_helper3 + 0 qp_helper4 + 1.5 Constant
  + [ + 9 x(0) * x(1) - 3 x(1) * x(4) - 6 x(1) * qp_helper1 - 2 x(2) * qp_helper1
  - 2 x(3) ^2 - 14 x(3) * qp_helper2 + 6.594885082800513 qp_helper1 * qp_helper2 + 4 qp_helper1 * qp_helper4
  + 14 qp_helper2 * qp_helper3 ] / 2
Subject To
 row: + 0 x(0)
  + [ + 1 x(0) * x(4) - 1 x(3) * qp_helper2 ] >= 0
 qp_product1: - 1 x(0) + 1 qp_helper1 <= 0
 qp_product2: - 1 x(4) + 1 qp_helper1 <= 0
 qp_product3: + 1 x(0) + 1 x(4) - 1 qp_helper1 <= 1
 qp_product4: - 1 x(1) + 1 qp_helper2 <= 0
 qp_product5: - 1 x(2) + 1 qp_helper2 <= 0
 qp_product6: + 1 x(1) + 1 x(2) - 1 qp_helper2 <= 1
 qp_product7: - 1 x(0) + 1 qp_helper3 <= 0
 qp_product8: - 1 x(3) + 1 qp_helper3 <= 0
 qp_product9: + 1 x(0) + 1 x(3) - 1 qp_helper3 <= 1
 qp_product10: - 1 x(2) + 1 qp_helper4 <= 0
 qp_product11: - 1 x(3) + 1 qp_helper4 <= 0
 qp_product12: + 1 x(2) + 1 x(3) - 1 qp_helper4 <= 1
Bounds
 Constant = 1
Binaries
 x(0) x(1) x(4) x(2) x(3) qp_helper1 qp_helper2 qp_helper3 qp_helper4
End
