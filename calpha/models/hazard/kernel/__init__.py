"""The fits and frailty scores, on arrays. Read them in this order:

parametric      the exponential and Weibull fits, and a frailty for each spell
binned          the same, for durations that are known only by their bin
gamma_frailty   the alternative against which the exponential baseline is checked
risk_sets       who is at risk at each event, with ties, strata and late entry
cox             the fit with a free baseline
groups_at_risk  its second-order score by group
shared          the row scores of coefficients that the spells of a group share, under any baseline
frailty         the standard deviation of a shared frailty
"""
