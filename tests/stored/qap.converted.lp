\Problem name: qap
Minimize
 obj: + 0 x_1_1 + 0 x_1_2 + 1 x_1_3 + 3 x_1_4 + 0 x_2_1
  + 0 x_2_2 + 0 x_2_3 + 0 x_2_4 + 0 x_3_1 + 0 x_3_2
  + 2 x_3_3 + 6 x_3_4 + 0 x_4_1 + 0 x_4_2 + 0 x_4_3
  + 0 x_4_4 + 15 qp_w1 + 10 qp_w2 + 35 qp_w3 + 18 qp_w4
  + 24 qp_w5 + 6 qp_w6 + 4 qp_w7 + 14 qp_w8 + 30 qp_w9
  + 5 qp_w10 + 10 qp_w11 + 9 qp_w12 + 9 qp_w13 + 15 qp_w14
  + 12 qp_w15 + 2 qp_w16 + 4 qp_w17 + 40 qp_w18 + 15 qp_w19
  + 6 qp_w20 + 3 qp_w21 + 12 qp_w22 + 16 qp_w23 + 6 qp_w24
  + 25 qp_w25 + 20 qp_w26 + 21 qp_w27 + 6 qp_w28 + 10 qp_w29
  + 8 qp_w30 + 21 qp_w31 + 14 qp_w32 + 49 qp_w33 + 27 qp_w34
  + 34 qp_w35 + 7 qp_w36 + 42 qp_w37 + 7 qp_w38 + 14 qp_w39
  + 18 qp_w40 + 13 qp_w41 + 22 qp_w42 + 56 qp_w43 + 21 qp_w44
  + 16 qp_w45 + 7 qp_w46 + 16 qp_w47 + 35 qp_w48 + 28 qp_w49
  + 28 qp_w50 + 13 qp_w51 + 4 qp_w52 + 6 qp_w53 + 8 qp_w54
  + 3 qp_w55 + 3 qp_w56 + 5 qp_w57 + 2 qp_w58 + 1 qp_w59
  + 4 qp_w60 + 7 qp_w61 + 2 qp_w62
Subject To
 item_1: + 1 x_1_1 + 1 x_1_2 + 1 x_1_3 + 1 x_1_4 = 1
 item_2: + 1 x_2_1 + 1 x_2_2 + 1 x_2_3 + 1 x_2_4 = 1
 item_3: + 1 x_3_1 + 1 x_3_2 + 1 x_3_3 + 1 x_3_4 = 1
 item_4: + 1 x_4_1 + 1 x_4_2 + 1 x_4_3 + 1 x_4_4 = 1
 location_1: + 1 x_1_1 + 1 x_2_1 + 1 x_3_1 + 1 x_4_1 = 1
 location_2: + 1 x_1_2 + 1 x_2_2 + 1 x_3_2 + 1 x_4_2 = 1
 location_3: + 1 x_1_3 + 1 x_2_3 + 1 x_3_3 + 1 x_4_3 = 1
 location_4: + 1 x_1_4 + 1 x_2_4 + 1 x_3_4 + 1 x_4_4 = 1
 qp_hinge1: - 1 x_1_1 - 1 x_2_2 + 1 qp_w1 >= -1
 qp_hinge2: - 1 x_1_1 - 1 x_2_3 + 1 qp_w2 >= -1
 qp_hinge3: - 1 x_1_1 - 1 x_2_4 + 1 qp_w3 >= -1
 qp_hinge4: - 1 x_1_1 - 1 x_3_2 + 1 qp_w4 >= -1
 qp_hinge5: - 1 x_1_1 - 1 x_3_3 + 1 qp_w5 >= -1
 qp_hinge6: - 1 x_1_1 - 1 x_4_2 + 1 qp_w6 >= -1
 qp_hinge7: - 1 x_1_1 - 1 x_4_3 + 1 qp_w7 >= -1
 qp_hinge8: - 1 x_1_1 - 1 x_4_4 + 1 qp_w8 >= -1
 qp_hinge9: - 1 x_1_2 - 1 x_2_1 + 1 qp_w9 >= -1
 qp_hinge10: - 1 x_1_2 - 1 x_2_3 + 1 qp_w10 >= -1
 qp_hinge11: - 1 x_1_2 - 1 x_2_4 + 1 qp_w11 >= -1
 qp_hinge12: - 1 x_1_2 - 1 x_3_1 + 1 qp_w12 >= -1
 qp_hinge13: - 1 x_1_2 - 1 x_3_3 + 1 qp_w13 >= -1
 qp_hinge14: - 1 x_1_2 - 1 x_3_4 + 1 qp_w14 >= -1
 qp_hinge15: - 1 x_1_2 - 1 x_4_1 + 1 qp_w15 >= -1
 qp_hinge16: - 1 x_1_2 - 1 x_4_3 + 1 qp_w16 >= -1
 qp_hinge17: - 1 x_1_2 - 1 x_4_4 + 1 qp_w17 >= -1
 qp_hinge18: - 1 x_1_3 - 1 x_2_1 + 1 qp_w18 >= -1
 qp_hinge19: - 1 x_1_3 - 1 x_2_2 + 1 qp_w19 >= -1
 qp_hinge20: - 1 x_1_3 - 1 x_3_1 + 1 qp_w20 >= -1
 qp_hinge21: - 1 x_1_3 - 1 x_3_2 + 1 qp_w21 >= -1
 qp_hinge22: - 1 x_1_3 - 1 x_3_4 + 1 qp_w22 >= -1
 qp_hinge23: - 1 x_1_3 - 1 x_4_1 + 1 qp_w23 >= -1
 qp_hinge24: - 1 x_1_3 - 1 x_4_2 + 1 qp_w24 >= -1
 qp_hinge25: - 1 x_1_4 - 1 x_2_2 + 1 qp_w25 >= -1
 qp_hinge26: - 1 x_1_4 - 1 x_2_3 + 1 qp_w26 >= -1
 qp_hinge27: - 1 x_1_4 - 1 x_3_1 + 1 qp_w27 >= -1
 qp_hinge28: - 1 x_1_4 - 1 x_3_2 + 1 qp_w28 >= -1
 qp_hinge29: - 1 x_1_4 - 1 x_4_2 + 1 qp_w29 >= -1
 qp_hinge30: - 1 x_1_4 - 1 x_4_3 + 1 qp_w30 >= -1
 qp_hinge31: - 1 x_2_1 - 1 x_3_2 + 1 qp_w31 >= -1
 qp_hinge32: - 1 x_2_1 - 1 x_3_3 + 1 qp_w32 >= -1
 qp_hinge33: - 1 x_2_1 - 1 x_3_4 + 1 qp_w33 >= -1
 qp_hinge34: - 1 x_2_1 - 1 x_4_2 + 1 qp_w34 >= -1
 qp_hinge35: - 1 x_2_1 - 1 x_4_3 + 1 qp_w35 >= -1
 qp_hinge36: - 1 x_2_1 - 1 x_4_4 + 1 qp_w36 >= -1
 qp_hinge37: - 1 x_2_2 - 1 x_3_1 + 1 qp_w37 >= -1
 qp_hinge38: - 1 x_2_2 - 1 x_3_3 + 1 qp_w38 >= -1
 qp_hinge39: - 1 x_2_2 - 1 x_3_4 + 1 qp_w39 >= -1
 qp_hinge40: - 1 x_2_2 - 1 x_4_1 + 1 qp_w40 >= -1
 qp_hinge41: - 1 x_2_2 - 1 x_4_3 + 1 qp_w41 >= -1
 qp_hinge42: - 1 x_2_2 - 1 x_4_4 + 1 qp_w42 >= -1
 qp_hinge43: - 1 x_2_3 - 1 x_3_1 + 1 qp_w43 >= -1
 qp_hinge44: - 1 x_2_3 - 1 x_3_2 + 1 qp_w44 >= -1
 qp_hinge45: - 1 x_2_3 - 1 x_4_1 + 1 qp_w45 >= -1
 qp_hinge46: - 1 x_2_3 - 1 x_4_2 + 1 qp_w46 >= -1
 qp_hinge47: - 1 x_2_3 - 1 x_4_4 + 1 qp_w47 >= -1
 qp_hinge48: - 1 x_2_4 - 1 x_3_2 + 1 qp_w48 >= -1
 qp_hinge49: - 1 x_2_4 - 1 x_3_3 + 1 qp_w49 >= -1
 qp_hinge50: - 1 x_2_4 - 1 x_4_1 + 1 qp_w50 >= -1
 qp_hinge51: - 1 x_2_4 - 1 x_4_2 + 1 qp_w51 >= -1
 qp_hinge52: - 1 x_2_4 - 1 x_4_3 + 1 qp_w52 >= -1
 qp_hinge53: - 1 x_3_1 - 1 x_4_2 + 1 qp_w53 >= -1
 qp_hinge54: - 1 x_3_1 - 1 x_4_3 + 1 qp_w54 >= -1
 qp_hinge55: - 1 x_3_2 - 1 x_4_1 + 1 qp_w55 >= -1
 qp_hinge56: - 1 x_3_2 - 1 x_4_3 + 1 qp_w56 >= -1
 qp_hinge57: - 1 x_3_2 - 1 x_4_4 + 1 qp_w57 >= -1
 qp_hinge58: - 1 x_3_3 - 1 x_4_1 + 1 qp_w58 >= -1
 qp_hinge59: - 1 x_3_3 - 1 x_4_2 + 1 qp_w59 >= -1
 qp_hinge60: - 1 x_3_3 - 1 x_4_4 + 1 qp_w60 >= -1
 qp_hinge61: - 1 x_3_4 - 1 x_4_1 + 1 qp_w61 >= -1
 qp_hinge62: - 1 x_3_4 - 1 x_4_2 + 1 qp_w62 >= -1
Bounds
 0 <= qp_w1 <= 1
 0 <= qp_w2 <= 1
 0 <= qp_w3 <= 1
 0 <= qp_w4 <= 1
 0 <= qp_w5 <= 1
 0 <= qp_w6 <= 1
 0 <= qp_w7 <= 1
 0 <= qp_w8 <= 1
 0 <= qp_w9 <= 1
 0 <= qp_w10 <= 1
 0 <= qp_w11 <= 1
 0 <= qp_w12 <= 1
 0 <= qp_w13 <= 1
 0 <= qp_w14 <= 1
 0 <= qp_w15 <= 1
 0 <= qp_w16 <= 1
 0 <= qp_w17 <= 1
 0 <= qp_w18 <= 1
 0 <= qp_w19 <= 1
 0 <= qp_w20 <= 1
 0 <= qp_w21 <= 1
 0 <= qp_w22 <= 1
 0 <= qp_w23 <= 1
 0 <= qp_w24 <= 1
 0 <= qp_w25 <= 1
 0 <= qp_w26 <= 1
 0 <= qp_w27 <= 1
 0 <= qp_w28 <= 1
 0 <= qp_w29 <= 1
 0 <= qp_w30 <= 1
 0 <= qp_w31 <= 1
 0 <= qp_w32 <= 1
 0 <= qp_w33 <= 1
 0 <= qp_w34 <= 1
 0 <= qp_w35 <= 1
 0 <= qp_w36 <= 1
 0 <= qp_w37 <= 1
 0 <= qp_w38 <= 1
 0 <= qp_w39 <= 1
 0 <= qp_w40 <= 1
 0 <= qp_w41 <= 1
 0 <= qp_w42 <= 1
 0 <= qp_w43 <= 1
 0 <= qp_w44 <= 1
 0 <= qp_w45 <= 1
 0 <= qp_w46 <= 1
 0 <= qp_w47 <= 1
 0 <= qp_w48 <= 1
 0 <= qp_w49 <= 1
 0 <= qp_w50 <= 1
 0 <= qp_w51 <= 1
 0 <= qp_w52 <= 1
 0 <= qp_w53 <= 1
 0 <= qp_w54 <= 1
 0 <= qp_w55 <= 1
 0 <= qp_w56 <= 1
 0 <= qp_w57 <= 1
 0 <= qp_w58 <= 1
 0 <= qp_w59 <= 1
 0 <= qp_w60 <= 1
 0 <= qp_w61 <= 1
 0 <= qp_w62 <= 1
Binaries
 x_1_1 x_1_2 x_1_3 x_1_4 x_2_1 x_2_2 x_2_3 x_2_4 x_3_1 x_3_2 x_3_3 x_3_4 x_4_1 x_4_2
 x_4_3 x_4_4
End
