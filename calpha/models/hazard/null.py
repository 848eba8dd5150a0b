"""Spells drawn from a fitted hazard, with a frailty."""

from dataclasses import dataclass

import numpy as np

from calpha.models.hazard.kernel import HazardSample
from calpha.simulation.null import FittedNull, Laws


@dataclass(frozen=True, kw_only=True)
class HazardNull(FittedNull):
    """The log frailty is a random intercept, so ``x`` is a row of ones."""

    sample: HazardSample

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> HazardSample:
        return self.sample.with_frailty(self.index_shift(laws, rng, size), rng, size)
