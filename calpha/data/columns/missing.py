"""Which words in a file's column of text stand for a missing value. NA may also be Namibia."""

from collections.abc import Sequence
from typing import Literal

import pandas as pd

from calpha.data import numbers
from calpha.data.remarks import Remarks

TextUse = Literal["name", "term", "period"]
_NO_NAME = [".", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan"]
_PLAIN_NUMBER = r"-?(0|[1-9]\d{0,8})(\.\d*[1-9]|\.0)?"


def missing_words(
    column: str, words: pd.Series, use: TextUse, not_missing: Sequence[str], remarks: Remarks
) -> list[str]:
    """Those of a column's distinct ``words`` that mean missing. Each that looks like a mark is judged by the others."""
    is_suspect = words.str.lower().isin([*numbers.MISSING, "..", ":"]) & ~words.isin(not_missing)
    if not is_suspect.any():
        return []
    among_numbers = numbers.matches(words[~is_suspect], _PLAIN_NUMBER).all()
    among_codes = numbers.matches(words[~is_suspect], "[A-Z]{2,5}").all()
    missing = []
    for word in words[is_suspect]:
        read_as = f"in column {column!r}, {word!r} was read as"
        could_be_a_name = use == "name" or (use == "term" and (among_codes or word.lower() == "null"))
        if word in _NO_NAME or among_numbers or not could_be_a_name:
            missing.append(word)
            remarks.note(f"{read_as} a missing value; if it is a name, pass --not-missing {word}")
        else:
            remark = remarks.note if among_codes and word == "NA" else remarks.warn
            remark(f"{read_as} a name; settle that with --missing {word} or --not-missing {word}")
    return missing
