defaults:
  - /dgp@dgps.poisson_multiplicative: poisson_multiplicative
  - /dgp@dgps.poisson_sqrt: poisson_sqrt
  - /dgp@dgps.slopes_normal: slopes_normal
  - /dgp@dgps.panel_normal: panel_normal
  - _self_

title: Size in the paper's designs, by default and with corrected=True
dgps:
  poisson_multiplicative: {grid: {N: [50, 500]}}
  poisson_sqrt: {grid: {N: [50, 500]}}
  slopes_normal: {grid: {N: [50, 500]}}
  panel_normal: {grid: {N: [30, 200], T: [20, 100]}}
grid:
  h: [0]
tests: [calpha, second_factorial_moment]  # in a Poisson design, calpha is the test for its own k(λ)
replications: 20000
levels: [0.001, 0.01, 0.05]
critical: [asymptotic, corrected]
figure: ""
