"""Numbers written as text: decimal marks, thousands separators and the marks of a missing value."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from calpha.concurrency import threads
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

CELLS_AT_ONCE = 2**17
TEXT = pd.StringDtype("pyarrow")
# What programs write for a missing value, in lower case.
MISSING = ["", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"]
# What statistical offices, Stata and SPSS write in a column of numbers. Some offices use a dash for zero.
DASHES = "[-–—]{1,3}"
MARKS = "|".join(
    [
        r"\.{2,4}|…|·|x",
        r":(?: ?[a-z]{1,3})?",  # Eurostat's colon, with its flags
        DASHES,
        r"\.[a-z]",  # Stata's .a to .z
        r"n\.[ad]\.?",
        r"#(?:null|div/0|value|num|ref)!",  # a spreadsheet's errors
        r"[(\[](?:[a-z]|na)[)\]]",  # (D), [x] and (NA)
    ]
)
# Typographic spaces, the minus sign, the Swiss thousands mark, and full-width characters.
_LOOK_ALIKES = {0xA0: " ", 0x202F: " ", 0x2009: " ", 0x2212: "-", 0x2019: "'"} | {
    0xFF00 + offset: chr(0x20 + offset) for offset in range(0x01, 0x5F)
}


def _pattern(decimal: str) -> str:
    thousands = "[, ']" if decimal == "." else "[. ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{2,3}})*{thousands}\d{{3}})"
    size = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    # Accounts write a negative amount as (1.50) or 1.50-. Without decimals those are as likely a label.
    owed = rf"\({whole}[{decimal}]\d+\)|{whole}[{decimal}]\d+-"
    number = rf"[+-]?(?:{size}(?:[eE][+-]?\d+)?|(?i:inf(?:inity)?))|{owed}"
    return number.replace(r"\d", "[0-9]")


def plain(cells: pd.Series) -> Array | None:
    """The numbers of a column that is written as programs write them, or else None. This is the quick way."""
    text = pa.array(cells.array)
    for marks in ([], ["", "NA", "."]):
        try:
            known = text
            if marks:
                known = pc.if_else(pc.is_in(text, pa.array(marks, text.type)), None, text)
            return _as_floats(known)
        except pa.ArrowInvalid:
            continue
    return None


def _as_floats(text: pa.Array | pa.ChunkedArray) -> Array:
    """A long column's pieces go to as many threads as Arrow itself uses to split a file."""
    values = np.empty(len(text))

    def convert(piece: slice) -> None:
        values[piece] = pc.cast(text[piece], pa.float64()).to_numpy(zero_copy_only=False)

    pieces = [slice(start, start + CELLS_AT_ONCE) for start in range(0, len(text), CELLS_AT_ONCE)]
    with threads(pa.cpu_count() if len(pieces) > 1 else 1) as in_order:
        list(in_order(convert, pieces))
    return values


def trimmed(cells: pd.Series) -> pd.Series:
    text = cells.astype(TEXT)
    if text.str.contains("[^ -~]").any():
        text = text.str.translate(_LOOK_ALIKES).str.normalize("NFC")
    return text.str.strip()


def matches(text: pd.Series, pattern: str) -> pd.Series:
    return text.astype(TEXT).str.fullmatch(f"(?:{pattern})").fillna(False).astype(bool)


def fits(text: pd.Series, decimal: str) -> pd.Series:
    """Which cells are numbers under this decimal mark."""
    return matches(text, _pattern(decimal))


def is_number(text: pd.Series) -> pd.Series:
    return fits(text, ".") | fits(text, ",")


def decimal_marks(text: pd.Series) -> set[str]:
    """The decimal marks under which all these cells are numbers."""
    return {decimal for decimal in ".," if fits(text, decimal).all()}


def look_like_thousands(text: pd.Series) -> bool:
    """Whether cells like 1,234 stand beside many like 845, which with three decimals would be written 845,000."""
    whole = text[~text.str.contains("[.,]").astype(bool)]
    if 10 * len(whole) < len(text) or not matches(whole, "[+-]?[0-9]{1,3}").all():
        return False
    return bool(matches(whole, "[+-]?[0-9]{3}").any())


def parse(text: pd.Series, decimal: str) -> Array:
    digits = text.astype(TEXT).str.replace("[, ']" if decimal == "." else "[. ']", "", regex=True)
    digits = digits.str.replace(r"^\(?(.+)[)-]$", r"-\1", regex=True)
    values = pc.cast(pa.array(digits.str.replace(",", ".").str.lstrip("+").array), pa.float64())
    return np.asarray(values.to_numpy(zero_copy_only=False))


def refuse_disguised(name: str, column: pd.Series) -> None:
    """Stop a text column that holds numbers from passing for a factor."""
    values = trimmed(column.dropna().drop_duplicates())
    point, comma = fits(values, "."), fits(values, ",")
    number = point | comma
    in_formula = name if name.isidentifier() else f"`{name}`"
    as_factor = f"write C({in_formula}) if it is a factor"
    if number.any() and not number.all():
        raise CalphaError(
            f"column {name!r} holds numbers and also the text {_first(values[~number])}; "
            f"correct or empty that cell, name it with --missing, or {as_factor}"
        )
    if number.any() and not (point.all() or comma.all()):
        raise CalphaError(f"column {name!r} mixes decimal marks: {_first(values[~comma])} and {_first(values[~point])}")
    # With a currency, a per cent sign or a unit.
    decorated = matches(values, r"[-+($€£¥ ]*\d[\d.,' ]*[-%)$€£¥ ]*|[-+]?\d+[.,]\d+ ?[a-zA-Z/]+")
    if number.any() or decorated.mean() > 0.5:
        raise CalphaError(
            f"column {name!r} holds numbers as text, such as {values.iloc[0]!r}; "
            f"make them plain numbers, or {as_factor}"
        )


def _first(values: pd.Series) -> str:
    return f"{values.iloc[0]!r} (row {values.index[0]})"
