# Null outcomes on real regressors. The rows with robust=true and critical=bootstrap are what robust=True gives.
# Without robust=true, the designs in bins draw exact times.
defaults:
  - /designs@dgps: real
  - _self_

title: Size on real regressors, by default and with robust=True
dgps:
  cigar:
    grid:
      errors: &panel [normal, t, skewed, heteroskedastic, autocorrelated, autocorrelated_heteroskedastic, autocorrelated_scaled, uneven_autocorrelation, ar2, ma1]
  produc:
    grid:
      errors: *panel
  guns_cce:
    grid:
      errors: [normal, t, heteroskedastic, autocorrelated, common_factor]
  gasoline:
    grid:
      errors: *panel
  empl_uk:
    grid:
      errors: *panel
  crime:
    grid:
      errors: *panel
  fatalities:
    grid:
      errors: *panel
  cigar_dynamic:
    grid:
      errors: &dynamic [normal, t, skewed, heteroskedastic]
  guns_dynamic:
    grid:
      errors: *dynamic
  cps:
    grid:
      errors: &regression [normal, t, skewed, falling_variance]
  schools:
    grid:
      errors: *regression
  journals:
    grid:
      errors: *regression
  orthodont:
    grid:
      errors: [normal, t, skewed]
  epilepsy:
    grid:
      errors: &groups [normal, overdispersed]
  epilepsy_slopes:
    grid:
      errors: *groups
  herds:
    grid:
      errors: *groups
  robberies:
    grid:
      errors: &count_panel [normal, overdispersed, autocorrelated]
  crashes:
    grid:
      errors: *count_panel
  patents:
    grid:
      errors: *count_panel
  sleepstudy:
    grid:
      errors: &trends [normal, t, autocorrelated, uneven_autocorrelation, ar2, ma1]
  milk:
    grid:
      errors: *trends
grid:
  robust: [false, true]
  rho: [0.7]
  h: [0]
tests: [calpha]  # for counts without groups, the second moment test
replications: 5000
critical: [asymptotic, bootstrap]
figure: ""
