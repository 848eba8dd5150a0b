"""Poisson regression with a random mean (Figure 1)."""

from dataclasses import dataclass, replace
from math import floor, log10
from typing import Literal

import numpy as np
from scipy.special import ndtri

from calpha.core.distributions import Normal
from calpha.core.sample import Sample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.linalg import TINY, Array
from calpha.simulation.laws import Mixing, Points, draw_mixing, lowest
from sims.designs.base import MOST_REGRESSORS, Draw, MixedDesign, require, require_regressors
from sims.designs.count_table import CountTable
from sims.designs.densities import mixed_log_ratio
from sims.samples.builders import poisson_sample

# Where x or U is unbounded, at most this share of replications may meet a negative mean. They count as failed.
NEGATIVE_SHARE = 1e-4
LARGEST_MEAN = 1e18  # NumPy draws from none much larger
LARGEST_INDEX = 40  # about its logarithm, which the index must not reach within six standard deviations


@dataclass(frozen=True, kw_only=True)
class Poisson(MixedDesign):
    """λ₀ = exp(intercept + slope · Σx) with k standard normal x, and V = scale · h · U.

    By ``form`` the mean is λ₀(1 + V), λ₀ + √λ₀ V, λ₀ + λ₀^power V or λ₀ exp(V). The test ``calpha`` is the
    optimal one for that form. With ``local``, V is multiplied by N^(−1/4).
    """

    k: int = 1
    intercept: float = 4.0
    slope: float = 1.0
    form: Literal["multiplicative", "sqrt", "power", "exponential"] = "multiplicative"
    power: float = 0.75
    mixing: Mixing = "two_point_mirrored"
    scale: float = 4.5**0.5
    local: bool = False
    fixed_design: bool = True
    robust: bool = False

    tests = ("second_moment", "second_factorial_moment", "information_matrix")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=0, most=min(self.N - 2, MOST_REGRESSORS))
        require(0 <= self.power <= 1, "power must be from 0 to 1")
        require(self.scale > 0, "scale must be positive")
        require(abs(self.intercept) + 6 * self._index_sd < LARGEST_INDEX, "the Poisson means would overflow")

    @property
    def _index_sd(self) -> float:
        return float(abs(self.slope) * self.k**0.5)

    @property
    def numbers(self) -> int:
        return self.N if self.fixed_design else self.N * (self.k + 1)

    @property
    def footprint(self) -> int:
        return self.N * (self.k + 1)

    def _k(self, null_mean: Array) -> Array:
        """The k(λ) of §4.2."""
        power = {"sqrt": 0.5, "power": self.power}.get(self.form, 1)
        return np.asarray(null_mean**power)

    def _null_mean(self, x: Array) -> Array:
        return np.asarray(np.exp(self.intercept + self.slope * x.sum(axis=-2)))

    @property
    def _sd_per_h(self) -> float:
        return float(self.scale * self.N**-0.25 if self.local else self.scale)

    def _mean(self, null_mean: Array, U: Array) -> Array:
        V = self._sd_per_h * self.h * U
        if self.form == "exponential":
            return np.asarray(null_mean * np.exp(V))
        return np.asarray(null_mean + V * self._k(null_mean))

    def check(self, fixed: np.random.Generator) -> None:
        if self.form == "exponential":
            return
        chance = NEGATIVE_SHARE / self.N
        if self.fixed_design:
            least_mean = self._null_mean(fixed.standard_normal((self.k, self.N))).min()
        else:
            least_mean = np.exp(self.intercept + self._index_sd * ndtri(chance))
        largest_h = least_mean / self._k(least_mean) / (-self._sd_per_h * lowest(self.law, chance))
        to_four_digits = 10.0 ** (3 - floor(log10(largest_h)))
        require(
            self.h <= largest_h,
            f"h = {self.h:g} gives a negative Poisson mean; the largest h that works is "
            f"{floor(largest_h * to_four_digits) / to_four_digits:g}, and form=exponential has no limit; "
            "to let a trial run choose the range, add study.grid.h=auto",
        )

    @property
    def true_sd(self) -> float:
        require(self.form != "exponential", "sd estimates the spread of the mean, which form=exponential does not fix")
        return self._sd_per_h * self.h

    def keeps_in_step(self, fixed: np.random.Generator) -> bool:
        """The table takes the same bits for each count, and only then the few further numbers that it needs."""
        return self._means_for_a_table(fixed.standard_normal((self.k, self.N))) is not None

    def _means_for_a_table(self, x: Array) -> Array | None:
        if not (self.fixed_design and isinstance(self.law, Points)):
            return None
        means = self._mean(self._null_mean(x), self.law.values[:, None])
        return means if CountTable.suits(means) else None

    def sampler(self, fixed: np.random.Generator) -> Draw:
        x = fixed.standard_normal((self.k, self.N))
        beta = np.r_[self.intercept, np.full(self.k, self.slope)][None]
        law = self.law
        means = self._means_for_a_table(x)
        if means is not None and isinstance(law, Points):
            table = CountTable(means, law.chances)
            return lambda rng, size: self._sample(table.draw(rng, size), x, beta)

        def draw(rng: np.random.Generator, size: int) -> Sample:
            used = x if self.fixed_design else rng.standard_normal((size, self.k, self.N))
            mean = self._mean(self._null_mean(used), draw_mixing(law, rng, (size, self.N)))
            possible = (mean >= 0) & (mean < LARGEST_MEAN)
            sample = self._sample(rng.poisson(np.where(possible, mean, 0)), used, beta)
            return replace(sample, y=np.where(possible, sample.y, np.nan))  # so that such a data set fails

        return draw

    def _sample(self, y: Array, x: Array, beta: Array) -> PoissonSample:
        """The builder's kernel. That class is public, so a user's test may rely on getting it."""
        kernel = poisson_sample(y, x.mT, k=self._k).as_plain(start=beta).first
        assert isinstance(kernel, PoissonSample)
        return kernel

    def log_likelihood_ratio(self, sample: Sample) -> Array:
        assert isinstance(sample, PoissonSample)
        return self._log_ratio(sample.y, self._null_mean(sample.X.x[..., 1:, :]))

    def fitted_log_likelihood_ratio(self, sample: Sample) -> Array:
        assert isinstance(sample, PoissonSample)
        return self._log_ratio(sample.y, sample.mean)

    def _log_ratio(self, y: Array, null_mean: Array) -> Array:
        def given(U: Array) -> Array:
            mean = np.clip(self._mean(null_mean, U), TINY, LARGEST_MEAN)  # for the far nodes of an unbounded law
            return np.asarray(y * np.log(mean / null_mean) - (mean - null_mean))

        return mixed_log_ratio(given, self.law, self.N)

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        """Corollary 2, for a test that need not be the optimal one: E[(y − λ₀)² − y] is the variance of λ."""
        if test not in (*self.tests, "dean_lawless", "calpha"):
            return None
        assert isinstance(null, PoissonSample)
        mean = self._null_mean(null.X.x[..., 1:, :])
        variance = (self._sd_per_h * self.h * self._k(mean)) ** 2
        weight = {"second_factorial_moment": 1 / mean, "calpha": (self._k(mean) / mean) ** 2}.get(test, 1)
        shift = np.mean((weight * variance).sum(axis=-1) / np.sqrt(2 * ((weight * mean) ** 2).sum(axis=-1)))
        normal = Normal()
        if test == "information_matrix":  # it rejects in both tails
            critical = normal.isf(level / 2)
            return float(normal.sf(critical - shift) + normal.sf(critical + shift))
        return float(normal.sf(normal.isf(level) - shift))
