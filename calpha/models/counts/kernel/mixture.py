"""The mixture likelihood ratio test of Gu, Koenker and Volgushev (2018), for counts and proportions: a rival (§2.3).

Under the alternative each unit, a row or a group of rows, has its own factor on the fitted mean (for proportions, on
the fitted odds). The factors' law is left free, and β stays at its null estimate. Below, a is the log of a factor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from calpha.concurrency import cached_property
from calpha.core.distributions import Statistic
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array
from calpha.numerics.mixing import MixingLaw, fit_mixing_law

HALF_AN_EVENT = 0.5  # stands in for a total of none, or of all the trials, whose own estimate of a is infinite
AROUND_A_PEAK = np.array([[-2], [-1], [0], [1], [2]])  # in steps of at most half a standard error
AROUND_ZERO = np.array([-1, -0.5, -0.25, 0, 0.25, 0.5, 1])  # in the finest step; near the null the law is narrow
TAIL = 2.0 ** np.arange(6)  # how far the grid reaches past the units' estimates, towards a factor of 0 or ∞
MOST_STEPS = 100
NEAR_ENOUGH = 0.01  # a last step towards a unit's own estimate, in standard errors


@dataclass(frozen=True)
class CountUnits:
    """One data set's counts and their fitted means, (N,). A group of rows enters by its totals."""

    y: Array
    mean: Array

    def log_ratios(self, a: Array) -> Array:
        """Each unit's log likelihood at J values of a, less that at 0, (J, N)."""
        return np.asarray(np.column_stack([a, -np.expm1(a)]) @ np.array([self.y, self.mean]))

    def grid(self) -> Array:
        events = np.maximum(self.y, HALF_AN_EVENT)
        can_occur = self.mean > 0
        estimates = np.log(events[can_occur] / self.mean[can_occur])
        grid = _around(estimates, errors=events[can_occur] ** -0.5)
        return np.append(grid[0] - TAIL[::-1], grid)

    def sharpest_error(self, a: Array) -> Array:
        """The least standard error of any unit's own estimate, if its log factor is a, (J,)."""
        return np.asarray((self.mean.max() * np.exp(a)) ** -0.5)


@dataclass(frozen=True)
class ProportionUnits:
    """One data set's successes, their fitted means and the trials, by row, (n,)."""

    y: Array
    mean: Array
    trials: Array
    groups: Groups | None

    def _sum(self, rows: Array) -> Array:
        return rows if self.groups is None else self.groups.sum(rows)

    @cached_property
    def _p(self) -> Array:
        return np.asarray(np.clip(self.mean / self.trials, TINY, 1 - np.finfo(float).eps))

    def log_ratios(self, a: Array) -> Array:
        """Each unit's log likelihood at J values of a, less that at 0, (J, N)."""
        p = self._p
        return np.array([self._sum(self.y * point - self.trials * np.log(1 - p + p * np.exp(point))) for point in a])

    def grid(self) -> Array:
        grid = _around(*self._own_estimates())
        return np.concatenate([grid[0] - TAIL[::-1], grid, grid[-1] + TAIL])

    def sharpest_error(self, a: Array) -> Array:
        """The least standard error of any unit's own estimate, if its log factor is a, (J,)."""
        index = logit(self._p) + a[:, None]
        return np.asarray(self._sum(self.trials * expit(index) * expit(-index)).max(axis=1) ** -0.5)

    def _own_estimates(self) -> tuple[Array, Array]:
        """The a at which each unit expects its own total, and its standard error. For a row, one step is exact."""
        trials = self._sum(self.trials)
        target = logit(np.clip(self._sum(self.y), HALF_AN_EVENT, trials - HALF_AN_EVENT) / trials)
        a, index = np.zeros(len(trials)), logit(self._p)
        for _ in range(MOST_STEPS):
            shifted = index + (a if self.groups is None else self.groups.spread(a))
            p, q = expit(shifted), expit(-shifted)
            step = target - np.log(self._sum(self.trials * p) / self._sum(self.trials * q))
            errors = self._sum(self.trials * p * q) ** -0.5
            if (np.abs(step) < NEAR_ENOUGH * np.minimum(errors, 1)).all():
                break
            a += step
        return a, errors


Units = CountUnits | ProportionUnits


def _around(estimates: Array, errors: Array) -> Array:
    """An ascending grid that is fine only where some unit's likelihood is sharp.

    Steps are powers of two, so that units with about the same estimate share their points.
    """
    steps = 2 ** np.floor(np.log2(np.minimum(errors, 1) / 2))
    points = (np.rint(estimates / steps) + AROUND_A_PEAK) * steps
    return np.unique(np.append(points, steps.min() * AROUND_ZERO))


def units_of(y: Array, mean: Array, trials: Array | None, groups: Groups | None) -> Units:
    """For one data set's rows, (n,). Counts have no ``trials``."""
    if trials is not None:
        return ProportionUnits(y, mean, trials, groups)
    if groups is not None:
        return CountUnits(groups.sum(y), groups.sum(mean))
    return CountUnits(y, mean)


def estimate_law(units: Units) -> MixingLaw | None:
    """The estimated law of a; None if the null fit failed, or the search did."""
    if not (np.isfinite(units.y).all() and np.isfinite(units.mean).all() and units.mean.any()):
        return None
    return fit_mixing_law(units.log_ratios, units.grid())


def mixture_statistic(y: Array, mean: Array, trials: Array | None = None, groups: Groups | None = None) -> Statistic:
    """Twice the estimated law's gain in log likelihood, for y and its fitted mean, (B, n). It has no usable limit law.

    Each data set needs its own few points and its own number of rounds, so they are solved one after another.
    """
    laws = [estimate_law(units_of(*rows, trials, groups)) for rows in zip(y, mean, strict=True)]
    return Statistic(np.array([np.nan if law is None else 2 * law.gain for law in laws]), reference=None)
