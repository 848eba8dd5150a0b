"""From tidy results to a table with the rows, columns and names that the user asks for."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calpha.errors import CalphaError, check_choice, listing
from sims.config.cells import as_list
from sims.designs.base import require
from sims.designs.values import as_label
from sims.reports.caveats import FAILED_MARK
from sims.reports.journal import JournalTable
from sims.reports.labels import CRITICAL, MEASURE_HEADINGS, TESTS, matching, value_label
from sims.reports.markup import number
from sims.storage.store import MEASURES, MORE_MEASURES
from sims.study import ESTIMATE_COLUMNS

MOST_DIGITS = 15
NUMBERS = (*MEASURES, *MORE_MEASURES, *ESTIMATE_COLUMNS[1:])
COUNTS = ("replications", "failed", "failed_reference", "failed_interval")
HEADINGS = {"dgp": "Design", "test": "Test", "estimator": "Estimator", "level": "Level", "critical": "Critical value"}
Key = tuple[Any, ...]


@dataclass(frozen=True)
class Layout:
    rows: list[str]
    columns: list[str]
    values: list[str]
    digits: dict[str, int]
    names: Mapping[Any, Any]

    @staticmethod
    def checked(rows: Any, columns: Any, values: Any, digits: Any, names: Any) -> "Layout":
        rows, columns, values = ([] if given is None else as_list(given) for given in (rows, columns, values))
        require(bool(values), "values must name at least one column")
        for value in values:
            check_choice("value to tabulate", value, NUMBERS)
        used = [*rows, *columns, *values]
        for name in used:
            require(used.count(name) == 1, f"{name} is named twice among the rows, columns and values")
        by_value = {value: digits.get(value, 3) if isinstance(digits, Mapping) else digits for value in values}
        for count in by_value.values():
            require(count in range(MOST_DIGITS + 1), f"digits must be from 0 to {MOST_DIGITS}, not {count!r}")
        require(isinstance(names, Mapping), "names must be a dict from a column or a value to its text")
        return Layout(rows, columns, values, by_value, names)

    @property
    def keys(self) -> list[str]:
        return [*self.rows, *self.columns]

    def heading(self, column: str) -> Hashable:
        """The user's name for a column, or else its own."""
        name = self.names.get(column, column)
        return column if isinstance(name, Mapping) else str(name)

    def name(self, column: str, value: Any) -> str | None:
        """The user's name for a value, if there is one. Unlike a dict, this tells True from 1."""
        of_the_column = self.names.get(column)
        for names in (of_the_column if isinstance(of_the_column, Mapping) else {}, self.names):
            for key, name in names.items():
                if as_label(key) == as_label(value) and not isinstance(name, Mapping):
                    return str(name)
        return None

    def shown_heading(self, column: str) -> str:
        heading = str(self.heading(column))
        is_named = column in self.names and not isinstance(self.names[column], Mapping)
        return heading if is_named else {**HEADINGS, **MEASURE_HEADINGS}.get(column, heading)

    def shown_value(self, column: str, value: Any) -> str:
        if (name := self.name(column, value)) is not None:
            return name
        if column == "level":
            return value_label(column, value)
        if isinstance(value, float) and not value.is_integer():
            return number(value, ".6g")
        return {"test": TESTS, "critical": CRITICAL}.get(column, {}).get(value, as_label(value))

    def standing_alone(self, column: str, value: Any) -> str:
        """A bare number takes its column's heading along."""
        text = self.shown_value(column, value)
        speaks_for_itself = value is None or isinstance(value, str) or column == "level"
        if speaks_for_itself or self.name(column, value) is not None:
            return text
        return f"{self.shown_heading(column)} = {text}"


def laid_out(
    source: pd.DataFrame, layout: Layout, only: Mapping[str, Any], caption: str | None, label: str | None
) -> JournalTable:
    for name in [*layout.keys, *layout.values]:
        check_choice("column of these results", name, source.columns)
    if label is not None and not re.fullmatch(r"[\w:./ +-]+", str(label), re.ASCII):
        raise CalphaError(f"{label!r} cannot be a LaTeX label; use letters, digits and : . - _")
    rows = matching(source, only)
    _check_one_row_an_entry(rows, layout)

    entries = {(_key(row, layout.rows), _key(row, layout.columns)): row for row in rows.to_dict("records")}
    down = _in_order({key for key, _ in entries}, layout.rows, rows, only)
    across = _in_order({key for _, key in entries}, layout.columns, rows, only)
    numbers, body = [], []
    for key in down:
        of_the_row = [(entries.get((key, column)), value) for column in across for value in layout.values]
        numbers.append([np.nan if entry is None else entry[value] for entry, value in of_the_row])
        labels = map(layout.shown_value, layout.rows, key)
        body.append([*labels, *(_in_text(entry, value, layout) for entry, value in of_the_row)])

    index = _index([_named(key, layout.rows, layout) for key in down], list(map(layout.heading, layout.rows)))
    head, columns = _headings(across, layout)
    stub = [layout.shown_heading(column) for column in layout.rows]
    frame = pd.DataFrame(numbers, index, columns)
    return JournalTable(frame, stub, head, body, str(caption or ""), str(label or ""), _note(rows, layout))


def _headings(across: Sequence[Key], layout: Layout) -> tuple[list[list[str]], pd.Index | None]:
    """For the text, and for the frame. A value has a heading of its own unless it is the only one."""
    shown = [list(map(layout.standing_alone, layout.columns, key)) for key in across]
    named = [_named(key, layout.columns, layout) for key in across]
    levels = list(map(layout.heading, layout.columns))
    if len(layout.values) > 1 or not layout.columns:
        shown = [[*above, layout.shown_heading(value)] for above in shown for value in layout.values]
        named = [(*above, layout.heading(value)) for above in named for value in layout.values]
        levels.append(None)
    return shown, _index(named, levels)


def _check_one_row_an_entry(rows: pd.DataFrame, layout: Layout) -> None:
    by_entry = rows.groupby(layout.keys or np.zeros(len(rows)), dropna=False, sort=False)
    if by_entry.size().max() == 1:
        return
    others = [column for column in rows.columns if column not in NUMBERS and column not in layout.keys]
    differing = [column for column in others if by_entry[column].nunique(dropna=False).max() > 1]
    require(bool(differing), "these results hold the same study twice")
    example = rows[differing[0]].dropna().tolist()[0]
    raise CalphaError(
        f"an entry would stand for several rows, which differ in {listing(differing)}; "
        f"put each among the rows or columns, or fix it, as in {differing[0]}={example!r}"
    )


def _key(row: Mapping[Any, Any], columns: Sequence[str]) -> Key:
    """None stands for an axis that a design lacks, since NaN does not equal itself."""
    return tuple(None if pd.isna(row[column]) else row[column] for column in columns)


def _in_order(keys: Iterable[Key], columns: Sequence[str], rows: pd.DataFrame, only: Mapping[str, Any]) -> list[Key]:
    """Each column's values are in the order that ``only`` lists them in, or else in the study's."""
    orders = []
    for column in columns:
        listed = [*as_list(only.get(column, [])), *rows[column].unique()]
        orders.append(list(dict.fromkeys(map(as_label, listed))))

    def places(key: Key) -> list[int]:
        return [order.index(as_label(value)) for order, value in zip(orders, key, strict=True)]

    return sorted(keys, key=places)


def _named(key: Key, columns: Sequence[str], layout: Layout) -> Key:
    names = [layout.name(column, value) for column, value in zip(columns, key, strict=True)]
    return tuple(value if name is None else name for name, value in zip(names, key, strict=True))


def _index(keys: Sequence[Key], names: Sequence[Hashable]) -> pd.Index | None:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(keys, names=list(names))
    return pd.Index([key[0] for key in keys], name=names[0]) if names else None


def _left_out(row: Mapping[Any, Any], value: str) -> int:
    """The replications, or the draws for a critical value, that are missing from this number."""
    if value in COUNTS:
        return 0
    without_interval = row["failed_interval"] if value.startswith("coverage") else 0
    return int(max(row["failed"] + without_interval, row.get("failed_reference", 0)))


def _in_text(row: Mapping[Any, Any] | None, value: str, layout: Layout) -> str:
    if row is None:
        return ""
    digits = 0 if value in COUNTS else int(layout.digits[value])
    return number(float(row[value]), f".{digits}f") + (FAILED_MARK if _left_out(row, value) else "")


def _note(rows: pd.DataFrame, layout: Layout) -> str:
    left_out = [
        (_left_out(row, value), row["replications"]) for row in rows.to_dict("records") for value in layout.values
    ]
    most, replications = max(left_out)
    return f"{FAILED_MARK} Leaves out failed draws: up to {most:,}, in {replications:,} replications." if most else ""
