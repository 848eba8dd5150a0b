"""Overrides that Hydra accepts, but that a run cannot honour."""

import re
from collections.abc import Iterable, Sequence

from calpha.errors import CalphaError, check_choice
from sims.config.request import HOW_TO_RUN
from sims.config.schema import KEYS
from sims.study import Cell


def check_effect(overrides: Iterable[str], cells: Sequence[Cell]) -> None:
    """Refuse overrides that Hydra accepts, but that would change nothing."""
    known = dict.fromkeys(
        name for design in {type(cell.design): None for cell in cells} for name in design._parameters()
    )
    for text in overrides:
        key, _, value = text.lstrip("+").partition("=")
        if key.startswith("study.grid."):
            check_choice("grid axis", key.removeprefix("study.grid."), known)
        elif found := re.fullmatch(r"(?:dgp|study\.dgps\.(\w+))\.(\w+)", key):
            if any(found[2] in cell.gridded for cell in cells if found[1] in (None, cell.dgp)):
                raise CalphaError(f"{found[2]} is an axis of this study's grid; write study.grid.{found[2]}={value}")
        elif re.fullmatch(r"(study\.|backend\.)?\w+", key):  # a + lets any key past the schema
            check_choice("key", key, KEYS)


def check_redraw(overrides: Iterable[str]) -> None:
    for text in overrides:
        if text.lower() == "dry_run=true" or not (HOW_TO_RUN.match(text) or text.startswith("study=")):
            raise CalphaError(
                f"redraw=true draws stored results as they are, so it cannot honour {text}; "
                "leave out redraw=true, and finished blocks come from the cache"
            )
