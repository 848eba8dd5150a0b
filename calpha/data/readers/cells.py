"""What the readers take and give, and how a table is found among a sheet's or a text's cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from calpha.data import numbers

HEADER_WITHIN = 50  # rows
LONG = 50_000  # rows, beyond which only the first column and those of the model are looked at


@dataclass(frozen=True)
class DataFile:
    """A file, with what the user says of it where it cannot tell."""

    path: Path
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Sequence[str] = ()
    not_missing: Sequence[str] = ()
    time_format: str | None = None


@dataclass(frozen=True)
class Cells:
    """A table as its format stores it, indexed by the row numbers that the user's program shows.

    In a ``typed`` format a missing value is stored as such, so no word stands for one in a column of text.
    ``merged`` gives, by column, the rows of its first cell that spans several.
    """

    frame: pd.DataFrame
    notes: Sequence[str] = ()
    typed: bool = False
    point_is_decimal: bool = True
    merged: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[object, str]] = field(default_factory=dict)


class Wanted(NamedTuple):
    """The names that a model may use. A dot in the formula wants ``everything``."""

    names: Collection[str]
    everything: bool

    def includes(self, name: object) -> bool:
        return self.everything or name_key(name) in map(name_key, self.names)

    def rank(self, row: Sequence[object]) -> tuple[int, int]:
        """A header is the first row that has most of the names; failing that, the first full row."""
        cells = [key for cell in row if (key := name_key(cell))]
        matches = len({name_key(name) for name in self.names} & set(cells))
        return matches, 0 if matches else len(cells)

    def positions(self, header: Sequence[str], rows: int) -> list[int]:
        return [j for j, name in enumerate(header) if rows <= LONG or j == 0 or self.includes(name)]


def tidy_name(name: object) -> str:
    return " ".join(str(name).split())


def name_key(name: object) -> str:
    return tidy_name(name).casefold()


def observations(body: pd.DataFrame, header: Sequence[object], notes: list[str]) -> pd.DataFrame:
    """The rows under a header, less empty ones and closing remarks."""
    empty = body
    for j in range(body.shape[1]):
        empty = empty[empty.iloc[:, j].astype(numbers.TEXT).str.strip() == ""]
    if len(empty):
        body = body.drop(index=empty.index)
    end = len(body)
    while end > 1 and body.shape[1] > 1:
        texts = [str(cell).strip() for cell in body.iloc[end - 1]]
        first = next(j for j, name in enumerate(header) if name or texts[j])
        if sum(map(bool, texts)) > 1 or not texts[first] or numbers.is_number(pd.Series(texts[first])).any():
            break
        end -= 1
        notes.append(f"row {body.index[end]} ({texts[first][:40]!r}) was read as a footer, not as data")
    return body.iloc[:end].set_axis([tidy_name(name) for name in header], axis=1)
