"""The rows as a test saw them, kept so that a user can look at them or fit them in another program."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calpha.data.functions import unwrapped
from calpha.numerics.linalg import Array

TOTALS = "that are totals of other rows"
# From version 3, a later edit of the user's frame leaves the columns that we took from it alone.
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class Values(NamedTuple):
    """A column, a factor or a basis, with the mask of the rows that it is for. None means all."""

    values: Any
    rows: Array | None = None


@dataclass
class Record:
    """``index`` is the user's, and ``kept`` the mask of its rows that are no totals. ``columns`` are for those.

    ``totals`` holds the other rows' cells. Nothing is put together until `frame` is called.
    """

    index: pd.Index
    kept: Array
    totals: dict[str, pd.Series] = field(default_factory=dict)
    columns: dict[str, Values] = field(default_factory=dict)

    def add(self, name: str, values: Any, rows: Array | None = None) -> None:
        """The first column of a name stays."""
        if name in self.columns or name in self.index.names:
            return
        values = unwrapped(values)
        if isinstance(values, pd.Series) and not _COPIES_ON_WRITE:
            values = values.copy()
        self.columns[name] = Values(values, rows)

    def frame(self, left_out: Mapping[str, Array]) -> pd.DataFrame:
        """``left_out`` gives, by reason, the positions of rows among those kept."""
        positions = np.flatnonzero(self.kept)
        everything = pd.RangeIndex(len(self.index))
        columns = {}
        for name, (values, rows) in self.columns.items():
            for label, column in _split(name, values):
                column = column.set_axis(positions if rows is None else positions[rows])
                if label in self.totals:
                    column = pd.concat([column, self.totals[label].set_axis(np.flatnonzero(~self.kept))])
                if column.dtype.kind == "b":
                    column = column.astype(float)
                columns["left_out (given)" if label == "left_out" else label] = column.reindex(everything)
        reasons = pd.Series(np.where(self.kept, np.array(None), TOTALS), dtype=object)
        for reason, rows in left_out.items():
            reasons.iloc[positions[rows]] = reason
        return pd.DataFrame({**columns, "left_out": reasons}).set_axis(self.index)


def _split(name: str, values: Any) -> Iterator[tuple[str, pd.Series]]:
    """A basis, such as poly(x, 2), has several columns."""
    if isinstance(values, dict):
        yield from ((f"{name}[{key}]", pd.Series(column)) for key, column in values.items())
    elif np.ndim(values) == 2:
        yield from ((f"{name}[{j}]", pd.Series(column)) for j, column in enumerate(np.asarray(values).T))
    else:
        yield name, pd.Series(values)
