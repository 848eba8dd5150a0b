"""The part of a model's Detail that ties it to the user's rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calpha.data.model_data import ModelData
from calpha.numerics.arrays import Groups
from calpha.result.parts import Detail

MOST_PICTURES = 5  # of a model's own, in one figure


@dataclass(frozen=True, kw_only=True)
class DataDetail(Detail):
    """The units are the ``groups`` of the data, or else its rows."""

    data: ModelData
    groups: Groups | None = None

    def labels(self) -> pd.Index:
        return self.data.labels(self.groups)

    def shares(self) -> pd.DataFrame:
        shares = super().shares()
        rows = self.data.extra["row"]
        if self.groups is not None or (np.diff(rows) > 0).all():
            return shares
        summed = shares.groupby(rows).sum()  # frequency weights were written out
        return summed.set_axis(self.data.index[summed.index])
