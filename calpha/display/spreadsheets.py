"""Users' text in a CSV file, where a spreadsheet must show it and not run it."""

import re

_FORMULA = re.compile(r"[=+\-@\t\r']")


def harmless(text: str) -> str:
    """Text that starts like a formula goes behind an apostrophe."""
    return f"'{text}" if _FORMULA.match(text) else text
