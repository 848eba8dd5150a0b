"""What a user's code reaches as it runs that no pickle of it holds: files, programs, settings and imports.

Python's audit hooks report the first two. Nothing reports the others, so while any thread is watched, ``os.environ``,
``sys.argv`` and ``__import__`` take notes. They work as ever, and other threads are not noted.
"""

import builtins
import hashlib
import inspect
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from calpha.concurrency import SharedSetting
from sims.engine.packages import is_the_users, origin, ships_with_a_library, top_level

T = TypeVar("T")

# The audit events by which code learns something from outside the process.
_EVENTS = {
    "open": "reads",
    "sqlite3.connect": "opens the database",
    **dict.fromkeys(["os.listdir", "os.scandir"], "lists the folder"),
    **dict.fromkeys(["subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn", "os.fork"], "runs a program"),
    "socket.connect": "connects to a server",
}
_WITH_A_PATH = ("open", "sqlite3.connect", "os.listdir", "os.scandir")
_READS_NOTHING_OLD = os.O_WRONLY | os.O_TRUNC | os.O_EXCL
_OF_THE_SYSTEM = ("/proc/", "/sys/")
# These read code: to import it, or to quote a line in a warning. What a module then holds is in its pickle.
_CODE_READERS = {"importlib._bootstrap", "zipimport", "warnings", "_py_warnings", "traceback"}

_watching = threading.local()


@dataclass
class Seen:
    """``outside`` says in words what was read, of which ``files`` has the paths.

    ``settings`` has a hash of each environment variable that the user's code read, and of sys.argv if that was read.
    ``imports`` has the packages that it imported.
    """

    outside: list[str] = field(default_factory=list)
    files: set[Path] = field(default_factory=set)
    settings: dict[str, str] = field(default_factory=dict)
    imports: set[str] = field(default_factory=set)


def watched(work: Callable[[], T], seen: Seen) -> T:
    """Do the work, and add to ``seen`` what it reached."""
    _add_audit_hook()
    outer = getattr(_watching, "seen", None)
    _watching.seen = seen
    try:
        with _TAKING_NOTES:
            return work()
    finally:
        _watching.seen = outer


def _callers() -> Iterator[str]:
    """The modules of the functions that have led here since ``watched``, from the nearest."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not watched.__code__:
        module = str(frame.f_globals.get("__name__", "__main__"))
        if module != __name__:
            yield module
        frame = frame.f_back


def _is_reading_code() -> bool:
    return not _CODE_READERS.isdisjoint(_callers())


def _notes_on_the_users_code() -> Seen | None:
    """Where to note a call that the user's code makes, itself or through Python's own library."""
    seen: Seen | None = getattr(_watching, "seen", None)
    if seen is None:
        return None
    caller = next((module for module in _callers() if top_level(module) not in sys.stdlib_module_names), None)
    return seen if caller and is_the_users(caller) and not _is_reading_code() else None


@cache  # a hook cannot be taken away, so there is only one, and none until a user's code runs
def _add_audit_hook() -> None:
    sys.addaudithook(_on_audit_event)


def _on_audit_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS:
        return
    seen: Seen | None = getattr(_watching, "seen", None)
    if seen is None or _is_reading_code():
        return
    words = _EVENTS[event]
    if event in _WITH_A_PATH:
        name = arguments[0] or "."
        only_writes = event == "open" and arguments[2] & _READS_NOTHING_OLD
        if only_writes or isinstance(name, int) or name == ":memory:":  # a number is a file that is already open
            return
        path = Path(os.fsdecode(name)).absolute()
        if str(path).startswith(_OF_THE_SYSTEM) or ships_with_a_library(path):
            return
        seen.files.add(path)
        words += f" {os.fsdecode(name)}"
    if words not in seen.outside:
        seen.outside.append(words)


def _note_setting(name: str, value: object) -> None:
    if seen := _notes_on_the_users_code():
        seen.settings.setdefault(name, hashlib.sha256(ascii(value).encode()).hexdigest())


class _NotedEnvironment(type(os.environ)):  # type: ignore[misc]
    """Every way to read a mapping ends in this method."""

    def __getitem__(self, name: str) -> Any:
        value = None
        try:
            value = super().__getitem__(name)
            return value
        finally:  # that it is not set may matter too
            _note_setting(f"the environment variable {name}", value)


class _NotedArguments(list[str]):
    def _note(self) -> None:
        _note_setting("sys.argv", self.copy())

    def __getitem__(self, index: Any) -> Any:
        self._note()
        return super().__getitem__(index)

    def __iter__(self) -> Iterator[str]:
        self._note()
        return super().__iter__()

    def __contains__(self, item: object) -> bool:
        self._note()
        return super().__contains__(item)

    def __len__(self) -> int:
        self._note()
        return super().__len__()


def _noted(plain_import: Callable[..., Any]) -> Callable[..., Any]:
    def noted_import(name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        package = top_level(str(globals.get("__package__")) if level else name)
        if (seen := _notes_on_the_users_code()) and package not in seen.imports and origin(package) != "pinned":
            seen.imports.add(package)
        return plain_import(name, globals, locals, fromlist, level)

    return noted_import


@contextmanager
def _taking_notes() -> Iterator[None]:
    environment, arguments, plain_import = os.environ, sys.argv, builtins.__import__
    plain_class = type(environment)
    if issubclass(_NotedEnvironment, plain_class) and plain_class.__module__ == os.__name__:  # no stand-in of a test's
        environment.__class__ = _NotedEnvironment
    sys.argv, builtins.__import__ = _NotedArguments(arguments), _noted(plain_import)
    try:
        yield
    finally:
        sys.argv, builtins.__import__ = arguments, plain_import
        if type(environment) is not plain_class:
            environment.__class__ = plain_class


_TAKING_NOTES = SharedSetting(_taking_notes)
