<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="integers.converted.lp"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="-123.00000000000011"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="101"
   solutionStatusString="integer optimal solution"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="1"
   MIPNodes="0"
   MIPIterations="9"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="4.4408920985006262e-16"
   maxX="4"
   maxSlack="3.666666666666667"/>
 <linearConstraints>
  <constraint name="c1" index="0" slack="0"/>
  <constraint name="qp_integer1" index="1" slack="0"/>
  <constraint name="qp_integer2" index="2" slack="0"/>
  <constraint name="qp_integer3" index="3" slack="0"/>
  <constraint name="qp_factor1" index="4" slack="-4.4408920985006262e-16"/>
  <constraint name="qp_factor2" index="5" slack="0"/>
  <constraint name="qp_factor3" index="6" slack="0"/>
  <constraint name="qp_factor4" index="7" slack="5.5511151231257827e-17"/>
  <constraint name="qp_factor5" index="8" slack="1.1102230246251565e-16"/>
  <constraint name="qp_factor6" index="9" slack="0"/>
  <constraint name="qp_factor7" index="10" slack="2.7755575615628914e-17"/>
  <constraint name="qp_factor8" index="11" slack="8.3266726846886741e-17"/>
  <constraint name="qp_factor9" index="12" slack="-1.1102230246251565e-16"/>
  <constraint name="qp_hinge1" index="13" slack="-1"/>
  <constraint name="qp_hinge2" index="14" slack="-1"/>
  <constraint name="qp_hinge3" index="15" slack="-1"/>
  <constraint name="qp_hinge4" index="16" slack="0"/>
  <constraint name="qp_hinge5" index="17" slack="0"/>
  <constraint name="qp_hinge6" index="18" slack="0"/>
  <constraint name="qp_hinge7" index="19" slack="0"/>
  <constraint name="qp_hinge8" index="20" slack="0"/>
  <constraint name="qp_hinge9" index="21" slack="0"/>
  <constraint name="qp_hinge10" index="22" slack="-1"/>
  <constraint name="qp_hinge11" index="23" slack="0"/>
  <constraint name="qp_hinge12" index="24" slack="0"/>
  <constraint name="qp_hinge13" index="25" slack="0"/>
  <constraint name="qp_hinge14" index="26" slack="-1"/>
  <constraint name="qp_hinge15" index="27" slack="0"/>
  <constraint name="qp_hinge16" index="28" slack="-1.1102230246251565e-16"/>
  <constraint name="qp_hinge17" index="29" slack="-3.666666666666667"/>
  <constraint name="qp_hinge18" index="30" slack="-1.1102230246251565e-16"/>
  <constraint name="qp_hinge19" index="31" slack="-1.2222222222222223"/>
  <constraint name="qp_hinge20" index="32" slack="-1.5714285714285714"/>
  <constraint name="qp_hinge21" index="33" slack="-3.666666666666667"/>
  <constraint name="qp_hinge22" index="34" slack="-0.90909090909090906"/>
  <constraint name="qp_hinge23" index="35" slack="-0.63636363636363624"/>
  <constraint name="qp_hinge24" index="36" slack="0"/>
  <constraint name="qp_hinge25" index="37" slack="0"/>
  <constraint name="qp_hinge26" index="38" slack="0"/>
  <constraint name="qp_hinge27" index="39" slack="1.1102230246251565e-16"/>
 </linearConstraints>
 <variables>
  <variable name="x1" index="0" value="2"/>
  <variable name="x2" index="1" value="-1"/>
  <variable name="x3" index="2" value="4"/>
  <variable name="qp_bit1" index="3" value="1"/>
  <variable name="qp_bit2" index="4" value="1"/>
  <variable name="qp_bit3" index="5" value="0"/>
  <variable name="qp_bit4" index="6" value="0"/>
  <variable name="qp_bit5" index="7" value="0"/>
  <variable name="qp_bit6" index="8" value="0"/>
  <variable name="qp_bit7" index="9" value="1"/>
  <variable name="qp_bit8" index="10" value="-0"/>
  <variable name="qp_bit9" index="11" value="1"/>
  <variable name="qp_t1" index="12" value="0.015732232230285553"/>
  <variable name="qp_t2" index="13" value="-0.0033898677621632435"/>
  <variable name="qp_t3" index="14" value="-0.0036526440360620366"/>
  <variable name="qp_t4" index="15" value="0.0022210699063417699"/>
  <variable name="qp_t5" index="16" value="-0.00054048365264972411"/>
  <variable name="qp_t6" index="17" value="-0.00033885737277971825"/>
  <variable name="qp_t7" index="18" value="-0.00019552832799952944"/>
  <variable name="qp_t8" index="19" value="1.663751477077433e-05"/>
  <variable name="qp_t9" index="20" value="1.344247348153117e-05"/>
  <variable name="qp_w1" index="21" value="-0"/>
  <variable name="qp_w2" index="22" value="-0"/>
  <variable name="qp_w3" index="23" value="-0"/>
  <variable name="qp_w4" index="24" value="-0"/>
  <variable name="qp_w5" index="25" value="-0"/>
  <variable name="qp_w6" index="26" value="-0"/>
  <variable name="qp_w7" index="27" value="-0"/>
  <variable name="qp_w8" index="28" value="-0"/>
  <variable name="qp_w9" index="29" value="-0"/>
  <variable name="qp_w10" index="30" value="-0"/>
  <variable name="qp_w11" index="31" value="-0"/>
  <variable name="qp_w12" index="32" value="-0"/>
  <variable name="qp_w13" index="33" value="0"/>
  <variable name="qp_w14" index="34" value="0"/>
  <variable name="qp_w15" index="35" value="0"/>
  <variable name="qp_w16" index="36" value="0"/>
  <variable name="qp_w17" index="37" value="5.5511151231257827e-17"/>
  <variable name="qp_w18" index="38" value="0"/>
  <variable name="qp_w19" index="39" value="0"/>
  <variable name="qp_w20" index="40" value="0"/>
  <variable name="qp_w21" index="41" value="0"/>
  <variable name="qp_w22" index="42" value="0"/>
  <variable name="qp_w23" index="43" value="0"/>
  <variable name="qp_w24" index="44" value="0"/>
  <variable name="qp_w25" index="45" value="0"/>
  <variable name="qp_w26" index="46" value="0"/>
  <variable name="Constant" index="47" value="1"/>
 </variables>
</CPLEXSolution>
