"""Each spell's part in the frailty test, and its picture."""

from dataclasses import dataclass

import numpy as np

from calpha.inference.detail import DataDetail
from calpha.models.hazard.kernel import HazardSample
from calpha.result.parts import Heterogeneity, Terms
from calpha.result.pictures import Picture, Survival


@dataclass(frozen=True, kw_only=True)
class HazardDetail(DataDetail):
    """It gives no standard deviation: the fitted baseline absorbs much of a frailty, so a scoring step falls short."""

    sample: HazardSample

    def terms(self) -> Terms:
        """H² − 2δH has the variance ∫₀^H (2u)² du = 4H³/3, whose mean is 8 without censoring."""
        H, event = self.sample.hazard[0], self.sample.event[0]
        variance = np.full(len(H), 8.0) if event.all() else 4 * H**3 / 3
        yield H * (H - 2 * event), variance

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        return [Survival(self.sample.hazard[0], self.sample.event[0])]
