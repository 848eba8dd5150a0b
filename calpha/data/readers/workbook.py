"""Excel workbooks, old and new."""

import io
import zipfile
from collections.abc import Iterator

import pandas as pd

from calpha.data.readers.cells import HEADER_WITHIN, Cells, Wanted, observations, tidy_name
from calpha.data.readers.compressed import ZIP
from calpha.errors import CalphaError, check_choice


def read(content: bytes, sheet: str | None, wanted: Wanted) -> Cells:
    merged: dict[str, str] = {}
    with _opened(content) as book:
        sheet, top = _find_header(book, sheet, wanted)
        cells = _cells(book, sheet)
        for first, last, column in sorted(_merged(book, sheet)):
            if top < first < min(last, len(cells)) and column < cells.shape[1]:
                cells.iloc[first : last + 1, column] = cells.iloc[:, column].iloc[first]
                merged.setdefault(tidy_name(cells.iloc[top, column]), f"rows {first + 1} to {last + 1}")
        notes = [f"read the sheet {sheet!r}"] if len(book.sheet_names) > 1 else []
    body = cells.iloc[top + 1 :].set_axis(cells.index[top + 1 :] + 1)
    return Cells(observations(body, cells.iloc[top].tolist(), notes), notes, point_is_decimal=False, merged=merged)


def _opened(content: bytes) -> pd.ExcelFile:
    """The engines are named because `_merged` asks them. Both tell of merged cells only in a slower mode."""
    if not content.startswith(ZIP):
        return pd.ExcelFile(io.BytesIO(content), engine="xlrd", engine_kwargs={"formatting_info": True})
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        has_merged = any(b"mergeCell" in parts.read(name) for name in parts.namelist() if "worksheets/" in name)
    return pd.ExcelFile(io.BytesIO(content), engine="openpyxl", engine_kwargs={"read_only": not has_merged})


def _cells(book: pd.ExcelFile, sheet: str, rows: int | None = None) -> pd.DataFrame:
    cells = pd.read_excel(book, sheet, header=None, nrows=rows, dtype=object, na_filter=False)
    return cells.where(cells.notna(), "#N/A")  # pandas gives NaN for a formula's error


def _find_header(book: pd.ExcelFile, chosen: str | None, wanted: Wanted) -> tuple[str, int]:
    sheets = [str(name) for name in book.sheet_names]
    if chosen is not None:
        check_choice("sheet", chosen, sheets)
    candidates = [
        (wanted.rank(row), sheet, i)
        for sheet in (sheets if chosen is None else [chosen])
        for i, row in enumerate(_cells(book, sheet, HEADER_WITHIN).to_numpy().tolist())
    ]
    if not candidates:
        raise CalphaError("the workbook is empty")
    rank, sheet, top = max(candidates, key=lambda candidate: candidate[0])
    rivals = {other for other_rank, other, _ in candidates if other_rank[0] == rank[0] > 0}
    if len(rivals) > 1:
        raise CalphaError(f"the sheets {sorted(rivals)} all have these columns; choose one with --sheet")
    return sheet, top


def _merged(book: pd.ExcelFile, sheet: str) -> Iterator[tuple[int, int, int]]:
    """The first and last row and the first column of each merged range, from 0."""
    if hasattr(book.book, "sheet_by_name"):
        for first, end, column, _ in book.book.sheet_by_name(sheet).merged_cells:
            yield first, end - 1, column
    else:
        for area in getattr(book.book[sheet], "merged_cells", ()):
            yield area.min_row - 1, area.max_row - 1, area.min_col - 1
