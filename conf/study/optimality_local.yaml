# The standard deviation of the heterogeneity shrinks as N^(-1/4), the rate at which power settles (§2.3).
title: The gap to the power bound as N grows, under local alternatives
dgps:
  counts:
    _target_: sims.designs.poisson.Poisson
    label: "Counts near 8"
    intercept: 2.0
    slope: 0.3
    local: true
    grid: {h: [0.28]}
  figure_1:
    _target_: sims.designs.poisson.Poisson
    label: "Counts as in Figure 1(a)"
    local: true
    grid: {h: [0.07]}
  one_slope:
    _target_: sims.designs.regression.Regression
    label: "Regression, one slope"
    k: 1
    local: true
    grid: {h: [1.4]}
  two_slopes:
    _target_: sims.designs.regression.Regression
    label: "Regression, two slopes"
    local: true
    grid: {h: [1.05]}
  panel:
    _target_: sims.designs.panel.Panel
    label: "Panel, two slopes"
    local: true
    grid: {h: [0.45]}
grid:
  N: [50, 200, 800, 3200, 12800]
tests: [calpha, point_optimal, power_bound]
replications: 10000
critical: [size_corrected]
baseline: calpha
report: differences
x: N
