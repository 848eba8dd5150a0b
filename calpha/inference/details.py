"""For each model: its units' terms of the score, its estimate of the heterogeneity, and its pictures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from calpha.data.model_data import ModelData
from calpha.inference.spread import between_units, from_score, from_terms, normal_sd, pooled_variances
from calpha.kernels.effects import EffectsSample
from calpha.kernels.groups import FreeIntercepts, GroupSample
from calpha.kernels.hazard import HazardSample
from calpha.kernels.location_scale import LocationScaleSample
from calpha.kernels.panel import PanelMoments, own_slopes
from calpha.kernels.regression import RegressionSample
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array
from calpha.result.parts import Detail, Heterogeneity, Slopes, Spread
from calpha.result.pictures import Intervals, Picture, Rootogram, Squares, Survival

Terms = Iterator[tuple[Array, Array]]
MOST_PICTURES = 5
NEAR = 0.15  # the variance of a linear predictor up to which one scoring step from the null is trusted


@dataclass(frozen=True)
class _OfData(Detail):
    data: ModelData
    groups: Groups | None

    def labels(self) -> pd.Index:
        return self.data.labels(self.groups)

    def shares(self) -> pd.DataFrame:
        shares, rows = super().shares(), self.data.extra["row"]
        if self.groups is not None or (np.diff(rows) > 0).all():
            return shares
        summed = shares.groupby(rows).sum()  # frequency weights were written out
        return summed.set_axis(self.data.index[summed.index])


@dataclass(frozen=True)
class DispersionDetail(_OfData):
    """``scale`` is k(λ)²/λ²."""

    mean: Array
    scale: Array | float

    def counts(self) -> Array | float:
        return self.data.extra.get("weights", 1.0)

    def terms(self) -> Terms:
        y, weight = self.data.y, self.counts() * self.scale
        yield weight * ((y - self.mean) ** 2 - y), 2 * weight * self.scale * self.mean**2

    def spreads(self, found: Heterogeneity) -> list[Spread]:
        return [from_score(*next(self.terms()), self.counts())]

    def pictures(self, found: Heterogeneity) -> list[Picture]:
        y, mean, counts = self.data.y, self.mean, self.data.extra.get("weights")
        return [
            Squares("fitted mean", "variance", mean, (y - mean) ** 2, mean, counts),
            Rootogram(self.data.response, y, mean, counts),
        ]


@dataclass(frozen=True)
class EffectsDetail(_OfData):
    """``x`` (k, n) holds the regressors whose coefficients may be random."""

    sample: EffectsSample | GroupSample
    x: Array
    centres: list[float]

    def _sum(self, rows: Array) -> Array:
        return rows if self.groups is None else self.groups.sum(rows)

    @cached_property
    def _variance(self) -> Array:
        sample = self.sample
        return np.asarray((sample.variance if isinstance(sample, GroupSample) else sample.model.cumulants[0])[0])

    @property
    def _binary_rows(self) -> bool:
        return self.groups is None and bool(np.all(self.data.extra.get("trials", 2) == 1))

    def terms(self) -> Terms:
        sample, k2, e = self.sample, self._variance, self.data.y - self.sample.model.mean[0]
        for x in self.x:
            if isinstance(sample, GroupSample):
                weight = sample.centred(x[None])[0, 0] ** 2 * k2
                yield sample.terms(x[None])[0, 0], np.maximum(2 * (self._sum(weight) ** 2 - self._sum(weight**2)), 0)
                continue
            # Less the part that moves with y itself, which the mean's coefficients take. A 0 or 1 has no other.
            _, k3, k4 = (one[0] for one in sample.model.cumulants)
            slope = 0 if self._binary_rows else k3 / (k2 + 1e-300)
            variances = 2 * self._sum(x**2 * k2) ** 2 + self._sum(x**4 * (k4 - slope * k3))
            yield self._sum(x * e) ** 2 - self._sum(x**2 * (k2 + slope * e)), np.maximum(variances, 0)

    def spreads(self, found: Heterogeneity) -> list[Spread]:
        """A lone random intercept has an estimate that holds away from the null. Others hold only near it."""
        if len(self.x) > 1 or not (self.x == 1).all() or self._binary_rows:
            return self._near_the_null(found)
        p = None
        if (trials := self.data.extra.get("trials")) is not None:
            pq = np.average(self._variance / trials, weights=self._variance)
            p = 0.5 - np.sqrt(max(0.25 - pq, 0))
        return [from_score(*next(self.terms()), to_sd=normal_sd(p))]

    def _near_the_null(self, found: Heterogeneity) -> list[Spread]:
        estimates, weights = found.one_step(), found.limit.estimator()
        if not found.local or estimates @ np.mean(self.x**2, axis=1) > NEAR:
            return [Spread()] * len(self.x)
        spreads, covariance = [], self.sample.score().covariance[0]
        for j, (terms, variances) in enumerate(self.terms()):
            if j in weights and variances.sum() > 0:
                errors = (terms - terms.sum() * variances / variances.sum()) / np.sqrt(variances.sum())
                spreads.append(from_terms(estimates[j], errors * np.sqrt(weights[j] @ covariance @ weights[j])))
            else:
                spreads.append(Spread())
        return spreads

    def pictures(self, found: Heterogeneity) -> list[Picture]:
        y, mean, variance = self.data.y, self.sample.model.mean[0], self._variance
        pictures: list[Picture] = []
        for name, x, centre in list(zip(found.names, self.x, self.centres, strict=True))[: MOST_PICTURES - 1]:
            if self.groups is not None:
                if isinstance(self.sample, GroupSample) and isinstance(self.sample.model, FreeIntercepts):
                    x = self.sample.centred(x[None])[0, 0]
                A = self._sum(x**2 * variance)
                own = centre + self._sum(x * (y - mean)) / A
                pictures.append(Intervals(f"{name}, one step from the fit", self.labels(), own, A**-0.5, centre))
            elif np.ptp(x) == 0:
                pictures.append(Squares("fitted mean", "variance", mean, (y - mean) ** 2, variance))
            else:
                pictures.append(Squares(name, "Pearson residual²", x, (y - mean) ** 2 / variance, np.ones(len(y))))
        return pictures if "trials" in self.data.extra else [*pictures, Rootogram(self.data.response, y, mean)]


@dataclass(frozen=True)
class RegressionDetail(_OfData):
    sample: RegressionSample
    chosen: list[int]

    def terms(self) -> Terms:
        excess = self.sample.squares[0] - self.sample.squares.mean()
        variance = excess @ excess / len(excess)
        for j in self.chosen:
            z = self.data.X[:, j] ** 2
            z -= z.mean()
            yield z * excess, z * z * variance

    def spreads(self, found: Heterogeneity) -> list[Spread]:
        """The regression of û² on the squares and products is unbiased however large the variances are."""
        z, squares, weights = self.sample.z, self.sample.squares, found.limit.estimator()
        fitted = z.index(z.cross(squares) @ np.linalg.pinv(z.covariance[0], hermitian=True))
        residuals = (squares - squares.mean() - fitted)[0]
        # A sample often lacks the largest squares that its fitted variances allow, so those bound the error too.
        level = np.maximum(squares.mean() + fitted[0], 0.2 * squares.mean())
        expected = level * np.sqrt(np.mean((residuals / level) ** 2))
        spreads = []
        for j, variance in enumerate(found.one_step()):
            if j not in weights:
                spreads.append(Spread(float(np.sqrt(variance))))
                continue
            lever = z.index(weights[j][None])[0]
            short = max(float(np.linalg.norm(lever * expected) / np.linalg.norm(lever * residuals)), 1)
            free = from_terms(float(lever @ squares[0]), lever * residuals * short)
            low, high = free.interval or (0, 0)
            sd = float(np.sqrt(variance))
            spreads.append(Spread(sd, (min(low, sd), max(high, sd))))
        return spreads

    def pictures(self, found: Heterogeneity) -> list[Picture]:
        squares = self.sample.squares[0]
        strongest = np.sort(np.argsort(-found.z[: len(self.chosen)])[:MOST_PICTURES])
        level = np.full(len(squares), squares.mean())
        return [Squares(found.names[j], "residual²", self.data.X[:, self.chosen[j]], squares, level) for j in strongest]


@dataclass(frozen=True)
class LocationScaleDetail(_OfData):
    sample: LocationScaleSample

    def terms(self) -> Terms:
        e, units = self.sample.residuals[0] / np.sqrt(np.mean(self.sample.residuals**2)), self.sample.units
        T, Z = units.sizes, units.sum(e * e) / 2
        yield units.sum(e) ** 2 - 2 * Z, 2.0 * T * (T - 1)
        yield (Z - T / 2) ** 2 - 2 * Z + T / 2, T * (T + 2) / 2

    def _own(self) -> list[tuple[Array, Array]]:
        """Each unit's mean residual and its log variance, each with its sampling variance."""
        e, units = self.sample.residuals[0], self.sample.units
        half = (units.sizes - 1) / 2
        squares = units.sum(units.demean(e) ** 2) / (2 * half)
        return [
            (units.sum(e) / units.sizes, pooled_variances(squares, 2 * half) / units.sizes),
            (np.log(squares) - special.digamma(half) + np.log(half), special.polygamma(1, half)),
        ]

    def spreads(self, found: Heterogeneity) -> list[Spread]:
        mean, log_variance = self._own()
        return [between_units(*mean), Spread() if self.sample.robust else between_units(*log_variance)]

    def pictures(self, found: Heterogeneity) -> list[Picture]:
        within = self.sample.units.demean(self.sample.residuals[0])
        centres = {
            "mean residual": 0.0,
            "log variance": float(np.log(within @ within / (self.sample.units.sizes - 1).sum())),
        }
        return [
            Intervals(name, self.labels(), own, np.sqrt(variance), centre)
            for (name, centre), (own, variance) in zip(centres.items(), self._own(), strict=True)
        ]


@dataclass(frozen=True)
class PanelDetail(_OfData):
    """The moments are in the basis X R⁻¹. ``tested`` are those behind the statistic, which may be whitened."""

    plain: PanelMoments
    tested: PanelMoments
    R: Array
    base: Array  # the coefficients that were taken off y beforehand

    def _own(self, moments: PanelMoments) -> tuple[Array, Array, Array]:
        r = moments.random
        gaps, factors, squares = own_slopes(moments, np.linalg.inv(self.R[:r, :r]))
        return gaps + np.linalg.solve(self.R, self.base + moments.fit.weighted[0])[:r], factors, squares

    def slopes(self) -> Slopes:
        estimates, factors, squares = self._own(self.plain)
        return Slopes(estimates, np.sqrt(factors * squares[:, None]))

    def terms(self) -> Terms:
        moments, r = self.tested, self.tested.random
        for column in self.R[:r, :r].T:
            g = column @ moments.fit.xe[0, :r] / moments.fit.variance[0]
            A = np.tensordot(np.outer(column, column), moments.xx[0, :r, :r]) / moments.fit.variance[0]
            yield g**2 - A, 2 * A**2 * (1 - 1 / moments.m)

    def by_chance(self, coefficient: int, unit: int) -> bool:
        own = self.tested.fit.variance[0]
        steadied = list(self.terms())[coefficient][1] * (own / pooled_variances(own, self.tested.m)) ** 2
        return bool(steadied[unit] < 0.6 * steadied.sum())

    def spreads(self, found: Heterogeneity) -> list[Spread]:
        """A unit's own slope does not depend on how the others vary, so each estimate is given the rest."""
        estimates, factors, squares = self._own(self.tested)
        variance = pooled_variances(squares, self.tested.m - self.tested.random)
        return [between_units(own, factor * variance) for own, factor in zip(estimates.T, factors.T, strict=True)]

    def pictures(self, found: Heterogeneity) -> list[Picture]:
        estimates, errors = self.slopes()
        pooled = np.linalg.solve(self.R, self.base + self.tested.fit.weighted[0])
        errors = errors * special.stdtrit(self.plain.m - self.plain.random, 0.975)[:, None] / 1.96
        return [
            Intervals(f"slope of {name}", self.labels(), estimates[:, j], errors[:, j], pooled[j])
            for j, name in enumerate(found.names[:MOST_PICTURES])
        ]


@dataclass(frozen=True)
class HazardDetail(_OfData):
    sample: HazardSample

    def terms(self) -> Terms:
        H, event = self.sample.hazard[0], self.sample.event[0]
        yield H * (H - 2 * event), np.full(len(H), 8.0) if event.all() else 4 * H**3 / 3

    def spreads(self, found: Heterogeneity) -> list[Spread]:
        return [Spread()]  # the fitted baseline absorbs much of a frailty, so a step from the null falls far short

    def pictures(self, found: Heterogeneity) -> list[Picture]:
        return [Survival(self.sample.hazard[0], self.sample.event[0])]


@dataclass(frozen=True)
class LikelihoodDetail(Detail):
    """``scores`` (k, N) are the residual scores of the variances. Units are taken as equally informative."""

    index: pd.Index
    scores: Array
    information: Array

    def labels(self) -> pd.Index:
        return self.index

    def terms(self) -> Terms:
        for score, information in zip(self.scores, self.information, strict=True):
            yield score, np.full(len(score), information / len(score))

    def spreads(self, found: Heterogeneity) -> list[Spread]:
        return [Spread(float(sd)) for sd in np.sqrt(found.one_step())]

    def pictures(self, found: Heterogeneity) -> list[Picture]:
        return []
