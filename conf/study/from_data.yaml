# Critical values and power on your own data: give dgp.model, dgp.data, dgp.formula and the test's options.
dgps:
  from_data:
    _target_: sims.designs.from_data.FromData
replications: 10000
report: from_data
