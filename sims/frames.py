"""The frames that need one study's single replications, and not only its stored rates."""

from collections.abc import Collection, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from calpha.errors import CalphaError
from sims.designs.values import as_label
from sims.engine import levels
from sims.engine.summaries import Drawn
from sims.recall import Recall
from sims.reports.labels import LIMIT, Y
from sims.storage.store import BY_LEVEL_MEASURES, as_stored, paired_measures
from sims.study import own_column

QQ_POINTS = 40


def draws(recall: Recall, axes: Collection[str]) -> pd.DataFrame:
    """``axes`` are those of all the studies that the frame is to stand beside."""
    parts = []
    for cell in recall.cells(pvalues=True):
        recipe = cell.curve.recipe
        tests = [test for test in recipe.tests if test not in recipe.combinations]
        replications = cell.records["value"].shape[1]
        columns = {
            own_column("replication", axes): np.tile(np.arange(replications), len(tests)),
            "test": np.repeat(tests, replications),
            own_column("statistic", axes): cell.records["value"][recipe.rows(tests)].ravel(),
            own_column("pvalue", axes): cell.records["pvalue"][recipe.rows(tests)].ravel(),
        }
        parts.append(pd.DataFrame({**as_stored(cell.labels), **columns}))
    return pd.concat(parts, ignore_index=True)


def difference(recall: Recall, a: str, b: str) -> pd.DataFrame:
    rows = [row for cell in recall.cells() for row in cell.differences(a, b)]
    return _paired_frame(recall, rows, recall.stored.axes)


def contrast(recall: Recall, axis: str, a: Any, b: Any) -> pd.DataFrame:
    others = [name for name in recall.stored.axes if name != axis]
    sides = (as_label(a), as_label(b))
    waiting: dict[tuple[str, ...], dict[str, Drawn]] = {}
    rows: list[dict[str, Any]] = []
    for cell in recall.cells():
        side = as_label(cell.labels.get(axis))
        if side in sides:
            key = tuple(as_label(cell.labels.get(name)) for name in ["dgp", *others])
            waiting.setdefault(key, {})[side] = cell
            if len(waiting[key]) == 2:
                pair = waiting.pop(key)
                rows += pair[sides[0]].contrasts(pair[sides[1]])
    return _paired_frame(recall, rows, [*others, "test"])


def _paired_frame(recall: Recall, rows: Sequence[Mapping[str, Any]], labels: Sequence[str]) -> pd.DataFrame:
    measures = paired_measures(recall.stored.axes, rows)
    frame = pd.DataFrame(map(as_stored, rows), columns=["dgp", *labels, "level", "critical", *measures])
    return frame.astype({"failed": int}) if "failed" in frame else frame


def quantiles(recall: Recall, tests: Sequence[str]) -> pd.DataFrame:
    """Each null cell's quantiles of the evidence beside those of the limit law."""
    parts = []
    for cell in (cell for cell in recall.cells(pvalues=True) if cell.cell.design.h == 0):
        for test, values in zip(cell.curve.recipe.tests, cell.records["value"], strict=True):
            smallest_tail = min(5 / len(values), 0.05)  # which still holds five draws
            tails = np.geomspace(0.99, smallest_tail, QQ_POINTS)
            if (test in tests or not tests) and test in cell.curve.laws and np.isfinite(values).any():
                y = np.nanquantile(np.abs(values) if test in cell.curve.two_sided else values, 1 - tails)
                limit = cell.curve.laws[test].isf(tails)
                parts.append(pd.DataFrame({**as_stored(cell.labels), "test": test, LIMIT: limit, Y: y}))
    if not parts:
        raise CalphaError("a QQ plot needs a test that has a limit law, and the null: put 0 among the values of h")
    return pd.concat(parts).reindex(columns=["dgp", *recall.stored.axes, "test", LIMIT, Y])


def by_level(recall: Recall, tests: Sequence[str], under_null: bool) -> pd.DataFrame:
    """True sizes at many levels, or else power at many true sizes."""
    rows: list[dict[str, Any]] = []
    at_many_levels = levels.sizes if under_null else levels.powers
    for _, cells in groupby(recall.cells(pvalues=under_null), lambda cell: cell.cell.curve):
        rows += at_many_levels(list(cells))
    frame = pd.DataFrame([as_stored(row) for row in rows if row["test"] in tests or not tests])
    if frame.empty and under_null:
        raise CalphaError("this plot needs a test with p-values, and the null: put 0 among the values of h")
    if frame.empty:
        raise CalphaError("this plot needs an h above 0, and null draws: size_corrected in `critical`, or h = 0")
    columns = ["dgp", *recall.stored.axes, "test", "level", "critical", *BY_LEVEL_MEASURES]
    return frame.reindex(columns=columns).astype({"failed": int, "failed_reference": int})
