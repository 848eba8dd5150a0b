"""Units that sum other units, such as regions beside their countries. These are only ever warned of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from calpha.data.totals.evidence import BEYOND_DOUBT, PLAIN, Column, of_distinct
from calpha.data.totals.labels import TOTAL, WORLD
from calpha.errors import listing
from calpha.numerics.linalg import TINY, Array

MOST_LAYERS = 10  # under a whole: countries, regions, income groups and so on
SUSPECTS = 15  # the largest units, each of which may sum smaller ones
MOST_MEMBERS = 300
FEWEST_PERIODS, MOST_PERIODS = 5, 60
FEWEST_UNITS = 6
MOST_TRIED = 5  # columns, in the search for members
# How many times the next largest unit the whole must be: if its name says so, and if only its sum does.
LEAD_IF_NAMED, LEAD_IF_SUMMED = 1.25, 1.05
LARGEST_SHOWN = 12


class Series(NamedTuple):
    """A column of positive numbers, summed by unit and period into ``cells`` (units, periods)."""

    column: Column
    cells: Array

    def surprise(self, unit: int, sums: Array, terms: Array) -> float:
        """That the unit equals these sums in every period that it has; −∞ if it does not."""
        totals = self.cells[unit]
        surprises = self.column.surprise(totals, sums, terms)
        return of_distinct(surprises, totals) if surprises[totals > 0].all() else -np.inf


def warning(used: Sequence[Column], unused: Sequence[Column], units: pd.Series, time: pd.Series | None) -> str:
    """The aggregates among the ``units``, by name, or nothing. No column has negative numbers."""
    codes, names = pd.factorize(units, use_na_sentinel=False)
    periods = np.zeros_like(codes) if time is None else pd.factorize(time, use_na_sentinel=False)[0]
    width = min(periods.max() + 1, MOST_PERIODS)
    if len(names) < FEWEST_UNITS:
        return ""
    rows = np.flatnonzero(periods < width)
    cells = codes[rows] * width + periods[rows]
    every_series = [
        Series(column, np.bincount(cells, column.values[rows], len(names) * width).reshape(-1, width))
        for column in (*used, *unused)
    ]
    every_series = [series for series in every_series if series.cells.any()]
    suspects = [unit for series in every_series[:MOST_TRIED] for unit in _sums_of_smaller([series])]
    if len(used) > 1:  # together they tell more members apart
        suspects += _sums_of_smaller(every_series[: len(used)])
    hint = ""
    for series in every_series:
        sizes = series.cells.sum(axis=1)
        top, *others = np.argsort(-sizes)
        layers = sizes[others].sum() / sizes[top]
        if layers < MOST_LAYERS and _is_the_whole(series, top, others[0], round(layers), str(names[top])):
            suspects.insert(0, top)
            # Once every aggregate is named, one layer is left: the units themselves.
            named_layers = sizes[list(set(suspects) - {top})].sum() / sizes[top]
            if layers > 1.5 and layers - named_layers > 1.05:
                largest = listing((_quoted(names[unit]) for unit in others[:LARGEST_SHOWN]), LARGEST_SHOWN)
                hint = f"; the rest add up to {layers:.1f} times the first, so look also among the largest: {largest}"
            break
    if not suspects:
        return ""
    listed = listing((_quoted(names[unit]) for unit in dict.fromkeys(suspects)), SUSPECTS)
    return f"these were kept, though each seems to be a total of others: {listed}{hint}"


def _quoted(name: object) -> str:
    return repr(name) if isinstance(name, str) else str(name)


def _is_the_whole(series: Series, top: int, second: int, layers: int, name: str) -> bool:
    """Whether the largest unit is the sum of each layer of the rest, or is named and sized as if it were."""
    lead = series.cells[top].sum() / max(series.cells[second].sum(), TINY)
    if lead > LEAD_IF_NAMED and (TOTAL.search(name) or WORLD.search(name)):
        return True
    if lead < LEAD_IF_SUMMED or layers < 1:
        return False
    sums = (series.cells.sum(axis=0) - series.cells[top]) / layers
    surprise = series.surprise(top, sums, np.count_nonzero(series.cells, axis=0) - 1)
    return bool(surprise >= PLAIN + np.log10(layers**2))


def _sums_of_smaller(together: Sequence[Series]) -> list[int]:
    """The units that are, in every period and in each of these columns, the sum of the same smaller units.

    Non-negative least squares proposes the members: those whose weight comes out nearer 1 than 0.
    """
    if not together or together[0].cells.shape[1] < FEWEST_PERIODS:
        return []
    from scipy.optimize import nnls  # slow to import

    by_size = np.argsort(-together[0].cells.sum(axis=1))[: SUSPECTS + MOST_MEMBERS]
    stacked = np.hstack([series.cells[by_size] for series in together])
    sums = []
    for place, unit in enumerate(by_size[:SUSPECTS]):
        seen = stacked[place] > 0
        shares = stacked[place + 1 :, seen] / stacked[place, seen]
        fits = (shares <= 1).all(axis=1)
        if seen.sum() < FEWEST_PERIODS or fits.sum() < 2:
            continue
        try:
            weights = nnls(shares[fits].T, np.ones(seen.sum()))[0]
        except RuntimeError:  # too many iterations, which no exact sum needs
            continue
        members = by_size[place + 1 :][fits][weights > 0.5]
        surprise = 0.0
        for series in together:
            terms = series.cells[members]
            surprise += series.surprise(unit, terms.sum(axis=0), np.count_nonzero(terms, axis=0))
        searched = len(members) * np.log10(fits.sum())
        if surprise - searched >= BEYOND_DOUBT:
            sums.append(int(unit))
    return sums
