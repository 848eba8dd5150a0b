"""Scores and information of a likelihood, on arrays. Read them in this order:

differences   the scores of any log density, by central differences
taylor        its higher derivatives along a path, with their errors
orders        the first of those that does not vanish, for a restriction whose information is singular
links, laws   the laws of a row that statsmodels fits, and how their parameters follow from an index
closed_forms  the derivatives of the one law for which differences are too slow
quadrature    points and weights for an expectation under those laws
rows          a regression with such a law: its fit, and its rows' scores
scores        what the test by row or by group takes from it
intercepts    its mean, fitted again with an intercept for each group
"""
