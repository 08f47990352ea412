# @package _global_
defaults:
  - nts_n1000
  - _self_

description: "NTS(0.5, 0, 1, 1, 0), n = 100: mle, cgmm, gmm, gmc5-7"
n: 100
