"""The laws of the heterogeneity and of the errors. Each has mean 0 and variance 1."""

from typing import Literal

import numpy as np
from scipy import special

from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array

Mixing = Literal["normal", "two_point", "two_point_mirrored", "two_group", "skewed", "heavy_tailed"]
Errors = Literal["normal", "t", "skewed", "heteroskedastic", "autocorrelated", "common_factor"]
Dependence = Literal["common", "independent"]

# The values of U, which it takes with the chances 2/3 and 1/3.
TWO_POINTS = {"two_point": np.array([-1, 2]) / np.sqrt(2), "two_point_mirrored": np.array([1, -2]) / np.sqrt(2)}
TWO_POINT_CHANCES = np.array([2, 1]) / 3


def draw_mixing(law: Mixing, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """U, with units on the last axis. In two_group the first half of them have −1 and the rest 1."""
    if law in TWO_POINTS:
        usual, rare = TWO_POINTS[law]
        return np.asarray(usual + (rare - usual) * (rng.random(shape) < TWO_POINT_CHANCES[1]))
    if law == "two_group":
        return np.broadcast_to(np.where(np.arange(shape[-1]) < shape[-1] // 2, -1.0, 1.0), shape)
    if law == "skewed":
        return rng.standard_exponential(shape) - 1
    if law == "heavy_tailed":
        return np.asarray(rng.standard_t(5, shape) * np.sqrt(3 / 5))
    return rng.standard_normal(shape)


def lowest(law: Mixing, chance: float) -> float:
    """The least value of U, or, if it has none, the value that it falls below with this chance."""
    if law in TWO_POINTS:
        return float(TWO_POINTS[law].min())
    if law == "heavy_tailed":
        return float(special.stdtrit(5, chance) * np.sqrt(3 / 5))
    return float(special.ndtri(chance)) if law == "normal" else -1.0


def draw_coefficients(
    law: Mixing, dependence: Dependence, sd: float, rng: np.random.Generator, shape: tuple[int, int, int]
) -> Array:
    """Departures of k coefficients from their means, (B, k, N): one U for all k, or one each."""
    B, k, N = shape
    return np.broadcast_to(sd * draw_mixing(law, rng, (B, 1 if dependence == "common" else k, N)), shape)


def covariance_entries(dependence: Dependence, variance: float, k: int, correlated: bool) -> Array:
    """The covariance of those departures, in the order of ``pairs(k, correlated)``."""
    a, b = pairs(k, correlated)
    return np.where(a == b, variance, variance * (dependence == "common"))


def autoregress(shocks: Array, rho: float) -> Array:
    """Turn standard shocks, in place, into a stationary AR(1) along the last axis."""
    for t in range(1, shocks.shape[-1]):
        shocks[..., t] = rho * shocks[..., t - 1] + np.sqrt(1 - rho**2) * shocks[..., t]
    return shocks


def draw_errors(law: Errors, rho: float, x1: Array, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """Errors with time on the last axis. ``x1`` is the first regressor, standardised.

    A common factor is the design's to add, since the regressors may share it.
    """
    e = draw_mixing("heavy_tailed" if law == "t" else "skewed" if law == "skewed" else "normal", rng, shape)
    if law == "heteroskedastic":
        e *= np.sqrt((1 + x1**2) / 2)
    return autoregress(e, rho) if law == "autocorrelated" else e
