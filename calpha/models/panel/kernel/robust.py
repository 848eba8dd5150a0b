"""The panel tests of §3.4 on whitened rows, with a bootstrap that does every step again.

A test takes three steps: estimate each unit's autocorrelation, whiten its rows, and compute the usual statistics. A
resample puts random signs on the whitened residuals, colours them again, and rebuilds whatever depends on the outcome:
its lags, and the cross-sectional averages. docs/reference/methods.md has the reasons, under "The robust tests".
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.kernel.persistence import Persistence, estimate_persistence
from calpha.models.panel.kernel.restricted import RestrictedLikelihood, UnitRegressors
from calpha.models.panel.kernel.within import Within, averages_vary
from calpha.numerics.arrays import Groups, Periods, signs
from calpha.numerics.autoregression import Spacing
from calpha.numerics.linalg import Array, ceil_divide, eliminate

BIAS_UNITS = 200  # in all, in the resamples that measure the bias of a lag's coefficient
BIAS_ROUNDS = 2  # since the bias itself depends on the coefficient
# A negative ψ may come from a moving average, whose long-run variance AR(2) understates. So the data's ψ is cut to
# this share. That of a resample is not, since resamples are AR(2). A trend feels that variance alone, and
# there it is cut twice.
DAMPING = 0.75


class Feedback(NamedTuple):
    """A regressor that is the outcome's past. When that moves by 1, the series move by ``loading`` (p,).

    ``source`` (n,) is the row that it repeats, or −1. With ``cumulative`` it is the level whose change is the outcome.
    """

    source: Array
    loading: Array
    cumulative: bool


class NullFit(NamedTuple):
    """The errors of a fit with common slopes, (B, n), those whitened, and each lag's coefficient in each row."""

    errors: Array
    white: Array
    lag_slopes: list[Array]


def are_trends(x: Array, units: Groups) -> Array:
    """Which of the regressors (..., k, n) rise from each period to the next in every unit, or fall so, as time does."""
    changes = np.diff(x, axis=-1)[..., units.position[1:] > 0]
    return np.asarray((changes > 0).all(axis=-1) | (changes < 0).all(axis=-1))


def propagate(
    shocks: Array, feedback: tuple[Feedback, ...], slopes: list[Array], units: Groups
) -> tuple[Array, list[Array]]:
    """How the outcome and each of its lags move, (B, n), when the errors move by ``shocks``.

    ``slopes`` holds each lag's coefficient in each row, (B or 1, n). Values before the sample stay as observed.
    """
    if not feedback:
        return shocks, []
    # Rows come first, for the recursion. One more row stays zero, and is what the source −1 points to.
    B, n = shocks.shape
    y, *lags = np.zeros((1 + len(feedback), n + 1, B))
    y[:-1] = shocks.T
    for now in units.by_position[1:]:
        for lag, (source, _, cumulative), slope in zip(lags, feedback, slopes, strict=True):
            lag[now] = y[source[now]]
            if cumulative:
                lag[now] += lag[source[now]]
            y[now] += slope.T[now] * lag[now]
    return y[:-1].T, [lag[:-1].T for lag in lags]


@dataclass(frozen=True, kw_only=True)
class RobustPanelSample(Sample):
    """``series`` (B, p, n) holds so many ``controls``, the k regressors and y, before any transformation.

    ``m`` and ``random`` are as in PanelMoments. ``spacing`` is None where errors are taken as serially independent.
    ``averaged`` adds the averages over these periods to the controls, and ``two_way`` removes time effects. A resample
    that differs from its ``parent`` in y alone takes from it all that depends on the other series. ``to_basis`` is the
    matrix that took the regressors and y from the user's basis to another, if any did.

    If it ``has_trend`` among the tested regressors, the units get even weights. A unit whose slope stands out has large
    residuals under the null, so the usual 1/σ̂ᵢ² would all but silence it.
    """

    series: Array
    controls: int
    units: Groups
    m: Array
    random: int
    cone: Cone
    spacing: Spacing | None
    averaged: Periods | None = None
    two_way: Within | None = None
    feedback: tuple[Feedback, ...] = ()
    damping: float = DAMPING
    calpha_method: str = "calpha"
    contrast: Array | None = None
    parent: "RobustPanelSample | None" = None
    to_basis: Array | None = None
    has_trend: bool = False

    tests = PanelMoments.tests
    costly_tests = PanelMoments.costly_tests

    # The statistics

    def statistic(self, name: str) -> Statistic:
        with np.errstate(all="ignore"):
            return self.moments.statistic(name)

    @property
    def moments(self) -> PanelMoments:
        """Of the whitened rows."""
        return self._whitened_fit[0]

    @cached_property
    def columns(self) -> Array:
        """What each unit has its own coefficient on (a constant, controls, any averages), then x and y, demeaned."""
        B, _, n = self.series.shape
        if self.parent is not None:
            columns = np.empty((B, *self.parent.columns.shape[1:]))
            columns[:, :-1], columns[:, -1:] = self.parent.columns[:, :-1], self._demeaned(self.series[:, -1:])
            return columns
        controls, x_and_y = self.series[:, : self.controls], self.series[:, self.controls :]
        by_unit = [np.ones((B, 1, n)), self.units.demean(controls)]
        if self.averaged is not None:
            averages = self.averaged.averages(x_and_y)
            by_unit.append(self.units.demean(np.where(averages_vary(averages, x_and_y)[..., None], averages, 0)))
        return np.concatenate([*by_unit, self._demeaned(x_and_y)], axis=1)

    def _demeaned(self, series: Array) -> Array:
        if self.two_way:
            return self.two_way.residuals(series.reshape(-1, series.shape[-1])).reshape(series.shape)
        return self.units.demean(series)

    @property
    def _keeps_regressors(self) -> bool:
        """Whether a resample changes y alone."""
        return not self.feedback and self.averaged is None

    @property
    def own_columns(self) -> int:
        """How many of the ``columns`` come before x and y."""
        x_and_y = self.series.shape[1] - self.controls
        return int(self.columns.shape[1] - x_and_y)

    @cached_property
    def _gram(self) -> Array:
        """Each unit's cross-products of the columns, (p, p, B, N)."""
        if self.parent is None:
            return self.units.gram(self.columns)
        B, p, _ = self.columns.shape
        gram = np.array(np.broadcast_to(self.parent._gram, (p, p, B, len(self.m))))
        gram[-1] = gram[:, -1] = self.units.dot(self.columns, self.columns[:, -1:]).swapaxes(0, 1)
        return gram

    def _fit(self, M: Array) -> tuple[PanelMoments, Array]:
        """From cross-products M: the moments of x and y net of each unit's own columns, and M made triangular."""
        n_own = self.own_columns
        pivots = eliminate(M, n_own)
        M[range(n_own), range(n_own)] = pivots
        net = np.moveaxis(M[n_own:, n_own:], 2, 0)
        moments = PanelMoments(
            xx=net[:, :-1, :-1],
            xy=net[:, :-1, -1],
            yy=net[:, -1, -1],
            m=self.m,
            random=self.random,
            cone=self.cone,
            calpha_method=self.calpha_method,
            contrast=self.contrast,
            even_weights=self.has_trend,
        )
        return moments, M

    @cached_property
    def persistence(self) -> Persistence:
        """Of y less its pooled fit, given each unit's own columns and the tested regressors."""
        unwhitened, _ = self._fit(self._gram.copy())
        y = self.columns[:, -1:] - unwhitened.fit.weighted[:, None] @ self.columns[:, self.own_columns : -1]
        damping = self.damping**2 if self.has_trend else self.damping
        return estimate_persistence(RestrictedLikelihood(self._regressors, y[:, 0]), damping=damping)

    @cached_property
    def _regressors(self) -> UnitRegressors:
        if self.parent is not None:
            return self.parent._regressors
        assert self.spacing is not None
        X = self.columns[:, : self.own_columns + self.random]
        return UnitRegressors(self.spacing, X, tested=self.random, is_shared=self._keeps_regressors)

    def _whiten(self, rows: Array) -> Array:
        if self.spacing is None:
            return rows
        return self.spacing.whiten(rows, self.persistence.rho, self.persistence.psi)

    @cached_property
    def _whitened_fit(self) -> tuple[PanelMoments, Array]:
        return self._fit(self.units.gram(self._whiten(self.columns)))

    def moments_at(self, rho: Array, psi: Array, error_sd: Array | float = 1.0) -> PanelMoments:
        """Of the rows divided by ``error_sd`` (n,), and then whitened at another ρ (B, N) and ψ (B, 1)."""
        assert self.spacing is not None
        return self._fit(self.units.gram(self.spacing.whiten(self.columns / error_sd, rho, psi)))[0]

    # The bootstrap

    def resample(self, rng: np.random.Generator, size: int) -> "RobustPanelSample":
        return self._drawn(self.null, rng, size)

    @cached_property
    def null(self) -> NullFit:
        """Fixed effects bias a lag's coefficient (Nickell 1981). A few resamples measure that, and it is taken off."""
        estimate = self.moments.fit.weighted
        if not self.feedback:
            return self._null_at(estimate)
        rng = np.random.default_rng(0)
        draws = ceil_divide(BIAS_UNITS, len(self.m))
        beta = estimate
        for _ in range(BIAS_ROUNDS):
            null = self._null_at(beta)
            estimates = [self._drawn(null, rng, len(beta)).moments.fit.weighted for _ in range(draws)]
            beta = beta + estimate - np.mean(estimates, axis=0)
        return self._null_at(beta)

    def _null_at(self, beta: Array) -> NullFit:
        """The fit whose common slopes are β (B, k)."""
        columns, n_own = self.columns, self.own_columns
        _, M = self._whitened_fit
        theta = np.zeros((len(M) - 1, *M.shape[2:]))  # each unit's coefficient on each column but y
        theta[n_own:] = beta.T[..., None]
        for j in reversed(range(n_own)):  # back substitution
            theta[j] = (M[j, -1] - (M[j, j + 1 : -1] * theta[j + 1 :]).sum(axis=0)) / M[j, j]
        theta = np.moveaxis(theta, 1, 0)
        errors = columns[:, -1] - (self.units.spread(theta) * columns[:, :-1]).sum(axis=1)

        on_series = np.concatenate([theta[:, 1 : 1 + self.controls], theta[:, n_own:]], axis=1)
        # A lag moves the regressors, and also the stored y, from which a pooled fit was taken.
        lag_slopes = [self.units.spread(lag.loading[:-1] @ on_series - lag.loading[-1]) for lag in self.feedback]
        return NullFit(errors, white=self._whiten(errors[:, None])[:, 0], lag_slopes=lag_slopes)

    def _drawn(self, null: NullFit, rng: np.random.Generator, size: int) -> "RobustPanelSample":
        errors = signs(rng, size, null.white.shape[1]) * null.white
        if self.spacing is not None:
            errors = self.spacing.colour(errors, self.persistence.draw_rho(rng, size), self.persistence.psi)
        return replace(self.with_errors(null, errors), damping=1.0, parent=self if self._keeps_regressors else None)

    def with_errors(self, null: NullFit, errors: Array) -> "RobustPanelSample":
        """The data that the fitted null model gives with other errors, (B, n)."""
        y_change, lag_changes = propagate(errors - null.errors, self.feedback, null.lag_slopes, self.units)
        series = np.array(np.broadcast_to(self.series, (len(y_change), *self.series.shape[1:])))
        series[:, -1] += y_change
        for lag, change in zip(self.feedback, lag_changes, strict=True):
            series += lag.loading[:, None] * change[:, None]
        return replace(self, series=series)
