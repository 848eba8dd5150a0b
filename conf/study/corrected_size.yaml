# Outcomes from each null model's own law. The rows with critical=corrected are what corrected=True gives.
defaults:
  - /designs@dgps: held_out
  - _self_

title: Size on real regressors, by default and with corrected=True
grid:
  h: [0]
tests: [calpha]  # for counts without groups, the second moment test
replications: 20000
levels: [0.001, 0.01, 0.05]
critical: [asymptotic, corrected]
figure: ""
