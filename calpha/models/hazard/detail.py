"""Each spell's or group's part in a frailty test, and the pictures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calpha.inference.by_group import Coefficient
from calpha.inference.detail import DataDetail
from calpha.inference.group_detail import GroupDetail
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Terms
from calpha.result.pictures import DATA, MOST_POINTS, NULL, Intervals, Picture, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LAST_STEPS = 200  # of the curve, which are far apart and so are all drawn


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
    """Nor does this: a frail group's spells end early, so its residual stays small however frail it is."""

    spells: HazardSample | CoxSpells

    def index_scores(self, owner: int) -> tuple[Array, Array]:
        return self.spells.event[0] - self.spells.hazard[0], self.spells.hazard[0]

    def own_terms(self, coefficient: Coefficient) -> tuple[Array, Array]:
        """None are counted: it is the products of different spells that tell of the groups."""
        return np.zeros(len(coefficient.x)), np.zeros(len(coefficient.x))

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        """A half is added to each group's counts, so that one without events has a place."""
        groups, spells = self.groups, self.spells
        assert groups is not None
        observed, expected = groups.sum(spells.event[0]) + 0.5, groups.sum(spells.hazard[0]) + 0.5
        ratios = np.log(observed / expected)
        return [Intervals("log of observed over expected events", self.labels(), ratios, observed**-0.5, centre=0.0)]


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
