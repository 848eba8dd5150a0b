"""Each observation's or group's part in a test on the user's likelihood."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calpha.numerics.linalg import Array
from calpha.result.parts import Detail, Heterogeneity, Spread, Terms


@dataclass(frozen=True, kw_only=True)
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

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        return [Spread(float(sd)) for sd in np.sqrt(heterogeneity.one_step())]
