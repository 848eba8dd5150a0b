"""How a stored study introduces itself: its title, what was changed in it, and the command that rebuilds it."""

import re
import shlex

from sims.reports.catalogue import SETS, STUDIES
from sims.storage.store import Stored
from sims.study import EXHIBITS

MOST_LISTED = 6  # values of a changed setting
SHOWN_ONLY = ("title", "figure", "show", "x", "report")  # settings that change no number


def _arguments(stored: Stored) -> list[str] | None:
    command = str(stored.manifest["command"])
    return shlex.split(command)[1:] if command.startswith("calpha-sim") else None


def changes(stored: Stored) -> dict[str, str]:
    """The settings that differ from the study's default. An early manifest tells them only through its command."""
    if "changed" in stored.manifest:
        return dict(stored.manifest["changed"])
    changed = {}
    for argument in _arguments(stored) or ():
        key, equals, value = argument.partition("=")
        name = key.rpartition(".")[2]
        if equals and key != "study" and name not in SHOWN_ONLY:
            changed[name] = value.strip("[]")
    return changed


def is_stock(stored: Stored) -> bool:
    """Whether this is one of the committed studies, with nothing changed."""
    return stored.name in STUDIES and not changes(stored)


def title(stored: Stored) -> str:
    """Only the paper's own settings earn its number."""
    text = stored.config["title"]
    if not text:
        text = f"{stored.about[0]['title']}: {stored.about[0]['formula']}" if stored.about else stored.name
    number, _, rest = text.partition(": ")
    is_typed = any(argument.startswith("study.title=") for argument in _arguments(stored) or ())
    is_earned = EXHIBITS.get(stored.name) == number and is_stock(stored)
    if number in EXHIBITS.values() and not (is_earned or is_typed):
        return str(rest)
    return str(text)


def change_notice(stored: Stored) -> str:
    """Empty if nothing was changed."""
    listed = []
    for key, value in changes(stored).items():
        values = value.split(", ")
        if len(values) > MOST_LISTED:
            value = f"{len(values)} values from {values[0]} to {values[-1]}"
        listed.append(f"{key} = {value}")
    return f"Changed from the study's default: {'; '.join(listed)}" if listed else ""


def caption(stored: Stored, *sentences: str) -> str:
    return " ".join(text.rstrip(".") + "." for text in (title(stored), *sentences, change_notice(stored)) if text)


def command(stored: Stored) -> str:
    """What rebuilds this study alone, though it was run as one of a set."""
    arguments = _arguments(stored)
    studies = [argument.removeprefix("study=") for argument in arguments or () if argument.startswith("study=")]
    was_in_a_set = (studies[0] if studies else "paper") in SETS
    if arguments is None or not was_in_a_set or stored.name not in STUDIES:
        return str(stored.manifest["command"])
    parameters = {*stored.axes, *(key for settings in stored.manifest["designs"].values() for key in settings)}
    kept = []
    for typed in arguments:
        argument = re.sub(rf"^(\+*study)\.parts\.{stored.name}\.", r"\1.", typed)
        is_for_the_set = re.match(r"\+*study(=|\.parts\.)", argument)
        parameter = re.match(r"(?:study\.grid|dgp)\.(\w+)=", argument)
        if not is_for_the_set and (parameter is None or parameter[1] in parameters):
            kept.append(argument)
    return shlex.join(["calpha-sim", f"study={stored.name}", *kept])
