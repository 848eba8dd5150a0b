"""How a test was called, kept so that a result can spell out the same call with other options."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

from calpha.display.blocks import WIDTH


class Invocation(Protocol):
    def changed(self, changes: Mapping[str, Any], function: str | None) -> list[str]:
        """The lines of the call with these options, less those that are None, and perhaps of another function."""


class Placeholder(str):
    """The name of something that only the user can fill in."""


@dataclass(frozen=True)
class Call:
    """A call from Python, with each argument already spelt. Data go by the name of their parameter."""

    function: str
    positional: Sequence[str]
    keywords: Mapping[str, str]

    @staticmethod
    def of(function: str, positional: Mapping[str, Any], keywords: Mapping[str, Any]) -> "Call":
        names = list(positional)
        if "formula" in positional and not isinstance(positional["formula"], str):
            has_arrays = positional.get("data") is not None
            names = ["y", "X"] if has_arrays else ["fit"]
        elif len(names) == 1 and hasattr(positional[names[0]], "params"):
            names = ["fit"]
        spelt = [_spelt(name, value) for name, value in zip(names, positional.values(), strict=False)]
        return Call(function, spelt, {name: _spelt(name, value) for name, value in keywords.items()})

    def changed(self, changes: Mapping[str, Any], function: str | None) -> list[str]:
        kept = {name: text for name, text in self.keywords.items() if name not in changes}
        added = {name: _spelt(name, value) for name, value in changes.items() if value is not None}
        positional = [added.pop("formula", self.positional[0]), *self.positional[1:]]
        arguments = [*positional, *(f"{name}={text}" for name, text in {**kept, **added}.items())]
        lines = [f"calpha.{function or self.function}({arguments[0]}"]
        for argument in arguments[1:]:
            if len(f"  {lines[-1]}, {argument},") <= WIDTH:
                lines[-1] += f", {argument}"
            else:
                lines[-1] += ","
                lines.append(f"    {argument}")
        lines[-1] += ")"
        return lines


def _spelt(name: str, value: Any) -> str:
    """A literal where the value has a short one, and else the name."""
    if isinstance(value, Placeholder):
        return value
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if value is None or isinstance(value, Real):
        return str(value)
    if name in ("random", "controls", "tested") and isinstance(value, list | tuple):
        return f"[{', '.join(_spelt(name, item) for item in value)}]"
    return name
