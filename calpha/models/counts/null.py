"""Counts and proportions drawn from their fitted regression, with heterogeneity."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from calpha.models.counts.kernel.absorbed import AbsorbedSample
from calpha.models.counts.kernel.effects import EffectsSample
from calpha.models.counts.kernel.groups import LEAST_CHANCE, GroupSample
from calpha.models.counts.kernel.poisson import LARGEST_MEAN, PoissonSample
from calpha.numerics.linalg import Array
from calpha.simulation.laws import draw_mixing
from calpha.simulation.null import FittedNull, Laws

# Under "overdispersed", a count's mean has a gamma factor of variance 1/2, and a row's trials have correlation 0.1.
GAMMA_SHAPE = 2
BETA_SIZE = 9


@dataclass(frozen=True, kw_only=True)
class DispersionNull(FittedNull):
    """``x`` is k(λ)/λ."""

    sample: PoissonSample

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> PoissonSample:
        y = overdispersed_counts(self.sample.mean, self.x, laws, rng, size)
        return replace(self.sample, y=y, start=self.sample.fit.theta)


@dataclass(frozen=True, kw_only=True)
class AbsorbedNull(FittedNull):
    """The same, with each group's effect at its estimate. The groups' totals are drawn afresh."""

    sample: AbsorbedSample

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> AbsorbedSample:
        model = self.sample.model
        y = overdispersed_counts(model.mean, self.x, laws, rng, size)
        return replace(self.sample, model=replace(model, y=y, start=model.fit.theta))


def overdispersed_counts(mean: Array, x: Array, laws: Laws, rng: np.random.Generator, size: int) -> Array:
    """Counts (size, n). The mean's multiplier is lognormal if the mixing is normal, with mean 1 and sd h · x."""
    mean = np.broadcast_to(mean, (size, x.shape[1]))
    if laws.h:
        log_variance = np.log1p((laws.h * x) ** 2)
        U = draw_mixing(laws.mixing, rng, mean.shape)
        mean = mean * np.exp(np.sqrt(log_variance) * U - log_variance / 2)
    return np.asarray(rng.poisson(np.minimum(mean, LARGEST_MEAN)), dtype=float)


@dataclass(frozen=True, kw_only=True)
class EffectsNull(FittedNull):
    """Random coefficients, on the scale of the link. Counts have no ``trials``."""

    sample: EffectsSample | GroupSample
    trials: Array | None

    error_laws = ("normal", "overdispersed")

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> EffectsSample | GroupSample:
        model = self.sample.model
        shift = np.broadcast_to(self.index_shift(laws, rng, size), (size, self.x.shape[1]))
        is_overdispersed = laws.errors == "overdispersed"
        if self.trials is None:
            mean = model.mean * np.exp(shift)
            if is_overdispersed:
                mean = mean * rng.gamma(GAMMA_SHAPE, 1 / GAMMA_SHAPE, shift.shape)
            y = rng.poisson(np.minimum(mean, LARGEST_MEAN))
        else:
            index = logit(np.clip(model.mean / self.trials, 0, 1))
            p = np.clip(expit(index + shift), LEAST_CHANCE, 1 - LEAST_CHANCE)
            if is_overdispersed:
                p = rng.beta(BETA_SIZE * p, BETA_SIZE - BETA_SIZE * p)
            y = rng.binomial(self.trials.astype(int), p)
        drawn = replace(model, y=y.astype(float), start=model.fit.theta)
        return replace(self.sample, model=drawn)  # type: ignore[arg-type]  # each sample gets its own kind back
