"""A table of text, written as Markdown or HTML with every character escaped."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from math import isnan

import pandas as pd


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*|\[\]<>$&~]|\b_|_\b)", r"\\\1", " ".join(text.splitlines()))


@dataclass(frozen=True)
class Table:
    """Each column is a (spanning heading, heading) pair; the first may be empty.

    The first ``stub`` columns say what a row is about. ``subject`` is the caption in a few words.
    """

    caption: str
    columns: Sequence[tuple[str, str]]
    rows: Sequence[Sequence[str]]
    stub: int = 1
    subject: str = ""

    def is_text(self, column: int) -> bool:
        return column < self.stub and any(row[column][:1].isalpha() for row in self.rows)

    def _spans(self) -> list[tuple[str, int]]:
        spans = [(group, len(list(run))) for group, run in groupby(group for group, _ in self.columns)]
        return spans if any(group for group, _ in spans) else []

    def markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            return "| " + " | ".join(map(markdown_text, cells)) + " |"

        head = [f"{group}: {name}" if group else name for group, name in self.columns]
        lines = [line(head), "|" + " ---: |" * len(head), *map(line, self.rows)]
        return "\n".join([markdown_text(self.caption), "", *lines, ""])

    def html(self) -> str:
        spans = "".join(f'<th colspan="{n}" class="span">{escape(group)}</th>' for group, n in self._spans())
        spans_row = f"<tr>{spans}</tr>" if spans else ""
        side = [' class="text"' if self.is_text(j) else "" for j in range(len(self.columns))]
        head = "".join(f"<th{side[j]}>{escape(name)}</th>" for j, (_, name) in enumerate(self.columns))
        body = "\n".join(
            "<tr>" + "".join(f"<td{side[j]}>{escape(cell)}" for j, cell in enumerate(row)) for row in self.rows
        )
        return (
            f'<p class="facts">{escape(self.caption)}</p><div class="scroll"><table><thead>'
            f"{spans_row}<tr>{head}</tr></thead>\n<tbody>{body}</tbody></table></div>"
        )


def number(value: float, form: str = ".3f") -> str:
    """With a true minus sign; empty if there is no value."""
    if isnan(value):
        return ""
    without_negative_zero = form.replace(".", "z.")
    return format(value, without_negative_zero).replace("-", "−")


def span(values: pd.Series, form: str = ".3f") -> str:
    """From the least to the greatest, or the one number if they read alike."""
    low, high = number(values.min(), form), number(values.max(), form)
    return low if low == high else f"{low} to {high}"
