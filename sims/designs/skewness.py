"""The two models of §2.3 whose information is singular at the null, so that their score is of order three."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.distributions import Normal, Statistic
from calpha.core.given import Given
from calpha.core.sample import Sample
from calpha.numerics.arrays import Regressors, ols_residuals
from calpha.numerics.linalg import Array
from sims.designs.base import MOST_REGRESSORS, Design, Draw, require_regressors


@dataclass(frozen=True)
class SkewnessSample(Sample):
    """`restriction_test(order=3)` in closed form, for y (B, n) on a constant and x (k, n).

    ``sign`` is that of the skewness which a positive parameter gives.
    """

    y: Array
    x: Array
    sign: int

    tests = ("calpha", "calpha_one_sided")

    @cached_property
    def given(self) -> Given:
        return Given({"y": self.y, "x": np.broadcast_to(self.x.T, (*self.y.shape, len(self.x)))})

    @cached_property
    def _z(self) -> Array:
        """The residuals' skewness, whose variance is 6/n under the null."""
        n = self.y.shape[1]
        e = ols_residuals(self.y, Regressors(np.linalg.qr(np.vstack([np.ones(n), self.x]).T)[0].T))
        squares = e * e
        return np.asarray(self.sign * np.sqrt(n / 6) * np.mean(squares * e, axis=1) / squares.mean(axis=1) ** 1.5)

    def calpha(self) -> Statistic:
        return Statistic(self._z, Normal(two_sided=True))

    def calpha_one_sided(self) -> Statistic:
        """For a parameter that cannot be negative."""
        return Statistic(self._z, Normal())

    def resample(self, rng: np.random.Generator, size: int) -> "SkewnessSample":
        # The statistic depends on neither β nor σ, so this is an exact Monte Carlo test.
        return replace(self, y=rng.standard_normal((size, self.y.shape[1])))


@dataclass(frozen=True, kw_only=True)
class SkewNormal(Design):
    """y has the density 2φ(y)Φ(h·y), as V + h·|U| has, but for its scale, where U and V are standard normal.

    Its location and scale are fitted, and so are the slopes of any k fixed standard normal regressors.
    """

    k: int = 0

    tests: ClassVar[tuple[str, ...]] = ("calpha",)
    sign: ClassVar[int] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=0, most=min(self.N - 3, MOST_REGRESSORS))

    def sampler(self, fixed: np.random.Generator) -> Draw:
        x = fixed.standard_normal((self.k, self.N))

        def draw(rng: np.random.Generator, size: int) -> Sample:
            U, V = rng.standard_normal((2, size, self.N))
            return SkewnessSample(V + self.sign * self.h * np.abs(U), x, self.sign)

        return draw


@dataclass(frozen=True, kw_only=True)
class Frontier(SkewNormal):
    """y = x'β + V − h·|U|, with standard normal noise V, inefficiency h·|U| and k fixed regressors.

    No test depends on β, so it is left at zero.
    """

    k: int = 2

    tests = ("calpha", "calpha_one_sided")
    sign = -1
