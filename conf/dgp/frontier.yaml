# A production frontier with half-normal inefficiency; h is its scale over that of the noise.
_target_: sims.designs.skewness.Frontier
N: 200
k: 2
grid:
  h: ${linspace:0,3,13}
