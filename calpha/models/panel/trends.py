"""Random slopes on a trend, under robust=True. A persistent error drifts much as a unit's own trend does."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from calpha.inference.findings import NOTHING, Findings
from calpha.models.panel.data import Panel
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.kernel.robust import RobustPanelSample, are_trends
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

DROP = 2.7  # of the log likelihood, at the ends of ρ's plausible range: half the 98% point of χ²(1)
LIKE_A_WALK = 0.9  # a ρ from which a short series is hard to tell from a random walk


def trends_of(panel: Panel) -> list[str]:
    """Among the tested regressors."""
    if not panel.raw.is_ordered:
        return []
    return list(compress(panel.names, are_trends(panel.raw.X.T[: panel.random], panel.units)))


class Doubt(NamedTuple):
    """The least and the greatest ρ that the units' own regressions allow, with the moments whitened at each."""

    low: float
    high: float
    ends: list[PanelMoments]

    @staticmethod
    def of(sample: RobustPanelSample) -> "Doubt":
        rho, psi = sample.persistence.rho, sample.persistence.psi
        low, high = sample.persistence.common_range(DROP)
        least = sample.moments_at(np.minimum(rho, low), np.minimum(psi, 0))
        return Doubt(low, high, ends=[least, sample.moments_at(np.maximum(rho, high), psi)])

    @property
    def decides(self) -> bool:
        """Whether the answer turns on it. Near a unit root ρ's likelihood is flat, and resamples cannot settle that."""
        rejects_at_low, rejects_at_high = (end.statistic("calpha").pvalue[0] <= LEVEL for end in self.ends)
        return bool(self.high >= LIKE_A_WALK and rejects_at_low and not rejects_at_high)


def trend_checks(doubt: Doubt, trends: list[str]) -> Findings:
    if not doubt.decides:
        return NOTHING
    reason = f"trends in {trends[0]} that differ between units cannot be told apart from persistent errors here"
    undecided = Objection(reason, None, advice="It would take more periods, or knowing the errors' autocorrelation")
    warning = (
        f"{reason}: the slopes differ if the errors' autocorrelation is {doubt.low:.2f}, but not if it is "
        f"{doubt.high:.3f}, and the data allow both"
    )
    return Findings(warnings=[warning], objections=[undecided], excuses=[undecided])
