"""The laws of the heterogeneity U. Each has mean 0 and variance 1."""

from typing import Literal

import numpy as np
from scipy import special

from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array

Mixing = Literal["normal", "two_point", "two_point_mirrored", "two_group", "skewed", "heavy_tailed"]
Dependence = Literal["common", "independent"]

# The values of U, which it takes with the chances 2/3 and 1/3.
TWO_POINTS = {"two_point": np.array([-1, 2]) / np.sqrt(2), "two_point_mirrored": np.array([1, -2]) / np.sqrt(2)}
TWO_POINT_CHANCES = np.array([2, 1]) / 3
# The heavy-tailed law is Student's t, with the fewest degrees of freedom that leave a fourth moment.
T_DEGREES = 5
T_SCALE = np.sqrt((T_DEGREES - 2) / T_DEGREES)


def draw_mixing(law: Mixing, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """U, with units on the last axis. In two_group the first half of them have −1 and the rest 1."""
    if law in TWO_POINTS:
        usual, rare = TWO_POINTS[law]
        is_rare = rng.random(shape) < TWO_POINT_CHANCES[1]
        return np.asarray(usual + (rare - usual) * is_rare)  # faster than np.where on random bits
    if law == "two_group":
        return np.broadcast_to(np.where(np.arange(shape[-1]) < shape[-1] // 2, -1.0, 1.0), shape)
    if law == "skewed":
        return rng.standard_exponential(shape) - 1
    if law == "heavy_tailed":
        return np.asarray(rng.standard_t(T_DEGREES, shape) * T_SCALE)
    return rng.standard_normal(shape)


def lowest(law: Mixing, chance: float) -> float:
    """The least value of U, or, if it has none, the value that it falls below with this chance."""
    if law in TWO_POINTS:
        return float(TWO_POINTS[law].min())
    if law == "heavy_tailed":
        return float(special.stdtrit(T_DEGREES, chance) * T_SCALE)
    if law == "normal":
        return float(special.ndtri(chance))
    return -1.0


def draw_coefficients(
    law: Mixing, dependence: Dependence, sd: float, rng: np.random.Generator, shape: tuple[int, int, int]
) -> Array:
    """Departures of k coefficients from their means, (B, k, N): one U for all k, or one each."""
    B, k, N = shape
    distinct = 1 if dependence == "common" else k
    return np.broadcast_to(sd * draw_mixing(law, rng, (B, distinct, N)), shape)


def covariance_entries(dependence: Dependence, variance: float, k: int, correlated: bool) -> Array:
    """The covariance of those departures, in the order of ``pairs(k, correlated)``."""
    a, b = pairs(k, correlated)
    covariance = variance if dependence == "common" else 0.0
    return np.where(a == b, variance, covariance)
