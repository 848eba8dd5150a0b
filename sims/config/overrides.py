"""Overrides that Hydra accepts, but that a run cannot honour."""

import re
from collections.abc import Iterable, Sequence

from calpha.errors import CalphaError, check_choice
from sims.config.request import HOW_TO_RUN
from sims.config.schema import KEYS
from sims.designs.base import MixedDesign
from sims.designs.from_data import OF_A_RARE_GROUP
from sims.designs.handling import schema
from sims.study import Cell


def check_effect(overrides: Iterable[str], cells: Sequence[Cell]) -> None:
    """Refuse overrides that Hydra accepts, but that would change nothing."""
    kinds = dict.fromkeys(type(cell.design) for cell in cells)
    known = dict.fromkeys(axis for kind in kinds for axis in schema(kind).axes)
    for text in overrides:
        key, _, value = text.lstrip("+").partition("=")
        describes_a_rare_group = key.startswith(("study.", "dgp.")) and key.rpartition(".")[2] in OF_A_RARE_GROUP
        if describes_a_rare_group and _ignore_rare_groups(cells):
            raise CalphaError(f"{key} describes a rare group, and no design here has one; add mixing=rare")
        if key.startswith("study.grid."):
            check_choice("grid axis", key.removeprefix("study.grid."), known)
        elif setting := re.fullmatch(r"(?:dgp|study\.dgps\.(\w+))\.(\w+)", key):
            dgp, name = setting.groups()
            if any(name in cell.gridded for cell in cells if dgp in (None, cell.dgp)):
                raise CalphaError(f"{name} is an axis of this study's grid; write study.grid.{name}={value}")
        elif re.fullmatch(r"(study\.|backend\.)?\w+", key):  # a + lets any key past the schema
            check_choice("key", key, KEYS)


def _ignore_rare_groups(cells: Sequence[Cell]) -> bool:
    return all(isinstance(cell.design, MixedDesign) and cell.design.mixing != "rare" for cell in cells)


def check_redraw(overrides: Iterable[str]) -> None:
    for text in overrides:
        if text.lower() == "dry_run=true" or not (HOW_TO_RUN.match(text) or text.startswith("study=")):
            raise CalphaError(
                f"redraw=true draws stored results as they are, so it cannot honour {text}; "
                "leave out redraw=true, and finished blocks come from the cache"
            )
