"""A study's main numbers, short enough for a terminal or a notebook's cell."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from textwrap import wrap

import pandas as pd

from calpha.display.blocks import Block
from sims.report_kinds import call, kind_of
from sims.reports import captions, estimates, findings
from sims.reports.labels import CRITICAL, by_design, design_label, main_level, shown, value_label
from sims.reports.markup import Table, number, span
from sims.reports.tables import rate_tables
from sims.storage.store import Stored

MOST_ROWS, MOST_COLUMNS, MOST_DESIGNS = 24, 10, 12
HEADING_WIDTH = 10  # characters, at which a column's heading wraps


def blocks(stored: Stored) -> Iterator[Block]:
    yield Block("title", [captions.title(stored)])
    summary = [findings.finding(stored)]
    if notice := captions.change_notice(stored):
        summary.append(notice)
    yield Block("plain", summary)
    if stored.about and stored.about[0]["remarks"]:
        yield Block("warning", [f"On the data: {text}." for text in dict.fromkeys(stored.about[0]["remarks"])])
    if len(stored.table):
        yield from _of_rates(stored)
    for table in estimates.tables(stored)[:MOST_DESIGNS]:
        yield from _first_rows(table)


def _first_rows(table: Table) -> Iterator[Block]:
    yield _block(replace(table, rows=table.rows[:MOST_ROWS]))
    if len(table.rows) > MOST_ROWS:
        yield Block("quiet", [f"And {len(table.rows) - MOST_ROWS:,} more rows."])


def _of_rates(stored: Stored) -> Iterator[Block]:
    if printed := kind_of(stored).printed:
        for table in call(printed, stored):
            yield from _first_rows(table)
    rows = shown(stored)
    tables = rate_tables(stored, rows)
    is_short = sum(len(table.rows) for table in tables) <= MOST_ROWS
    if is_short and all(len(table.columns) <= MOST_COLUMNS for table in tables):
        yield from map(_block, tables)
        return
    yield Block("quiet", [f"A digest of {len(stored.table):,} rows, at the level nearest 5%:"])
    rows = rows[rows["level"] == main_level(rows)]
    for dgp, of_design, _ in list(by_design(rows, stored.axes))[:MOST_DESIGNS]:
        yield Block("plain", [design_label(stored, dgp)], table=_by_test(of_design))


def _by_test(rows: pd.DataFrame) -> list[tuple[str, ...]]:
    lines: list[tuple[str, ...]] = [("test", "critical value", "size", "mean power", "highest")]
    for (test, kind), of_test in rows.groupby(["test", "critical"], sort=False):
        size = of_test.loc[of_test["h"] == 0, "rate"]
        power = of_test.loc[of_test["h"] > 0, "rate"]
        name = value_label("test", test)
        lines.append((name, CRITICAL[str(kind)], span(size), number(power.mean()), number(power.max())))
    return lines


def _block(table: Table) -> Block:
    """Spanning headings stand over their first column. The others wrap, and end on one line."""
    head: list[Sequence[str]] = []
    groups = [group for group, _ in table.columns]
    if any(groups):
        head.append([group if j == 0 or group != groups[j - 1] else "" for j, group in enumerate(groups)])
    names = [wrap(name, HEADING_WIDTH, break_long_words=False) or [""] for _, name in table.columns]
    depth = max(map(len, names))
    padded = [[""] * (depth - len(lines)) + lines for lines in names]
    head += zip(*padded, strict=True)
    return Block("plain", [table.subject], table=[*head, *table.rows])
