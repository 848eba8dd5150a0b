# Null outcomes on real regressors, judged as mixture=True judges them. Each data set's help page in R credits its source.
title: Size of the mixture test on real regressors
dgps:
  recreation:
    <<: &counts {_target_: sims.designs.from_data.RData, model: poisson}
    label: RecreationDemand
    data: AER/RecreationDemand
    formula: trips ~ quality + ski + income + userfee + costC + costS + costH
  claims:
    <<: *counts
    label: Insurance, with exposure
    data: MASS/Insurance
    formula: Claims ~ C(District) + Group + Age
    exposure: Holders
  breaks:
    <<: *counts
    label: warpbreaks
    data: datasets/warpbreaks
    formula: breaks ~ wool + tension
  arrests:
    <<: *counts
    label: Rossi, prior convictions
    data: carData/Rossi
    formula: prio ~ age + wexp + educ
  epilepsy:
    <<: *counts
    label: epil, by subject
    data: MASS/epil
    formula: y ~ lbase + trt + period + (1 | subject)
  esoph:
    <<: &proportions {_target_: sims.designs.from_data.RData, model: binomial}
    label: esoph
    data: datasets/esoph
    formula: cbind(ncases, ncontrols) ~ agegp + tobgp + alcgp
  menarche:
    <<: *proportions
    label: menarche
    data: MASS/menarche
    formula: cbind(Menarche, Total - Menarche) ~ Age
  herds:
    <<: *proportions
    label: cbpp, by herd
    data: lme4/cbpp
    formula: cbind(incidence, size - incidence) ~ C(period) + (1 | herd)
grid:
  h: [0]
tests: [calpha, mixture_lr, combined]
replications: 10000
critical: [bootstrap]
figure: ""
