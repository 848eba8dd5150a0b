"""Proportional hazards with frailty and right censoring."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calpha.core.sample import Sample
from calpha.simulation.laws import draw_mixing
from sims.designs.base import MOST_REGRESSORS, SharedDraw, SharingDesign, require, require_regressors
from sims.samples.builders import hazard_sample

SHORTEST, LONGEST = np.finfo(float).smallest_subnormal, np.finfo(float).max  # an extreme shape or h passes both


@dataclass(frozen=True, kw_only=True)
class Hazard(SharingDesign):
    """The cumulative hazard is t^shape · exp(slope · Σx + h · U), for k fixed standard normal x.

    ``baseline`` is the model that is fitted. Censoring times are exponential with the rate ``censoring``.
    """

    baseline: Literal["weibull", "exponential"] = "weibull"
    shape: float = 1.0
    k: int = 1
    slope: float = 0.5
    censoring: float = 0.3
    robust: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=0, most=min(self.N - 3, MOST_REGRESSORS))
        require(self.shape > 0 and self.censoring >= 0, "shape must be positive, and censoring not negative")

    @property
    def numbers(self) -> int:
        return self.N * (self.k + 2)

    def shared_sampler(self, fixed: np.random.Generator, is_null: bool = False) -> SharedDraw:
        x = fixed.standard_normal((self.k, self.N))

        def draw(rng: np.random.Generator, size: int) -> Callable[[Hazard], Sample]:
            U = draw_mixing(self.law, rng, (size, self.N))
            H = rng.standard_exponential(U.shape)
            end = rng.exponential(1 / self.censoring, U.shape) if self.censoring else np.inf

            def at(design: Hazard) -> Sample:
                spell = (H / np.exp(self.slope * x.sum(axis=0) + design.h * U)) ** (1 / self.shape)
                time = np.clip(np.minimum(spell, end), SHORTEST, LONGEST)
                return hazard_sample(time, x.T, event=spell <= end, baseline=self.baseline).as_plain()

            return at

        return draw
