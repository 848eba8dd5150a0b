# How much power C(α) leaves on the table, and where. docs/evidence/optimality.md gives the answer.
defaults:
  - /study@parts.optimality_paper: optimality_paper
  - /study@parts.optimality_local: optimality_local
  - /study@parts.optimality_losses: optimality_losses
  - _self_
