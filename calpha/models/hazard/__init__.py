"""Frailty in exponential and Weibull proportional hazards, with right censoring (the tests named in §3)."""
