"""Our rates beside those printed in the paper's Table 1."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from sims.designs.panel import Panel
from sims.designs.values import as_label
from sims.reports.captions import change_notice
from sims.reports.labels import value_label
from sims.reports.markup import Table, number
from sims.storage.store import Stored

MEASURES = {"size": 0.0, "power": 0.15}  # the h of each


def beside_printed(stored: Stored) -> pd.DataFrame:
    """The stored rows that Table 1 also has, with the columns ``printed`` and ``difference``."""
    rows = stored.table
    rows = rows[(rows["critical"] == "asymptotic") & (rows["level"] == 0.05)]
    paper = {key: as_label(value) for key, value in asdict(Panel()).items() if key not in ("N", "T", "h", "full")}
    matching = []
    for dgp, own in rows.groupby("dgp", sort=False):
        if stored.config["dgps"][dgp]["_target_"] == f"{Panel.__module__}.Panel":
            given = stored.manifest["designs"][dgp]
            for key, value in paper.items():
                if key in given:
                    own = own if as_label(given[key]) == value else own[:0]
                elif key in own:
                    own = own[own[key].map(as_label) == value]
            matching.append(own)
    if not matching:
        return rows[:0]
    printed = pd.read_csv(Path(__file__).with_name("printed_table1.csv"), comment="#", dtype=float)
    printed = printed.melt(["T", "N"], value_name="printed")
    printed[["measure", "test"]] = printed.pop("variable").str.split("_", n=1, expand=True)
    printed = pd.concat([printed, printed[printed["test"] == "calpha"].assign(test="calpha_as_printed")])
    both = printed.assign(h=printed["measure"].map(MEASURES)).merge(pd.concat(matching), on=["T", "N", "h", "test"])
    return both.assign(difference=both["rate"] - both["printed"])


def comparison_tables(stored: Stored) -> list[Table]:
    tables = []
    both, changed = beside_printed(stored), "".join(f" {text}." for text in filter(None, [change_notice(stored)]))
    for measure, rows in both.groupby("measure", sort=False) if len(both) else ():
        tests, gaps = list(rows["test"].unique()), rows["difference"].abs()
        cells: dict[tuple[str, str], dict[str, list[str]]] = {}
        for row in rows.to_dict("records"):
            texts = [number(row["rate"]), number(row["printed"]), number(row["difference"], "+.3f")]
            cells.setdefault((as_label(row["T"]), as_label(row["N"])), {})[row["test"]] = texts
        tables.append(
            Table(
                f"{str(measure).capitalize()} at the 5% level: ours beside the values printed in Gu (2016), §5. The "
                f"absolute difference is {gaps.mean():.4f} on average and {gaps.max():.4f} at most.{changed}",
                [("", "T"), ("", "N")]
                + [(value_label("test", test), name) for test in tests for name in ("Ours", "Printed", "Diff.")],
                [[*key, *(text for test in tests for text in row[test])] for key, row in cells.items()],
                stub=2,
            )
        )
    return tables
