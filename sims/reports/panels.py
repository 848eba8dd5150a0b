"""A figure's panels, and where each stands."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import pandas as pd

MOST_COLUMNS = 6


@dataclass(frozen=True)
class Panel:
    """``rows`` has the columns x, Y, LOW, HIGH, test and critical. ``marks`` are heights for dotted lines.

    ``place`` holds what it shares with the panels of its row, and the setting and value that give its column.
    """

    title: str
    rows: pd.DataFrame
    x: str
    marks: Sequence[float] = ()
    place: tuple[Hashable, tuple[str, Hashable]] | None = None

    @property
    def numeric(self) -> bool:
        return self.rows[self.x].dtype.kind == "f" and self.rows[self.x].nunique() > 1


def arranged(panels: Sequence[Panel]) -> list[tuple[int, int]]:
    """Each panel's row and column: those of the study's grid, if it has two sides that fit. Else they follow on."""
    places = [panel.place for panel in panels if panel.place]
    rows = list(dict.fromkeys(row for row, _ in places))
    columns = list(dict.fromkeys(column for _, column in places))
    has_two_sides = len(places) == len(panels) and len(rows) > 1 and len({setting for setting, _ in columns}) == 1
    if has_two_sides and len(columns) <= MOST_COLUMNS:
        return [(rows.index(row), columns.index(column)) for row, column in places]
    if has_two_sides and len(rows) <= MOST_COLUMNS:
        return [(columns.index(column), rows.index(row)) for row, column in places]
    return [divmod(i, _columns(len(panels))) for i in range(len(panels))]


def _columns(panels: int) -> int:
    """Three, unless two or four fill the rows better."""
    if panels <= 3:
        return panels
    if panels == 4:
        return 2
    return 4 if panels % 4 == 0 and panels % 3 != 0 else 3
