# Every committed study that is not the paper's.
defaults:
  - /study@parts.critical_values: critical_values
  - /study@parts.surfaces: surfaces
  - /study@parts.corrected_paper: corrected_paper
  - /study@parts.location_scale: location_scale
  - /study@parts.one_sided: one_sided
  - /study@parts.fixed_design: fixed_design
  - /study@parts.as_printed: as_printed
  - /study@parts.robustness: robustness
  - /study@parts.bootstrap_size: bootstrap_size
  - /study@parts.families: families
  - /study@parts.psd_cone: psd_cone
  - /study@parts.most_stringent: most_stringent
  - /study@parts.third_order: third_order
  - /study@parts.local_power: local_power
  - _self_
