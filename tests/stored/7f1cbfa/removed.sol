<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="removed.converted.lp"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="12"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="102"
   solutionStatusString="integer optimal, tolerance"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="0"
   MIPNodes="0"
   MIPIterations="11"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="0"
   maxX="1"
   maxSlack="1"/>
 <linearConstraints>
  <constraint name="qp_factor1" index="0" slack="0"/>
  <constraint name="qp_factor2" index="1" slack="0"/>
  <constraint name="qp_factor3" index="2" slack="0"/>
  <constraint name="qp_hinge1" index="3" slack="0"/>
  <constraint name="qp_hinge2" index="4" slack="-1"/>
  <constraint name="qp_hinge3" index="5" slack="-1"/>
  <constraint name="qp_hinge4" index="6" slack="-1"/>
  <constraint name="qp_hinge5" index="7" slack="-1"/>
  <constraint name="qp_hinge6" index="8" slack="-1"/>
  <constraint name="qp_hinge7" index="9" slack="0"/>
  <constraint name="qp_hinge8" index="10" slack="0"/>
  <constraint name="qp_hinge9" index="11" slack="0"/>
  <constraint name="qp_hinge10" index="12" slack="0"/>
  <constraint name="qp_hinge11" index="13" slack="0"/>
 </linearConstraints>
 <variables>
  <variable name="x7" index="0" value="0"/>
  <variable name="x8" index="1" value="0"/>
  <variable name="x9" index="2" value="0"/>
  <variable name="x14" index="3" value="0"/>
  <variable name="qp_t1" index="4" value="0.00036630308398427549"/>
  <variable name="qp_t2" index="5" value="-0.00042391129210859162"/>
  <variable name="qp_t3" index="6" value="0.00039406459189975405"/>
  <variable name="qp_w1" index="7" value="0"/>
  <variable name="qp_w2" index="8" value="0"/>
  <variable name="qp_w3" index="9" value="0"/>
  <variable name="qp_w4" index="10" value="0"/>
  <variable name="qp_w5" index="11" value="0"/>
  <variable name="qp_w6" index="12" value="0"/>
  <variable name="Constant" index="13" value="1"/>
 </variables>
</CPLEXSolution>
