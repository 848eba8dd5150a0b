"""What a result is made of."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from calpha.core.limit import LimitExperiment
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array
from calpha.result.pictures import Picture

LEVEL = 0.05
ONE_SIDED_Z = 1.645  # its normal quantile
POWER = 0.8  # at which heterogeneity counts as detectable
# Notes on the components. The printed result shows no z, and not always a standard deviation.
ON_Z = "a component's z cannot be read alone: one random coefficient raises the z of the others too"
ON_SD = (
    "an implied sd is a first-order estimate from the null fit, and holds only for weak heterogeneity; "
    "an interval around it would mislead"
)

Terms = Iterator[tuple[Array, Array]]


@dataclass(frozen=True)
class Outcome:
    """One test. ``critical_value`` is at 5%, and None if there were too few resamples to give one.

    ``df`` is set for a χ² reference, and ``weights``, on 0, 1, ... degrees of freedom, for a χ̄² one.
    ``n_resamples`` is 0 where ``pvalue`` is the asymptotic one, or where ``distribution`` ends in "corrected".
    ``combined`` and ``mixture_lr`` have no asymptotic one.
    """

    statistic: float
    pvalue: float
    distribution: str
    critical_value: float | None
    asymptotic_pvalue: float | None
    n_resamples: int = 0
    df: int | None = None
    weights: tuple[float, ...] | None = None

    @property
    def is_at_floor(self) -> bool:
        """Whether no resample reached the statistic, so that more of them could give a smaller p-value."""
        return self.n_resamples > 0 and round(self.pvalue * (self.n_resamples + 1)) <= 1


@dataclass(frozen=True)
class Component:
    """One variance or covariance. ``sd`` and its 95% ``interval`` are None where no estimate holds.

    ``z`` takes every other coefficient as constant, so among several it is no test of this one.
    """

    name: str
    z: float
    sd: float | None
    interval: tuple[float, float] | None = None


class Spread(NamedTuple):
    sd: float | None = None
    interval: tuple[float, float] | None = None

    def widened_to(self, other: "Spread") -> "Spread":
        """With an interval that holds the other's too."""
        if self.interval is None or other.interval is None:
            return self
        lows, highs = zip(self.interval, other.interval, strict=True)
        return Spread(self.sd, (min(lows), float(np.max(highs))))

    def checked(self) -> "Spread":
        """Without an estimate that is not finite, or an interval that would claim certainty of zero."""
        if not np.isfinite([self.sd or 0, *(self.interval or ())]).all():
            return Spread()
        return Spread(self.sd) if self.interval == (0, 0) else self


class Slopes(NamedTuple):
    """Each unit's own estimates and their standard errors, (N, r). They are NaN for a unit that has none."""

    estimates: Array
    errors: Array

    @property
    def known(self) -> Array:
        """The estimates of the units that have any."""
        return np.asarray(self.estimates[~np.isnan(self.estimates).any(axis=1)])


@dataclass(frozen=True, kw_only=True)
class Wording:
    """A model's own words.

    ``claim`` is the verdict of a rejection, and also completes "no evidence that". Where a rejection shows less than
    the claim, ``evidence`` says what it does show. ``remedy`` is the next step after one. ``if_combined`` says what it
    means if the test ``combined`` rejects and the headline does not.
    """

    title: str
    null: str
    alternative: str
    assumes: str
    claim: str
    evidence: str = ""
    remedy: str = ""
    if_combined: str = ""


@dataclass(frozen=True, kw_only=True)
class Heterogeneity:
    """The headline test's limit experiment, from ``n`` independent observations or groups.

    A standard deviation in the experiment, times ``scale``, is one in the user's units. Without ``local`` the
    experiment says nothing of power, as when its score is scaled by its own spread.
    """

    limit: LimitExperiment
    names: tuple[str, ...]
    n: int
    scale: Array | float = 1.0
    local: bool = True

    @property
    def has_covariances(self) -> bool:
        return self.limit.cone.has_covariances(len(self.names))

    @property
    def pairs(self) -> tuple[Array, Array]:
        """The two coefficients of each parameter. The variances come first."""
        return pairs(len(self.names), self.has_covariances)

    @property
    def z(self) -> Array:
        """Each parameter's own z; NaN if the data cannot see it."""
        length = np.linalg.norm(self.limit.shifts[0], axis=0)
        return np.asarray(self.limit.w[0] @ self.limit.shifts[0] / np.where(length > 0, length, np.nan))

    def one_step(self) -> Array:
        """Each variance in the user's units, after one scoring step from the null."""
        return np.asarray(np.maximum(self.limit.estimate()[0, : len(self.names)], 0) * self.scale**2)

    def components(self, spreads: Sequence[Spread]) -> tuple[Component, ...]:
        """The identified variances and covariances, strongest evidence first."""
        ranked = []
        for z, a, b in zip(self.z.tolist(), *self.pairs, strict=True):
            if not np.isfinite(z):
                continue
            if a == b:
                ranked.append((z, Component(self.names[a], z, spreads[a].sd, spreads[a].interval)))
            else:  # a covariance of either sign is evidence
                ranked.append((abs(z), Component(f"cov({self.names[a]}, {self.names[b]})", z, sd=None)))
        ranked.sort(key=lambda entry: entry[0], reverse=True)
        return tuple(component for _, component in ranked)

    def detectable(self) -> dict[str, float]:
        """The standard deviation of each coefficient, alone, at which the local power is 80%.

        Among several, the χ² test that ignores the cone stands in, so the figure errs on the high side. It holds in
        the limit, and finite samples need more.
        """
        if not self.local:
            return {}
        k, df = len(self.names), self.limit.w.shape[1]
        if df == 1:
            shift = special.ndtri(1 - LEVEL) + special.ndtri(POWER)
        else:
            shift = np.sqrt(special.chndtrinc(special.chdtri(df, LEVEL), df, 1 - POWER))
        shift_per_variance = np.linalg.norm(self.limit.shifts[0, :, :k], axis=0)
        scale = np.broadcast_to(self.scale, k)
        return {
            self.names[j]: float(np.sqrt(shift / shift_per_variance[j]) * scale[j])
            for j in np.flatnonzero(shift_per_variance)
        }


class Detail(ABC):
    """What a model knows of its rows or units. Nothing here is computed until it is asked for."""

    @abstractmethod
    def labels(self) -> pd.Index:
        """The user's label of each unit."""

    @abstractmethod
    def terms(self) -> Terms:
        """For each random coefficient, each unit's term of the score of its variance, and that term's variance."""

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """For each random coefficient, the estimate of its standard deviation, where the model has one."""
        return [Spread()] * len(heterogeneity.names)

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        return []

    def more_pictures(self) -> list[Picture]:
        """Those of a test other than the headline."""
        return []

    def slopes(self) -> Slopes | None:
        """Each unit's own estimates, where it has any."""
        return None

    def by_chance(self, coefficient: int, unit: int) -> bool:
        """Whether a unit's share of the information is large only through the noise in its own weight."""
        return False

    def counts(self) -> Array | float:
        """How many observations each unit stands for."""
        return 1.0

    def shares(self) -> pd.DataFrame:
        """Each unit's share of the absolute score and of the information, averaged over the variances."""
        score, information, used = np.zeros(1), np.zeros(1), 0
        for term, variance in self.terms():
            if variance.sum() > 0:
                score = score + np.abs(term) / (np.abs(term).sum() or 1)
                information = information + variance / variance.sum()
                used += 1
        columns = {"score_share": score / max(used, 1), "information_share": information / max(used, 1)}
        return pd.DataFrame(columns, self.labels())
