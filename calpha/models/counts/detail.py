"""Each row's or group's part in a test on counts, the standard deviations, and the pictures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from calpha.inference.detail import MOST_PICTURES, DataDetail
from calpha.inference.spread import NEAR_THE_NULL, from_score, from_terms
from calpha.models.counts.kernel.absorbed import AbsorbedSample, multinomial_terms
from calpha.models.counts.kernel.effects import EffectsSample
from calpha.models.counts.kernel.groups import FreeIntercepts, GroupSample
from calpha.models.counts.rootogram import Rootogram
from calpha.numerics.linalg import TINY, Array
from calpha.result.parts import Heterogeneity, Spread, Terms
from calpha.result.pictures import Intervals, Picture, Squares

# A normal intercept of variance s² flattens the mean logit by √(1 + c s²), where c = (16√3 / 15π)².
LOGIT_FLATTENING = 0.346


@dataclass(frozen=True, kw_only=True)
class DispersionDetail(DataDetail):
    """``scale`` is k(λ)²/λ²."""

    mean: Array
    scale: Array | float

    def counts(self) -> Array | float:
        return self.data.extra.get("weights", 1.0)

    def terms(self) -> Terms:
        y = self.data.y
        weight = self.counts() * self.scale
        yield weight * ((y - self.mean) ** 2 - y), 2 * weight * self.scale * self.mean**2

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        terms, variances = next(self.terms())
        return [from_score(terms, variances, self.counts())]

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        y, mean, counts = self.data.y, self.mean, self.data.extra.get("weights")
        return [
            Squares("fitted mean", "variance", x=mean, squares=(y - mean) ** 2, expected=mean, counts=counts),
            Rootogram(self.data.response, y, mean, counts),
        ]


@dataclass(frozen=True, kw_only=True)
class AbsorbedDetail(DataDetail):
    """The units are the groups that have fixed effects."""

    sample: AbsorbedSample

    def terms(self) -> Terms:
        model = self.sample.model
        terms = multinomial_terms(model.y, model.mean, self.sample.scale, model.groups)
        yield terms.scores[0], terms.of_pairs[0] + terms.of_events[0]

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """A group's total takes up some of a variance v, so the moment estimate is one of v / (1 + v Σ a p²)."""
        terms, variances = next(self.terms())
        of_each_group = self.sample.model.groups.sum(self.sample.scale * self.sample.shares**2)[0]
        taken_up = np.average(of_each_group, weights=variances)

        def to_sd(estimate: float) -> float:
            return float(np.sqrt(estimate / (1 - estimate * taken_up)))

        # What fitting β has taken from the score is shared out among the groups.
        lost = 2 * self.sample.score().value[0, 0] - terms.sum()
        return [from_score(terms + lost * variances / variances.sum(), variances, to_sd=to_sd)]

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        mean = self.sample.model.mean[0]
        squares = (self.data.y - mean) ** 2
        given_the_total = mean * (1 - self.sample.shares[0])
        return [Squares("fitted mean", "variance", x=mean, squares=squares, expected=given_the_total)]


@dataclass(frozen=True, kw_only=True)
class EffectsDetail(DataDetail):
    """``x`` (k, n) holds the regressors whose coefficients may be random, and ``centres`` their pooled estimates."""

    sample: EffectsSample | GroupSample
    x: Array
    centres: list[float]

    def _sum(self, rows: Array) -> Array:
        """By unit."""
        return rows if self.groups is None else self.groups.sum(rows)

    @cached_property
    def _variance(self) -> Array:
        if isinstance(self.sample, GroupSample):
            return np.asarray(self.sample.variance[0])
        return np.asarray(self.sample.model.cumulants[0][0])

    @property
    def _has_binary_rows(self) -> bool:
        """Whether each unit is a single trial."""
        trials = self.data.extra.get("trials")
        return self.groups is None and trials is not None and bool(np.all(trials == 1))

    def terms(self) -> Terms:
        for x in self.x:
            if isinstance(self.sample, GroupSample):
                yield self._terms_of_products(self.sample, x)
            else:
                yield self._terms_of_likelihood(self.sample, x)

    def _terms_of_products(self, sample: GroupSample, x: Array) -> tuple[Array, Array]:
        weight = sample.centred(x[None])[0, 0] ** 2 * self._variance
        variances = 2 * (self._sum(weight) ** 2 - self._sum(weight**2))
        return sample.terms(x[None])[0, 0], np.maximum(variances, 0)

    def _terms_of_likelihood(self, sample: EffectsSample, x: Array) -> tuple[Array, Array]:
        """Less the part that moves with y itself, which the mean's coefficients take. A 0 or 1 has no other part."""
        k2, k3, k4 = (cumulant[0] for cumulant in sample.model.cumulants)
        e = self.data.y - sample.model.mean[0]
        slope_in_y = 0 if self._has_binary_rows else k3 / (k2 + TINY)
        terms = self._sum(x * e) ** 2 - self._sum(x**2 * (k2 + slope_in_y * e))
        variances = 2 * self._sum(x**2 * k2) ** 2 + self._sum(x**4 * (k4 - slope_in_y * k3))
        return terms, np.maximum(variances, 0)

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """A lone random intercept has an estimate that holds away from the null. Others hold only near it."""
        is_lone_intercept = len(self.x) == 1 and (self.x == 1).all()
        if not is_lone_intercept or self._has_binary_rows:
            return self._near_the_null(heterogeneity)
        terms, variances = next(self.terms())
        if "trials" not in self.data.extra:
            return [from_score(terms, variances, to_sd=_log_intercept_sd)]
        pq = np.average(self._variance / self.data.extra["trials"], weights=self._variance)
        typical_p = 0.5 - np.sqrt(max(0.25 - pq, 0))  # solves p(1 − p) = pq
        return [from_score(terms, variances, to_sd=_logit_intercept_sd(typical_p))]

    def _near_the_null(self, heterogeneity: Heterogeneity) -> list[Spread]:
        estimates, estimators = heterogeneity.one_step(), heterogeneity.limit.estimator()
        if not heterogeneity.local or estimates @ np.mean(self.x**2, axis=1) > NEAR_THE_NULL:
            return [Spread()] * len(self.x)
        covariance = self.sample.score().covariance[0]
        spreads = []
        for j, (terms, variances) in enumerate(self.terms()):
            if j in estimators and variances.sum() > 0:
                standardised = (terms - terms.sum() * variances / variances.sum()) / np.sqrt(variances.sum())
                standard_error = np.sqrt(estimators[j] @ covariance @ estimators[j])
                spreads.append(from_terms(estimates[j], standardised * standard_error))
            else:
                spreads.append(Spread())
        return spreads

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        shown = list(zip(heterogeneity.names, self.x, self.centres, strict=True))[: MOST_PICTURES - 1]
        pictures = [self._picture(name, x, centre) for name, x, centre in shown]
        if "trials" not in self.data.extra:
            pictures.append(Rootogram(self.data.response, self.data.y, self.sample.model.mean[0]))
        return pictures

    def _picture(self, name: str, x: Array, centre: float) -> Picture:
        mean, variance = self.sample.model.mean[0], self._variance
        e = self.data.y - mean
        if self.groups is not None:
            if isinstance(self.sample, GroupSample) and isinstance(self.sample.model, FreeIntercepts):
                x = self.sample.centred(x[None])[0, 0]
            information = self._sum(x**2 * variance)
            estimates = centre + self._sum(x * e) / information
            return Intervals(f"{name}, one step from the fit", self.labels(), estimates, information**-0.5, centre)
        if np.ptp(x) == 0:
            return Squares("fitted mean", "variance", x=mean, squares=e**2, expected=variance)
        return Squares(name, "Pearson residual²", x=x, squares=e**2 / variance, expected=np.ones(len(e)))


def _log_intercept_sd(relative_variance: float) -> float:
    """The sd of a normal intercept under which a count's mean λ has this Var λ / λ²."""
    return float(np.sqrt(np.log1p(relative_variance)))


def _logit_intercept_sd(p: float) -> Callable[[float], float]:
    """The same under a logit link, from Var p / (p(1 − p))². It is read off a table made by quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights = weights / weights.sum()
    sds = np.linspace(0, 6, 241)
    centres = special.logit(p) * np.sqrt(1 + LOGIT_FLATTENING * sds[:, None] ** 2)  # so that the mean stays near p
    chances = special.expit(centres + sds[:, None] * nodes)
    mean = chances @ weights
    ratios = np.maximum(chances**2 @ weights - mean**2, 0) / (mean * (1 - mean)) ** 2
    rising = slice(ratios.argmax() + 1)
    return lambda relative_variance: float(np.interp(np.sqrt(relative_variance), np.sqrt(ratios[rising]), sds[rising]))
