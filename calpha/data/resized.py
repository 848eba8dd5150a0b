"""A user's rows or whole units, repeated or thinned to another number, for a study of the size that they need."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calpha import limits
from calpha.data.model_data import ModelData
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array

CLEARANCE = 1000  # periods between two copies, which no lag spans


@dataclass(frozen=True)
class Resized:
    """It stands for the ``data``, of which a test has already ``used`` some rows.

    There are N units, or N observations if the test had no units. They are whole copies of the data, and then the
    first of one random order. So a larger N only adds to a smaller one.
    """

    data: Any
    used: ModelData
    N: int
    seed: int

    def of(self, model: ModelData) -> ModelData:
        """``model`` is the data as they are read, before any test has left rows out."""
        model = model.rows(np.isin(model.extra["row"], self.used.extra["row"])).written_out()
        unit = self._unit_of_each(model.extra["row"])
        units = Groups(np.bincount(unit))
        count = len(units.sizes)
        numbers = self.N / count * len(unit) * (1 + len(model.names))
        limits.within_limit(f"with N = {self.N:,}, the number of rows times columns", numbers, limits.CELLS)

        copies, rest = divmod(self.N, count)
        last_copy = np.sort(np.random.default_rng(self.seed).permutation(count)[:rest])
        chosen = np.concatenate([np.tile(np.arange(count), copies), last_copy])
        taken = Groups(units.sizes[chosen])
        rows = np.argsort(unit, kind="stable")[taken.spread(units.starts[chosen]) + taken.position]
        copy = taken.codes() // count
        return _as_new_rows(_with_new_levels(model, unit, rows, copy), copy)

    def _unit_of_each(self, rows: Array) -> Array:
        """Numbered from 0, without gaps."""
        if self.used.units is None:
            return np.arange(len(rows))
        by_row = np.zeros(len(self.used.index), dtype=int)
        by_row[self.used.extra["row"]] = self.used.extra["entity"]
        return np.unique(by_row[rows], return_inverse=True)[1]


def _with_new_levels(model: ModelData, unit: Array, rows: Array, copy: Array) -> ModelData:
    """The model on these rows. A level that lies within one unit is a new one in each copy; a year is not."""
    resized = model.rows(rows)
    extra, labels = dict(resized.extra), {"entity": model.units, **model.levels}
    for role, its_labels in labels.items():
        if its_labels is not None and pd.Series(unit).groupby(model.extra[role]).nunique().max() == 1:
            extra[role] = extra[role] + copy * len(its_labels)
            labels[role] = pd.RangeIndex(len(its_labels) * (int(copy.max()) + 1))
    levels = {role: its_labels for role, its_labels in labels.items() if role != "entity" and its_labels is not None}
    return replace(resized, extra=extra, units=labels["entity"], levels=levels)


def _as_new_rows(model: ModelData, copy: Array) -> ModelData:
    """Each with a place of its own in time, since lags are looked up along one line that holds all the units."""
    rows, periods = model.extra["row"], model.periods
    if periods is not None:
        places = periods.places[rows]
        stride = np.ceil(np.nanmax(np.abs(places), initial=0)) * 2 + CLEARANCE
        periods = replace(periods, codes=periods.codes[rows], places=places + copy * stride)
    extra = {**model.extra, "row": np.arange(len(rows))}
    return replace(model, extra=extra, index=model.index[rows], periods=periods, left_out={})
