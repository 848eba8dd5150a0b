# Null outcomes on real regressors. The rows with robust=true and critical=bootstrap are what robust=True gives, and
# those with critical=asymptotic the default. Outside Cox's model the two share their statistic, and so one cell.
defaults:
  - /designs@dgps: grouped
  - _self_

title: Size in Cox models, beside a random intercept, and with crossed fixed effects
dgps:
  lung_strata: &spells {grid: {robust: [false, true]}}
  lung_slope: *spells
  lung_own_baselines: *spells
  lung_both: *spells
  infections: *spells
  infections_slope: *spells
  transplants: *spells
  residents: *spells
  colon: *spells
  sleep: &mixed {grid: {errors: [normal, skewed], robust: [true]}}
  sleep_correlated: *mixed
  chicks: *mixed
  pups: *mixed
  eye_pairs: *mixed
  firms: *mixed
  wage_blocks: *mixed
  pupils: &counts {grid: {robust: [true]}}
  patents: *counts
  interlocks: *counts
grid:
  h: [0]
tests: [calpha]
replications: 8000
critical: [asymptotic, bootstrap]
figure: ""
