# Cox models with strata, late entry and slopes; slopes beside a random intercept; and crossed fixed effects.
# See real.yaml for the data's source. A block is so many consecutive rows.
lung_strata:
  <<: &cox {_target_: sims.designs.from_data.RData, model: hazard, baseline: cox}
  label: lung cancer, frailty, strata of sex
  data: survival/cancer
  formula: Surv(time, status) ~ age + ph.ecog + strata(sex) + (1 | inst)
lung_slope:
  <<: *cox
  label: lung cancer, a slope in 18 centres
  data: survival/cancer
  formula: Surv(time, status) ~ age + sex + ph.ecog + (0 + sex | inst)
lung_own_baselines:
  <<: *cox
  label: lung cancer, a slope, strata of centres
  data: survival/cancer
  formula: Surv(time, status) ~ age + sex + ph.ecog + strata(inst) + (0 + ph.ecog | inst)
lung_both:
  <<: *cox
  label: lung cancer, a frailty and a slope
  data: survival/cancer
  formula: Surv(time, status) ~ age + sex + ph.ecog + (1 + sex | inst)
infections:
  <<: *cox
  label: cgd, frailty, recurrent events
  data: survival/cgd
  formula: Surv(tstart, tstop, status) ~ treat + age + (1 | id)
infections_slope:
  <<: *cox
  label: cgd, the treatment in 13 centres, strata of sex
  data: survival/cgd
  formula: Surv(tstart, tstop, status) ~ treat + age + strata(sex) + (0 + treat | center)
transplants:
  <<: *cox
  label: heart, frailty, a regressor that changes with time
  data: survival/heart
  formula: Surv(start, stop, event) ~ age + surgery + transplant + (1 | block)
  blocks_of: 10
residents:
  <<: *cox
  label: channing, frailty, late entry and strata
  data: KMsurv/channing
  formula: Surv(ageentry, age, death) ~ strata(gender) + (1 | block)
  blocks_of: 20
colon:
  <<: *cox
  label: colon, a slope in groups of 100, strata of outcomes
  data: survival/colon
  formula: Surv(time, status) ~ node4 + obstruct + strata(etype) + (0 + node4 | block)
  blocks_of: 100
sleep:
  <<: &mixed {_target_: sims.designs.from_data.RData, model: regression, random_intercept: true}
  label: sleepstudy, 18 groups of 10
  data: lme4/sleepstudy
  formula: Reaction ~ Days + (0 + Days | Subject)
sleep_correlated:
  <<: *mixed
  label: sleepstudy, any correlation
  data: lme4/sleepstudy
  formula: Reaction ~ Days + (1 + Days | Subject)
chicks:
  <<: *mixed
  label: ChickWeight, 50 groups of 2 to 12
  data: datasets/ChickWeight
  formula: weight ~ Time + C(Diet) + (0 + Time | Chick)
pups:
  <<: *mixed
  label: RatPupWeight, 27 groups of 2 to 18
  data: nlme/RatPupWeight
  formula: weight ~ sex + Lsize + (0 + sex | Litter)
eye_pairs:
  <<: *mixed
  label: diabetic, 197 groups of 2
  data: survival/diabetic
  formula: time ~ trt + age + risk + (0 + risk | id)
firms:
  <<: *mixed
  label: EmplUK, two slopes in 140 groups
  data: plm/EmplUK
  formula: log(emp) ~ wage + output + (1 + wage + output | firm)
wage_blocks:
  <<: *mixed
  label: CPS1985, intercepts of variance zero
  data: AER/CPS1985
  formula: age ~ education + (0 + education | block)
  blocks_of: 6
pupils:
  <<: &counts {_target_: sims.designs.from_data.RData, model: poisson}
  label: ScotsSec, 148 by 19 schools
  data: mlmRev/ScotsSec
  formula: attain ~ verbal + sex | primary + second
patents:
  <<: *counts
  label: PatentsRD, 181 firms by 9 years
  data: Ecdat/PatentsRD
  formula: patent ~ rdexp | fi + year
interlocks:
  <<: *counts
  label: Ornstein, three effects
  data: carData/Ornstein
  formula: interlocks ~ log(assets) | nation + sector + block
  blocks_of: 7
