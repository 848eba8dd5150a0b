"""Poisson and binomial regressions with random coefficients, by observation or by group."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from calpha import limits
from calpha.core.cone import ConeName
from calpha.core.sample import Sample
from calpha.models.counts.kernel.effects import EffectsSample
from calpha.numerics.arrays import Groups, Regressors
from calpha.simulation.laws import Dependence, covariance_entries, draw_coefficients
from sims.designs.base import Draw, MixedDesign, require, require_regressors
from sims.samples.builders import binomial_sample, poisson_sample
from sims.samples.columns import numbered
from sims.samples.model import with_constant
from sims.samples.pieces import kernel_of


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
    cone: ConeName = "orthant"
    robust: bool = False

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
        z = X.x[:1] if self.random == "intercept" else X.x[1:]
        beta = np.r_[self.intercept, np.full(self.k, self.slope)][None]
        options: dict[str, Any] = {
            "random": "Intercept" if self.random == "intercept" else numbered("x", self.k),
            "entity": groups.codes() if self.T > 1 else None,
            "correlated": self.correlated,
            "cone": self.cone,
            "robust": self.robust,
        }

        def draw(rng: np.random.Generator, size: int) -> Sample:
            U = draw_coefficients(self.law, self.slopes, self.h, rng, (size, len(z), self.N))
            index = X.index(beta) + (z * groups.spread(U)).sum(axis=1)
            if self.family == "poisson":
                sample = poisson_sample(rng.poisson(np.exp(index)), X.x[1:].T, **options)
            else:
                y = rng.binomial(self.trials, expit(index))
                sample = binomial_sample(y, X.x[1:].T, trials=self.trials, **options)
            return sample.as_plain(start=beta)

        return draw

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        if test != "calpha" or self.cone != "orthant" or (self.robust and self.T > 1):
            return None
        null = kernel_of(null)
        assert isinstance(null, EffectsSample)
        t = covariance_entries(self.slopes, self.h**2, np.ones(len(null.rows.z)), self.correlated)
        return null.limit.power(t, level)
