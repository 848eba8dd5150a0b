"""Scores and information of a likelihood, on arrays. Read them in this order:

differences   the scores of any log density, by central differences
links, laws   the laws of a row that statsmodels fits, and how their parameters follow from an index
quadrature    points and weights for an expectation under those laws
rows          a regression with such a law: its fit, and its rows' scores
samples       the tests on it, by row or by group
"""
