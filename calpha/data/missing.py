"""Which words in a file's column of text stand for a missing value. NA may also be Namibia."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import pandas as pd

from calpha.data import numbers

TextUse = Literal["name", "term", "period"]
_NO_NAME = [".", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan"]
_PLAIN_NUMBER = r"-?(0|[1-9]\d{0,8})(\.\d*[1-9]|\.0)?"


class MissingWords(NamedTuple):
    """The words taken as missing, and what the user is told of those and of the ones kept."""

    words: list[str]
    notes: list[str]
    warnings: list[str]


def missing_words(column: str, words: pd.Series, use: TextUse, not_missing: Sequence[str]) -> MissingWords:
    """Each of a column's distinct ``words`` that looks like a mark is judged by the others."""
    judged = MissingWords([], [], [])
    suspect = words.str.lower().isin([*numbers.MISSING, "..", ":"]) & ~words.isin(not_missing)
    if not suspect.any():
        return judged
    among_numbers = numbers.matches(words[~suspect], _PLAIN_NUMBER).all()
    among_codes = numbers.matches(words[~suspect], "[A-Z]{2,5}").all()
    for word in words[suspect]:
        read_as = f"in column {column!r}, {word!r} was read as"
        could_be_a_name = use == "name" or (use == "term" and (among_codes or word.lower() == "null"))
        if word in _NO_NAME or among_numbers or not could_be_a_name:
            judged.words.append(word)
            judged.notes.append(f"{read_as} a missing value; if it is a name, pass --not-missing {word}")
        else:
            remarks = judged.notes if among_codes and word == "NA" else judged.warnings
            remarks.append(f"{read_as} a name; settle that with --missing {word} or --not-missing {word}")
    return judged
