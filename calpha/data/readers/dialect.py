"""How a text file is written: its encoding, its delimiter, its header, and the fields of an untidy line."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import pandas as pd

from calpha.data import numbers
from calpha.data.readers.cells import HEADER_WITHIN, Wanted
from calpha.errors import CalphaError

SAMPLE_LINES = HEADER_WITHIN + 100


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8, with no byte-order mark and a line feed for each line's end."""
    head = content[:400]
    if encoding is None:
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif head.count(0) > len(head) / 4:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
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
        if content.count(0, 0, 4000) > 3:
            raise CalphaError("the file is not text; the formats are CSV, TSV, Excel, Stata, SPSS and Parquet")
        content = content.replace(b"\0", b"")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")


@cache
def _field(delimiter: str) -> re.Pattern[str]:
    """A field counts as quoted only if its closing quote ends it. Any other quote is a character like the rest."""
    gap = "[ \t]+" if delimiter == " " else re.escape(delimiter)
    padding, plain = ("", "[^ \t]*") if delimiter == " " else (" *", f"[^{gap}]*")
    return re.compile(rf'(?:{padding}"((?:[^"]|"")*+|(?:\\"|[^"])*+)"{padding}|({plain}))({gap}|\Z)')


def fields(line: str, delimiter: str, quotes: bool = True) -> list[str]:
    if not (quotes and '"' in line):
        return line.split(None if delimiter == " " else delimiter)
    found = []
    for match in _field(delimiter).finditer(line.strip() if delimiter == " " else line):
        found.append(match[2] if match[1] is None else match[1].replace('""', '"').replace('\\"', '"'))
        if not match[3]:
            break
    return found


def is_quoted(line: str, delimiter: str, position: int) -> bool:
    """Whether the field at this position of a line stands between quotes."""
    matches = list(_field(delimiter).finditer(line.strip() if delimiter == " " else line))
    return position < len(matches) and matches[position][1] is not None


def record(lines: Sequence[str], start: int, delimiter: str, width: int) -> tuple[list[str], int]:
    """The fields of the record that begins on a line, and how many lines it takes."""
    line = lines[start]
    found = fields(line, delimiter)
    if line.count('"') % 2:
        ahead = range(start + 1, min(start + 100, len(lines)))
        spanned = lines[start : next((i for i in ahead if lines[i].count('"') % 2), start) + 1]
        # Two stray quotes also enclose lines, but then each of those is a whole record.
        if any(len(fields(part, delimiter)) != width for part in spanned):
            joined = fields("\n".join(spanned), delimiter)
            if len(joined) == width and sum(cell.count("\n") for cell in joined) == len(spanned) - 1:
                return joined, len(spanned)
    if len(found) < width and len(literal := fields(line, delimiter, quotes=False)) == width:
        return literal, 1
    return found, 1


@dataclass(frozen=True)
class Dialect:
    """``top`` lines come before the data. ``header`` has an empty name for each column without one."""

    delimiter: str
    top: int
    header: list[str]
    row_names: bool

    @staticmethod
    def of(lines: Sequence[str], wanted: Wanted, decimal: str | None) -> "Dialect":
        candidates = []
        for delimiter in ",;\t| ":
            rows = [fields(line, delimiter) for line in lines]
            widths = [len(row) if any(row) else 0 for row in rows]
            for i in range(min(HEADER_WITHIN, len(rows))):
                below = [width for width in widths[i + 1 :] if width]
                header, taken = record(lines, i, delimiter, max(set(below), key=below.count, default=0))
                matches, cells = wanted.rank(header)
                # A title can name the variables too, but its words do not line up with the rows below.
                aligned = 2 * sum(len(header) <= width <= len(header) + 1 for width in below) > len(below)
                if matches or (cells and delimiter != " "):
                    rank = (matches > 0, aligned, matches, cells)
                    candidates.append((rank, delimiter, i + taken, header, rows[i + taken :]))
        if not candidates:
            raise CalphaError("the file is empty")
        _, delimiter, top, header, rows = max(candidates, key=lambda candidate: candidate[0])
        if len(header) == 1 and _are_single_numbers(lines[top:], decimal):
            return Dialect(";", top, header, row_names=False)
        rows = [row for row in rows if any(row)]
        longer = [row for row in rows if len(row) == len(header) + 1]
        if 10 * len(longer) <= 9 * len(rows):
            return Dialect(delimiter, top, header, row_names=False)
        if not any(row[-1].strip() for row in longer):
            return Dialect(delimiter, top, [*header, ""], row_names=False)
        # An unquoted decimal comma in every row adds a field too. R quotes its names, or writes decimal points.
        plainly_r = delimiter != "," or lines[top].startswith('"') or any("." in cell for cell in longer[0])
        named = plainly_r and len({row[0] for row in longer}) == len(longer)
        return Dialect(delimiter, top, ["", *header] if named else header, named)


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
