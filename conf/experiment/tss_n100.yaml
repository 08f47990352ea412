# @package _global_
defaults:
  - tss_n1000
  - _self_

description: "TSS(0.5, 1, 1), n = 100: mle, cgmm, gmm, gmc3-5"
n: 100
