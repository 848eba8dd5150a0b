"""Points and weights, (Q, n), for expectations under each row's law. Simulating them would leave noise in the test."""

from typing import NamedTuple

import numpy as np
from scipy import special

from calpha.numerics.linalg import Array

SMALL_COUNTS = 32  # are summed one by one. Beyond them the chances change so smoothly that an integral will do
LEGENDRE, LEGENDRE_WEIGHTS = special.roots_legendre(40)
HERMITE, HERMITE_WEIGHTS = special.roots_hermitenorm(24)
# A count's range is this many standard deviations each way. Above, it is longer by the same number of counts, and by
# so many times the scale of an overdispersed tail, which is about variance/mean − 1.
REACH, TAIL_REACH = 8, 40


class Nodes(NamedTuple):
    points: Array
    weights: Array


def count_nodes(mean: Array, variance: Array, most: Array | float = np.inf) -> Nodes:
    """For counts from 0 to ``most``. The weights are still to be multiplied by the chances at the points."""
    sd = np.sqrt(variance)
    tail = np.where(variance > mean, variance / mean - 1, 0)
    high = np.minimum(mean + REACH * (sd + 1) + TAIL_REACH * tail, most)
    counts = np.arange(min(np.nanmax(high, initial=1) // 1 + 1, SMALL_COUNTS))[:, None]
    small = Nodes(np.minimum(counts, most) + np.zeros(len(mean)), (counts <= most) + np.zeros(len(mean)))
    has_large = high >= SMALL_COUNTS
    if not has_large.any():
        return small
    # The integral is over the cube root, in which a skewed count is nearly symmetric.
    start = np.cbrt(np.maximum(mean - REACH * sd, SMALL_COUNTS - 0.5))
    half_width = (np.cbrt(high) - start) / 2
    roots = start + half_width * (1 + LEGENDRE[:, None])
    points = np.where(has_large, roots**3, 0)
    weights = np.where(has_large, 3 * roots**2 * half_width * LEGENDRE_WEIGHTS[:, None], 0)
    return Nodes(np.vstack([small.points, points]), np.vstack([small.weights, weights]))


def normal_nodes(n: int) -> Nodes:
    """Gauss and Hermite's, for a standard normal. A continuous law's are its quantiles at these."""
    return Nodes(HERMITE[:, None] + np.zeros(n), HERMITE_WEIGHTS[:, None] / HERMITE_WEIGHTS.sum() + np.zeros(n))
