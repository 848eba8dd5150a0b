"""How a stored study introduces itself: its title, what was changed in it, and the command that rebuilds it."""

import re
import shlex

from sims.reports.catalogue import SETS, STUDIES
from sims.storage.store import Stored
from sims.study import EXHIBITS


def _arguments(stored: Stored) -> list[str] | None:
    command = str(stored.manifest["command"])
    return shlex.split(command)[1:] if command.startswith("calpha-sim") else None


def changes(stored: Stored) -> dict[str, str]:
    """The settings that differ from the study's default. An early manifest tells them only through its command."""
    if "changed" in stored.manifest:
        return dict(stored.manifest["changed"])
    settings = [
        text.partition("=") for text in _arguments(stored) or () if "=" in text and not text.startswith("study=")
    ]
    shown_only = ("title", "figure", "show", "x", "report")
    return {name: value.strip("[]") for key, _, value in settings if (name := key.rpartition(".")[2]) not in shown_only}


def is_stock(stored: Stored) -> bool:
    """Whether this is one of the committed studies, with nothing changed."""
    return stored.name in STUDIES and not changes(stored)


def title(stored: Stored) -> str:
    """Only the paper's own settings earn its number."""
    about = stored.manifest.get("about")
    text = stored.config["title"] or (f"{about[0]['title']}: {about[0]['formula']}" if about else stored.name)
    number, _, rest = text.partition(": ")
    typed = any(argument.startswith("study.title=") for argument in _arguments(stored) or ())
    earned = EXHIBITS.get(stored.name) == number and is_stock(stored)
    return str(rest if number in EXHIBITS.values() and not (earned or typed) else text)


def change_notice(stored: Stored) -> str:
    said = []
    for key, value in changes(stored).items():
        values = value.split(", ")
        said.append(
            f"{key} = {value if len(values) <= 6 else f'{len(values)} values from {values[0]} to {values[-1]}'}"
        )
    return f"Changed from the study's default: {'; '.join(said)}" * bool(said)


def caption(stored: Stored, *sentences: str) -> str:
    return " ".join(text.rstrip(".") + "." for text in (title(stored), *sentences, change_notice(stored)) if text)


def command(stored: Stored) -> str:
    """What rebuilds this study alone, though it was run as one of a set."""
    arguments = _arguments(stored)
    chosen = next((text[6:] for text in arguments or () if text.startswith("study=")), "paper")
    if arguments is None or chosen not in SETS or stored.name not in STUDIES:
        return str(stored.manifest["command"])
    known = {*stored.axes, *(key for settings in stored.manifest["designs"].values() for key in settings)}
    own = []
    for text in (re.sub(rf"^(\+*study)\.parts\.{stored.name}\.", r"\1.", text) for text in arguments):
        parameter = re.match(r"(?:study\.grid|dgp)\.(\w+)=", text)
        if not re.match(r"\+*study(=|\.parts\.)", text) and (parameter is None or parameter[1] in known):
            own.append(text)
    return shlex.join(["calpha-sim", f"study={stored.name}", *own])
