defaults:
  - /dgp@dgps.panel_normal: panel_normal
  - _self_

title: Table 1 with Theorem 4's cases coded to the letter
grid:
  N: [30, 50, 100, 200]
  T: [20, 30, 50, 100]
  h: [0, 0.15]
tests: [calpha, calpha_as_printed]
replications: 20000
critical: [asymptotic]
report: printed
figure: ""
