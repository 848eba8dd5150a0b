"""Regressors that are the outcome's own past, recognised by their values whatever they are called."""

from collections.abc import Iterator

import numpy as np

from calpha.data.model_data import ModelData
from calpha.data.periods import earlier_rows
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array

LONGEST_LAG = 12


def lagged_outcomes(model: ModelData, units: Groups) -> Iterator[tuple[int, Array, bool]]:
    """Each such column of [controls, X], the row that each of its values comes from, and whether it is cumulative.

    A cumulative one is the lagged level in a regression of its change, as in diff(y) ~ lag(y).
    """
    unit = units.spread(np.arange(len(units.sizes)))
    places = model.places if model.is_ordered else np.arange(len(unit), dtype=float)
    columns = [*model.extra.get("controls", np.empty((0, 0))).T, *model.X.T]
    found: set[int] = set()
    for by in range(1, min(LONGEST_LAG, units.sizes.max() - 2) + 1):
        source = earlier_rows(unit[:2000], places[:2000], by)
        now = np.flatnonzero(source >= 0)
        past = model.y[source[now]]
        for j, column in enumerate(columns if len(now) > 3 else ()):
            for cumulative in (False, True)[: 1 + (by == 1)]:
                # Stata keeps seven digits, and a text file often fewer.
                gap = column[now] - past - cumulative * column[source[now]]
                if j not in found and np.abs(gap).mean() < 0.03 * np.abs(model.y[now] - past).mean():
                    found.add(j)
                    yield j, earlier_rows(unit, places, by), cumulative
