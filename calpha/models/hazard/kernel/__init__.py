"""The fits and frailty scores, on arrays. Read them in this order:

parametric   the exponential and Weibull fits, and a frailty for each spell
cox          the fit with a free baseline
shared       a frailty that the spells of a group share, under either
"""
