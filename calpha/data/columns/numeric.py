"""Which of a column's cells are numbers, and under which decimal mark."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from calpha.data import numbers
from calpha.data.readers.cells import Cells, DataFile
from calpha.data.remarks import Remarks
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

# Cells that are enough to show a decimal mark: in the column itself, and in one that lends it.
OWN_SAMPLE, LENDER_SAMPLE = 500, 1000
NUMERIC_OBJECTS = ("decimal", "boolean", "mixed-integer-float")  # as pandas infers them


class Parsed(NamedTuple):
    """``values`` is NaN where a cell is missing or is a word. ``marks`` are the signs that were taken for missing."""

    values: Array
    has_words: bool = False
    marks: Sequence[str] = ()
    is_logical: bool = False


def is_text(raw: pd.Series) -> bool:
    return raw.dtype == object or isinstance(raw.dtype, pd.StringDtype)


class NumberReader:
    """Parses each column once. ``lenders`` are the columns whose decimal mark may settle another's."""

    def __init__(self, cells: Cells, remarks: Remarks, lenders: Sequence[str]) -> None:
        self._cells, self._remarks, self._lenders = cells, remarks, lenders
        self.missing_marks = list(cells.file.missing) if cells.file else []
        self._parsed: dict[str, Parsed] = {}

    def reuse(self, other: "NumberReader", rows: Array) -> None:
        """Take over what was parsed of a longer table. Not if that had words, which may have been in the lost rows."""
        if not any(parsed.has_words for parsed in other._parsed.values()):
            self._parsed = {name: parsed._replace(values=parsed.values[rows]) for name, parsed in other._parsed.items()}

    @cached_property
    def missing_codes(self) -> list[object]:
        """Those of the user's marks of a missing value that are numbers, such as -99."""
        if not self.missing_marks:
            return []
        marks = pd.Series(self.missing_marks, dtype=numbers.TEXT)
        return list(numbers.parse(marks[numbers.fits(marks, ".")], "."))

    def parsed(self, name: str) -> Parsed:
        if name not in self._parsed:
            raw = self._cells.raw(name)
            self._parsed[name] = self._without_missing_codes(str(raw.name), self._parse(name, raw))
        return self._parsed[name]

    def _parse(self, name: str, raw: pd.Series) -> Parsed:
        file = self._cells.file
        if not file and raw.dtype == object:
            raw = raw.infer_objects()
        held = pd.api.types.infer_dtype(raw)
        if raw.dtype.kind in "biuf" or held in NUMERIC_OBJECTS:
            return Parsed(raw.to_numpy(float, na_value=np.nan), is_logical=held == "boolean")
        if file and is_text(raw):
            return self._plainly_written(raw, file) or self._from_text(name, raw, file)
        return Parsed(np.full(len(raw), np.nan), has_words=True)

    def _without_missing_codes(self, stored_name: str, parsed: Parsed) -> Parsed:
        labels = self._cells.value_labels.get(stored_name, {})
        # Stata's .a to .z have labels too, under a letter, and are missing already.
        by_label = [code for code, label in labels.items() if label in self.missing_marks and not isinstance(code, str)]
        codes = self.missing_codes + by_label
        if not codes:
            return parsed
        return parsed._replace(values=np.where(np.isin(parsed.values, np.array(codes)), np.nan, parsed.values))

    def _plainly_written(self, raw: pd.Series, file: DataFile) -> Parsed | None:
        """The quick way, for numbers as programs write them."""
        if raw.dtype == object or file.decimal == ",":
            return None
        values = numbers.plain(raw)
        if values is None:
            return None
        if file.decimal == "." or self._cells.point_is_decimal:
            return Parsed(values)
        # Only a point before exactly three digits can be anything but a decimal mark.
        could_be_thousands = "," in numbers.decimal_marks(raw[~np.isnan(values)][:OWN_SAMPLE])
        return None if could_be_thousands else Parsed(values)

    def _from_text(self, name: str, raw: pd.Series, file: DataFile) -> Parsed:
        values = np.full(len(raw), np.nan)
        if raw.dtype == object:  # a spreadsheet's own numbers need no reading, whatever its text cells look like
            values[:] = [cell if type(cell) in (int, float) else np.nan for cell in raw]
        text = numbers.trimmed(raw)
        lower = text.str.lower()
        is_missing = (text.isna() | lower.isin(numbers.MISSING) | text.isin(self.missing_marks)).to_numpy(bool)
        is_unread = np.isnan(values) & ~is_missing
        if is_unread.any() and lower[is_unread].isin(["true", "false"]).all():
            return Parsed(np.where(is_unread, lower.isin(["true"]), values), is_logical=np.isnan(values).all())

        is_number = is_unread & numbers.is_number(text).to_numpy()
        is_mark = is_unread & numbers.matches(lower, numbers.MARKS).to_numpy()
        is_small_and_whole = (np.abs(values) < 1000) & (values % 1 == 0)  # evidence of what 1,234 means
        decimal = self._decimal_mark(name, text[is_number | is_small_and_whole], file)
        if decimal is None:
            return Parsed(values, has_words=True)
        values[is_number] = numbers.parse(text[is_number], decimal)
        has_other_text = (is_unread & ~is_number & ~is_mark).any()
        has_marks_alone = is_unread.any() and np.isnan(values).all()
        return Parsed(values, has_words=bool(has_other_text or has_marks_alone), marks=sorted(set(text[is_mark])))

    def _decimal_mark(self, name: str, text: pd.Series, file: DataFile) -> str | None:
        """The decimal mark of a column's numbers; None if they mix the two. 1,234 alone takes further evidence."""
        possible = numbers.decimal_marks(text)
        if not possible:
            return None
        if file.decimal:
            if file.decimal not in possible:
                misfit = text[~numbers.fits(text, file.decimal)].iloc[0]
                raise CalphaError(f"column {name!r} holds {misfit!r}, no number under --decimal {file.decimal}")
            return file.decimal
        if len(possible) == 1:
            return possible.pop()
        has_mark = text.str.contains("[.,]").astype(bool)
        if not has_mark.any() or (self._cells.point_is_decimal and not text.str.contains(",").any()):
            return "."
        example = text[has_mark].iloc[0]
        if lent := self._mark_of_lenders():
            self._remarks.note(
                f"in column {name!r}, {example!r} was read with the decimal mark {lent!r} of the model's other "
                "columns; if that is wrong, pass --decimal"
            )
            return lent
        if numbers.look_like_thousands(text):
            self._remarks.warn(
                f"in column {name!r}, {example!r} was read as a whole number, like the hundreds beside it; "
                "settle that with --decimal . or --decimal ,"
            )
            return "." if "," in example else ","
        raise CalphaError(
            f"in column {name!r}, {example!r} (row {has_mark.idxmax()}) could hold a decimal mark or a thousands "
            "separator; pass --decimal . or --decimal ,"
        )

    def _mark_of_lenders(self) -> str | None:
        """The decimal mark of the model's columns that leave no doubt of theirs, if they agree."""
        certain = set()
        for name in self._lenders:
            sample = self._cells.raw(name)[:LENDER_SAMPLE]
            if not is_text(sample):
                continue
            text = numbers.trimmed(sample[[isinstance(cell, str) for cell in sample]])
            possible = numbers.decimal_marks(text[~text.str.lower().isin(numbers.MISSING)])
            if len(possible) == 1:
                certain |= possible
        return certain.pop() if len(certain) == 1 else None
