"""What a user's function reaches that its pickle does not hold: imports in its body, files and the environment."""

import dis
import re
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import NamedTuple

# Names by which code reads a file or the environment, or looks something up only as it runs.
# A false alarm costs no more than computing again.
_OUTSIDE = re.compile(
    r"open|read|readlines?|read_\w+|scan_\w+|load|loadtxt|loadmat|genfromtxt|fromfile|memmap"
    r"|environ|getenv|globals|eval|exec|__import__|import_module|modules"
)
_WRITING_MODES = {"w", "a", "wb", "ab", "wt", "at"}
_LOOKUPS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")


class Import(NamedTuple):
    """An import statement, as the arguments of ``__import__``."""

    name: str
    fromlist: tuple[str, ...] | None
    level: int


def imports(function: FunctionType) -> Iterator[Import]:
    for code in _codes(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        # Python loads the level and the list of names just before it imports.
        for level, fromlist, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield Import(step.argval, fromlist.argval, level.argval)


def outside_name(function: FunctionType) -> str | None:
    """The first name by which it may read something that no pickle holds."""
    for code in _codes(function.__code__):
        writes = any(isinstance(constant, str) and constant in _WRITING_MODES for constant in code.co_consts)
        for step in dis.get_instructions(code):
            if step.opname not in _LOOKUPS or not _OUTSIDE.fullmatch(step.argval):
                continue
            if not (step.argval == "open" and writes):
                return str(step.argval)
    return None


def globals_of_class_bodies(function: FunctionType) -> dict[str, object]:
    """The globals that the bodies of classes inside it read. cloudpickle does not look for those."""
    steps = [step for code in _codes(function.__code__) for step in dis.get_instructions(code)]
    names = [step.argval for step in steps if step.opname == "LOAD_NAME"]
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _codes(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions and classes inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
