# The same designs with normal errors. Each h is near where the default test has half its power or more.
defaults:
  - /designs@dgps: real
  - _self_

title: Power on real regressors, by default and with robust=True
grid:
  robust: [false, true]
tests: [calpha]
replications: 4000
critical: [size_corrected]
figure: ""
