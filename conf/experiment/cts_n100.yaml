# @package _global_
defaults:
  - cts_n1000
  - _self_

description: "CTS(1.5, 1, 1, 1, 1, 0), n = 100: mle, pmle, cgmm, gmm, gmc6-8, msq"
n: 100
