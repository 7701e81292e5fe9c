<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="symmetry.converted.lp"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="799999.99999999988"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="102"
   solutionStatusString="integer optimal, tolerance"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="0"
   MIPNodes="0"
   MIPIterations="14"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="2.2204460492503131e-16"
   maxX="1"
   maxSlack="1"/>
 <linearConstraints>
  <constraint name="c1" index="0" slack="0"/>
  <constraint name="qp_order1" index="1" slack="0"/>
  <constraint name="qp_factor1" index="2" slack="2.2204460492503131e-16"/>
  <constraint name="qp_factor2" index="3" slack="-1.1102230246251565e-16"/>
  <constraint name="qp_factor3" index="4" slack="-1.1102230246251565e-16"/>
  <constraint name="qp_factor4" index="5" slack="0"/>
  <constraint name="qp_factor5" index="6" slack="-5.5511151231257827e-17"/>
  <constraint name="qp_factor6" index="7" slack="-5.5511151231257827e-17"/>
  <constraint name="qp_hinge1" index="8" slack="-1"/>
  <constraint name="qp_hinge2" index="9" slack="-1"/>
  <constraint name="qp_hinge3" index="10" slack="0"/>
  <constraint name="qp_hinge4" index="11" slack="0"/>
  <constraint name="qp_hinge5" index="12" slack="0"/>
  <constraint name="qp_hinge6" index="13" slack="-1"/>
  <constraint name="qp_hinge7" index="14" slack="-1"/>
  <constraint name="qp_hinge8" index="15" slack="0"/>
  <constraint name="qp_hinge9" index="16" slack="-1"/>
  <constraint name="qp_hinge10" index="17" slack="0"/>
  <constraint name="qp_hinge11" index="18" slack="0"/>
  <constraint name="qp_hinge12" index="19" slack="0"/>
  <constraint name="qp_hinge13" index="20" slack="0"/>
  <constraint name="qp_hinge14" index="21" slack="-1"/>
  <constraint name="qp_hinge15" index="22" slack="0"/>
  <constraint name="qp_hinge16" index="23" slack="-1"/>
  <constraint name="qp_hinge17" index="24" slack="-1"/>
  <constraint name="qp_hinge18" index="25" slack="-1"/>
  <constraint name="qp_hinge19" index="26" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge20" index="27" slack="-1"/>
  <constraint name="qp_hinge21" index="28" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge22" index="29" slack="0"/>
  <constraint name="qp_hinge23" index="30" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge24" index="31" slack="0"/>
  <constraint name="qp_hinge25" index="32" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge26" index="33" slack="0"/>
  <constraint name="qp_hinge27" index="34" slack="-0.33333333333333331"/>
  <constraint name="qp_hinge28" index="35" slack="-0.99999999999999989"/>
  <constraint name="qp_hinge29" index="36" slack="-0.33333333333333326"/>
  <constraint name="qp_hinge30" index="37" slack="-0.99999999999999989"/>
 </linearConstraints>
 <variables>
  <variable name="x1" index="0" value="1"/>
  <variable name="x2" index="1" value="0"/>
  <variable name="x3" index="2" value="-0"/>
  <variable name="x4" index="3" value="-0"/>
  <variable name="x5" index="4" value="1"/>
  <variable name="x6" index="5" value="-0"/>
  <variable name="x7" index="6" value="0"/>
  <variable name="x8" index="7" value="1"/>
  <variable name="x9" index="8" value="1"/>
  <variable name="qp_t1" index="9" value="-0.80791232489907672"/>
  <variable name="qp_t2" index="10" value="0.1224112586602735"/>
  <variable name="qp_t3" index="11" value="-0.39401369578836076"/>
  <variable name="qp_t4" index="12" value="-0.82004981776294672"/>
  <variable name="qp_t5" index="13" value="0.78831081952843751"/>
  <variable name="qp_t6" index="14" value="-0.0039587357464725701"/>
  <variable name="qp_w1" index="15" value="-0"/>
  <variable name="qp_w2" index="16" value="-0"/>
  <variable name="qp_w3" index="17" value="-0"/>
  <variable name="qp_w4" index="18" value="-0"/>
  <variable name="qp_w5" index="19" value="-0"/>
  <variable name="qp_w6" index="20" value="-0"/>
  <variable name="qp_w7" index="21" value="0"/>
  <variable name="qp_w8" index="22" value="0"/>
  <variable name="qp_w9" index="23" value="0"/>
  <variable name="qp_w10" index="24" value="0"/>
  <variable name="qp_w11" index="25" value="0"/>
  <variable name="qp_w12" index="26" value="0"/>
  <variable name="qp_w13" index="27" value="0"/>
  <variable name="qp_w14" index="28" value="0"/>
  <variable name="qp_w15" index="29" value="0"/>
  <variable name="Constant" index="30" value="1"/>
 </variables>
</CPLEXSolution>
