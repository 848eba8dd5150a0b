"""Overrides that Hydra accepts, but that a run cannot honour."""

import re
from collections.abc import Iterable, Sequence

from calpha.errors import CalphaError, check_choice
from sims.config.request import HOW_TO_RUN
from sims.config.schema import KEYS, StudyConfig
from sims.designs.base import MixedDesign
from sims.designs.from_data import OF_A_RARE_GROUP
from sims.designs.handling import kind_of, schema
from sims.designs.panel import Panel
from sims.study import Cell


def check_effect(overrides: Iterable[str], cells: Sequence[Cell]) -> None:
    """Refuse overrides that Hydra accepts, but that would change nothing."""
    known = _axes_of(cells)
    for text in overrides:
        key, _, value = text.lstrip("+").partition("=")
        describes_a_rare_group = key.startswith(("study.", "dgp.")) and key.rpartition(".")[2] in OF_A_RARE_GROUP
        if describes_a_rare_group and _ignore_rare_groups(cells):
            raise CalphaError(f"{key} describes a rare group, and no design here has one; add mixing=rare")
        if key in ("study.grid.df", "dgp.df") and _ignore_degrees(cells):
            raise CalphaError(f"{key} is for t errors, and no design here has them; add errors=t")
        if key.startswith("study.grid."):
            check_choice("grid axis", key.removeprefix("study.grid."), known)
        elif setting := re.fullmatch(r"(?:dgp|study\.dgps\.(\w+))\.(\w+)", key):
            dgp, name = setting.groups()
            if any(name in cell.gridded for cell in cells if dgp in (None, cell.dgp)):
                raise CalphaError(f"{name} is an axis of this study's grid; write study.grid.{name}={value}")
        elif re.fullmatch(r"(study\.|backend\.|solve\.)?\w+", key):  # a + lets any key past the schema
            check_choice("key", key, KEYS)


def check_grids(overrides: Iterable[str], configs: Iterable[StudyConfig], cells: Sequence[Cell]) -> None:
    """The same for a list of grids, and for the paired axes."""
    known = _axes_of(cells)
    typed_axes = [found[1] for text in overrides if (found := re.match(r"\+*study\.grid\.(\w+)=", text))]
    for config in configs:
        for axis in config.paired or ():
            check_choice("paired axis", axis, known)
        for axis in (axis for grid in config.grids or () for axis in grid):
            check_choice("grid axis", axis, known)
        for axis in typed_axes:
            if config.grids and all(axis in grid for grid in config.grids):
                raise CalphaError(
                    f"each grid in the study's list has its own {axis}, so study.grid.{axis} has no effect"
                )


def _axes_of(cells: Sequence[Cell]) -> list[str]:
    kinds = {id(kind_of(cell.design)): kind_of(cell.design) for cell in cells}
    return list(dict.fromkeys(axis for kind in kinds.values() for axis in schema(kind).axes))


def _ignore_degrees(cells: Sequence[Cell]) -> bool:
    having = [cell.design for cell in cells if "df" in _axes_of([cell])]
    return bool(having) and all(isinstance(design, Panel) and design.errors != "t" for design in having)


def _ignore_rare_groups(cells: Sequence[Cell]) -> bool:
    return all(isinstance(cell.design, MixedDesign) and cell.design.mixing != "rare" for cell in cells)


def check_redraw(overrides: Iterable[str]) -> None:
    for text in overrides:
        if text.lower() == "dry_run=true" or not (HOW_TO_RUN.match(text) or text.startswith("study=")):
            raise CalphaError(
                f"redraw=true draws stored results as they are, so it cannot honour {text}; "
                "leave out redraw=true, and finished blocks come from the cache"
            )
