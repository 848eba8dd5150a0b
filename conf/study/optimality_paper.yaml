# Figure 2's left panel is left out. Its groups are fixed halves, so its bound is that of a test that knows them.
defaults:
  - /dgp@dgps.poisson_multiplicative: poisson_multiplicative
  - /dgp@dgps.poisson_sqrt: poisson_sqrt
  - /dgp@dgps.slopes_normal: slopes_normal
  - /dgp@dgps.panel_normal: panel_normal
  - _self_

title: The paper's designs beside the power bound and the likelihood ratio tests
dgps:
  poisson_multiplicative:
    label: "Figure 1(a): λ = λ₀(1 + V)"
    grid:
      h: ${linspace:0,0.03,7}
  poisson_sqrt:
    label: "Figure 1(b): λ = λ₀ + V √λ₀"
    grid:
      h: ${linspace:0,0.3,7}
  slopes_normal:
    label: "Figure 2(b): normal slopes in a regression"
    grid:
      h: ${linspace:0,0.42,8}
  panel_normal:
    label: "Table 1 and Figure 3(a): a panel"
    grid:
      h: ${linspace:0,0.24,9}
tests: [calpha, likelihood_ratio, mixture_lr, combined, point_optimal, power_bound]
replications: 5000
critical: [size_corrected]
baseline: calpha
