# Real regressors that played no part in working out the finite-sample correction. R's help pages credit their sources.
articles:
  _target_: sims.designs.from_data.RData
  label: PhDPublications
  model: poisson
  data: AER/PhDPublications
  formula: articles ~ gender + married + kids + prestige + mentor
bids:
  _target_: sims.designs.from_data.RData
  label: Bids
  model: poisson
  data: Ecdat/Bids
  formula: numbids ~ leglrest + whtknght + bidprem + insthold + size
strikes:
  _target_: sims.designs.from_data.RData
  label: StrikeNb
  model: poisson
  data: Ecdat/StrikeNb
  formula: strikes ~ output
claims:
  _target_: sims.designs.from_data.RData
  label: Insurance
  model: poisson
  data: MASS/Insurance
  formula: Claims ~ C(District) + Group + Age + offset(log(Holders))
interlocks:
  _target_: sims.designs.from_data.RData
  label: Ornstein
  model: poisson
  data: carData/Ornstein
  formula: interlocks ~ log(assets) + sector + nation
ticks:
  _target_: sims.designs.from_data.RData
  label: grouseticks, by brood
  model: poisson
  data: lme4/grouseticks
  formula: TICKS ~ C(YEAR) + cHEIGHT + (1 | BROOD)
houses:
  _target_: sims.designs.from_data.RData
  label: HousePrices
  model: regression
  data: AER/HousePrices
  formula: log(price) ~ log(lotsize) + bedrooms
prestige:
  _target_: sims.designs.from_data.RData
  label: Prestige
  model: regression
  data: carData/Prestige
  formula: prestige ~ education + income
ratings:
  _target_: sims.designs.from_data.RData
  label: TeachingRatings
  model: regression
  data: AER/TeachingRatings
  formula: eval ~ beauty + age + log(students)
boston:
  _target_: sims.designs.from_data.RData
  label: Boston
  model: regression
  data: MASS/Boston
  formula: medv ~ rm + lstat + crim
electricity:
  _target_: sims.designs.from_data.RData
  label: Electricity1970
  model: regression
  data: AER/Electricity1970
  formula: log(cost) ~ output
swiss:
  _target_: sims.designs.from_data.RData
  label: swiss
  model: regression
  data: datasets/swiss
  formula: Fertility ~ Agriculture + Education
sleep:
  _target_: sims.designs.from_data.RData
  label: sleepstudy
  model: location-scale
  data: lme4/sleepstudy
  formula: Reaction ~ Days
  entity: Subject
chicks:
  _target_: sims.designs.from_data.RData
  label: ChickWeight
  model: location-scale
  data: datasets/ChickWeight
  formula: weight ~ Time + C(Diet)
  entity: Chick
wages:
  _target_: sims.designs.from_data.RData
  label: Males, correlated
  model: location-scale
  data: plm/Males
  formula: wage ~ school + exper
  entity: nr
  correlated: true
plates:
  _target_: sims.designs.from_data.RData
  label: Penicillin
  model: location-scale
  data: lme4/Penicillin
  formula: diameter ~ sample
  entity: plate
fatalities:
  _target_: sims.designs.from_data.RData
  label: Fatalities
  model: panel
  data: AER/Fatalities
  formula: log(fatal / pop) ~ log(income) + unemp
  entity: state
  time: year
guns:
  _target_: sims.designs.from_data.RData
  label: Guns
  model: panel
  data: AER/Guns
  formula: log(violent) ~ log(prisoners) + log(income)
  entity: state
  time: year
seat_belts:
  _target_: sims.designs.from_data.RData
  label: USSeatBelts
  model: panel
  data: AER/USSeatBelts
  formula: fatalities ~ log(income)
  entity: state
  time: year
airlines:
  _target_: sims.designs.from_data.RData
  label: Airline
  model: panel
  data: Ecdat/Airline
  formula: log(cost) ~ log(output) + log(pf)
  entity: airline
  time: year
parity:
  _target_: sims.designs.from_data.RData
  label: Parity
  model: panel
  data: plm/Parity
  formula: ls ~ ld
  entity: country
  time: time
crime:
  _target_: sims.designs.from_data.RData
  label: Crime, time effects
  model: panel
  data: plm/Crime
  formula: log(crmrte) ~ log(prbarr)
  entity: county
  time: year
  time_effects: true
