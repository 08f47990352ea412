# @package _global_
defaults:
  - override /estimator: [mle, msq_soq, msq_foq]

description: "Fallahgoul's table 1: 21 CGMY laws, 100 samples of 10,000, MSQ against the MLE"
model: {family: cgmy, convention: fallahgoul, C: 1, mu: 0}
scenarios:
  "alpha=1.5,lambda_minus=3,lambda_plus=3": {alpha: 1.5, lambda_plus: 3, lambda_minus: 3}
  "alpha=1.5,lambda_minus=6,lambda_plus=6": {alpha: 1.5, lambda_plus: 6, lambda_minus: 6}
  "alpha=1.5,lambda_minus=9,lambda_plus=9": {alpha: 1.5, lambda_plus: 9, lambda_minus: 9}
  "alpha=1.5,lambda_minus=6,lambda_plus=3": {alpha: 1.5, lambda_plus: 3, lambda_minus: 6}
  "alpha=1.5,lambda_minus=9,lambda_plus=3": {alpha: 1.5, lambda_plus: 3, lambda_minus: 9}
  "alpha=1.5,lambda_minus=3,lambda_plus=6": {alpha: 1.5, lambda_plus: 6, lambda_minus: 3}
  "alpha=1.5,lambda_minus=3,lambda_plus=9": {alpha: 1.5, lambda_plus: 9, lambda_minus: 3}
  "alpha=1.7,lambda_minus=3,lambda_plus=3": {alpha: 1.7, lambda_plus: 3, lambda_minus: 3}
  "alpha=1.7,lambda_minus=6,lambda_plus=6": {alpha: 1.7, lambda_plus: 6, lambda_minus: 6}
  "alpha=1.7,lambda_minus=9,lambda_plus=9": {alpha: 1.7, lambda_plus: 9, lambda_minus: 9}
  "alpha=1.7,lambda_minus=6,lambda_plus=3": {alpha: 1.7, lambda_plus: 3, lambda_minus: 6}
  "alpha=1.7,lambda_minus=9,lambda_plus=3": {alpha: 1.7, lambda_plus: 3, lambda_minus: 9}
  "alpha=1.7,lambda_minus=3,lambda_plus=6": {alpha: 1.7, lambda_plus: 6, lambda_minus: 3}
  "alpha=1.7,lambda_minus=3,lambda_plus=9": {alpha: 1.7, lambda_plus: 9, lambda_minus: 3}
  "alpha=1.9,lambda_minus=3,lambda_plus=3": {alpha: 1.9, lambda_plus: 3, lambda_minus: 3}
  "alpha=1.9,lambda_minus=6,lambda_plus=6": {alpha: 1.9, lambda_plus: 6, lambda_minus: 6}
  "alpha=1.9,lambda_minus=9,lambda_plus=9": {alpha: 1.9, lambda_plus: 9, lambda_minus: 9}
  "alpha=1.9,lambda_minus=6,lambda_plus=3": {alpha: 1.9, lambda_plus: 3, lambda_minus: 6}
  "alpha=1.9,lambda_minus=9,lambda_plus=3": {alpha: 1.9, lambda_plus: 3, lambda_minus: 9}
  "alpha=1.9,lambda_minus=3,lambda_plus=6": {alpha: 1.9, lambda_plus: 6, lambda_minus: 3}
  "alpha=1.9,lambda_minus=3,lambda_plus=9": {alpha: 1.9, lambda_plus: 9, lambda_minus: 3}
convention: fallahgoul
estimands: [quantile_0.01]
n: 10000
replications: 100
