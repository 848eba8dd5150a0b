"""Outcomes drawn from a fitted likelihood, with random coefficients."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.core.by_group import GroupedSample
from calpha.models.likelihood.kernel.intercepts import FreedLikelihood
from calpha.models.likelihood.kernel.scores import LikelihoodRows
from calpha.numerics.linalg import Array
from calpha.simulation.null import FittedNull, Laws


@dataclass(frozen=True, kw_only=True)
class LikelihoodNull(FittedNull):
    """``owners`` names the index of each row of ``x``, and a change of ``units`` (J,) in each index is moderate."""

    sample: GroupedSample
    owners: Array
    units: Array

    @property
    def error_sd(self) -> float:
        return float(self.units[self.owners[0]])

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> GroupedSample:
        rows = self.sample.rows
        assert isinstance(rows, LikelihoodRows | FreedLikelihood)
        shifts = np.zeros((len(self.units), size, self.x.shape[1]))
        if laws.h:
            departures = self.departures(laws, rng, size)
            for coefficient, owner in enumerate(self.owners):
                shifts[owner] += departures[:, coefficient] * self.x[coefficient]
        return replace(self.sample, rows=rows.shifted(shifts, rng, size))
