"""Our rates beside those printed in the paper's Table 1."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from sims.designs.panel import Panel
from sims.designs.values import as_label
from sims.reports import caveats
from sims.reports.captions import change_notice
from sims.reports.labels import SIZES, USUAL_LEVEL, value_label
from sims.reports.markup import Table, number
from sims.storage.store import Stored

MEASURES = {"size": 0.0, "power": 0.15}  # the h of each


def beside_printed(stored: Stored) -> pd.DataFrame:
    """The stored rows that Table 1 also has, with the columns ``printed`` and ``difference``."""
    table = stored.table
    rows = table[(table["critical"] == "asymptotic") & (table["level"] == USUAL_LEVEL)]
    matching = [
        _with_the_papers_settings(of_design, stored.manifest["designs"][dgp])
        for dgp, of_design in rows.groupby("dgp", sort=False)
        if stored.config["dgps"][dgp]["_target_"] == f"{Panel.__module__}.Panel"
    ]
    if not matching:
        return rows[:0]
    both = _printed().merge(pd.concat(matching), on=["T", "N", "h", "test"])
    return both.assign(difference=both["rate"] - both["printed"])


def _with_the_papers_settings(rows: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """Those are the design's defaults. Each is either one of the stored ``settings`` or an axis of the rows."""
    for key, default in asdict(Panel()).items():
        if key in SIZES or key == "full":  # `full` only changes how the same law is drawn
            continue
        if key in settings:
            if as_label(settings[key]) != as_label(default):
                return rows[:0]
        elif key in rows:
            rows = rows[rows[key].map(as_label) == as_label(default)]
    return rows


def _printed() -> pd.DataFrame:
    """Table 1, with a row for each T, N, h and test. Its C(α) stands beside both of ours."""
    wide = pd.read_csv(Path(__file__).with_name("printed_table1.csv"), comment="#", dtype=float)
    printed = wide.melt(["T", "N"], value_name="printed")
    printed[["measure", "test"]] = printed.pop("variable").str.split("_", n=1, expand=True)
    printed = pd.concat([printed, printed[printed["test"] == "calpha"].assign(test="calpha_as_printed")])
    return printed.assign(h=printed["measure"].map(MEASURES))


def comparison_tables(stored: Stored) -> list[Table]:
    both = beside_printed(stored)
    if both.empty:
        return []
    return [_table(stored, str(measure), rows) for measure, rows in both.groupby("measure", sort=False)]


def _table(stored: Stored, measure: str, rows: pd.DataFrame) -> Table:
    tests = list(rows["test"].unique())
    cells: dict[tuple[str, str], dict[str, list[str]]] = {}
    for row in rows.to_dict("records"):
        texts = [number(row["rate"]), number(row["printed"]), number(row["difference"], "+.3f")]
        cells.setdefault((as_label(row["T"]), as_label(row["N"])), {})[row["test"]] = texts
    gaps = rows["difference"].abs()
    caption = (
        f"{measure.capitalize()} at the 5% level: ours beside the values printed in Gu (2016), §5. The "
        f"absolute difference is {gaps.mean():.4f} on average and {gaps.max():.4f} at most."
    )
    if failures := caveats.on_failures(stored, rows):
        caption += f" {failures}."
    if notice := change_notice(stored):
        caption += f" {notice}."
    measures = [(value_label("test", test), name) for test in tests for name in ("Ours", "Printed", "Diff.")]
    body = [[*size, *(text for test in tests for text in by_test[test])] for size, by_test in cells.items()]
    return Table(caption, columns=[("", "T"), ("", "N"), *measures], rows=body, stub=2)
