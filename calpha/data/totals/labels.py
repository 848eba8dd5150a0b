"""The columns that name or group a table's rows. They may point to a total, but never prove one."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd
from pandas.api.types import infer_dtype

from calpha.data.readers.cells import LONG, Cells, odd_cells
from calpha.errors import listing
from calpha.numerics.linalg import Array

MOST_LABELS = 12
MOST_COLUMNS = 50  # that are looked at for labels
END_ROWS = 150  # at each end of a column, which show whether it holds words
MOST_NAMED, LONGEST_NAME = 6, 40  # rows in a message, and characters of each one's label
TOTAL = re.compile(
    r"\b(grand |sub-? ?)?(tota+l[aesit]*|sum(m[ae])?|(ins)?gesamt\w*|zwischensumme|all|overall|ensemble|razem|ogółem"
    r"|celkem|yhteensä|toplam|итого|всего|合計|合计|总计|합계)\b",
    re.IGNORECASE,
)
WORLD = re.compile(r"\b(world|wld|welt|monde|mundo|global|national|nationwide)\b", re.IGNORECASE)


def label_columns(cells: Cells, roles: Sequence[pd.Series]) -> list[pd.Series]:
    """The units and periods, then the columns of words, those of a few codes, and the index."""
    index = cells.frame.index
    words, codes = [], []
    for name, column in _plain_columns(cells.frame):
        if _holds_words(column):
            words.append(column.rename(name))
        elif len(index) <= LONG and 1 < column.nunique() <= len(index) / 3:
            codes.append(column.rename(name))
    levels = [] if index.dtype.kind == "i" else [pd.Series(index.get_level_values(j)) for j in range(index.nlevels)]
    return [*roles, *(words + codes)[:MOST_LABELS], *levels]


def _holds_words(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return False
    ends = pd.concat([column[:END_ROWS], column[-END_ROWS:]]).dropna()
    return bool(pd.to_numeric(ends.astype(str).str.replace(",", "."), errors="coerce").isna().any())


def _plain_columns(frame: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """Those of numbers, dates or text. A list or an object in a cell names nothing."""
    count = MOST_COLUMNS if len(frame) <= LONG else 1
    for name, column in frame.iloc[:, :count].items():
        if odd_cells(column):
            continue
        if column.dtype == object:
            if all(isinstance(cell, str | int | float | None) for cell in column) or infer_dtype(column) == "date":
                yield str(name), column.astype("string")
        elif isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype) or column.dtype.kind in "iufM":
            yield str(name), column


def only_these(label: pd.Series, rows: Array) -> bool:
    """Whether these rows have labels that no other row has."""
    return bool(label.isin(label.iloc[rows]).sum() == len(rows))


def says_total(label: pd.Series, rows: Array) -> bool:
    return all(TOTAL.search(str(cell)) for cell in label.iloc[rows]) and only_these(label, rows)


def is_blank(label: pd.Series, rows: Array) -> bool:
    """Whether just these rows have no label."""
    if not all(pd.isna(cell) or not str(cell).strip() for cell in label.iloc[rows]):
        return False
    return only_these(label, rows)


def named(index: pd.Index, labels: Sequence[pd.Series], rows: Array) -> str:
    """The rows, as a user would find them."""

    def name(row: int) -> str:
        label = labels[0].iloc[row] if labels else ""
        if isinstance(label, str) and label:
            return f"row {index[row]} ({label[:LONGEST_NAME]!r})"
        return f"row {index[row]}"

    shown = listing(map(name, rows[:MOST_NAMED]), MOST_NAMED)
    return f"{shown} and {len(rows) - MOST_NAMED:,} more" if len(rows) > MOST_NAMED else shown
