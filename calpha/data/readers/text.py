"""Delimited text. Arrow splits every file; the lines that it cannot take as they stand are tidied first."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from calpha.data.readers.cells import Cells, DataFile, Wanted, observations
from calpha.data.readers.dialect import SAMPLE_LINES, Dialect, as_utf8, is_quoted, record
from calpha.errors import CalphaError

BLOCK = 2**22  # bytes that Arrow parses at once, and so the longest line
SCAN = 2**20  # bytes that are searched at once


def read(content: bytes, file: DataFile, wanted: Wanted) -> Cells:
    notes: list[str] = []
    content = as_utf8(content, file.encoding, notes)
    sample = content[:BLOCK].split(b"\n", SAMPLE_LINES)[:SAMPLE_LINES]
    dialect = Dialect.of([line.decode(errors="replace") for line in sample], wanted, file.decimal)
    if dialect.row_names:
        notes.append("each row has one field more than the header, which was read as R's row names")
    start = sum(len(line) + 1 for line in sample[: dialect.top])
    lines = _line_feeds(content, start)
    if start < len(content) and not content.endswith(b"\n"):
        lines += 1
    if not lines:
        return Cells(pd.DataFrame())
    used = wanted.positions(dialect.header, lines)
    line_numbers: Sequence[int] = range(dialect.top + 1, dialect.top + 1 + lines)
    table = _as_it_stands(content, start, lines, dialect, used)
    if table is None:
        tidy, line_numbers = _tidied(content[start:].decode().split("\n"), dialect)
        table = _split(tidy, dialect, used, whole_lines=False)
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow")).set_axis(line_numbers)
    if b'"' in b"".join(sample[dialect.top :]):
        _empty_bare_nas(frame, used, content, dialect.delimiter, file)
    body = observations(frame, [dialect.header[j] for j in used], notes)
    return Cells(body, notes, point_is_decimal=dialect.delimiter in ", ")


def _line_feeds(content: bytes, start: int) -> int:
    """Several times faster than ``bytes.count``."""
    text = np.frombuffer(content, np.uint8)
    return sum(int(np.count_nonzero(text[i : i + SCAN] == ord("\n"))) for i in range(start, len(text), SCAN))


def _empty_bare_nas(frame: pd.DataFrame, fields: Sequence[int], content: bytes, delimiter: str, file: DataFile) -> None:
    """R quotes all text, so in a column that is quoted without need a bare NA is no name. The index holds lines."""
    if "NA" in file.not_missing:
        return
    lines: list[bytes] = []
    for field, (name, column) in zip(fields, frame.items(), strict=True):
        is_na = column == "NA"
        if not is_na.any():
            continue
        lines = lines or content.split(b"\n")
        words = column[~is_na & column.str.fullmatch(rf'[^"\n{re.escape(delimiter)}]+')]
        if len(words) and is_quoted(lines[words.index[0] - 1].decode(), delimiter, field):
            bare = [row for row in column.index[is_na] if not is_quoted(lines[row - 1].decode(), delimiter, field)]
            frame[name] = column.mask(column.index.isin(bare), "")


def _split(body: bytes | memoryview, dialect: Dialect, used: Sequence[int], whole_lines: bool) -> pa.Table:
    names = [str(j) for j in range(len(dialect.header))]
    return csv.read_csv(
        pa.BufferReader(pa.py_buffer(body)),
        csv.ReadOptions(column_names=names, block_size=BLOCK),
        csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=not whole_lines, ignore_empty_lines=False),
        csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.large_string()),
            include_columns=[names[j] for j in used],
        ),
    )


def _as_it_stands(content: bytes, start: int, lines: int, dialect: Dialect, used: Sequence[int]) -> pa.Table | None:
    """The table, if each line is one record of the header's width and its quotes are in order."""
    if dialect.delimiter == " ":
        return None
    if content.find(b'"', start) >= 0 and _odd_quote(content, start, dialect.delimiter):
        return None
    try:
        table = _split(memoryview(content)[start:], dialect, used, whole_lines=True)
    except pa.ArrowInvalid:
        return None
    return table if len(table) == lines else None


def _odd_quote(content: bytes, start: int, delimiter: str) -> bool:
    """Whether some pair of quotes does anything but enclose a field, or stand for a quote within one."""
    text = np.frombuffer(content, np.uint8, offset=start - 1)
    quotes = np.concatenate([i + np.flatnonzero(text[i : i + SCAN] == ord('"')) for i in range(0, len(text), SCAN)])
    if len(quotes) % 2:
        return True
    before_opening = text[quotes[::2] - 1]
    after_closing = text[np.minimum(quotes[1::2] + 1, len(text) - 1)]
    return not np.isin(np.r_[before_opening, after_closing], list(f'{delimiter}\n"'.encode())).all()


def _tidied(lines: Sequence[str], dialect: Dialect) -> tuple[bytes, list[int]]:
    """The records in plain CSV, and the number of the line on which each begins."""
    delimiter, width = dialect.delimiter, len(dialect.header)
    needs_quotes = re.compile(f'[{re.escape(delimiter)}"\n]').search
    tidy, numbers, resume = [], [], 0
    for i, line in enumerate(lines):
        if i < resume:
            continue
        if delimiter == " " or '"' in line or line.count(delimiter) != width - 1:
            cells, taken = record(lines, i, delimiter, width)
            if any(cell.strip() for cell in cells[width:]):
                raise CalphaError(
                    f"row {dialect.top + i + 1} has more fields than the header has names; "
                    f"name every column, and quote values that hold a {delimiter!r}"
                )
            cells = [_quoted(cell) if needs_quotes(cell) else cell for cell in cells[:width]]
            line = delimiter.join(cells + [""] * (width - len(cells)))
            resume = i + taken
        tidy.append(line)
        numbers.append(dialect.top + i + 1)
    return "\n".join([*tidy, ""]).encode(), numbers


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"'
