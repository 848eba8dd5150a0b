"""The panel tests on whitened data, with a bootstrap that does every step again. docs/methods.md has the method."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.kernels.panel import PanelMoments
from calpha.kernels.whitening import Persistence, Spacing
from calpha.kernels.within import Periods, Within
from calpha.numerics.arrays import Groups, signs
from calpha.numerics.linalg import Array, eliminate

BIAS_UNITS = 200  # in all, in the resamples that measure the bias of a lag's coefficient


class Feedback(NamedTuple):
    """A regressor that is the outcome's past: it moves by ``loading`` (p,) in the series when the outcome moves by 1.

    ``source`` (n,) is the row that it repeats, or −1. With ``cumulative`` it is the level whose change is the outcome.
    """

    source: Array
    loading: Array
    cumulative: bool


class NullModel(NamedTuple):
    """The errors of a fit with common slopes, (B, n), those whitened, and each lag's coefficient in each row."""

    errors: Array
    white: Array
    lag_slopes: list[Array]


def propagate(shocks: Array, feedback: tuple[Feedback, ...], slopes: list[Array], units: Groups) -> list[Array]:
    """How the outcome and then each of its lags moves, (B, n), when the errors move by ``shocks``.

    ``slopes`` holds each lag's coefficient in each row, (B or 1, n). Values before the sample stay as observed.
    """
    if not feedback:
        return [shocks]
    y, *lags = np.zeros((1 + len(feedback), shocks.shape[1] + 1, len(shocks)))  # the last row is for source −1
    y[:-1] = shocks.T
    for now in units.by_position[1:]:
        for lag, (source, _, cumulative), slope in zip(lags, feedback, slopes, strict=True):
            lag[now] = y[source[now]] + (lag[source[now]] if cumulative else 0)
            y[now] += slope.T[now] * lag[now]
    return [moved[:-1].T for moved in (y, *lags)]


@dataclass(frozen=True)
class RobustPanelSample(Sample):
    """``series`` (B, p, n) holds c controls, the k regressors and y, before any transformation.

    ``spacing`` is None where errors are taken as serially independent. ``averaged`` adds the cross-sectional
    averages to the controls, and ``two_way`` removes time effects.
    """

    series: Array
    c: int
    units: Groups
    m: Array
    random: int
    cone: Cone
    spacing: Spacing | None
    averaged: Periods | None = None
    two_way: Within | None = None
    feedback: tuple[Feedback, ...] = ()
    # A negative ψ may come from a moving average, whose long-run variance AR(2) understates. Resamples are AR(2).
    damping: float = 0.75

    tests = PanelMoments.tests

    @cached_property
    def columns(self) -> tuple[Array, int]:
        """The series after a constant and all that each unit has its own coefficient on, and the count of those."""
        (B, _, n), data = self.series.shape, self.series[:, self.c :]
        own = [np.ones((B, 1, n)), self.units.demean(self.series[:, : self.c])]
        if self.averaged is not None:
            averages = self.averaged.averages(data)
            # The averages of data already demeaned by period are only rounding.
            moves = np.ptp(averages, axis=-1, keepdims=True) > 1e-10 * np.ptp(data, axis=-1, keepdims=True)
            own.append(self.units.demean(averages * moves))
        data = (
            self.two_way.residuals(data.reshape(-1, n)).reshape(data.shape) if self.two_way else self.units.demean(data)
        )
        return np.concatenate([*own, data], axis=1), sum(part.shape[1] for part in own)

    def _fit(self, columns: Array) -> tuple[PanelMoments, Array]:
        """The moments of x and y net of each unit's own columns, and the elimination that gave them."""
        M, q = self.units.gram(columns), self.columns[1]
        pivots = eliminate(M, q)
        M[range(q), range(q)] = pivots
        rest = np.moveaxis(M[q:, q:], 2, 0)
        return PanelMoments(rest[:, :-1, :-1], rest[:, :-1, -1], rest[:, -1, -1], self.m, self.random, self.cone), M

    @cached_property
    def persistence(self) -> Persistence:
        assert self.spacing is not None
        columns, q = self.columns
        y = columns[:, -1:] - self._fit(columns)[0].fit.weighted[:, None] @ columns[:, q:-1]
        return self.spacing.persistence(
            np.concatenate([columns[:, : q + self.random], y], axis=1), self.random, self.damping
        )

    def _whiten(self, rows: Array) -> Array:
        return rows if self.spacing is None else self.spacing.whiten(rows, self.persistence.rho, self.persistence.psi)

    @cached_property
    def _whitened_fit(self) -> tuple[PanelMoments, Array]:
        return self._fit(self._whiten(self.columns[0]))

    @property
    def moments(self) -> PanelMoments:
        return self._whitened_fit[0]

    def statistic(self, name: str) -> Statistic:
        with np.errstate(all="ignore"):
            return self.moments.statistic(name)

    def _null_at(self, beta: Array) -> NullModel:
        (columns, q), M = self.columns, self._whitened_fit[1]
        theta = np.zeros((len(M) - 1, *M.shape[2:]))
        theta[q:] = beta.T[..., None]
        for j in reversed(range(q)):  # back substitution, for each unit's own coefficients
            theta[j] = (M[j, -1] - (M[j, j + 1 : -1] * theta[j + 1 :]).sum(axis=0)) / M[j, j]
        theta = np.moveaxis(theta, 1, 0)
        errors = columns[:, -1] - (self.units.spread(theta) * columns[:, :-1]).sum(axis=1)
        slopes = np.concatenate([theta[:, 1 : 1 + self.c], theta[:, q:]], axis=1)
        lags = [self.units.spread(loading[:-1] @ slopes - loading[-1]) for _, loading, _ in self.feedback]
        return NullModel(errors, self._whiten(errors[:, None])[:, 0], lags)

    @cached_property
    def null(self) -> NullModel:
        """Fixed effects bias a lag's coefficient (Nickell 1981). A few resamples measure that, and it is taken off."""
        beta = estimate = self.moments.fit.weighted
        rng, draws = np.random.default_rng(0), -(-BIAS_UNITS // len(self.m))
        for _ in range(2 * bool(self.feedback)):
            null = self._null_at(beta)
            beta = (
                beta
                + estimate
                - np.mean([self._drawn(null, rng, len(beta)).moments.fit.weighted for _ in range(draws)], axis=0)
            )
        return self._null_at(beta)

    def resample(self, rng: np.random.Generator, size: int) -> "RobustPanelSample":
        return self._drawn(self.null, rng, size)

    def _drawn(self, null: NullModel, rng: np.random.Generator, size: int) -> "RobustPanelSample":
        errors = signs(rng, size, null.white.shape[1]) * null.white
        if self.spacing is not None:
            errors = self.spacing.colour(errors, self.persistence.draw_rho(rng, size), self.persistence.psi)
        return replace(self.with_errors(null, errors), damping=1.0)

    def with_errors(self, null: NullModel, errors: Array) -> "RobustPanelSample":
        """The data that the fitted null model gives with other errors, (B, n)."""
        y, *lags = propagate(errors - null.errors, self.feedback, null.lag_slopes, self.units)
        series = np.array(np.broadcast_to(self.series, (len(y), *self.series.shape[1:])))
        series[:, -1] += y
        for lag, (_, loading, _) in zip(lags, self.feedback, strict=True):
            series += loading[:, None] * lag[:, None]
        return replace(self, series=series)
