"""How a text file is written: its encoding, its delimiter, its header, and the fields of an untidy line."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import pandas as pd

from calpha.data import numbers
from calpha.data.readers.cells import HEADER_WITHIN, Wanted
from calpha.errors import CalphaError

SAMPLE_LINES = HEADER_WITHIN + 100
DELIMITERS = ",;\t| "
LONGEST_RECORD = 100  # lines, where a quoted field holds line breaks
MOST_STRAY_ZEROS = 3  # bytes in the first 4,000; a file with more is not text
END_OF_FILE = b"\x1a"  # as DOS programs write it


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8, with no byte-order mark and a line feed for each line's end."""
    if encoding is None:
        encoding = _wide_encoding(content[:400])
    if encoding or not content.isascii():
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            # Digits are the same in every code page, and this keeps different labels different.
            text = content.decode("cp1252", errors="backslashreplace")
            notes.append("the file is not UTF-8 and was read as Windows-1252; if names look wrong, pass --encoding")
        content = text.lstrip("\ufeff").encode()
    if b"\0" in content:
        if content.count(0, 0, 4000) > MOST_STRAY_ZEROS:
            raise CalphaError("the file is not text; the formats are CSV, TSV, Excel, Stata, SPSS and Parquet")
        content = content.replace(b"\0", b"")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(END_OF_FILE)


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte-order mark, or by the zero byte beside each ASCII letter."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


@cache
def _field(delimiter: str) -> re.Pattern[str]:
    """A field counts as quoted only if its closing quote ends it. Any other quote is a character like the rest."""
    if delimiter == " ":
        gap, padding, unquoted = "[ \t]+", "", "[^ \t]*"
    else:
        gap = re.escape(delimiter)
        padding, unquoted = " *", f"[^{gap}]*"
    within_quotes = r'(?:[^"]|"")*+|(?:\\"|[^"])*+'  # a quote inside is doubled, or has a backslash before it
    return re.compile(rf'(?:{padding}"(?P<quoted>{within_quotes})"{padding}|(?P<plain>{unquoted}))(?P<gap>{gap}|\Z)')


def fields(line: str, delimiter: str, quotes: bool = True) -> list[str]:
    if not (quotes and '"' in line):
        return line.split(None if delimiter == " " else delimiter)
    cells = []
    for match in _field(delimiter).finditer(line.strip() if delimiter == " " else line):
        if match["quoted"] is None:
            cells.append(match["plain"])
        else:
            cells.append(match["quoted"].replace('""', '"').replace('\\"', '"'))
        if not match["gap"]:
            break
    return cells


def is_quoted(line: str, delimiter: str, position: int) -> bool:
    """Whether the field at this position of a line stands between quotes."""
    matches = list(_field(delimiter).finditer(line.strip() if delimiter == " " else line))
    return position < len(matches) and matches[position]["quoted"] is not None


def record(lines: Sequence[str], start: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """The fields of the record that begins on a line, and how many lines it takes."""
    line = lines[start]
    cells = fields(line, delimiter)
    if line.count('"') % 2:
        ahead = range(start + 1, min(start + LONGEST_RECORD, len(lines)))
        closing = next((i for i in ahead if lines[i].count('"') % 2), start)
        spanned = lines[start : closing + 1]
        # Two stray quotes also enclose lines, but then each of those is a whole record.
        if any(len(fields(part, delimiter)) != width for part in spanned):
            joined = fields("\n".join(spanned), delimiter)
            if len(joined) == width and sum(cell.count("\n") for cell in joined) == len(spanned) - 1:
                return joined, len(spanned)
    if len(cells) < width:  # the quotes may be characters like any other
        literal = fields(line, delimiter, quotes=False)
        if len(literal) == width:
            return literal, 1
    return cells, 1


@dataclass(frozen=True)
class Dialect:
    """``top`` lines come before the data. ``header`` has an empty name for each column without one."""

    delimiter: str
    top: int
    header: list[str]
    row_names: bool

    @staticmethod
    def of(lines: Sequence[str], wanted: Wanted, decimal: str | None) -> "Dialect":
        candidates = [header for delimiter in DELIMITERS for header in _possible_headers(lines, delimiter, wanted)]
        if not candidates:
            raise CalphaError("the file is empty")
        _, delimiter, top, header, rows = max(candidates, key=lambda candidate: candidate.rank)
        if len(header) == 1 and _are_single_numbers(lines[top:], decimal):
            return Dialect(";", top, header, row_names=False)
        rows = [row for row in rows if any(row)]
        longer = [row for row in rows if len(row) == len(header) + 1]
        nearly_all_are_longer = 10 * len(longer) > 9 * len(rows)
        if not nearly_all_are_longer:
            return Dialect(delimiter, top, header, row_names=False)
        if not any(row[-1].strip() for row in longer):  # each row ends in a delimiter
            return Dialect(delimiter, top, [*header, ""], row_names=False)
        # An unquoted decimal comma in every row adds a field too. R quotes its names, or writes decimal points.
        is_from_r = delimiter != "," or lines[top].startswith('"') or any("." in cell for cell in longer[0])
        if is_from_r and len({row[0] for row in longer}) == len(longer):
            return Dialect(delimiter, top, ["", *header], row_names=True)
        return Dialect(delimiter, top, header, row_names=False)


class _Header(NamedTuple):
    """A line that may be the header, with the ``rows`` below it. The highest ``rank`` wins."""

    rank: tuple[bool, bool, int, int]
    delimiter: str
    top: int
    names: list[str]
    rows: list[list[str]]


def _possible_headers(lines: Sequence[str], delimiter: str, wanted: Wanted) -> list[_Header]:
    rows = [fields(line, delimiter) for line in lines]
    widths = [len(row) if any(row) else 0 for row in rows]
    headers = []
    for start in range(min(HEADER_WITHIN, len(rows))):
        below = [width for width in widths[start + 1 :] if width]
        usual_width = max(set(below), key=below.count, default=0)
        names, taken = record(lines, start, delimiter, usual_width)
        matches, filled = wanted.rank(names)
        # A title can name the variables too, but its words do not line up with most of the rows below.
        is_aligned = 2 * sum(len(names) <= width <= len(names) + 1 for width in below) > len(below)
        if matches or (filled and delimiter != " "):
            top = start + taken
            headers.append(_Header((matches > 0, is_aligned, matches, filled), delimiter, top, names, rows[top:]))
    return headers


def _are_single_numbers(lines: Sequence[str], decimal: str | None) -> bool:
    """Whether the lines under a lone name are numbers with commas in them, which could pass for two fields."""
    cells = numbers.trimmed(pd.Series(lines, dtype=object))
    cells = cells[~cells.str.lower().isin(numbers.MISSING)]
    with_comma = cells[cells.str.contains(",")]
    if with_comma.empty or not numbers.is_number(with_comma).all():
        return False
    if decimal is None:
        raise CalphaError(
            f"the header has one name, and {with_comma.iloc[0]!r} could be one number or two fields; "
            "if it is a number, pass --decimal , or --decimal ."
        )
    return True
