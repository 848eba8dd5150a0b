"""A study's main numbers, short enough for a terminal or a notebook's cell."""

from collections.abc import Iterator
from dataclasses import replace
from textwrap import wrap

from calpha.display.blocks import Block
from sims.reports import captions, findings
from sims.reports.labels import CRITICAL, by_design, design_label, shown, value_label
from sims.reports.markup import Table, number
from sims.reports.tables import own_design_tables, rate_tables
from sims.storage.store import Stored

MOST_ROWS, MOST_DESIGNS = 24, 12


def blocks(stored: Stored) -> Iterator[Block]:
    yield Block("title", [captions.title(stored)])
    yield Block("plain", [findings.finding(stored), *filter(None, [captions.change_notice(stored)])])
    if remarks := dict.fromkeys(text for about in stored.manifest.get("about", ())[:1] for text in about["remarks"]):
        yield Block("warning", [f"On the data: {text}." for text in remarks])
    rows = shown(stored)
    for table in own_design_tables(stored) if stored.config["report"] == "from_data" else ():
        yield _block(replace(table, rows=table.rows[:MOST_ROWS]))
    tables = rate_tables(stored, rows)
    if sum(len(table.rows) for table in tables) <= MOST_ROWS and all(len(table.columns) <= 10 for table in tables):
        yield from map(_block, tables)
        return
    yield Block("quiet", [f"A digest of {len(stored.table):,} rows, at the level nearest 5%:"])
    rows = rows[rows["level"] == min(rows["level"], key=lambda level: abs(level - 0.05))]
    for dgp, own, _ in list(by_design(rows, stored.axes))[:MOST_DESIGNS]:
        lines = [("test", "critical value", "size", "mean power", "highest")]
        for (test, kind), one in own.groupby(["test", "critical"], sort=False):
            size, power = one.loc[one["h"] == 0, "rate"], one.loc[one["h"] > 0, "rate"]
            span = " to ".join(dict.fromkeys([number(size.min()), number(size.max())]))
            lines.append(
                (value_label("test", test), CRITICAL[str(kind)], span, number(power.mean()), number(power.max()))
            )
        yield Block("plain", [design_label(stored, dgp)], lines)


def _block(table: Table) -> Block:
    """Spanning headings stand over their first column."""
    groups = [group for group, _ in table.columns]
    above = [group * (j == 0 or group != groups[j - 1]) for j, group in enumerate(groups)]
    names = [wrap(name, 10, break_long_words=False) or [""] for _, name in table.columns]
    depth = max(map(len, names))
    heads = zip(*([""] * (depth - len(lines)) + lines for lines in names), strict=True)
    return Block("plain", [table.subject], [*[above] * any(above), *heads, *table.rows])
