"""Rates at many levels, for Davidson and MacKinnon's (1998) plots: p-value discrepancy, and size against power."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sims.engine.summaries import Drawn, Judged
from sims.study import TELLING_POWER

# Closer together where tests are used, and where the curves bend most.
LEVELS = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4)
FEWEST_BEYOND = 5  # null draws, for a simulated critical value
MOST_STORED = 4  # curves of a study
Row = dict[str, Any]


def sizes(cells: Sequence[Drawn]) -> list[Row]:
    """The true size of each kind of p-value, in the cells without heterogeneity."""
    rows: list[Row] = []
    for cell in (cell for cell in cells if cell.cell.design.h == 0):
        for test in cell.curve.recipe.tests:
            for kind in cell.curve.kinds(test):
                if kind != "size_corrected":
                    rows += _at_each_level(cell, test, kind, cell.judged(test, kind))
    return rows


def powers(cells: Sequence[Drawn], null: Drawn | None = None) -> list[Row]:
    """Power at each true size, in the cells of one curve. Without separate null draws, the cell at h = 0 serves."""
    null = null or next((cell for cell in cells if cell.cell.design.h == 0), None)
    rows: list[Row] = []
    for cell in (cell for cell in cells if cell.cell.design.h > 0):
        if "size_corrected" not in cell.curve.study.critical:
            if null is None:
                break
            cell = replace(cell, null=null.records["value"])
        for test in cell.curve.recipe.tests:
            rows += _at_each_level(cell, test, "size_corrected", cell.judged(test, "size_corrected"))
    return rows


def _at_each_level(cell: Drawn, test: str, kind: str, judged: Judged) -> Iterator[Row]:
    """Where the evidence has an atom, as at 0, a level beyond it gives no new point."""
    for level in LEVELS:
        if judged.null is not None:
            null = judged.null[np.isfinite(judged.null)]
            if level * len(null) < FEWEST_BEYOND or judged.bounds(level)[0] == null.min():
                continue
        numbers = {name: float(value) for name, value in judged.row(level).items()}
        yield {**cell.labels, "test": test, "level": level, "critical": kind, **numbers}


def stored_places(curves: int) -> set[int]:
    """Those of a study's curves that its report shows: all of a few, or else the first, the last and some between."""
    return set(np.linspace(0, curves - 1, min(curves, MOST_STORED)).round().astype(int).tolist())


class Telling:
    """Of one curve's cells as they pass, the null and the one that tells its tests apart best."""

    def __init__(self) -> None:
        self._null: Drawn | None = None
        self._best: Drawn | None = None
        self._distance = np.inf

    def see(self, cell: Drawn, rates: Sequence[Row]) -> None:
        known = [row["rate"] for row in rates if np.isfinite(row["rate"])]
        if cell.cell.design.h == 0:
            self._null = cell
        elif known and (distance := abs(np.mean(known) - TELLING_POWER)) < self._distance:
            self._best, self._distance = cell, distance

    def rows(self) -> list[Row]:
        of_the_null = sizes([self._null]) if self._null else []
        return of_the_null + (powers([self._best], self._null) if self._best else [])
