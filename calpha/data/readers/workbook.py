"""Excel workbooks, old and new."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import pandas as pd

from calpha.data.readers.cells import HEADER_WITHIN, Cells, Wanted, observations, tidy_name
from calpha.data.readers.compressed import ZIP
from calpha.errors import CalphaError, check_choice

UNCOMPUTED = (
    "holds formulas with no cached values, such as {}; open the workbook in Excel or LibreOffice, recalculate it and "
    "save it"
)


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
        uncomputed = _uncomputed(content, book, sheet)
    header = cells.iloc[top].tolist()
    body = observations(cells.iloc[top + 1 :].set_axis(cells.index[top + 1 :] + 1), header, notes)
    if uncomputed and (body.empty or not wanted.rank(header)[0]):
        raise CalphaError(f"no table was found, and its sheet {UNCOMPUTED.format(uncomputed[0].coordinate)}")
    last_row = uncomputed[-1].row if uncomputed else None
    unreadable = {}
    for cell in reversed(uncomputed):  # so that each column's first is named
        is_closing_row = cell.row == last_row and cell.row > body.index[-1]  # as of sums, which hold no data
        if top + 1 < cell.row and cell.column <= len(header) and not is_closing_row:
            unreadable[tidy_name(header[cell.column - 1])] = UNCOMPUTED.format(cell.coordinate)
    return Cells(body, notes, point_is_decimal=False, merged=merged, unreadable=unreadable)


def _opened(content: bytes) -> pd.ExcelFile:
    """The engines are named because `_merged` asks them. Both tell of merged cells only in a slower mode."""
    if not content.startswith(ZIP):
        return pd.ExcelFile(io.BytesIO(content), engine="xlrd", engine_kwargs={"formatting_info": True})
    has_merged = _mentions(content, "worksheets/", rb"mergeCell")
    return pd.ExcelFile(io.BytesIO(content), engine="openpyxl", engine_kwargs={"read_only": not has_merged})


def _mentions(content: bytes, part: str, pattern: bytes) -> bool:
    """A quick look at the XML, which spares most workbooks a slow reading."""
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        return any(re.search(pattern, parts.read(name)) for name in parts.namelist() if part in name)


def _uncomputed(content: bytes, book: pd.ExcelFile, sheet: str) -> list[Any]:
    """The cells whose formulas no spreadsheet program has worked out.

    openpyxl stores no value for them. XlsxWriter stores zeros, and asks for a calculation on opening.
    """
    if not content.startswith(ZIP) or not _mentions(content, "worksheets/", rb"<(\w+:)?f[ >/]"):
        return []
    from openpyxl import load_workbook

    with closing(load_workbook(io.BytesIO(content), read_only=True)) as with_formulas:
        with_formulas[sheet].reset_dimensions()  # some programs state them wrongly
        rows = zip(with_formulas[sheet].iter_rows(), book.book[sheet].iter_rows(), strict=False)
        formulas = [
            (cell, stored)
            for row, stored_row in rows
            for cell, stored in zip(row, stored_row, strict=False)
            if cell.data_type == "f"
        ]
    are_all_zero = all(stored.value == 0 for _, stored in formulas)
    if are_all_zero and _mentions(content, "workbook.xml", rb'fullCalcOnLoad="(1|true)"'):
        return [cell for cell, _ in formulas]
    # A result of "" has no value either, but it has the type of text.
    return [cell for cell, stored in formulas if stored.value is None and stored.data_type == "n"]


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
