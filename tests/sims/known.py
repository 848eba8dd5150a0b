"""A statistic that a design draws directly, so that its critical values and power are known."""

from dataclasses import dataclass

import numpy as np

from sims.plugin import Design, Normal, Sample, Statistic


@dataclass(frozen=True)
class Drawn(Sample):
    values: np.ndarray

    tests = ("z",)

    def z(self):
        return Statistic(self.values, Normal())


@dataclass(frozen=True, kw_only=True)
class ZTest(Design):
    """Its power at 5% is Φ(h√N − 1.645)."""

    N: int = 100

    def sampler(self, fixed):
        return lambda rng, size: Drawn(self.h * np.sqrt(self.N) + rng.standard_normal(size))
