"""Outcomes drawn from a fitted likelihood, with random coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.models.likelihood.kernel.samples import LikelihoodSample
from calpha.numerics.linalg import Array
from calpha.simulation.null import FittedNull, Laws


@dataclass(frozen=True, kw_only=True)
class LikelihoodNull(FittedNull):
    """``owners`` names the index of each row of ``x``, and a change of ``unit`` in the first of them is moderate."""

    sample: LikelihoodSample
    owners: Array
    unit: float

    @property
    def error_sd(self) -> float:
        return self.unit

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> LikelihoodSample:
        rows = self.sample.rows
        shifts = np.zeros((len(rows.likelihood.predictors), size, self.x.shape[1]))
        if laws.h:
            departures = self.departures(laws, rng, size)
            for coefficient, owner in enumerate(self.owners):
                shifts[owner] += departures[:, coefficient] * self.x[coefficient]
        return replace(self.sample, rows=rows.redrawn(shifts, rng, size))
