"""Each unit's own slopes, its part in the test, and how far the slopes spread."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from calpha.core.distributions import Z_95
from calpha.inference.detail import MOST_PICTURES, DataDetail
from calpha.inference.spread import between_units, pooled_variances
from calpha.models.panel.data import Basis
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.own_slopes import OwnSlopes
from calpha.models.panel.trends import Doubt
from calpha.numerics.by_unit import inverse_of_each
from calpha.numerics.linalg import Array, dot
from calpha.result.parts import Heterogeneity, Slopes, Spread, Terms
from calpha.result.pictures import Intervals, Picture

# A unit that keeps less of the information than this, once its variance is shrunk to the others', had it by chance.
STEADY_SHARE = 0.6


class UnitRegressions(NamedTuple):
    """Each unit's own regression on the r tested regressors, in the user's units."""

    slopes: Array  # (N, r)
    factors: Array  # the diagonal of (X'X)⁻¹, (N, r)
    variances: Array  # of the residuals, (N,)


def unit_regressions(moments: PanelMoments, basis: Basis) -> UnitRegressions:
    r, fit = moments.random, moments.fit
    xx_inverse = np.moveaxis(inverse_of_each(moments.xx[:1, :r, :r])[0], -1, 0)
    xe = fit.xe[0, :r].T
    gaps = np.einsum("nij,nj->ni", xx_inverse, xe)  # from the pooled slopes
    rss = np.maximum(fit.variance[0] * moments.m - dot(gaps, xe), 0)
    to_users_units = np.linalg.inv(basis.R[:r, :r])
    return UnitRegressions(
        slopes=gaps @ to_users_units.T + basis.pooled_slopes(moments)[:r],
        factors=dot(to_users_units @ xx_inverse, to_users_units),
        variances=rss / (moments.m - r),
    )


def slope_spreads(moments: PanelMoments, basis: Basis) -> list[Spread]:
    """A unit's estimate of one slope is unbiased however its others vary, so each slope is taken by itself."""
    by_unit = unit_regressions(moments, basis)
    variances = pooled_variances(by_unit.variances, df=moments.m - moments.random)
    return [
        between_units(slopes, factors * variances)
        for slopes, factors in zip(by_unit.slopes.T, by_unit.factors.T, strict=True)
    ]


def spread_in_batch(moments: PanelMoments, member: int) -> Spread:
    """Of the first slope, for moments in the user's own basis."""
    k, one = moments.xx.shape[1], slice(member, member + 1)
    xx = moments.xx[one] if len(moments.xx) > 1 else moments.xx
    alone = replace(moments, xx=xx, xy=moments.xy[one], yy=moments.yy[one])
    return slope_spreads(alone, Basis(np.eye(k), np.zeros(k)))[0]


@dataclass(frozen=True, kw_only=True)
class PanelDetail(DataDetail):
    """``tested`` are the moments behind the statistic, and perhaps whitened. A trend leaves a ``doubt`` of how."""

    own: OwnSlopes
    tested: PanelMoments
    basis: Basis
    doubt: Doubt | None = None

    def slopes(self) -> Slopes:
        """NaN for a unit that has none."""
        by_unit = unit_regressions(self.own.plain, self.own.basis)
        errors = np.sqrt(by_unit.factors * by_unit.variances[:, None])
        places = self.own.labels.get_indexer(self.labels())
        has_none = places[:, None] < 0
        return Slopes(np.where(has_none, np.nan, by_unit.slopes[places]), np.where(has_none, np.nan, errors[places]))

    def terms(self) -> Terms:
        """The g² − A of `slope_score`, for each of the user's regressors."""
        moments, r = self.tested, self.tested.random
        xe, variance = (part[0] for part in moments.scored)
        regressors = self.basis.R[:r, :r].T  # on the orthonormal ones
        g = regressors @ xe[:r] / variance
        A = np.tensordot(regressors[:, :, None] * regressors[:, None], moments.xx[0, :r, :r]) / variance
        return zip(g**2 - A, 2 * A**2 * (1 - 1 / moments.m), strict=True)

    def by_chance(self, coefficient: int, unit: int) -> bool:
        _, information = list(self.terms())[coefficient]
        variance = self.tested.scored[1][0]
        steadied = information * (variance / pooled_variances(variance, self.tested.m)) ** 2
        return bool(steadied[unit] < STEADY_SHARE * steadied.sum())

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        spreads = slope_spreads(self.own.tested, self.own.basis)
        if self.doubt is None:
            return spreads
        if self.doubt.decides:
            return super().spreads(heterogeneity)
        for end in self.doubt.ends:
            at_this_end = slope_spreads(end, self.basis)
            spreads = [spread.widened_to(other) for spread, other in zip(spreads, at_this_end, strict=True)]
        return spreads

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        estimates, errors = self.slopes()
        # The picture draws normal intervals, so the errors are widened to give Student's.
        errors = errors * special.stdtrit(self.tested.m - self.tested.random, 0.975)[:, None] / Z_95
        pooled = self.basis.pooled_slopes(self.tested)
        return [
            Intervals(f"slope of {name}", self.labels(), estimates[:, j], errors[:, j], centre=pooled[j])
            for j, name in enumerate(heterogeneity.names[:MOST_PICTURES])
        ]
