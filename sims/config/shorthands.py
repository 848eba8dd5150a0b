"""Overrides as people type them: put into Hydra's grammar, or refused with the line to type."""

import re
import shlex
from collections.abc import Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override

from calpha import seam
from calpha.errors import CalphaError
from calpha.files import with_home
from sims.config.schema import KEYS
from sims.designs.effects import Effects
from sims.designs.from_data import FromData
from sims.designs.handling import schema
from sims.designs.hazard import Hazard
from sims.designs.location_scale import LocationScale
from sims.designs.panel import Panel
from sims.designs.poisson import Poisson
from sims.designs.regression import Regression
from sims.study import EXHIBITS

# Keys that the user is free to name, which Hydra would take only behind a +.
_OPEN = re.compile(r"(dgp|study(\.parts\.\w+)?\.(grid|dgps|extra_tests|estimators))\..+")
_LIST = re.compile(
    r"levels|solve\.between|study\.(parts\.\w+\.)?(levels|tests|critical|show|paired|estimators|grid\.\w+)"
)
_WHOLE = re.compile(r"(.*\.)?(replications|resamples|seed|n_jobs)")
# Values that are text as typed, whatever Hydra's grammar would make of them.
_TEXT_OPTIONS = "|".join(option.argument for option in seam.options() if option.is_text)
_TEXT = re.compile(rf"study\.title|dgp\.(formula|data|{_TEXT_OPTIONS})")
# Of those, the ones in which a comma never means several runs.
_WITH_COMMAS = ("dgp.formula", "dgp.random", "dgp.controls", "study.title")
# Folders, which are text too, but may hold interpolations such as ${now:%H}.
_FOLDER = re.compile(r"out|cache|hydra\.(run\.dir|sweep\.dir|sweep\.subdir)")
_HOME = re.compile(r"(?:^|(?<=[,'\"]))~[\w.-]*")
_QUOTED = re.compile(r"'.*'|\".*\"")
_SWEEP_CALL = re.compile(r"(choice|range|glob|sort|shuffle|interval|tag|int|float|str|bool)\(.*\)")
_COMMA_OUTSIDE_BRACES = re.compile(r",(?![^{]*\})")
_NOT_ASCII_ITEM = re.compile(r"[^,\[\]()]*[^\x00-\x7f][^,\[\]()]*")
# The parameters of the stock designs, which need no prefix.
_AXES = {
    name
    for design in (Effects, FromData, Hazard, LocationScale, Panel, Poisson, Regression)
    for name in schema(design).axes
}


def for_hydra(overrides: Sequence[str], multirun: bool) -> list[str]:
    translated = []
    for text in overrides:
        parts = re.fullmatch(r"(\+*)([\w.]+)=(.*)", text, re.DOTALL)
        if not parts:
            translated.append(text)
            continue
        plus, key, value = parts.groups()
        if _full_key(key) != key:
            plus, key = "", _full_key(key)
        if key.endswith(".grid") and value.startswith("["):  # Hydra would not put a list in the place of a dict
            key += "s"
        if _FOLDER.fullmatch(key):  # here already, since Hydra makes some of these folders itself
            value = _HOME.sub(lambda home: with_home(home[0]).as_posix(), value)
        if _OPEN.fullmatch(key):
            plus = "++"
        if not multirun and _names_several(key, value):
            if key.startswith("dgp."):
                raise CalphaError(f"{key} takes one value; to vary it, type: study.grid.{key[4:]}=[{value}]")
            command = shlex.join(["calpha-sim", "--multirun", *overrides])
            raise CalphaError(f"{text} names several runs; type: {command}")
        translated.append(f"{plus}{key}={_value(key, value, multirun)}")
    return translated


def is_sweep(override: str) -> bool:
    return _parsed(override).is_sweep_override()


def stock_study(name: str) -> str:
    """The study that an alias such as "figure1" stands for. Any other name stays."""
    aliases = {exhibit.lower().replace(" ", ""): study for study, exhibit in EXHIBITS.items()}
    return aliases.get(name.lower().replace("_", ""), name)


def _parsed(override: str) -> Override:
    return OverridesParser.create().parse_overrides([override])[0]


def _full_key(key: str) -> str:
    if key in _AXES:
        return f"study.grid.{key}"
    if key == "solve":
        return "solve.vary"
    if key not in KEYS and (f"study.{key}" in KEYS or key.startswith("grid.")):
        return f"study.{key}"
    return key


def _is_bare(value: str) -> bool:
    """Whether it is neither null nor a list, a dict, a quotation or an interpolation."""
    return value not in ("", "null") and value[0] not in "[{'\"$"


def _names_several(key: str, value: str) -> bool:
    takes_commas = _TEXT.fullmatch(key) or _LIST.fullmatch(key) or key.startswith("hydra")
    return not takes_commas and _is_bare(value) and bool(_COMMA_OUTSIDE_BRACES.search(value))


def _value(key: str, value: str, multirun: bool) -> str:
    if value in ("", "null") or _QUOTED.fullmatch(value):
        return value
    if _TEXT.fullmatch(key) and (key in _WITH_COMMAS or not multirun or "," not in value):
        return _quoted(value, interpolating=False)
    # A backslash before a sign is an escape in Hydra's own grammar, which the user has then taken care of.
    if _FOLDER.fullmatch(key) and not _SWEEP_CALL.fullmatch(value) and not re.search(r"\\\W|['\"],", value):
        return ",".join(_quoted(folder, interpolating=True) for folder in _COMMA_OUTSIDE_BRACES.split(value))

    if key == "study":
        value = re.sub(r"[^,()]+", lambda name: stock_study(name[0]), value)
    elif _WHOLE.fullmatch(key):
        value = re.sub(r"\d+(\.\d*)?[eE]\+?\d\d?\b|\d+\.0*(?![\deE])", _whole, value)
    is_list = _LIST.fullmatch(key) and _is_bare(value)
    if not re.search(r"['\"{]", value):  # Hydra takes letters beyond ASCII only in quotes
        value = _NOT_ASCII_ITEM.sub(lambda item: _quoted(item[0].strip(), interpolating=False), value)
    return _as_list(key, value, multirun) if is_list else value


def _quoted(text: str, interpolating: bool) -> str:
    """In Hydra's quotes. A backslash is doubled only before a sign that it would otherwise escape."""
    signs = r"'|$" if interpolating else r"'|\$\{|$"

    def escaped(match: re.Match[str]) -> str:
        backslashes, sign = match.groups()
        escaped_sign = f"\\{sign}" if sign else ""
        return backslashes + backslashes + escaped_sign

    return "'" + re.sub(rf"(\\*)({signs})", escaped, text) + "'"


def _as_list(key: str, value: str, multirun: bool) -> str:
    """A list typed without its brackets. In a multirun each item makes a job, with a list of one."""
    is_axis = "grid." in key  # an axis takes a single value as it is
    if not multirun:
        return value if is_axis and "," not in value else f"[{value}]"
    if is_axis:
        return value
    parsed = _parsed(f"{key}={value}")
    if not parsed.is_sweep_override():
        return f"[{value}]"
    if not parsed.is_discrete_sweep():
        raise CalphaError(f"{key} is a list, so it cannot sweep {value}; name its values, as in {key}=choice(a,b)")
    return ",".join(item if item.startswith("[") else f"[{item}]" for item in parsed.sweep_string_iterator())


def _whole(number: re.Match[str]) -> str:
    return str(int(float(number[0]))) if float(number[0]).is_integer() else number[0]


def as_typed(override: str) -> str:
    """The inverse, for the record of a command."""
    key, equals, value = override.partition("=")
    key = key.removeprefix("++") if _OPEN.fullmatch(key.removeprefix("++")) else key
    if _TEXT.fullmatch(key) and re.fullmatch(r"'[^'\\]+'", value):
        value = value[1:-1]
    return key + equals + value
