defaults:
  - /dgp@dgps.poisson_multiplicative: poisson_multiplicative
  - /dgp@dgps.poisson_sqrt: poisson_sqrt
  - _self_

title: Simulated and predicted power of the Poisson tests
dgps:
  poisson_multiplicative:
    grid:
      h: ${linspace:0,0.015,13}
  poisson_sqrt:
    grid:
      h: ${linspace:0,0.12,9}
grid:
  N: [20000]
  slope: [1, 0.5]
tests: [second_moment, second_factorial_moment, information_matrix, dean_lawless]
replications: 5000
critical: [asymptotic]
overlay: true
report: differences
baseline: second_moment
