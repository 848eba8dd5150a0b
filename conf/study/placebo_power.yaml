# The same designs with normal errors. The values of h give the default test a power of about 0.5 and 0.8.
defaults:
  - /designs@dgps: real
  - _self_

title: Power on real regressors, by default and with robust=True
dgps:
  cigar: {grid: {h: [0.08, 0.12]}}
  produc: {grid: {h: [0.09, 0.15]}}
  guns_cce: {grid: {h: [0.55, 0.8]}}
  gasoline: {grid: {h: [0.13, 0.2]}}
  empl_uk: {grid: {h: [0.2, 0.3]}}
  crime: {grid: {h: [0.18, 0.35]}}
  fatalities: {grid: {h: [1.2, 2.4]}}
  cigar_dynamic: {grid: {h: [0.13, 0.18]}}
  guns_dynamic: {grid: {h: [0.13, 0.17]}}
  cps: {grid: {h: [0.17, 0.27]}}
  schools: {grid: {h: [0.18, 0.26]}}
  journals: {grid: {h: [0.1, 0.3]}}
  orthodont: {grid: {h: [0.5, 0.7]}}
  recreation: {grid: {h: [0.17, 0.22]}}
  esoph: {grid: {h: [0.45, 0.65]}}
  veteran: {grid: {h: [0.8, 1.5]}}
  rossi: {grid: {h: [1.6, 3]}}
  epilepsy: {grid: {h: [0.09, 0.13]}}
  epilepsy_slopes: {grid: {h: [0.035, 0.05]}}
  herds: {grid: {h: [0.37, 0.55]}}
  robberies: {grid: {h: [0.035, 0.06]}}
  crashes: {grid: {h: [0.03, 0.06]}}
  patents: {grid: {h: [0.17, 0.26]}}
  sleepstudy: {grid: {h: [3.5, 6.5]}}
  milk: {grid: {h: [0.006, 0.009]}}
  weaning: {grid: {h: [0.5, 1]}}
  unemployment: {grid: {h: [0.7, 1]}}
  veteran_bins: {grid: {h: [0.6, 0.9]}}
grid:
  robust: [false, true]
tests: [calpha]
replications: 4000
critical: [size_corrected]
figure: ""
