"""The part of a model's Detail that ties it to the user's rows."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from calpha.data.model_data import ModelData
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array
from calpha.result.parts import Detail
from calpha.result.pictures import Picture

MOST_PICTURES = 5  # of a model's own, in one figure


class Addition(Picture, Protocol):
    """What a further test knows of the units. It draws its own picture."""

    def columns(self) -> dict[str, Array]: ...


@dataclass(frozen=True, kw_only=True)
class DataDetail(Detail):
    """The units are the ``groups`` of the data, or else its rows."""

    data: ModelData
    groups: Groups | None = None
    addition: Addition | None = None

    def labels(self) -> pd.Index:
        return self.data.labels(self.groups)

    def more_pictures(self) -> list[Picture]:
        return [self.addition] if self.addition else []

    def shares(self) -> pd.DataFrame:
        shares = super().shares()
        more = self.addition.columns() if self.addition else {}
        rows = self.data.extra["row"]
        if self.groups is not None or (np.diff(rows) > 0).all():
            return shares.assign(**more)
        # Frequency weights were written out.
        how = {**dict.fromkeys(shares.columns, "sum"), **dict.fromkeys(more, "first")}
        by_row = shares.assign(**more).groupby(rows).agg(how)
        return by_row.set_axis(self.data.index[by_row.index])
