"""Overrides as people type them: put into Hydra's grammar, or refused with the line to type."""

import re
import shlex
from collections.abc import Iterable, Sequence

from calpha.errors import CalphaError, check_choice
from sims.config.request import HOW_TO_RUN
from sims.config.schema import KEYS
from sims.designs.effects import Effects
from sims.designs.from_data import FromData
from sims.designs.hazard import Hazard
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.study import EXHIBITS, Cell

# Keys that the user is free to name, which Hydra would take only behind a +.
_OPEN = re.compile(r"(dgp|study(\.parts\.\w+)?\.(grid|dgps|extra_tests))\..+")
_LIST = re.compile(r"levels|study\.(parts\.\w+\.)?(levels|tests|critical|show|grid\.\w+)")
_WHOLE = re.compile(r"(.*\.)?(replications|resamples|seed|n_jobs)")
# Values that are text as typed, whatever Hydra's grammar would make of them.
_TEXT = re.compile(
    r"study\.title|dgp\.(formula|data|entity|time|exposure|weights|event|random|controls|sheet|decimal|missing)"
)
# The parameters of the stock designs, which need no prefix.
_AXES = {
    name
    for design in (Effects, FromData, Hazard, LocationScale, Panel, Poisson, Regression)
    for name in design._parameters()
}


def for_hydra(overrides: Sequence[str], multirun: bool) -> list[str]:
    return [_override(text, multirun, overrides) for text in overrides]


def _override(text: str, multirun: bool, everything: Sequence[str]) -> str:
    found = re.fullmatch(r"(\+*)([\w.]+)=(.*)", text, re.DOTALL)
    if not found:
        return text
    plus, key, value = found.groups()
    if key in _AXES:
        plus, key = "", f"study.grid.{key}"
    elif key not in KEYS and (f"study.{key}" in KEYS or key.startswith("grid.")):
        plus, key = "", f"study.{key}"
    plain = bool(value) and value[0] not in "[{'\"$" and value != "null"
    if key == "study":
        names = {exhibit.lower().replace(" ", ""): name for name, exhibit in EXHIBITS.items()}
        value = ",".join(names.get(name.lower().replace("_", ""), name) for name in value.split(","))
    elif _WHOLE.fullmatch(key):
        value = re.sub(r"\d+(\.\d*)?[eE]\+?\d\d?\b|\d+\.0*(?![\deE])", _whole, value)
    if _TEXT.fullmatch(key) and value and not re.fullmatch(r"null|'.*'|\".*\"", value):
        if (
            key == "dgp.formula"
            or not multirun
            or "," not in value
            or key in ("dgp.random", "dgp.controls", "study.title")
        ):
            value = "'" + re.sub(r"(\\*)('|\$\{|$)", lambda m: m[1] * 2 + "\\" * bool(m[2]) + m[2], value) + "'"
    elif plain and _LIST.fullmatch(key) and not ("grid." in key and (multirun or "," not in value)):
        value = ",".join(f"[{one}]" for one in value.split(",")) if multirun else f"[{value}]"
    elif plain and "," in value and not multirun and not key.startswith("hydra"):
        if key.startswith("dgp."):
            raise CalphaError(f"{key} takes one value; to vary it, type: study.grid.{key[4:]}=[{value}]")
        raise CalphaError(f"{text} names several runs; type: {shlex.join(['calpha-sim', '--multirun', *everything])}")
    return f"{'++' if _OPEN.fullmatch(key) else plus}{key}={value}"


def _whole(number: re.Match[str]) -> str:
    return str(int(float(number[0]))) if float(number[0]).is_integer() else number[0]


def as_typed(override: str) -> str:
    """The inverse, for the record of a command."""
    key, equals, value = override.partition("=")
    key = key.removeprefix("++") if _OPEN.fullmatch(key.removeprefix("++")) else key
    if _TEXT.fullmatch(key) and re.fullmatch(r"'[^'\\]+'", value):
        value = value[1:-1]
    return key + equals + value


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
