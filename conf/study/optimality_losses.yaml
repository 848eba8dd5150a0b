# With scale 1, h is the standard deviation of the factor on the mean. A rare group's factor is 1 ± h √((1 - share)/share).
title: Where C(α) loses power
dgps:
  rare_low:
    _target_: sims.designs.poisson.Poisson
    label: "Counts near 8, of which 2% have a low mean"
    <<: &rare {N: 200, slope: 0.3, mixing: rare, scale: 1.0}
    intercept: 2.0
    share: 0.02
    direction: low
    grid: {h: [0, 0.0714, 0.1, 0.1143, 0.1286, 0.14]}  # their means are 1, 0.5, 0.3, 0.2, 0.1 and 0.02 of the fit
  rare_high:
    _target_: sims.designs.poisson.Poisson
    label: "Counts near 3, of which 1% have a high mean"
    <<: *rare
    intercept: 1.0
    share: 0.01
    direction: high
    grid: {h: [0, 0.1, 0.15, 0.2, 0.3, 0.4]}  # 1, 2, 2.5, 3, 4 and 5 times the fit
  by_share:
    _target_: sims.designs.poisson.Poisson
    label: "Counts near 8, one variance"
    <<: *rare
    intercept: 2.0
    grid:
      direction: [low, high]
      share: [0.02, 0.05, 0.2, 0.5]
      h: [0.1286]
  independent_slopes:
    _target_: sims.designs.regression.Regression
    label: "Figure 2(b) with independent slopes"
    N: 500
    slopes: independent
    grid:
      h: ${linspace:0,0.48,7}
  independent_panel:
    _target_: sims.designs.panel.Panel
    label: "Table 1 with independent slopes"
    slopes: independent
    grid:
      h: ${linspace:0,0.25,6}
tests: [calpha, calpha_psd, likelihood_ratio, mixture_lr, combined, point_optimal, power_bound]
replications: 5000
critical: [size_corrected]
baseline: calpha
x: share
