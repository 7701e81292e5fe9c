<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="conditions.converted.lp"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="-30.333333333333336"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="101"
   solutionStatusString="integer optimal solution"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="1"
   MIPNodes="0"
   MIPIterations="18"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="8.8817841970012523e-16"
   maxX="3.0000000000000009"
   maxSlack="4.5"/>
 <linearConstraints>
  <constraint name="c1" index="0" slack="-8.8817841970012523e-16"/>
  <constraint name="qp_condition1" index="1" slack="0"/>
  <constraint name="qp_condition2" index="2" slack="-8.8817841970012523e-16"/>
  <constraint name="qp_condition3" index="3" slack="2.9999999999999991"/>
  <constraint name="qp_condition4" index="4" slack="4.5"/>
  <constraint name="qp_factor1" index="5" slack="0"/>
  <constraint name="qp_factor2" index="6" slack="5.5511151231257827e-17"/>
  <constraint name="qp_factor3" index="7" slack="-1.1102230246251565e-16"/>
  <constraint name="qp_factor4" index="8" slack="0"/>
  <constraint name="qp_factor5" index="9" slack="5.5511151231257827e-17"/>
  <constraint name="qp_hinge1" index="10" slack="0"/>
  <constraint name="qp_hinge2" index="11" slack="0"/>
  <constraint name="qp_hinge3" index="12" slack="-1"/>
  <constraint name="qp_hinge4" index="13" slack="0"/>
  <constraint name="qp_hinge5" index="14" slack="-1"/>
  <constraint name="qp_hinge6" index="15" slack="-1"/>
  <constraint name="qp_hinge7" index="16" slack="-1"/>
  <constraint name="qp_hinge8" index="17" slack="-1"/>
  <constraint name="qp_hinge9" index="18" slack="-1"/>
  <constraint name="qp_hinge10" index="19" slack="-1"/>
  <constraint name="qp_hinge11" index="20" slack="-1"/>
  <constraint name="qp_hinge12" index="21" slack="-1"/>
  <constraint name="qp_hinge13" index="22" slack="-1"/>
  <constraint name="qp_hinge14" index="23" slack="-1"/>
  <constraint name="qp_hinge15" index="24" slack="-1"/>
  <constraint name="qp_hinge16" index="25" slack="-1"/>
  <constraint name="qp_hinge17" index="26" slack="0"/>
  <constraint name="qp_hinge18" index="27" slack="0"/>
  <constraint name="qp_hinge19" index="28" slack="0"/>
  <constraint name="qp_hinge20" index="29" slack="0"/>
  <constraint name="qp_hinge21" index="30" slack="0"/>
  <constraint name="qp_hinge22" index="31" slack="0"/>
  <constraint name="qp_hinge23" index="32" slack="0"/>
  <constraint name="qp_hinge24" index="33" slack="0"/>
  <constraint name="qp_hinge25" index="34" slack="0"/>
  <constraint name="qp_hinge26" index="35" slack="-1"/>
  <constraint name="qp_hinge27" index="36" slack="0"/>
  <constraint name="qp_hinge28" index="37" slack="-1"/>
  <constraint name="qp_hinge29" index="38" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge30" index="39" slack="-0.99999999999999978"/>
  <constraint name="qp_hinge31" index="40" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge32" index="41" slack="0"/>
  <constraint name="qp_hinge33" index="42" slack="-0.33333333333333337"/>
  <constraint name="qp_hinge34" index="43" slack="0"/>
  <constraint name="qp_hinge35" index="44" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge36" index="45" slack="0"/>
  <constraint name="qp_hinge37" index="46" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge38" index="47" slack="-1"/>
  <constraint name="qp_hinge39" index="48" slack="-0.33333333333333326"/>
  <constraint name="qp_shift1" index="49" slack="6.9993558436011794e-17"/>
  <constraint name="qp_shift2" index="50" slack="-1.0146099455390911e-16"/>
 </linearConstraints>
 <indicatorConstraints>
  <constraint name="open" index="0" slack="1e+20"/>
 </indicatorConstraints>
 <variables>
  <variable name="x1" index="0" value="1"/>
  <variable name="x2" index="1" value="-0"/>
  <variable name="x3" index="2" value="-0"/>
  <variable name="x4" index="3" value="1"/>
  <variable name="x5" index="4" value="1"/>
  <variable name="x6" index="5" value="0"/>
  <variable name="x7" index="6" value="3.0000000000000009"/>
  <variable name="x8" index="7" value="1.5"/>
  <variable name="x9" index="8" value="0.83333333333333326"/>
  <variable name="qp_on1" index="9" value="1"/>
  <variable name="qp_t1" index="10" value="0.00013408999863184778"/>
  <variable name="qp_t2" index="11" value="-0.00075489868479372557"/>
  <variable name="qp_t3" index="12" value="-0.00019421242693007379"/>
  <variable name="qp_t4" index="13" value="-1.4225128491918149e-05"/>
  <variable name="qp_t5" index="14" value="-0.00084220132873087661"/>
  <variable name="qp_w1" index="15" value="0"/>
  <variable name="qp_w2" index="16" value="0"/>
  <variable name="qp_w3" index="17" value="-0"/>
  <variable name="qp_w4" index="18" value="0"/>
  <variable name="qp_w5" index="19" value="-0"/>
  <variable name="qp_w6" index="20" value="-0"/>
  <variable name="qp_w7" index="21" value="-0"/>
  <variable name="qp_w8" index="22" value="-0"/>
  <variable name="qp_w9" index="23" value="-0"/>
  <variable name="qp_w10" index="24" value="-0"/>
  <variable name="qp_w11" index="25" value="-0"/>
  <variable name="qp_w12" index="26" value="0"/>
  <variable name="qp_w13" index="27" value="0"/>
  <variable name="qp_w14" index="28" value="0"/>
  <variable name="qp_w15" index="29" value="0"/>
  <variable name="qp_w16" index="30" value="0"/>
  <variable name="qp_w17" index="31" value="0"/>
  <variable name="qp_w18" index="32" value="0"/>
  <variable name="qp_w19" index="33" value="-0"/>
  <variable name="qp_w20" index="34" value="-0"/>
  <variable name="qp_w21" index="35" value="0"/>
  <variable name="qp_w22" index="36" value="0"/>
  <variable name="qp_w23" index="37" value="0"/>
  <variable name="qp_w24" index="38" value="0"/>
  <variable name="qp_s1" index="39" value="4.8301699717205962e-09"/>
  <variable name="qp_s2" index="40" value="-1.2833043612557451e-05"/>
  <variable name="Constant" index="41" value="1"/>
 </variables>
</CPLEXSolution>
