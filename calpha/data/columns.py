"""What a column means: numbers, levels or names, by the use that a model makes of it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from calpha.data import numbers
from calpha.data.missing import TextUse, missing_words
from calpha.data.readers.cells import Cells, DataFile, name_key
from calpha.errors import CalphaError, listing, unknown
from calpha.numerics.linalg import Array

# A term by itself; an operand; the argument of C(); a unit, or what is compared with a string; and the argument of
# as.numeric(), for which text stays text and a factor keeps all its levels.
View = Literal["term", "value", "factor", "name", "stored"]


class Parsed(NamedTuple):
    values: Array  # NaN where a cell is missing or is a word
    words: bool = False
    marks: Sequence[str] = ()


class Table:
    """A user's frame or file. A frame's types are taken as they are, and a file's text is interpreted.

    ``used_as_numbers`` names the only columns that may lend each other a decimal mark.
    """

    def __init__(self, cells: Cells, file: DataFile | None = None) -> None:
        self.cells, self.file, self.index = cells, file, cells.frame.index
        self.notes: dict[str, None] = dict.fromkeys(cells.notes)
        self.warnings: dict[str, None] = {}
        self._header = [str(name) for name in cells.frame.columns]
        self._levels = [name for name in self.index.names if isinstance(name, str) and name not in self._header]
        self.used_as_numbers: Sequence[str] = ()
        self._missing = list(file.missing) if file else []
        self._parsed: dict[str, Parsed] = {}

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        """The columns that a dot stands for: neither the index nor one without a name."""
        return [name for name in self._header if name]

    def without(self, rows: Array) -> "Table":
        table = Table(replace(self.cells, frame=self.cells.frame[~rows]), self.file)
        table.notes, table.warnings, table.used_as_numbers = self.notes, self.warnings, self.used_as_numbers
        if not any(parsed.words for parsed in self._parsed.values()):
            table._parsed = {name: one._replace(values=one.values[~rows]) for name, one in self._parsed.items()}
        return table

    def find(self, name: str) -> str | None:
        """The column of this name. In a file it may differ in case and spacing."""
        if name in self._header or name in self._levels:
            return name
        alike = [found for found in self.names if self.file and name_key(found) == name_key(name)]
        if len(alike) > 1:
            raise CalphaError(f"{name!r} could be any of the columns {alike}")
        return alike[0] if alike else None

    def raw(self, name: str) -> pd.Series:
        found = self.find(name)
        if found is None:
            raise unknown("column", name, self.names + self._levels)
        if self._header.count(found) > 1:
            raise CalphaError(f"the data have more than one column named {name!r}")
        if found in self._levels:
            return pd.Series(self.index.get_level_values(found), self.index, name=found)
        return self.cells.frame.iloc[:, self._header.index(found)].rename(found)

    def column(self, name: str, view: View) -> pd.Series:
        """Floats, a categorical or stored text, with a value for each row of the table."""
        raw = self.raw(name)
        if rows := self.cells.merged.get(str(raw.name)):
            self._tell_of_merged(name, rows, view)
        if view == "name":
            return self._named(name)
        if isinstance(raw.dtype, pd.CategoricalDtype):
            return self._checked(name, raw.mask(raw.astype(str).isin(self._missing)))
        if view == "factor":
            return self._factor(name)
        if not self.file and raw.dtype == np.dtype(float):
            return raw  # pandas then knows that we hold it, and copies it before the user edits it
        parsed = self.parsed(name)
        if not parsed.words:
            return self._numeric(name, parsed, view)
        if raw.dtype.kind in "mMc" or isinstance(raw.dtype, pd.PeriodDtype):
            raise CalphaError(f"column {name!r} has the type {raw.dtype}; make it numbers, or write C({name})")
        text = self._text(name, "term")
        if view == "stored":
            return text
        numbers.refuse_disguised(name, text[~numbers.matches(text.str.lower(), numbers.MARKS)] if self.file else text)
        return self._checked(name, _categorical(text))

    def periods(self, name: str) -> pd.Series:
        """Numbers, dates or text, for `calpha.data.periods` to put in order."""
        raw = self.raw(name)
        if not (self.file and _is_text(raw)):
            return raw.mask(raw.isin(self._missing_numbers)) if self._missing else raw
        return self._text(name, "period")

    def _tell_of_merged(self, name: str, rows: str, view: View) -> None:
        copied = f"column {name!r} has merged cells, such as {rows}, and each of their rows was given the value"
        if view in ("name", "factor") or self.parsed(name).words:
            self.notes[copied] = None
        else:
            self.warnings[f"{copied}; if it belongs to one row, or to them together, unmerge the cells"] = None

    # Numbers

    def parsed(self, name: str) -> Parsed:
        """Those of a column's cells that are numbers."""
        if name not in self._parsed:
            raw = self.raw(name)
            if not self.file and raw.dtype == object:
                raw = raw.infer_objects()
            if raw.dtype.kind in "biuf" or pd.api.types.infer_dtype(raw) in (
                "decimal",
                "boolean",
                "mixed-integer-float",
            ):
                found = Parsed(raw.to_numpy(float, na_value=np.nan))
            elif self.file and _is_text(raw):
                found = self._from_text(name, raw)
            else:
                found = Parsed(np.full(len(raw), np.nan), words=True)
            labels = self.cells.value_labels.get(str(raw.name), {})
            # Stata's .a to .z have labels too, under a letter, and are missing already.
            marked = [code for code, label in labels.items() if label in self._missing and not isinstance(code, str)]
            if codes := self._missing_numbers + marked:
                found = found._replace(values=np.where(np.isin(found.values, np.array(codes)), np.nan, found.values))
            self._parsed[name] = found
        return self._parsed[name]

    @cached_property
    def _missing_numbers(self) -> list[object]:
        marks = pd.Series(self._missing, dtype=numbers.TEXT)
        return list(numbers.parse(marks[numbers.fits(marks, ".")], ".")) if self._missing else []

    def _from_text(self, name: str, raw: pd.Series) -> Parsed:
        assert self.file is not None
        point = self.file.decimal == "." or (self.file.decimal is None and self.cells.point_is_decimal)
        quick = None if raw.dtype == object or self.file.decimal == "," else numbers.plain(raw)
        # Only a point before exactly three digits can be anything but a decimal mark.
        if quick is not None and (point or "," not in numbers.decimal_marks(raw[~np.isnan(quick)][:500])):
            return Parsed(quick)
        # A spreadsheet's own numbers need no reading, whatever its text cells look like.
        values = np.full(len(raw), np.nan)
        if raw.dtype == object:
            values[:] = [cell if type(cell) in (int, float) else np.nan for cell in raw]
        text = numbers.trimmed(raw)
        lower = text.str.lower()
        left = np.isnan(values) & ~(text.isna() | lower.isin(numbers.MISSING) | text.isin(self._missing)).to_numpy(bool)
        if left.any() and lower[left].isin(["true", "false"]).all():
            return Parsed(np.where(left, lower.isin(["true"]), values))
        number = left & numbers.is_number(text).to_numpy()
        marked = left & numbers.matches(lower, numbers.MARKS).to_numpy()
        decimal = self._decimal(name, text[number | (np.abs(values) < 1000) & (values % 1 == 0)])
        if decimal is None:
            return Parsed(values, words=True)
        values[number] = numbers.parse(text[number], decimal)
        words = (left & ~number & ~marked).any() or (left.any() and np.isnan(values).all())
        return Parsed(values, bool(words), sorted(set(text[marked])))

    def _decimal(self, name: str, text: pd.Series) -> str | None:
        """The decimal mark of a column's numbers; None if they mix the two. 1,234 alone takes further evidence."""
        assert self.file is not None
        marks, marked = numbers.decimal_marks(text), text.str.contains("[.,]").astype(bool)
        if marks and self.file.decimal:
            if self.file.decimal not in marks:
                misfit = text[~numbers.fits(text, self.file.decimal)].iloc[0]
                raise CalphaError(f"column {name!r} holds {misfit!r}, no number under --decimal {self.file.decimal}")
            return self.file.decimal
        if len(marks) < 2 or not marked.any():
            return max(marks, default=None)
        if self.cells.point_is_decimal and not text.str.contains(",").any():
            return "."
        example = text[marked].iloc[0]
        if lent := self._mark_of_other_columns():
            self.notes[
                f"in column {name!r}, {example!r} was read with the decimal mark {lent!r} of the model's other "
                "columns; if that is wrong, pass --decimal"
            ] = None
            return lent
        if numbers.look_like_thousands(text):
            self.warnings[
                f"in column {name!r}, {example!r} was read as a whole number, like the hundreds beside it; "
                "settle that with --decimal . or --decimal ,"
            ] = None
            return "." if "," in example else ","
        raise CalphaError(
            f"in column {name!r}, {example!r} (row {marked.idxmax()}) could hold a decimal mark or a thousands "
            "separator; pass --decimal . or --decimal ,"
        )

    def _mark_of_other_columns(self) -> str | None:
        """The decimal mark of the model's columns that leave no doubt of theirs, if they agree."""
        certain = set()
        for raw in filter(_is_text, map(self.raw, self.used_as_numbers)):
            cells = numbers.trimmed(raw[:1000][[isinstance(cell, str) for cell in raw[:1000]]])
            marks = numbers.decimal_marks(cells[~cells.str.lower().isin(numbers.MISSING)])
            if len(marks) == 1:
                certain |= marks
        return certain.pop() if len(certain) == 1 else None

    def _numeric(self, name: str, parsed: Parsed, view: View) -> pd.Series:
        column = pd.Series(parsed.values, self.index, name=name, copy=False)
        if parsed.marks:
            said = f"in column {name!r}, {listing(map(repr, parsed.marks))} was read as a missing value"
            if numbers.matches(pd.Series(parsed.marks), numbers.DASHES).any():
                self.warnings[f"{said}; where a dash means zero, write 0"] = None
            else:
                self.notes[said] = None
        labels = self._value_labels(name)
        if view == "term" and labels and len(labels) == column.nunique():
            self.notes[f"{name!r} has a label for each value and is used as a factor; I({name}) takes its codes"] = None
            return self._factor(name)
        if labels and len(labels) < column.nunique():
            shown = listing(f"{code:g} = {label!r}" for code, label in labels.items())
            rest = column[~column.isin(labels)]
            apart = any(abs(code - rest.median()) > 1.5 * (rest.max() - rest.min()) for code in labels)  # 99 "refused"
            told = self.warnings if apart else self.notes
            told[f"{name!r} is used as numbers, its labelled values too ({shown}); --missing drops any"] = None
        return column

    # Levels and names

    def _value_labels(self, name: str) -> dict[float, str]:
        """The labels of the codes that occur. Codes that share a label stay apart."""
        given = self.cells.value_labels.get(str(self.find(name)))
        if not given or self.parsed(name).words:
            return {}
        labels = {code: given[code] for code in np.unique(self.parsed(name).values).tolist() if code in given}
        shared = pd.Series(labels).duplicated(keep=False)
        return {code: f"{label} ({code:g})" if shared[code] else label for code, label in labels.items()}

    def _text(self, name: str, use: TextUse = "name") -> pd.Series:
        """The cells as written. NA is missing or is a name, such as Namibia's, by the company that it keeps."""
        raw = self.raw(name)
        if not self.file:
            return raw.astype(numbers.TEXT)
        codes, found = pd.factorize(raw)
        text = numbers.trimmed(pd.Series(found))
        labels = self.cells.value_labels.get(str(raw.name), {})
        absent = text.isin(["", *self._missing, *(code for code, label in labels.items() if label in self._missing)])
        if not self.cells.typed:
            judged = missing_words(name, text[~absent], use, self.file.not_missing)
            self.notes.update(dict.fromkeys(judged.notes))
            self.warnings.update(dict.fromkeys(judged.warnings))
            absent |= text.isin(judged.words)
        return pd.Series(text.mask(absent).array.take(codes, allow_fill=True), self.index)

    def _factor(self, name: str) -> pd.Series:
        """Levels are numbers, in their order, wherever that keeps all of them apart."""
        raw = self.raw(name)
        if raw.dtype.kind in "iub" and not self._missing and not self._value_labels(name):
            return raw.astype("category")
        if raw.dtype.kind in "biuf" or not (self.file or self.parsed(name).words):
            values = self.parsed(name).values
        else:
            levels = _categorical(self._text(name))
            text = pd.Series(levels.cat.categories)
            found = numbers.parse(text, ".") if self.file and numbers.fits(text, ".").all() else np.zeros(0)
            if len(set(found[np.abs(found) < 2**53])) < len(text):
                return self._checked(name, levels)
            values = np.r_[found, np.nan][levels.cat.codes]
        column = pd.Series(values, self.index).astype("category")
        labels, codes = self._value_labels(name), column.cat.categories.to_numpy()
        whole = bool((codes % 1 == 0).all() and (abs(codes) < 2**63).all())
        named = pd.Index([labels.get(code, int(code) if whole else code) for code in codes.tolist()])
        return pd.Series(pd.Categorical.from_codes(column.cat.codes, named), self.index)

    def _named(self, name: str) -> pd.Series:
        raw = self.raw(name)
        if self._value_labels(name) or (self._missing and raw.dtype.kind in "iuf"):
            return self._factor(name)
        return self._checked(name, (self._text(name) if self.file and _is_text(raw) else raw).astype("category"))

    def _checked(self, name: str, column: pd.Series) -> pd.Series:
        levels = column.cat.categories
        if levels.dtype.kind == "O":
            keys = pd.Series(levels.astype(numbers.TEXT)).str.lower().str.replace(r"\s+|\.$", "", regex=True)
            if (alike := keys.duplicated(keep=False)).any():
                shown = listing(map(repr, levels[keys == keys[alike].iloc[0]]))
                self.notes[f"levels of {name!r} that differ only in case or spacing are kept apart: {shown}"] = None
        return column


def _is_text(raw: pd.Series) -> bool:
    return raw.dtype == object or isinstance(raw.dtype, pd.StringDtype)


def _categorical(text: pd.Series) -> pd.Series:
    column = text.astype("category")
    return pd.Series(pd.Categorical.from_codes(column.cat.codes, column.cat.categories.astype(object)), text.index)
