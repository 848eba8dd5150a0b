# The regressors are redrawn in each replication. One draw for each N would make the critical values rough in N.
defaults:
  - /dgp@dgps.poisson_multiplicative: poisson_multiplicative
  - /dgp@dgps.slopes_normal: slopes_normal
  - /dgp@dgps.panel_normal: panel_normal
  - _self_

title: Critical values at any N and T, in the paper's designs
dgps:
  poisson_multiplicative: {label: Poisson, fixed_design: false, grid: {N: &rows [20, 30, 50, 75, 100, 200, 500, 1000]}}
  slopes_normal: {fixed_design: false, grid: {N: *rows}}
  panel_normal: {grid: {N: [20, 30, 50, 100, 200, 500], T: [10, 20, 30, 50, 100, 200]}}
grid:
  h: [0]
replications: 50000
levels: [0.01, 0.05, 0.10]
report: critical_values
figure: ""
