# Fitted likelihoods, fixed effects and shared frailty, on real regressors. See real.yaml for the data's source.
# A block is so many consecutive rows.
quine:
  _target_: sims.designs.from_data.RData
  label: quine, negative binomial
  model: likelihood
  data: MASS/quine
  formula: Days ~ Eth + Sex + Age + Lrn
  fit: negative_binomial
articles:
  _target_: sims.designs.from_data.RData
  label: bioChemists, zero-inflated Poisson
  model: likelihood
  data: pscl/bioChemists
  formula: art ~ fem + kid5 + ment
  fit: zero_inflated_poisson
participation:
  _target_: sims.designs.from_data.RData
  label: SwissLabor, a probit's slope
  model: likelihood
  data: AER/SwissLabor
  formula: I(1 * (participation == "yes")) ~ income + age + youngkids + foreign
  fit: probit
  random: youngkids
food:
  _target_: sims.designs.from_data.RData
  label: FoodExpenditure, beta
  model: likelihood
  data: betareg/FoodExpenditure
  formula: I(food / income) ~ income + persons
  fit: beta
wages:
  _target_: sims.designs.from_data.RData
  label: CPS1985, gamma
  model: likelihood
  data: AER/CPS1985
  formula: wage ~ education + experience
  fit: gamma
seizures:
  _target_: sims.designs.from_data.RData
  label: epil, negative binomial, groups of 4
  model: likelihood
  data: MASS/epil
  formula: y ~ lbase + trt + period
  fit: negative_binomial
  groups: subject
eyes_logit:
  _target_: sims.designs.from_data.RData
  label: diabetic, logit, groups of 2
  model: likelihood
  data: survival/diabetic
  formula: status ~ trt + age + risk
  fit: logit
  groups: id
wages_50:
  _target_: sims.designs.from_data.RData
  label: CPS1985, gamma, groups of 50
  model: likelihood
  data: AER/CPS1985
  formula: wage ~ education + experience
  fit: gamma
  blocks_of: 50
  groups: block
deaths:
  _target_: sims.designs.from_data.RData
  label: Fatalities, state and year effects
  model: poisson
  data: AER/Fatalities
  formula: nfatal1517 ~ beertax + unemp + offset(log(pop1517)) | state + year
articles_2:
  _target_: sims.designs.from_data.RData
  label: bioChemists, effects for groups of 2
  model: poisson
  data: pscl/bioChemists
  formula: art ~ fem + kid5 + ment | block
  blocks_of: 2
visits_50:
  _target_: sims.designs.from_data.RData
  label: RecreationDemand, effects for groups of 50
  model: poisson
  data: AER/RecreationDemand
  formula: trips ~ quality + ski + income + costS | block
  blocks_of: 50
eyes:
  _target_: sims.designs.from_data.RData
  label: diabetic, frailty, groups of 2
  model: hazard
  data: survival/diabetic
  formula: Surv(time, status) ~ trt + age + risk + (1 | id)
litters:
  _target_: sims.designs.from_data.RData
  label: rats, frailty, groups of 3
  model: hazard
  data: KMsurv/rats
  formula: Surv(time, tumor) ~ trt + (1 | litter)
centres:
  _target_: sims.designs.from_data.RData
  label: lung cancer, frailty, 18 centres
  model: hazard
  data: survival/cancer
  formula: Surv(time, status) ~ age + sex + ph.ecog + (1 | inst)
arrests_50:
  _target_: sims.designs.from_data.RData
  label: Rossi, frailty, groups of 50
  model: hazard
  data: carData/Rossi
  formula: Surv(week, arrest) ~ fin + age + prio + (1 | block)
  blocks_of: 50
veterans_50:
  _target_: sims.designs.from_data.RData
  label: veteran, frailty, three groups
  model: hazard
  data: survival/veteran
  formula: Surv(time, status) ~ karno + age + (1 | block)
  blocks_of: 50
progression:
  _target_: sims.designs.from_data.RData
  label: mgus2, frailty, groups of 50
  model: hazard
  data: survival/mgus2
  formula: Surv(ptime, pstat) ~ age + sex + (1 | block)
  blocks_of: 50
