"""Negative binomial or beta-binomial rows, as a robust test by group draws them.

Its score does not move with the law of the single rows, but its tails do. Resampled as Poisson, real counts in random
groups were rejected about 3% of the time at a nominal 5%.
"""

import numpy as np

from calpha.numerics.linalg import TINY, Array

NEARLY_ZERO = 1e-9  # stands in for a total, a share or a dispersion of zero, which has no log or reciprocal
LEAST_CHANCE = 1e-12  # the same for a probability
LEAST_VARIANCE = 1e-6  # a row with less says nothing of the dispersion
MOST_DISPERSION, MOST_CORRELATION = 100, 0.95  # of the negative binomial and the beta-binomial rows that are drawn


def variances(mean: Array, trials: Array | None) -> Array:
    """Under the plain law. Counts have no ``trials``."""
    return mean if trials is None else np.asarray(mean * (1 - mean / trials))


def dispersion(y: Array, mean: Array, trials: Array | None, leverage: Array | float) -> Array:
    """The a, (B, 1), in Var y = v(1 + aμ) for counts and v(1 + a(trials − 1)) for proportions."""
    residual_variance = variances(mean, trials) * (1 - leverage)
    gain = mean if trials is None else trials - 1  # what a unit of a adds to a squared Pearson residual
    gain = np.where(residual_variance > LEAST_VARIANCE, gain, 0)
    pearson_squares = (y - mean) ** 2 / np.maximum(residual_variance, LEAST_VARIANCE)
    excess = np.where(gain > 0, pearson_squares - 1, 0)
    a = excess.sum(axis=1, keepdims=True) / (gain.sum(axis=1, keepdims=True) + TINY)
    largest = MOST_DISPERSION if trials is None else MOST_CORRELATION
    return np.asarray(np.clip(np.nan_to_num(a), NEARLY_ZERO, largest))


def overdispersed_like(
    y: Array, mean: Array, trials: Array | None, rng: np.random.Generator, size: int, leverage: Array | float = 0.0
) -> Array:
    """Independent rows, (size, n), with these means and the dispersion of y, both (1 or size, n)."""
    a = dispersion(y, mean, trials, leverage)
    mean = np.broadcast_to(np.nan_to_num(mean), (size, y.shape[1]))
    if trials is None:
        return np.asarray(rng.poisson(mean * a * rng.standard_gamma(1 / a, mean.shape)), dtype=float)
    p = np.clip(mean / trials, LEAST_CHANCE, 1 - LEAST_CHANCE)
    chance = rng.beta(p * (1 / a - 1), (1 - p) * (1 / a - 1))
    return np.asarray(rng.binomial(trials.astype(int), chance), dtype=float)
