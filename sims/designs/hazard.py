"""Proportional hazards with frailty and right censoring."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from calpha.core.sample import Sample
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.arrays import Regressors
from calpha.simulation.laws import draw_mixing
from sims.designs.base import MOST_REGRESSORS, Draw, MixedDesign, require, require_regressors, with_constant


@dataclass(frozen=True, kw_only=True)
class Hazard(MixedDesign):
    """The cumulative hazard is t^shape · exp(slope · Σx + h · U), for k fixed standard normal x.

    ``baseline`` is the model that is fitted. Censoring times are exponential with the rate ``censoring``.
    """

    baseline: Literal["weibull", "exponential"] = "weibull"
    shape: float = 1.0
    k: int = 1
    slope: float = 0.5
    censoring: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=0, most=min(self.N - 3, MOST_REGRESSORS))
        require(self.shape > 0 and self.censoring >= 0, "shape must be positive, and censoring not negative")

    @property
    def numbers(self) -> int:
        return self.N * (self.k + 2)

    def sampler(self, fixed: np.random.Generator) -> Draw:
        x = fixed.standard_normal((self.k, self.N))
        X = Regressors(with_constant(x))

        def draw(rng: np.random.Generator, size: int) -> Sample:
            index = self.slope * x.sum(axis=0) + self.h * draw_mixing(self.law, rng, (size, self.N))
            spell = (rng.standard_exponential(index.shape) / np.exp(index)) ** (1 / self.shape)
            end = rng.exponential(1 / self.censoring, index.shape) if self.censoring else np.inf
            event = (spell <= end).astype(float)
            return HazardSample(time=np.minimum(spell, end), event=event, X=X, weibull=self.baseline == "weibull")

        return draw
