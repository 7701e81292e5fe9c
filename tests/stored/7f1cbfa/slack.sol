<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="slack.converted.lp"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="-822.99999999999955"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="101"
   solutionStatusString="integer optimal solution"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="1"
   MIPNodes="0"
   MIPIterations="10"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="0"
   maxX="1"
   maxSlack="26"/>
 <linearConstraints>
  <constraint name="c1" index="0" slack="26"/>
  <constraint name="qp_factor1" index="1" slack="0"/>
  <constraint name="qp_factor2" index="2" slack="0"/>
  <constraint name="qp_factor3" index="3" slack="0"/>
  <constraint name="qp_factor4" index="4" slack="0"/>
  <constraint name="qp_factor5" index="5" slack="0"/>
  <constraint name="qp_factor6" index="6" slack="0"/>
  <constraint name="qp_factor7" index="7" slack="0"/>
  <constraint name="qp_hinge1" index="8" slack="-1"/>
  <constraint name="qp_hinge2" index="9" slack="0"/>
  <constraint name="qp_hinge3" index="10" slack="-1"/>
  <constraint name="qp_hinge4" index="11" slack="0"/>
  <constraint name="qp_hinge5" index="12" slack="0"/>
  <constraint name="qp_hinge6" index="13" slack="-1"/>
  <constraint name="qp_hinge7" index="14" slack="0"/>
  <constraint name="qp_hinge8" index="15" slack="0"/>
  <constraint name="qp_hinge9" index="16" slack="-1"/>
  <constraint name="qp_hinge10" index="17" slack="0"/>
  <constraint name="qp_hinge11" index="18" slack="0"/>
  <constraint name="qp_hinge12" index="19" slack="-1"/>
  <constraint name="qp_hinge13" index="20" slack="0"/>
  <constraint name="qp_hinge14" index="21" slack="0"/>
  <constraint name="qp_hinge15" index="22" slack="0"/>
  <constraint name="qp_hinge16" index="23" slack="0"/>
  <constraint name="qp_hinge17" index="24" slack="-1"/>
  <constraint name="qp_hinge18" index="25" slack="-1"/>
  <constraint name="qp_hinge19" index="26" slack="-1.6036670738648311"/>
  <constraint name="qp_hinge20" index="27" slack="-1.0857130706597447"/>
  <constraint name="qp_hinge21" index="28" slack="-1.1350636070405145"/>
 </linearConstraints>
 <variables>
  <variable name="x1" index="0" value="-0"/>
  <variable name="x2" index="1" value="1"/>
  <variable name="x3" index="2" value="0"/>
  <variable name="x4" index="3" value="-0"/>
  <variable name="x5" index="4" value="-0"/>
  <variable name="x6" index="5" value="0"/>
  <variable name="x7" index="6" value="0"/>
  <variable name="x8" index="7" value="-0"/>
  <variable name="qp_t1" index="8" value="-0.010674948917851132"/>
  <variable name="qp_t2" index="9" value="-0.0072065626240336309"/>
  <variable name="qp_t3" index="10" value="-0.0019072132944913944"/>
  <variable name="qp_t4" index="11" value="5.3925548561623016e-05"/>
  <variable name="qp_t5" index="12" value="2.1856762344257818e-05"/>
  <variable name="qp_t6" index="13" value="7.1559255206687933e-06"/>
  <variable name="qp_t7" index="14" value="-4.5053173918896405e-05"/>
  <variable name="qp_w1" index="15" value="0"/>
  <variable name="qp_w2" index="16" value="0"/>
  <variable name="qp_w3" index="17" value="-0"/>
  <variable name="qp_w4" index="18" value="0"/>
  <variable name="qp_w5" index="19" value="-0"/>
  <variable name="qp_w6" index="20" value="-0"/>
  <variable name="qp_w7" index="21" value="-0"/>
  <variable name="qp_w8" index="22" value="-0"/>
  <variable name="qp_w9" index="23" value="-0"/>
  <variable name="qp_w10" index="24" value="0"/>
  <variable name="qp_w11" index="25" value="-0"/>
  <variable name="qp_w12" index="26" value="-0"/>
  <variable name="qp_w13" index="27" value="0"/>
  <variable name="qp_w14" index="28" value="-0"/>
  <variable name="qp_w15" index="29" value="0"/>
  <variable name="qp_w16" index="30" value="0"/>
  <variable name="qp_w17" index="31" value="0"/>
  <variable name="qp_w18" index="32" value="0"/>
  <variable name="qp_w19" index="33" value="0"/>
  <variable name="Constant" index="34" value="1"/>
 </variables>
</CPLEXSolution>
