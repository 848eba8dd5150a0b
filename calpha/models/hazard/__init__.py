"""Frailty in exponential, Weibull and Cox proportional hazards, with right censoring (the tests named in §3)."""
