"""Outcomes drawn from a fit with a random intercept, with random slopes added."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.models.regression.mixed.kernel import MixedSample
from calpha.numerics.autoregression import Spacing
from calpha.simulation.errors import INDEPENDENT, SERIAL
from calpha.simulation.null import FittedNull, Laws


@dataclass(frozen=True, kw_only=True)
class MixedNull(FittedNull):
    """The intercepts are normal, and unrelated to the slopes. Serial errors follow the order of each group's rows."""

    sample: MixedSample

    error_laws = (*INDEPENDENT, *SERIAL)

    @property
    def error_sd(self) -> float:
        return float(np.sqrt(self.sample.rows.fit.variance[0]))

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> MixedSample:
        groups = self.sample.groups
        errors = self.unit_errors(laws, rng, size, Spacing.of(groups, groups.position))
        rows = self.sample.rows.with_draws(errors, rng.standard_normal((size, len(groups.sizes))))
        return replace(self.sample, rows=replace(rows, y=rows.y + self.index_shift(laws, rng, size)))
