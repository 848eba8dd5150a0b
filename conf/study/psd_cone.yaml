defaults:
  - /dgp@dgps.slopes_normal: slopes_normal
  - /dgp@dgps.panel_normal: panel_normal
  - _self_

title: The paper's cone against the positive semidefinite one
dgps:
  slopes_normal:
    grid:
      h: ${linspace:0,0.5,6}
  panel_normal:
    grid:
      h: ${linspace:0,0.25,6}
grid:
  slopes: [common, independent]
tests: [calpha, calpha_psd]
replications: 20000
show: [size_corrected]
report: differences
baseline: calpha
