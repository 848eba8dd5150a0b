"""The laws of the heterogeneity U. Each has mean 0 and variance 1."""

from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy import special

from calpha.errors import CalphaError, check_choice
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array

Mixing = Literal["normal", "two_point", "two_point_mirrored", "two_group", "skewed", "heavy_tailed", "rare"]
Direction = Literal["low", "high"]
Dependence = Literal["common", "independent"]

USUAL_SHARE = 0.02  # of a rare group
# The heavy-tailed law is Student's t, with the fewest degrees of freedom that leave a fourth moment.
T_DEGREES = 5
T_SCALE = np.sqrt((T_DEGREES - 2) / T_DEGREES)
# Quadrature is the trapezoid rule in U's normal score. It is accurate while a unit's likelihood of U is no narrower
# than about the step; a narrower one means heterogeneity that any test finds.
NORMAL_SCORES = np.linspace(-6, 6, 49)


class Points(NamedTuple):
    """A law that takes these values with these chances. Of two values, the rarer comes second."""

    values: Array
    chances: Array


Law = Points | Literal["normal", "two_group", "skewed", "heavy_tailed"]


def mixing_law(name: Mixing, share: float = USUAL_SHARE, direction: Direction = "low") -> Law:
    """``share`` and ``direction`` are those of the rare group, and matter to no other law."""
    check_choice("mixing", name, get_args(Mixing))
    check_choice("direction", direction, get_args(Direction))
    if not 0 < share <= 0.5:
        raise CalphaError(f"share, that of the rare group, must be above 0 and at most 0.5, not {share}")
    if name == "two_point":
        return Points(np.array([-1, 2]) / np.sqrt(2), np.array([2, 1]) / 3)
    if name == "two_point_mirrored":
        return Points(np.array([1, -2]) / np.sqrt(2), np.array([2, 1]) / 3)
    if name == "rare":
        distance = np.sqrt((1 - share) / share)
        sign = 1 if direction == "high" else -1
        return Points(sign * np.array([-1 / distance, distance]), np.array([1 - share, share]))
    return name


def draw_mixing(law: Law, rng: np.random.Generator, shape: tuple[int, ...], degrees: float = T_DEGREES) -> Array:
    """U, with units on the last axis. ``degrees`` are those of the heavy-tailed law."""
    if isinstance(law, Points):
        usual, rare = law.values
        is_rare = rng.random(shape) < law.chances[1]
        return np.asarray(usual + (rare - usual) * is_rare)  # faster than np.where on random bits
    if law == "two_group":
        return np.broadcast_to(two_groups(shape[-1]), shape)
    if law == "skewed":
        return rng.standard_exponential(shape) - 1
    if law == "heavy_tailed":
        return np.asarray(rng.standard_t(degrees, shape) * np.sqrt((degrees - 2) / degrees))
    return rng.standard_normal(shape)


def two_groups(units: int) -> Array:
    """The one law that is not random: the first half of the units have −1, and the rest 1."""
    return np.where(np.arange(units) < units // 2, -1.0, 1.0)


def lowest(law: Law, chance: float) -> float:
    """The least value of U, or, if it has none, the value that it falls below with this chance."""
    if isinstance(law, Points):
        return float(law.values.min())
    if law == "heavy_tailed":
        return float(special.stdtrit(T_DEGREES, chance) * T_SCALE)
    if law == "normal":
        return float(special.ndtri(chance))
    return -1.0


def as_points(law: Law, units: int) -> Points:
    """The law itself, or the nodes of a quadrature. The values are (J, 1), or (J, units) if the units' laws differ."""
    if isinstance(law, Points):
        return Points(law.values[:, None], law.chances)
    if law == "two_group":
        return Points(two_groups(units)[None], np.ones(1))
    z = NORMAL_SCORES
    if law == "skewed":
        values = -special.log_ndtr(-z) - 1
    elif law == "heavy_tailed":
        values = special.stdtrit(T_DEGREES, special.ndtr(z)) * T_SCALE
    else:
        values = z
    density = np.exp(-(z**2) / 2)
    return Points(values[:, None], density / density.sum())


def draw_coefficients(
    law: Law, dependence: Dependence, sd: float, rng: np.random.Generator, shape: tuple[int, int, int]
) -> Array:
    """Departures of k coefficients from their means, (B, k, N): one U for all k, or one each."""
    B, k, N = shape
    distinct = 1 if dependence == "common" else k
    return np.broadcast_to(sd * draw_mixing(law, rng, (B, distinct, N)), shape)


def covariance_entries(dependence: Dependence, variance: float, tilts: Array, correlated: bool) -> Array:
    """The covariance of those departures, each times its tilt, in the order of ``pairs(k, correlated)``."""
    a, b = pairs(len(tilts), correlated)
    covariance = variance if dependence == "common" else 0.0
    return np.asarray(np.where(a == b, variance, covariance) * tilts[a] * tilts[b])
