# The skew-normal law with the shape h, whose location and scale are fitted.
_target_: sims.designs.skewness.SkewNormal
N: 200
grid:
  h: ${linspace:0,3,13}
