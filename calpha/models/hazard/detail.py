"""Each spell's or group's part in a frailty test, and the pictures."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from calpha.inference.by_group import Coefficient
from calpha.inference.detail import MOST_PICTURES, DataDetail
from calpha.inference.group_detail import GroupDetail
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.frailty import frailty_sd
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import CoxRows, StratifiedRows
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Spread, Terms
from calpha.result.pictures import DATA, MOST_POINTS, NULL, Intervals, Picture, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAST_STEPS = 200  # of the curve, which are far apart and so are all drawn
NO_INFORMATION = 1e-8  # on an orthonormal regressor, which usually has about the share of spells that end
MOST_TAKEN_BY_STRATA = 0.15  # of the groups' variance, by which its estimate then falls short


@dataclass(frozen=True, kw_only=True)
class HazardDetail(DataDetail):
    """It gives no standard deviation: the fitted baseline absorbs much of a frailty, so a scoring step falls short."""

    sample: HazardSample | BinnedSample

    def terms(self) -> Terms:
        """H² − 2δH has the variance ∫₀^H (2u)² du = 4H³/3, whose mean is 8 without censoring."""
        if isinstance(self.sample, BinnedSample):
            scores, information = self.sample.of_spells
            yield scores[0, 0], information[0, 0, 0]
            return
        H, event = self.sample.hazard[0], self.sample.event[0]
        variance = np.full(len(H), 8.0) if event.all() else 4 * H**3 / 3
        yield H * (H - 2 * event), variance

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        if isinstance(self.sample, BinnedSample):
            return [_spread_over_bins(self.sample)]
        return [CoxSnell(self.sample.hazard[0], self.sample.event[0])]


@dataclass(frozen=True, kw_only=True)
class SharedDetail(GroupDetail):
    """``free`` is the fit under Cox's baseline, and ``spells`` the one that is tested."""

    spells: HazardSample | CoxSpells
    free: CoxSpells
    is_recurrent: bool  # whether each group is one subject, whose spells follow each other

    @property
    def is_of_frailty(self) -> bool:
        """Whether no slope is tested."""
        return len(self.tested) == 1 and bool((self.tested[0].x == 1).all())

    def index_scores(self, owner: int) -> tuple[Array, Array]:
        return self.free.by_spell(self.spells.event - self.spells.hazard)[0], self.free.by_spell(self.spells.hazard)[0]

    def first_order(self, coefficient: Coefficient) -> tuple[Array, Array]:
        if not isinstance(self.sample.rows, CoxRows):
            return super().first_order(coefficient)
        is_centred_anyway = isinstance(self.sample.rows, StratifiedRows)  # so a large mean need not cost digits
        x = coefficient.x - coefficient.x.mean() if is_centred_anyway else coefficient.x
        rows = replace(self.sample.rows, z=x[None])
        return rows.first()[0, 0], np.maximum(rows.covariances()[0, 0, 0], 0)

    def own_terms(self, coefficient: Coefficient) -> tuple[Array, Array]:
        """None are counted: it is the products of different spells that tell of the groups."""
        return np.zeros(len(coefficient.x)), np.zeros(len(coefficient.x))

    @cached_property
    def strata_absorb_frailty(self) -> bool:
        """Whether they hold few groups each, or are stages through which its events take a subject."""
        if self.free.stratum is None:
            return False
        assert self.groups is not None
        rows = pd.DataFrame({"stratum": self.free.stratum, "group": self.groups.codes()})
        if self.is_recurrent and len(rows.drop_duplicates()) > len(self.groups.sizes):
            return True
        events = rows[self.free.event[0] == 1]
        same_group = (events.value_counts() ** 2).groupby("stratum").sum() / events.stratum.value_counts()
        without_strata = (events.group.value_counts(normalize=True) ** 2).sum()
        return bool(same_group.sum() / len(events) - without_strata > MOST_TAKEN_BY_STRATA)

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """By likelihood. A frail group's spells end early, so its score stays small however frail it is."""
        assert self.groups is not None
        if not self.is_of_frailty or self.strata_absorb_frailty or has_infinite_coefficient(self.free):
            return super().spreads(heterogeneity)
        sd, low, high = frailty_sd(self.free, self.groups)
        return [Spread(sd, (low, high) if np.isfinite(high) else None)]

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        return [
            self._observed_over_expected() if (coefficient.x == 1).all() else self.groups_own(coefficient)
            for coefficient in self.tested[:MOST_PICTURES]
        ]

    def _observed_over_expected(self) -> Intervals:
        """A half is added to each group's counts, so that one without events has a place."""
        groups, spells = self.groups, self.spells
        assert groups is not None
        observed, expected = groups.sum(spells.event[0]) + 0.5, groups.sum(spells.hazard[0]) + 0.5
        ratios = np.log(observed / expected)
        return Intervals("log of observed over expected events", self.labels(), ratios, observed**-0.5, centre=0.0)


def has_infinite_coefficient(spells: CoxSpells) -> bool:
    return bool((np.linalg.eigvalsh(spells.fitted.information[0]) < NO_INFORMATION).any())


class CoxSnell(NamedTuple):
    """Under the null the spells' H are censored unit exponentials, so their own cumulative hazard is the diagonal."""

    H: Array
    event: Array

    def draw(self, axes: "Axes") -> None:
        n = len(self.H)
        order = np.lexsort((1 - self.event, self.H))
        at_risk = np.arange(n, 0, -1)
        nelson_aalen = np.cumsum(self.event[order] / at_risk)
        shown = np.union1d(thinned(n, MOST_POINTS), np.arange(n)[-LAST_STEPS:])
        axes.step(self.H[order][shown], nelson_aalen[shown], where="post", color=DATA, label="Nelson-Aalen estimate")
        axes.axline((0, 0), slope=1, color=NULL, ls="--", label="without frailty")
        axes.set(xlabel="Cox-Snell residual", ylabel="cumulative hazard")
        axes.set_title("Frailty bends the curve down", loc="left")
        axes.legend()


def _spread_over_bins(sample: BinnedSample) -> CoxSnell:
    """A spell that ended in a bin gets a residual drawn from the null's law within it, with a fixed seed."""
    lower, upper = (end[0] for end in sample.ends(sample.fit.theta))
    ended = sample.ended[0]
    share = np.random.default_rng(0).random(len(lower))
    return CoxSnell(lower - ended * np.log1p(share * np.expm1(lower - upper)), ended.astype(float))
