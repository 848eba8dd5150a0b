# The designs of Figures 2 and 3, where the tests look for the two variances alone. The angle turns the alternative from
# the first variance to the second.
defaults:
  - /dgp@dgps.slopes_normal: slopes_normal
  - /dgp@dgps.panel_normal: panel_normal
  - _self_

title: The likelihood ratio form against the most stringent test, over the directions of the alternative
dgps:
  slopes_normal:
    grid:
      h: [0.3]
  panel_normal:
    grid:
      h: [0.15]
grid:
  correlated: [false]
  slopes: [independent]
  angle: ${linspace:0,90,13}
x: angle
paired: [angle]
tests: [calpha, most_stringent]
replications: 20000
show: [size_corrected]
baseline: calpha
