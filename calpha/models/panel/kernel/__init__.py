"""The panel's fits and statistics, on arrays. Read them in this order:

moments       the null fit and C(α), from each unit's X'X, X'y and y'y
rivals        the tests of Swamy, and of Pesaran and Yamagata
within        removing each unit's intercept and controls, and time effects
rows          the bootstraps, which need the rows themselves
persistence   each unit's autocorrelation, for robust=True
dynamics      which regressors are the outcome's own past, for the same
robust        the same tests on whitened rows
"""
