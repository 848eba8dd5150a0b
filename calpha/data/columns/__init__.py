"""From cells to typed columns: numbers, levels or names, by the use that a model makes of each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from calpha.data import numbers
from calpha.data.columns.levels import LevelReader, categorical
from calpha.data.columns.numeric import NumberReader, Parsed, is_text
from calpha.data.readers.cells import Cells
from calpha.data.remarks import Remarks
from calpha.errors import CalphaError, listing
from calpha.numerics.linalg import Array

# The uses of a column:
#   term     by itself in a formula, so it may be numbers or a factor
#   value    an operand or an argument
#   as is    the same, but a logical stays one, as it does through I() and ifelse()
#   duration the same, but dates and lengths of time are taken too
#   factor   the argument of C()
#   name     a unit, or what is compared with a string
#   stored   the argument of as.numeric(), for which text stays text and a factor keeps all its levels
View = Literal["term", "value", "as is", "duration", "factor", "name", "stored"]
FAR_APART = 1.5  # ranges of a column's other values from their median, as 99 for "refused" is on a scale of 1 to 5


class Table:
    """The typed columns of these ``cells``. A frame's types are taken as they are, and a file's text is interpreted.

    ``used_as_numbers`` names the only columns that may lend each other a decimal mark.
    """

    def __init__(self, cells: Cells, remarks: Remarks, used_as_numbers: Sequence[str] = ()) -> None:
        self.cells, self.remarks, self.used_as_numbers = cells, remarks, used_as_numbers
        self.index = cells.frame.index
        self.numbers = NumberReader(cells, remarks, used_as_numbers)
        self.levels = LevelReader(cells, remarks, self.numbers)

    def __len__(self) -> int:
        return len(self.index)

    def without(self, rows: Array) -> "Table":
        table = Table(replace(self.cells, frame=self.cells.frame[~rows]), self.remarks, self.used_as_numbers)
        table.numbers.reuse(self.numbers, ~rows)
        return table

    def column(self, name: str, view: View) -> pd.Series:
        """Floats, a categorical or stored text, with a value for each row of the table."""
        raw, file = self.cells.raw(name), self.cells.file
        if merged_rows := self.cells.merged.get(str(raw.name)):
            self._tell_of_merged(name, merged_rows, view)
        if view == "name":
            return self.levels.names(name)
        if isinstance(raw.dtype, pd.CategoricalDtype):
            return self.levels.checked(name, raw.mask(raw.astype(str).isin(self.numbers.missing_marks)))
        if view == "factor":
            return self.levels.factor(name)
        if not file and raw.dtype == np.dtype(float):
            return raw  # pandas then knows that we hold it, and copies it before the user edits it
        if view == "duration" and (times := _as_times(raw)) is not None:
            return times
        parsed = self.numbers.parsed(name)
        if parsed.is_logical and view in ("term", "as is"):
            return pd.Series(parsed.values, self.index, name=name).astype("boolean")
        if not parsed.has_words:
            return self._numeric(name, parsed, view)
        if raw.dtype.kind in "mMc" or isinstance(raw.dtype, pd.PeriodDtype):
            raise CalphaError(f"column {name!r} has the type {raw.dtype}; make it numbers, or write C({name})")
        text = self.levels.text(name, "term")
        if view == "stored":
            return text
        words = text[~numbers.matches(text.str.lower(), numbers.MARKS)] if file else text
        numbers.refuse_disguised(name, words)
        return self.levels.checked(name, categorical(text))

    def periods(self, name: str) -> pd.Series:
        """Numbers, dates or text, for `calpha.data.periods` to put in order."""
        raw = self.cells.raw(name)
        if self.cells.file and is_text(raw):
            return self.levels.text(name, "period")
        return raw.mask(raw.isin(self.numbers.missing_codes)) if self.numbers.missing_marks else raw

    def _tell_of_merged(self, name: str, rows: str, view: View) -> None:
        copied = f"column {name!r} has merged cells, such as {rows}, and each of their rows was given the value"
        if view in ("name", "factor") or self.numbers.parsed(name).has_words:
            self.remarks.note(copied)
        else:
            self.remarks.warn(f"{copied}; if it belongs to one row, or to them together, unmerge the cells")

    def _numeric(self, name: str, parsed: Parsed, view: View) -> pd.Series:
        """A column that is all numbers. With a value label on each, as a term it is a factor."""
        if parsed.marks:
            remark = f"in column {name!r}, {listing(map(repr, parsed.marks))} was read as a missing value"
            if numbers.matches(pd.Series(parsed.marks), numbers.DASHES).any():
                self.remarks.warn(f"{remark}; where a dash means zero, write 0")
            else:
                self.remarks.note(remark)
        column = pd.Series(parsed.values, self.index, name=name, copy=False)
        labels = self.levels.value_labels(name)
        if view == "term" and labels and len(labels) == column.nunique():
            self.remarks.note(f"{name!r} has a label for each value and is used as a factor; I({name}) takes its codes")
            return self.levels.factor(name)
        if labels and len(labels) < column.nunique():
            self._tell_of_labels(name, column, labels)
        return column

    def _tell_of_labels(self, name: str, column: pd.Series, labels: dict[float, str]) -> None:
        shown = listing(f"{code:g} = {label!r}" for code, label in labels.items())
        remark = f"{name!r} is used as numbers, its labelled values too ({shown}); --missing drops any"
        unlabelled = column[~column.isin(labels)]
        reach = FAR_APART * (unlabelled.max() - unlabelled.min())
        if any(abs(code - unlabelled.median()) > reach for code in labels):
            self.remarks.warn(remark)
        else:
            self.remarks.note(remark)


def _as_times(raw: pd.Series) -> pd.Series | None:
    """Dates or lengths of time in pandas' own types. None for any other column."""
    kind: str = raw.dtype.kind
    if raw.dtype == object:
        kind = {"timedelta": "m", "date": "M", "datetime": "M"}.get(pd.api.types.infer_dtype(raw), kind)
    if kind == "m":
        return pd.to_timedelta(raw)
    return pd.to_datetime(raw, utc=True) if kind == "M" else None
