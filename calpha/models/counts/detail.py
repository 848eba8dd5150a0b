"""Each row's or group's part in a test on counts, the standard deviations, and the pictures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from calpha.inference.by_group import Coefficient
from calpha.inference.detail import MOST_PICTURES, DataDetail
from calpha.inference.diagnostics import GREAT_LOSS
from calpha.inference.group_detail import GroupDetail
from calpha.inference.score_shape import RowMoments, Shape
from calpha.inference.spread import NEAR_THE_NULL, from_score
from calpha.models.counts.kernel.absorbed import AbsorbedSample, multinomial_terms
from calpha.models.counts.kernel.effects import CountRows
from calpha.models.counts.kernel.intercepts import FreeIntercepts
from calpha.models.counts.rootogram import Rootogram
from calpha.numerics.linalg import TINY, Array, cholesky, inverse
from calpha.result.parts import Heterogeneity, Spread, Terms
from calpha.result.pictures import Picture, Squares

# A normal intercept of variance s² flattens the mean logit by √(1 + c s²), where c = (16√3 / 15π)².
LOGIT_FLATTENING = 0.346


@dataclass(frozen=True, kw_only=True)
class DispersionDetail(DataDetail):
    """``scale`` is k(λ)²/λ², and ``loss`` is as in `Shape`."""

    mean: Array
    loss: float
    scale: Array | float

    def counts(self) -> Array | float:
        return self.data.extra.get("weights", 1.0)

    def terms(self) -> Terms:
        y = self.data.y
        weight = self.counts() * self.scale
        yield weight * ((y - self.mean) ** 2 - y), 2 * weight * self.scale * self.mean**2

    def skewness(self) -> float:
        """Of the score under the null, where (y − λ)² − y has the variance 2λ² and the third moment 4λ² + 8λ³."""
        squares = self.counts() * (self.scale * self.mean) ** 2
        return float(squares @ (self.scale * (4 + 8 * self.mean)) / (2 * squares.sum()) ** 1.5)

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        terms, variances = next(self.terms())
        return [from_score(terms, variances, self.counts(), loss=self.loss)]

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
class EffectsDetail(GroupDetail):
    @property
    def _rows(self) -> CountRows:
        """Those of a pooled fit."""
        assert isinstance(self.sample.rows, CountRows)
        return self.sample.rows

    @cached_property
    def _cumulants(self) -> list[Array]:
        """The second to the fourth, each (n,)."""
        return [cumulant[0] for cumulant in self._rows.model.cumulants]

    @property
    def _has_binary_rows(self) -> bool:
        """Whether each unit is a single trial."""
        trials = self.data.extra.get("trials")
        return self.groups is None and trials is not None and bool(np.all(trials == 1))

    def index_scores(self, owner: int) -> tuple[Array, Array]:
        return self.data.y - self._rows.mean[0], self._cumulants[0]

    def own_terms(self, coefficient: Coefficient) -> tuple[Array, Array]:
        """Less the part that moves with y itself, which the mean's coefficients take. A 0 or 1 has no other part."""
        k2, k3, k4 = self._cumulants
        e, x = self.data.y - self._rows.mean[0], coefficient.x
        slope_in_y = 0 if self._has_binary_rows else k3 / (k2 + TINY)
        variances = x**4 * (2 * k2**2 + k4 - slope_in_y * k3) / 4
        return x**2 * (e**2 - k2 - slope_in_y * e) / 2, np.maximum(variances, 0)

    def _row_moments(self, coefficient: Coefficient, white: Array) -> RowMoments:
        """A row's residual score is a v + b e, where v = e² − κ₂. The regressors ``white`` have the information I."""
        k2, k3, k4 = self._cumulants
        k5, k6 = (cumulant[0] for cumulant in self._rows.model.higher_cumulants)
        x = coefficient.x
        a = x**2 / 2
        b = -(white @ (a * k3)) @ white
        vv = k4 + 2 * k2**2
        vvv = k6 + 12 * k4 * k2 + 10 * k3**2 + 8 * k2**3
        vve = k5 + 8 * k3 * k2
        return RowMoments(
            loss=np.einsum("kn,kn->n", white, white) @ (a * vv + b * k3) / 2,
            variance=np.sum(a**2 * vv + 2 * a * b * k3 + b**2 * k2),
            third_moment=np.sum(a**2 * (a * vvv + 3 * b * vve) + b**2 * (3 * a * vv + b * k3)),
            variances=x**2 * k2,
            cubes=x**2 * x * k3,
            with_theta=white * (x * k2),
        )

    @cached_property
    def shapes(self) -> list[Shape]:
        """Of each coefficient's score under the null."""
        X = self._rows.model.X
        white = inverse(cholesky(X.gram(self._cumulants[0][None])[0])) @ X.x
        return [self._row_moments(coefficient, white).shape(self.groups) for coefficient in self.tested]

    @property
    def has_interval(self) -> bool:
        """Only a lone random intercept has an estimate that holds away from the null."""
        return len(self.tested) == 1 and bool((self.tested[0].x == 1).all()) and not self._has_binary_rows

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        if not self.has_interval:
            return self._near_the_null(heterogeneity)
        half_terms, their_variances = next(self.terms())
        to_sd: Callable[[float], float] = _log_intercept_sd
        if "trials" in self.data.extra:
            variance = self._cumulants[0]
            pq = np.average(variance / self.data.extra["trials"], weights=variance)
            to_sd = _logit_intercept_sd(p=0.5 - np.sqrt(max(0.25 - pq, 0)))  # which solves p(1 − p) = pq
        return [from_score(2 * half_terms, 4 * their_variances, to_sd=to_sd, loss=self.shapes[0].loss)]

    def _near_the_null(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """One scoring step. It falls far short where the fit takes much of the score, as dummies for the groups do."""
        variances = heterogeneity.one_step()
        is_near = variances @ [np.mean(coefficient.x**2) for coefficient in self.tested] <= NEAR_THE_NULL
        if not (heterogeneity.local and is_near) or max(shape.loss for shape in self.shapes) > GREAT_LOSS:
            return super().spreads(heterogeneity)
        return [Spread(float(sd)) for sd in np.sqrt(variances)]

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        rows = self.sample.rows
        assert isinstance(rows, CountRows | FreeIntercepts)
        pictures = [self._picture(coefficient) for coefficient in self.tested[: MOST_PICTURES - 1]]
        if rows.trials is None:
            pictures.append(Rootogram(self.data.response, self.data.y, rows.mean[0]))
        return pictures

    def _picture(self, coefficient: Coefficient) -> Picture:
        if self.groups is not None:
            return self.groups_own(coefficient)
        e, variance = self.index_scores(owner=0)
        if np.ptp(coefficient.x) == 0:
            return Squares("fitted mean", "variance", x=self._rows.mean[0], squares=e**2, expected=variance)
        squares = e**2 / variance
        return Squares(
            coefficient.name, "Pearson residual²", x=coefficient.x, squares=squares, expected=np.ones(len(e))
        )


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
