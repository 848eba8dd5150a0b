"""Poisson and binomial regressions with random coefficients, by observation or by group."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from calpha import limits
from calpha.core.cone import Cone
from calpha.core.sample import Sample
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.effects import EffectsSample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.arrays import Groups, Regressors
from calpha.simulation.laws import Dependence, covariance_entries, draw_coefficients
from sims.designs.base import Draw, MixedDesign, require, require_regressors, with_constant


@dataclass(frozen=True, kw_only=True)
class Effects(MixedDesign):
    """N groups of T rows, with the index intercept + slope · Σx for k fixed standard normal x.

    In each group the intercept, or the slopes, depart from that by h · U.
    """

    family: Literal["poisson", "binomial"] = "poisson"
    T: int = 1
    k: int = 1
    intercept: float = 0.5
    slope: float = 0.5
    trials: int = 10
    random: Literal["intercept", "slopes"] = "intercept"
    slopes: Dependence = "independent"
    correlated: bool = True

    tests = ("calpha", "information_matrix")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.T >= 1 and self.trials >= 1, "T and trials must be at least 1")
        least = 1 if self.random == "slopes" else 0
        require_regressors(self.k, least=least, most=min(self.N - 2, limits.RANDOM_COEFFICIENTS))

    @property
    def numbers(self) -> int:
        return self.N * self.T * (self.k + 1)

    @property
    def footprint(self) -> int:
        return self.numbers * (self.k + 1)

    def sampler(self, fixed: np.random.Generator) -> Draw:
        n = self.N * self.T
        X = Regressors(with_constant(fixed.standard_normal((self.k, n))))
        groups = Groups(np.full(self.N, self.T))
        cone = Cone.of(1 if self.random == "intercept" else self.k, self.correlated)
        z = X.x[:1] if self.random == "intercept" else X.x[1:]
        beta = np.r_[self.intercept, np.full(self.k, self.slope)][None]

        def draw(rng: np.random.Generator, size: int) -> Sample:
            U = draw_coefficients(self.law, self.slopes, self.h, rng, (size, len(z), self.N))
            index = X.index(beta) + (z * groups.spread(U)).sum(axis=1)
            model: PoissonSample | BinomialSample
            if self.family == "poisson":
                model = PoissonSample(rng.poisson(np.exp(index)).astype(float), X, start=beta)
            else:
                y = rng.binomial(self.trials, expit(index)).astype(float)
                model = BinomialSample(y, np.full(n, float(self.trials)), X, start=beta)
            return EffectsSample(model=model, z=z, groups=groups if self.T > 1 else None, cone=cone)

        return draw

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        if test != "calpha":
            return None
        assert isinstance(null, EffectsSample)
        return null.limit.power(covariance_entries(self.slopes, self.h**2, len(null.z), self.correlated), level)
