"""A column as text, as the levels of a factor, or as the names of units."""

import numpy as np
import pandas as pd

from calpha.data import numbers
from calpha.data.columns.missing import TextUse, missing_words
from calpha.data.columns.numeric import NumberReader, is_text
from calpha.data.readers.cells import Cells
from calpha.data.remarks import Remarks
from calpha.errors import listing
from calpha.numerics.linalg import Array

LARGEST_EXACT = 2**53  # beyond it a float cannot tell neighbouring whole numbers apart
LARGEST_INTEGER = 2**63


def categorical(text: pd.Series) -> pd.Series:
    column = text.astype("category")
    return pd.Series(pd.Categorical.from_codes(column.cat.codes, column.cat.categories.astype(object)), text.index)


class LevelReader:
    def __init__(self, cells: Cells, remarks: Remarks, number_reader: NumberReader) -> None:
        self._cells, self._remarks, self._numbers = cells, remarks, number_reader

    def value_labels(self, name: str) -> dict[float, str]:
        """Stata's or SPSS's labels of the codes that occur. Codes that share a label stay apart."""
        stored = self._cells.value_labels.get(str(self._cells.find(name)))
        if not stored or self._numbers.parsed(name).has_words:
            return {}
        codes = np.unique(self._numbers.parsed(name).values).tolist()
        labels = {code: stored[code] for code in codes if code in stored}
        is_shared = pd.Series(labels).duplicated(keep=False)
        return {code: f"{label} ({code:g})" if is_shared[code] else label for code, label in labels.items()}

    def text(self, name: str, use: TextUse = "name") -> pd.Series:
        """The cells as written. NA is missing or is a name, such as Namibia's, by the company that it keeps."""
        raw, file = self._cells.raw(name), self._cells.file
        if not file:
            return raw.astype(numbers.TEXT)
        codes, distinct = pd.factorize(raw)
        words = numbers.trimmed(pd.Series(distinct))
        labels = self._cells.value_labels.get(str(raw.name), {})
        missing_by_label = [code for code, label in labels.items() if label in file.missing]
        is_missing = words.isin(["", *file.missing, *missing_by_label])
        if not self._cells.typed:
            is_missing |= words.isin(missing_words(name, words[~is_missing], use, file.not_missing, self._remarks))
        return pd.Series(words.mask(is_missing).array.take(codes, allow_fill=True), raw.index)

    def factor(self, name: str) -> pd.Series:
        """Levels are numbers, in their order, wherever that keeps all of them apart."""
        raw, file = self._cells.raw(name), self._cells.file
        if raw.dtype.kind in "iub" and not self._numbers.missing_marks and not self.value_labels(name):
            return raw.astype("category")
        if raw.dtype.kind in "biuf" or not (file or self._numbers.parsed(name).has_words):
            return self._numbered_levels(name, self._numbers.parsed(name).values)
        column = categorical(self.text(name))
        levels = pd.Series(column.cat.categories)
        are_numbers = file and numbers.fits(levels, ".").all()
        as_numbers = numbers.parse(levels, ".") if are_numbers else np.zeros(0)
        if len(set(as_numbers[np.abs(as_numbers) < LARGEST_EXACT])) < len(levels):  # as 01 and 1 would merge
            return self.checked(name, column)
        return self._numbered_levels(name, np.r_[as_numbers, np.nan][column.cat.codes])

    def _numbered_levels(self, name: str, values: Array) -> pd.Series:
        """Each level is named by its value label, or else by its number."""
        column = pd.Series(values).astype("category")
        codes = column.cat.categories.to_numpy()
        are_whole = (codes % 1 == 0).all() and (abs(codes) < LARGEST_INTEGER).all()
        labels = self.value_labels(name)
        levels = pd.Index([labels.get(code, int(code) if are_whole else code) for code in codes.tolist()])
        return pd.Series(pd.Categorical.from_codes(column.cat.codes, levels), self._cells.frame.index)

    def names(self, name: str) -> pd.Series:
        """As they are spelt, so that 01 and 1 are two units."""
        raw = self._cells.raw(name)
        if self.value_labels(name) or (self._numbers.missing_marks and raw.dtype.kind in "iuf"):
            return self.factor(name)
        spelt = self.text(name) if self._cells.file and is_text(raw) else raw
        return self.checked(name, spelt.astype("category"))

    def checked(self, name: str, column: pd.Series) -> pd.Series:
        """The same categorical, after a note on any levels that look like one."""
        levels = column.cat.categories
        if levels.dtype.kind == "O":
            keys = pd.Series(levels.astype(numbers.TEXT)).str.lower().str.replace(r"\s+|\.$", "", regex=True)
            has_twin = keys.duplicated(keep=False)
            if has_twin.any():
                shown = listing(map(repr, levels[keys == keys[has_twin].iloc[0]]))
                self._remarks.note(f"levels of {name!r} that differ only in case or spacing are kept apart: {shown}")
        return column
