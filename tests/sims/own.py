"""Designs, tests and estimators as a user would write them, in a module that stored results can name."""

import numpy as np

from sims.plugin import (
    Estimate,
    Normal,
    Statistic,
    binomial_sample,
    hazard_sample,
    location_scale_sample,
    panel_sample,
    poisson_sample,
    regression_sample,
)


def panel(rng, N=12, T=10, h=0.0, gaps=0.0, correlated=True, robust=False):
    """Slopes that are N(1, h²)."""
    x = rng.standard_normal((N, T, 2))
    y = (x * (1 + h * rng.standard_normal((N, 1, 2)))).sum(axis=-1) + rng.standard_normal((N, T))
    y[rng.random((N, T)) < gaps] = np.nan
    return panel_sample(y, x, correlated=correlated, robust=robust)


def regression(rng, N=60, h=0.0):
    x = rng.standard_normal((N, 2))
    return regression_sample(3 + (1 + h * rng.standard_normal(N)) * x[:, 0] + rng.standard_normal(N), x)


def location_scale(rng, N=15, T=4, h=0.0):
    return location_scale_sample(h * rng.standard_normal((N, 1)) + rng.standard_normal((N, T)))


def poisson(rng, N=60, h=0.0):
    x = rng.standard_normal((N, 1))
    return poisson_sample(rng.poisson(np.exp(1 + x[:, 0] / 2 + h * rng.standard_normal(N))), x)


def binomial(rng, N=60, h=0.0):
    x, trials = rng.standard_normal((N, 1)), rng.integers(3, 9, N)
    return binomial_sample(
        rng.binomial(trials, 1 / (1 + np.exp(x[:, 0] + h * rng.standard_normal(N)))), x, trials=trials
    )


def hazard(rng, N=80, h=0.0):
    x = rng.standard_normal((N, 1))
    spell, end = rng.exponential(np.exp(x[:, 0] + h * rng.standard_normal(N))), rng.exponential(4, N)
    return hazard_sample(np.minimum(spell, end), x, event=spell <= end)


def of_any_length(rng, h=0.0):
    return regression(rng, N=int(rng.integers(30, 34)), h=h)


def mean_y(sample):
    y = sample.given["y"]
    return Statistic(np.nanmean(y.reshape(len(y), -1), axis=1), Normal())


def coin(sample, rng):
    return Statistic(rng.standard_normal(len(sample.given.y)), Normal())


def intercept(sample, design):
    """The mean of y, which in `regression` is 3."""
    y = sample.given.y
    return Estimate(y.mean(axis=1), truth=3, se=y.std(axis=1, ddof=1) / np.sqrt(design.N))
