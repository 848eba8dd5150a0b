"""A table in the user's own layout, as a frame, as LaTeX for booktabs, and as Markdown."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from calpha.errors import CalphaError, check_choice, listing
from sims.config.cells import as_list
from sims.designs.base import require
from sims.designs.values import as_label
from sims.reports import latex
from sims.reports.caveats import FAILED_MARK
from sims.reports.labels import CRITICAL, MEASURE_HEADINGS, TESTS, matching, value_label
from sims.reports.markup import Table, markdown_text, number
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

    def shown_value(self, column: str, value: Any, stands_alone: bool) -> str:
        """A number that stands without its column's heading takes that along."""
        if (name := self.name(column, value)) is not None:
            return name
        if column == "level":
            return value_label(column, value)
        text = {"test": TESTS, "critical": CRITICAL}.get(column, {}).get(value, as_label(value))
        if isinstance(value, float):
            text = re.sub("^-", "−", text)
        return (
            f"{self.shown_heading(column)} = {text}" if stands_alone and text and not isinstance(value, str) else text
        )


@dataclass(frozen=True, eq=False)
class JournalTable:
    """What `Results.tabulate` returns. ``frame`` holds its numbers, unrounded."""

    frame: pd.DataFrame
    _stub: Sequence[str]
    _head: Sequence[Sequence[str]]  # for each column of numbers, its headings from the top down
    _body: Sequence[Sequence[str]]
    _caption: str
    _label: str
    _note: str

    def to_markdown(self) -> str:
        headings = [*self._stub, *(", ".join(filter(None, headings)) for headings in self._head)]
        table = Table(self._caption, [("", heading) for heading in headings], self._body, stub=len(self._stub))
        note = f"\n{markdown_text(self._note)}\n" if self._note else ""
        return table.markdown().lstrip("\n") + note

    def to_latex(self) -> str:
        """It needs booktabs; and if it is too long for a page, longtable."""
        stub = len(self._stub)
        sides = ["l" if any(row[j][:1].isalpha() for row in self._body) else "r" for j in range(stub)]
        layout = "".join(sides) + "r" * len(self._head)
        label = rf"\label{{{self._label}}}" if self._label else ""
        title = [rf"\caption{{{_text(self._caption)}}}{label}"] if self._caption or label else []
        head, body = self._latex_head(), [*self._latex_body(), r"\bottomrule"]
        note = [rf"\par\smallskip{{\footnotesize {_text(self._note)}\par}}"] if self._note else []
        if len(body) > latex.MOST_LINES:
            lines = [rf"\begin{{longtable}}{{{layout}}}", *(line + r" \\" for line in title), *head, r"\endfirsthead"]
            lines += [*head, r"\endhead", *body, r"\end{longtable}", *note]
        else:
            lines = [r"\begin{table}[htbp]", r"\centering", *title, *([r"\medskip"] if title else [])]
            lines += [rf"\begin{{tabular}}{{{layout}}}", *head, *body, r"\end{tabular}", *note, r"\end{table}"]
        return "\n".join(lines) + "\n"

    def _latex_head(self) -> list[str]:
        lines, stub = [r"\toprule"], len(self._stub)
        for depth in range(1, len(self._head[0])):
            cells, rules, start = [""] * stub, "", stub + 1
            for above, run in groupby(tuple(headings[:depth]) for headings in self._head):
                width = len(list(run))
                cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_text(above[-1])}}}")
                rules += rf"\cmidrule(lr){{{start}-{start + width - 1}}}"
                start += width
            lines += [latex.row(cells), rules]
        last = [*self._stub, *(headings[-1] for headings in self._head)]
        return [*lines, latex.row(map(_text, last)), r"\midrule"]

    def _latex_body(self) -> list[str]:
        """A row does not repeat the outer values of the one above it, and a space sets off each new first value."""
        lines, above, outer = [], None, max(len(self._stub) - 1, 0)
        for row in self._body:
            repeated = 0
            while above is not None and repeated < outer and row[repeated] == above[repeated]:
                repeated += 1
            if above is not None and outer and not repeated:
                lines.append(r"\addlinespace")
            numbers = [_text(cell).replace(r"\dag{}", r"\rlap{$^\dagger$}") for cell in row[len(self._stub) :]]
            lines.append(latex.row([*[""] * repeated, *map(_text, row[repeated : len(self._stub)]), *numbers]))
            above = row
        return lines

    def __repr__(self) -> str:
        return self.to_markdown()

    def _repr_markdown_(self) -> str:
        return self.to_markdown()


def _text(plain: str) -> str:
    return latex.text(plain, longest=max(len(plain), 1))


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
    numbers = [
        [entries.get((row, key), {}).get(value, np.nan) for key in across for value in layout.values] for row in down
    ]
    body = [
        [
            *(
                layout.shown_value(column, value, stands_alone=False)
                for column, value in zip(layout.rows, row, strict=True)
            ),
            *(_entry(entries.get((row, key)), value, layout) for key in across for value in layout.values),
        ]
        for row in down
    ]

    has_value_level = len(layout.values) > 1 or not layout.columns
    head, column_keys = [], []
    for key in across:
        shown = [layout.shown_value(column, value, True) for column, value in zip(layout.columns, key, strict=True)]
        for value in layout.values:
            head.append([*shown, layout.shown_heading(value)] if has_value_level else shown)
            column_keys.append((*_named(key, layout.columns, layout), *[layout.heading(value)] * has_value_level))
    frame = pd.DataFrame(
        numbers,
        index=_index([_named(key, layout.rows, layout) for key in down], list(map(layout.heading, layout.rows))),
        columns=_index(column_keys, [*map(layout.heading, layout.columns), *[None] * has_value_level]),
    )
    stub = [layout.shown_heading(column) for column in layout.rows]
    return JournalTable(frame, stub, head, body, str(caption or ""), str(label or ""), _note(rows, layout))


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
    orders = [
        list(dict.fromkeys(map(as_label, as_list(only.get(column, rows[column].unique()))))) for column in columns
    ]
    return sorted(
        keys, key=lambda key: [order.index(as_label(value)) for order, value in zip(orders, key, strict=True)]
    )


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


def _entry(row: Mapping[Any, Any] | None, value: str, layout: Layout) -> str:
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
