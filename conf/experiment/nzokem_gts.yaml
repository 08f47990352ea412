# @package _global_
defaults:
  - override /estimator: [mle, cgmm]

description: "How well Nzokem's four fitted GTS laws can be recovered: 500 samples of their sizes"
model: {family: gts, convention: nzokem}
scenarios:
  bitcoin:
    {sample_size: 4083, mu: -0.121571, beta_plus: 0.315548, beta_minus: 0.4064635,
     alpha_plus: 0.747714, alpha_minus: 0.544565, lambda_plus: 0.246530, lambda_minus: 0.174772}
  ether:
    {sample_size: 3246, mu: -0.48538, beta_plus: 0.3904362, beta_minus: 0.4044846,
     alpha_plus: 0.9582487, alpha_minus: 0.8004779, lambda_plus: 0.1667121, lambda_minus: 0.1707862}
  sp500:
    {sample_size: 3656, mu: -0.249408, beta_plus: 0.328624, beta_minus: 0.088640,
     alpha_plus: 0.792426, alpha_minus: 0.542250, lambda_plus: 1.279743, lambda_minus: 0.937133}
  spy:
    {sample_size: 3655, mu: -0.260643, beta_plus: 0.340880, beta_minus: 0.022212,
     alpha_plus: 0.787757, alpha_minus: 0.597110, lambda_plus: 1.288555, lambda_minus: 1.014353}
convention: nzokem
estimands: [quantile_0.01, expected_shortfall_0.025]
replications: 500
