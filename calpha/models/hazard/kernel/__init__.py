"""The fits and frailty scores, on arrays. Read them in this order:

parametric      the exponential and Weibull fits, and a frailty for each spell
binned          the same, for durations that are known only by their bin
gamma_frailty   the alternative against which the exponential baseline is checked
cox             the fit with a free baseline
shared          the row scores of a frailty that the spells of a group share, under any baseline
"""
