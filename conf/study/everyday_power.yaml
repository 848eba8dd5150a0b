# The power of robust=True on the same designs, with its own resampled critical values.
defaults:
  - /designs@dgps: everyday
  - _self_

title: Power with fitted likelihoods, fixed effects and shared frailty
dgps:
  quine: {grid: {h: [0, 0.3, 0.6, 0.9, 1.2]}}
  articles: {grid: {h: [0, 0.15, 0.25, 0.35]}}
  participation: {grid: {h: [0, 0.4, 0.8, 1.5, 2.5]}}
  food: {grid: {h: [0, 1, 2, 3, 4]}}
  wages: {grid: {h: [0, 0.1, 0.2, 0.3, 0.4]}}
  seizures: {grid: {h: [0, 0.1, 0.2, 0.3, 0.45]}}
  eyes_logit: {grid: {h: [0, 0.3, 0.6, 0.9, 1.3]}}
  wages_50: {grid: {h: [0, 0.04, 0.08, 0.12, 0.18]}}
  deaths: {grid: {h: [0, 0.05, 0.1, 0.15, 0.2]}}
  articles_2: {grid: {h: [0, 0.1, 0.2, 0.3, 0.4]}}
  visits_50: {grid: {h: [0, 0.05, 0.1, 0.17, 0.25]}}
  eyes: {baseline: cox, grid: {h: [0, 0.3, 0.6, 0.9, 1.2]}}
  litters: {baseline: cox, grid: {h: [0, 0.4, 0.8, 1.2, 1.6]}}
  centres: {baseline: cox, grid: {h: [0, 0.15, 0.3, 0.45, 0.7]}}
  arrests_50: {baseline: cox, grid: {h: [0, 0.2, 0.4, 0.6, 0.8]}}
  veterans_50: {baseline: cox, grid: {h: [0, 0.2, 0.4, 0.8, 1.2]}}
  progression: {baseline: cox, grid: {h: [0, 0.2, 0.4, 0.6, 0.8]}}
grid:
  robust: [true]
tests: [calpha]
replications: 2000
critical: [bootstrap]
show: [bootstrap]
