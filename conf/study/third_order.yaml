defaults:
  - /dgp@dgps.skew_normal: skew_normal
  - /dgp@dgps.frontier: frontier
  - _self_

title: Scores of order three, for the skew-normal law and the stochastic frontier
grid:
  N: [50, 200, 1000]
replications: 20000
critical: [asymptotic, size_corrected, bootstrap]
show: [size_corrected]
