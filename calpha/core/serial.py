"""The robust form of §2.5's test of slopes, where each group's rows are a series in time whose errors may persist.

Products of different rows then have a mean above zero. But in the cosine basis a persistent series has nearly
uncorrelated coefficients, even at a unit root, so the same score is built from products of different frequencies.
Each is weighted by the errors' spectrum, which adds power and is not needed for the score's mean of zero.
"""

from dataclasses import dataclass

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.products import product_score, product_terms, product_variances
from calpha.core.score import Score
from calpha.core.timing import Timing
from calpha.core.within import WithinSample
from calpha.numerics.arrays import Groups, Periods, Regressors
from calpha.numerics.linalg import TINY, Array, solve

RHOS = np.linspace(0, 1, 21)  # of the AR(1) spectra to choose from
BORROWED_DEGREES = 1  # of freedom that a group's variance takes from the others', so that an empty group has one
SWEEPS = 3  # of removing the groups' means and the periods' in turn; in a balanced panel the first is nearly exact
RIDGE = 1e-10  # as a share of the information, for the constant in z, of which nothing is left


@dataclass(frozen=True, kw_only=True)
class SerialSample(WithinSample):
    timing: Timing

    def _cosine_coefficients(self) -> Array:
        """Of the residuals and then of z, (B, 1 + r, n). What all groups share in a period is taken out of both."""
        from scipy.fft import dct  # seldom needed, and every worker imports this module

        residuals, precision = working_residuals(self)
        series = np.concatenate([residuals[:, None], self.centred], axis=1)
        standardised = two_way_residuals(series, precision[:, None], self.groups, self.timing.periods)
        standardised *= np.sqrt(precision)[:, None]
        coefficients = np.zeros(series.shape)
        for places in self.groups.by_size:
            of_each_group = dct(standardised[..., self.timing.order[places]], norm="ortho")
            coefficients[..., places[:, 1:]] = of_each_group[..., 1:]  # the intercept has taken the first
        return coefficients

    @cached_property
    def _white(self) -> tuple[Array, Array]:
        """The residuals' coefficients (B, n) and those of z (B, r, n), each over the residuals' standard deviation."""
        groups, coefficients = self.groups, self._cosine_coefficients()
        coefficients *= np.sqrt(_inverse_spectrum(coefficients[:, 0], groups))[:, None]
        variances = _steadied(groups.sum(coefficients[:, 0] ** 2), groups)
        coefficients /= groups.spread(np.sqrt(variances))[:, None]
        e, z = coefficients[:, 0], Regressors(coefficients[:, 1:])

        # The fit's common slopes were not the best under these weights, and their error would pass for heterogeneity.
        information = z.covariance
        ridge = RIDGE * np.trace(information, axis1=1, axis2=2)[:, None, None] * np.eye(len(self.z))
        return e - z.index(solve(information + ridge, z.cross(e))), z.x

    @property
    def _first(self) -> Array:
        e, z = self._white
        return np.asarray(z * e[:, None])

    def terms(self) -> Array:
        return product_terms(self._first, self.groups)

    def information(self) -> Array:
        return product_variances(self._white[1] ** 2, self.groups)

    def score(self) -> Score:
        return product_score(self._first, self.groups)


def working_residuals(sample: WithinSample) -> tuple[Array, Array]:
    """The rows' residuals on the scale of the index, and their precisions, (B, n).

    Under the model a residual has the variance 1/w. To that is added the excess that all rows show.
    """
    scores, weights, left = sample.rows.scores, sample.rows.weights + TINY, 1 - sample.leverage
    pearson_squares = scores**2 / weights
    has_variance = weights > RIDGE * weights.mean(axis=1, keepdims=True)
    excess = np.where(has_variance, pearson_squares - left, 0).sum(axis=1) / (weights * left).sum(axis=1)
    return np.where(has_variance, scores / weights, 0), weights / (1 + np.maximum(excess, 0)[:, None] * weights)


def two_way_residuals(series: Array, weights: Array, groups: Groups, periods: Periods) -> Array:
    """``series`` (..., n) less its weighted means in each group and in each period."""
    for _ in range(SWEEPS):
        series = series - periods.averages(series * weights) / periods.averages(weights)
        series = series - groups.spread(groups.sum(series * weights) / groups.sum(weights))
    return series


def _steadied(squares: Array, groups: Groups) -> Array:
    """Each group's variance, from its sum of squares, (..., N)."""
    df = groups.sizes - 1
    pooled = squares.sum(axis=-1, keepdims=True) / df.sum()
    return np.asarray((squares + BORROWED_DEGREES * pooled) / (df + BORROWED_DEGREES))


def _inverse_spectrum(e: Array, groups: Groups) -> Array:
    """1 + ρ² − 2ρ cos ω, (B, n), at the ρ of greatest likelihood when each group has a variance of its own."""
    cosines = np.cos(np.pi * groups.position / groups.spread(groups.sizes))
    rho = RHOS[:, None]
    log_determinants = np.log(1 + rho**2 - 2 * rho * cosines[groups.position > 0]).sum(axis=1)
    squares = (1 + rho**2) * groups.sum(e**2)[:, None] - 2 * rho * groups.sum(e**2 * cosines)[:, None]
    log_likelihoods = log_determinants - np.log(_steadied(squares, groups)) @ (groups.sizes - 1)
    best = RHOS[log_likelihoods.argmax(axis=1), None]
    return np.asarray(1 + best**2 - 2 * best * cosines)
