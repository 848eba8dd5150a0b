"""The finite-sample correction that §6 leaves open: three cumulants of the score, read through a Pearson III law.

Every score here is a quadratic form in residuals, or close to one. docs/reference/correction.md has the derivation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from calpha.core.distributions import BISECTIONS, ChiSquare, Mixture, Normal, Statistic
from calpha.numerics.linalg import Array

# That of χ²(1), and so the most that a form in normal errors can have. A score with more has it from very rare events,
# and a gamma law with as much would crowd its mass at the lower end.
MOST_SKEWNESS = 8**0.5
LEAST_SKEWNESS = 1e-4  # in size; nearer zero the gamma functions lose their digits
FARTHEST_ROOT = 1e3  # of a critical value


class Cumulants(NamedTuple):
    """The first three of a score under the null, each (B,)."""

    mean: Array
    variance: Array
    third: Array

    def times(self, factor: Array | float) -> "Cumulants":
        """Those of the score times this."""
        return Cumulants(factor * self.mean, factor**2 * self.variance, factor**3 * self.third)

    @property
    def skewness(self) -> Array:
        return np.asarray(self.third / self.variance**1.5)


class Traces(NamedTuple):
    """tr C, tr C² and tr C³, for the matrix C of a quadratic form."""

    first: Array
    second: Array
    third: Array

    def less_the_fit(self, G1: Array, G2: Array, G3: Array) -> "Traces":
        """Those of MCM, where M = I − QQ' makes residuals. G_j (B, k, k) is Q'CʲQ, or similar to it."""
        return Traces(
            self.first - trace(G1),
            self.second - 2 * trace(G2) + trace(G1 @ G1),
            self.third - 3 * trace(G3) + 3 * trace(G1 @ G2) - trace(G1 @ G1 @ G1),
        )

    def on_a_sphere(self, m: Array | int) -> Cumulants:
        """The exact cumulants of e'Ce/e'e, for standard normal e in m dimensions."""
        mean = self.first / m
        squares = self.second - m * mean**2
        cubes = self.third - 3 * mean * self.second + 2 * m * mean**3
        return Cumulants(mean, 2 * squares / (m * (m + 2)), 8 * cubes / (m * (m + 2) * (m + 4)))


def trace(matrices: Array) -> Array:
    return np.asarray(np.trace(matrices, axis1=-2, axis2=-1))


def corrected(statistic: Statistic, cumulants: Cumulants) -> Statistic:
    """The same values under their corrected law. The cumulants are those of a z, or of the score that √T is."""
    law = statistic.distribution
    if law == Normal():
        return Statistic(statistic.value, PearsonIII(cumulants))
    if isinstance(law, ChiSquare):
        law = Mixture(np.eye(law.df + 1)[-1])
    assert isinstance(law, Mixture)
    return Statistic(statistic.value, CorrectedMixture(cumulants, law))


@dataclass(frozen=True, eq=False)
class PearsonIII:
    """The shifted gamma law that has these cumulants, read in its upper tail."""

    cumulants: Cumulants

    def sf(self, x: ArrayLike) -> Any:
        """As scipy.stats.pearson3, which takes longer to import than a test on a million rows does to run."""
        z = (np.asarray(x) - self.cumulants.mean) / np.sqrt(self.cumulants.variance)
        skewness = np.clip(self.cumulants.skewness, -MOST_SKEWNESS, MOST_SKEWNESS)
        is_normal = np.abs(skewness) < LEAST_SKEWNESS
        scale = 2 / np.where(is_normal, 1, skewness)
        shape, point = scale**2, np.maximum(scale * (scale + z), 0)
        normal = special.ndtr(-z)
        # With a negative skewness the law ends where the score need not, so its tail gets a floor.
        short_tail = np.maximum(special.gammainc(shape, point), normal**2)
        tail = np.where(skewness < 0, short_tail, special.gammaincc(shape, point))
        return np.where(is_normal, normal, tail)

    def isf(self, p: ArrayLike) -> Any:
        return _least_beyond(self.sf, p, -FARTHEST_ROOT, FARTHEST_ROOT)


@dataclass(frozen=True, eq=False)
class CorrectedMixture:
    """The law of T, whose limit is the χ̄² ``law``, along the direction of each data set's projection."""

    cumulants: Cumulants
    law: Mixture

    def sf(self, x: ArrayLike) -> Any:
        root = np.sqrt(np.maximum(x, 0))
        weights = self.law.weights
        if weights.shape[-1] > 2:
            tail = self.law.sf(self._as_in_the_limit(root))
        else:  # one score, whose law is known in each tail
            is_two_sided = weights[..., 0] == 0
            tail = PearsonIII(self.cumulants).sf(root) + is_two_sided * PearsonIII(self.cumulants.times(-1)).sf(root)
        return np.where(root == 0, 1.0, np.minimum(tail, 1))

    def _as_in_the_limit(self, root: Array) -> Array:
        """The T that is as far out in the limit law.

        The dimensions across the direction add 1 each to T, on average, however skewed the score is along it. So only
        the rest of T is read through the skewed law.
        """
        mean, variance, _ = self.cumulants
        square = np.maximum(root - mean, 0) ** 2 / variance
        dimensions = self.law.weights @ np.arange(self.law.weights.shape[-1])
        across = np.clip(dimensions - 1, 0, square)
        skewness = np.maximum(self.cumulants.skewness, 0)  # a short tail along one direction is no tail of T
        standard = PearsonIII(Cumulants(np.zeros(1), np.ones(1), skewness))
        return np.asarray(across + special.ndtri(standard.sf(np.sqrt(square - across))) ** 2)

    def isf(self, p: ArrayLike) -> Any:
        return _least_beyond(self.sf, p, 0, FARTHEST_ROOT**2)


def _least_beyond(sf: Callable[[Array], Array], p: ArrayLike, low: Array | float, high: Array | float) -> float:
    """The critical value at level p, by bisection. For a batch it is the mean of the data sets' own."""
    for _ in range(BISECTIONS):
        middle = np.asarray((low + high) / 2)
        is_short = sf(middle) > p
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return float(np.mean(high))
