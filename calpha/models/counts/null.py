"""Counts and proportions drawn from their fitted regression, with heterogeneity."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from calpha.core.by_group import GroupedSample
from calpha.core.serial import SerialSample
from calpha.errors import CalphaError
from calpha.models.counts.kernel.absorbed import AbsorbedSample
from calpha.models.counts.kernel.effects import CountRows
from calpha.models.counts.kernel.intercepts import FreeIntercepts
from calpha.models.counts.kernel.overdispersed import LEAST_CHANCE
from calpha.models.counts.kernel.poisson import LARGEST_MEAN, PoissonSample
from calpha.numerics.arrays import Regressors
from calpha.numerics.autoregression import Spacing
from calpha.numerics.linalg import Array
from calpha.simulation.laws import draw_mixing
from calpha.simulation.null import FittedNull, Laws

# Under "overdispersed", a count's mean has a gamma factor of variance 1/2, and a row's trials have correlation 0.1.
GAMMA_SHAPE = 2
BETA_SIZE = 9
PERSISTENT_SD = 0.3  # under "autocorrelated", of the AR(1) error in each row's index


@dataclass(frozen=True, kw_only=True)
class DispersionNull(FittedNull):
    """``x`` is k(λ)/λ."""

    sample: PoissonSample

    def like_the_data(self, laws: Laws, rng: np.random.Generator, size: int) -> PoissonSample:
        """Each of the observations that a weighted row stands for draws its own count."""
        sample = self.sample
        if sample.weights is None:
            return self.draw(laws, rng, size)
        rows = np.repeat(np.arange(len(sample.weights)), sample.weights.astype(int))
        y = overdispersed_counts(sample.mean[:, rows], self.x[:, rows], laws, rng, size)
        exposure = None if sample.exposure is None else sample.exposure[rows]
        return PoissonSample(y, Regressors(sample.X.x[:, rows]), exposure, start=sample.fit.theta, k=sample.k)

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
    """Random coefficients, on the scale of the link."""

    sample: GroupedSample

    error_laws = ("normal", "overdispersed", "autocorrelated")

    def check_errors(self, law: str, model: str) -> None:
        super().check_errors(law, model)
        if law == "autocorrelated" and self.groups is None:
            raise CalphaError("autocorrelated errors need groups, whose rows are the series")

    def _persistent_errors(self, laws: Laws, rng: np.random.Generator, size: int) -> Array:
        """In the order of time if the test has found one, and else in that of the rows."""
        assert self.groups is not None
        errors = self.unit_errors(laws, rng, size, Spacing.of(self.groups, self.groups.position))
        if isinstance(self.sample, SerialSample):
            return errors[:, np.argsort(self.sample.timing.order)]
        return errors

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> GroupedSample:
        rows = self.sample.rows
        assert isinstance(rows, CountRows | FreeIntercepts)
        shift = np.broadcast_to(self.index_shift(laws, rng, size), (size, self.x.shape[1]))
        if laws.errors == "autocorrelated":
            shift = shift + PERSISTENT_SD * self._persistent_errors(laws, rng, size)
        is_overdispersed = laws.errors == "overdispersed"
        if rows.trials is None:
            mean = rows.mean * np.exp(shift)
            if is_overdispersed:
                mean = mean * rng.gamma(GAMMA_SHAPE, 1 / GAMMA_SHAPE, shift.shape)
            y = rng.poisson(np.minimum(mean, LARGEST_MEAN))
        else:
            index = logit(np.clip(rows.mean / rows.trials, 0, 1))
            p = np.clip(expit(index + shift), LEAST_CHANCE, 1 - LEAST_CHANCE)
            if is_overdispersed:
                p = rng.beta(BETA_SIZE * p, BETA_SIZE - BETA_SIZE * p)
            y = rng.binomial(rows.trials.astype(int), p)
        return replace(self.sample, rows=rows.with_outcomes(y.astype(float)))
