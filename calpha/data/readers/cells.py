"""What the readers take and give, and how a table is found among a sheet's or a text's cells."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from calpha.data import numbers
from calpha.errors import CalphaError, unknown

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
    ``merged`` gives, by column, the rows of its first cell that spans several, and ``unreadable`` why it has no
    values to use. A user's frame has no ``file``.
    """

    frame: pd.DataFrame
    notes: Sequence[str] = ()
    typed: bool = False
    point_is_decimal: bool = True
    merged: Mapping[str, str] = field(default_factory=dict)
    unreadable: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[object, str]] = field(default_factory=dict)
    file: DataFile | None = None

    @cached_property
    def _header(self) -> list[str]:
        return [str(name) for name in self.frame.columns]

    @cached_property
    def _index_levels(self) -> list[str]:
        """The named levels of the index, which serve as columns too."""
        return [name for name in self.frame.index.names if isinstance(name, str) and name not in self._header]

    @property
    def names(self) -> list[str]:
        """The columns that a dot stands for: neither the index nor one without a name."""
        return [name for name in self._header if name]

    def find(self, name: str) -> str | None:
        """The column of this name. In a file it may differ in case and spacing."""
        if name in self._header or name in self._index_levels:
            return name
        if not self.file:
            return None
        alike = [other for other in self.names if name_key(other) == name_key(name)]
        if len(alike) > 1:
            raise CalphaError(f"{name!r} could be any of the columns {alike}")
        return alike[0] if alike else None

    def unknown_column(self, name: str) -> CalphaError:
        return unknown("column", name, self.names + self._index_levels)

    def raw(self, name: str) -> pd.Series:
        """A column as it is stored."""
        stored_name = self.find(name)
        if stored_name is None:
            raise self.unknown_column(name)
        if self._header.count(stored_name) > 1:
            raise CalphaError(f"the data have more than one column named {name!r}")
        if stored_name in self.unreadable:
            raise CalphaError(f"column {name!r} {self.unreadable[stored_name]}")
        if stored_name in self._index_levels:
            return pd.Series(self.frame.index.get_level_values(stored_name), self.frame.index, name=stored_name)
        column = self.frame.iloc[:, self._header.index(stored_name)].rename(stored_name)
        if odd := odd_cells(column):
            raise CalphaError(f"column {name!r} holds {odd}; a model takes numbers, text and dates")
        return column


def odd_cells(column: pd.Series) -> str | None:
    """What a column holds that can be neither a value nor a name, if anything."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "biufmMU":
        values = values.astype(object)
    if values.dtype != object or pd.api.types.infer_dtype(values) in ("string", "boolean", "date"):
        return None
    for cell in values:
        if isinstance(cell, list | dict | set | np.ndarray):
            return "several values in a cell"
        if isinstance(cell, bytes) and not _is_utf8(cell):
            return "bytes that are no UTF-8 text"
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True


class Wanted(NamedTuple):
    """The names that a model may use. A dot in the formula wants ``everything``."""

    names: Collection[str]
    everything: bool

    def includes(self, name: object) -> bool:
        return self.everything or name_key(name) in map(name_key, self.names)

    def rank(self, row: Sequence[object]) -> tuple[int, int]:
        """A header is the first row that has most of the names; failing that, the first full row."""
        filled = [key for key in map(name_key, row) if key]
        matches = len({name_key(name) for name in self.names} & set(filled))
        return (matches, 0) if matches else (0, len(filled))

    def positions(self, header: Sequence[str], rows: int) -> list[int]:
        """Of the columns to parse."""
        return [j for j, name in enumerate(header) if rows <= LONG or j == 0 or self.includes(name)]


def tidy_name(name: object) -> str:
    return " ".join(str(name).split())


def name_key(name: object) -> str:
    return tidy_name(name).casefold()


def observations(body: pd.DataFrame, header: Sequence[object], notes: list[str]) -> pd.DataFrame:
    """The rows under a header, less empty ones and closing remarks."""
    is_empty = np.ones(len(body), dtype=bool)
    for j in range(body.shape[1]):
        cells = body.iloc[:, j].astype(numbers.TEXT)
        is_empty &= ((cells == "") | cells.str.isspace()).to_numpy(bool, na_value=False)
        if not is_empty.any():
            break
    if is_empty.any():
        body = body[~is_empty]
    end = len(body)
    while end > 1 and body.shape[1] > 1:
        texts = [str(cell).strip() for cell in body.iloc[end - 1]]
        first = next(j for j, name in enumerate(header) if name or texts[j])
        fills_first_cell_alone = texts[first] and sum(map(bool, texts)) == 1
        if not fills_first_cell_alone or numbers.is_number(pd.Series(texts[first])).any():
            break
        end -= 1
        notes.append(f"row {body.index[end]} ({texts[first][:40]!r}) was read as a footer, not as data")
    return body.iloc[:end].set_axis([tidy_name(name) for name in header], axis=1)
