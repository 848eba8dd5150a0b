# Null outcomes on real regressors. The rows with robust=true and critical=bootstrap are what robust=True gives, and
# those with critical=asymptotic the default. Without groups the two share their statistic, and so one cell.
defaults:
  - /designs@dgps: everyday
  - _self_

title: Size with fitted likelihoods, fixed effects and shared frailty
dgps:
  quine: &rows {grid: {robust: [true]}}
  articles: *rows
  participation: *rows
  food: *rows
  wages: *rows
  seizures: &groups {grid: {robust: [false, true]}}
  eyes_logit: *groups
  wages_50: *groups
  deaths: *rows
  articles_2: *rows
  visits_50: *rows
  eyes: &spells {grid: {baseline: [weibull, cox], errors: [normal, bathtub], robust: [false, true]}}
  litters: *spells
  centres: *spells
  arrests_50: *spells
  veterans_50: *spells
  progression: *spells
grid:
  h: [0]
tests: [calpha]
replications: 8000
critical: [asymptotic, bootstrap]
figure: ""
