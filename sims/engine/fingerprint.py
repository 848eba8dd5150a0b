"""What a block's numbers depend on besides its seed: this project's code, and the pickle that a worker would get."""

import hashlib
import sys
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar

import numpy as np
import scipy

import calpha
import sims
from calpha.errors import one_line
from sims.engine import bytecode
from sims.engine.packages import digest_as_loaded, digest_on_disk, file_digest, origin, top_level, with_their_imports
from sims.engine.packing import Pickler

# Python's notes on a class, which vary between processes or with the lines above it. A dataclass's own docstring
# holds the memory addresses of its defaults.
_CLASS_NOTES = ("__doc__", "__firstlineno__", "__slotnames__")


@cache
def own_code() -> str:
    """This project's numerical code, as this process first saw it, and the versions of NumPy and SciPy."""
    library, harness = Path(calpha.__file__).parent, Path(sims.__file__).parent
    files = [path for root in (library, harness / "designs", harness / "engine") for path in sorted(root.rglob("*.py"))]
    return f"calpha {file_digest(files)[:16]}, numpy {np.__version__}, scipy {scipy.__version__}"


@dataclass(frozen=True)
class Fingerprint:
    """What identifies a design and its tests.

    Attributes
    ----------
    digest
        Equal digests mean equal numbers, unless there is a ``doubt``.
    packages
        The name and digest of each package that a worker imports for itself, and must have the same copy of.
    imported
        The user's own modules that the code imports as it runs, which are sent along.
    doubt
        Why sameness cannot be shown. Blocks with a doubt are never cached.
    sendable
        False if a worker's copy would give other numbers, as the doubt then says.
    """

    digest: str = ""
    packages: tuple[tuple[str, str], ...] = ()
    imported: tuple[str, ...] = ()
    doubt: str | None = None
    sendable: bool = True


def fingerprint(subject: object) -> Fingerprint:
    try:
        of_subject = _Hasher().fingerprint(subject)
    except Exception as error:  # pickling runs the user's code, which may raise anything
        doubt = (
            f"some of it cannot be pickled ({one_line(error)}). Any workers import your modules from their files, "
            "and miss changes made to them in memory"
        )
        of_subject = Fingerprint(doubt=doubt)
    if of_subject.doubt is None:
        return of_subject
    # The code may then import any module of the user's, and a live worker may hold an older copy.
    users_packages = {top_level(name) for name in list(sys.modules) if origin(top_level(name)) == "own"}
    not_sent = sorted(users_packages - {"__main__", "__mp_main__", *map(top_level, of_subject.imported)})
    checked = [(name, digest_on_disk(name)) for name in not_sent]
    return replace(of_subject, packages=(*of_subject.packages, *checked))


def _is_the_users(function: FunctionType) -> bool:
    """By where it was written, since a library's decorator takes on the ``__module__`` of what it wraps."""
    home = function.__globals__.get("__name__", "__main__")
    return home not in sys.modules or origin(home) == "own"


class _Digest:
    """A file that keeps only the hash of what is written to it."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()

    def write(self, content: bytes) -> None:
        self.hash.update(content)


class _Hasher(Pickler):
    """Hashes the pickle that a worker would get, less what differs between two processes that run the same code.

    The result is never unpickled, so it has only to differ whenever the numbers might.
    """

    def __init__(self) -> None:
        self._digest = _Digest()
        super().__init__(self._digest)
        self._texts: dict[str, str] = {}
        self._unread: list[FunctionType] = []
        self._imported: set[str] = set()
        self._doubts: list[str] = []

    def fingerprint(self, subject: object) -> Fingerprint:
        self.add(subject)
        while self._unread:  # reading one function may bring in modules, and so more functions
            self._read(self._unread.pop())
        packages = tuple((name, digest_on_disk(name)) for name in with_their_imports(self.by_name))
        self.add(packages)
        for name, digest in packages:
            if digest_as_loaded(name) not in (None, digest):
                self._doubts.append(f"the files of {name} have changed since it was imported. Restart Python")
        return Fingerprint(
            digest=self._digest.hash.hexdigest(),
            packages=packages,
            imported=tuple(sorted(self._imported)),
            doubt=self._doubts[0] if self._doubts else None,
        )

    def persistent_id(self, value: object) -> object:
        """Pickle writes a back-reference for an object that it has met, but which equal constants are one object is
        an accident. So equal texts always are, and tuples never."""
        if type(value) in (str, bytes):
            text = repr(value)
            return self._texts.setdefault(text, text)
        if type(value) is tuple:
            return ["tuple", *value]
        if type(value) in (set, frozenset):
            assert isinstance(value, set | frozenset)
            return [type(value).__name__, *sorted(value, key=repr)]
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType) and value.co_filename:
            # A notebook's cell has another file name in each kernel, and an edit above a function moves its lines.
            return list, ([value.replace(co_filename="", co_firstlineno=1, co_linetable=b"")],)
        if isinstance(value, TypeVar):
            return str, (value.__name__,)  # it has a random id too
        reduced = super().reducer_override(value)
        if reduced is NotImplemented:
            return reduced
        if isinstance(value, FunctionType) and _is_the_users(value):
            self._unread.append(value)
        if isinstance(value, type) and len(reduced) > 2:
            rebuild, arguments, (attributes, slots), *rest = reduced
            attributes = {name: item for name, item in attributes.items() if name not in _CLASS_NOTES}
            return (rebuild, arguments, (attributes, slots), *rest)
        return reduced

    def _read(self, function: FunctionType) -> None:
        """Add what a function of the user's reaches beyond its pickle, or else a doubt."""
        if name := bytecode.outside_name(function):
            self._doubts.append(
                f"{function.__qualname__} uses `{name}`, and what that finds may have changed. "
                "Do that outside the design, and keep the values in a variable or a field"
            )
        self.add(bytecode.globals_of_class_bodies(function))
        for statement in bytecode.imports(function):
            package = top_level(function.__globals__["__package__"] if statement.level else statement.name)
            if origin(package) != "own":
                self.by_name.add(package)
                continue
            with suppress(ImportError):  # the pilot may not have reached the statement
                __import__(statement.name, function.__globals__, None, statement.fromlist, statement.level)
            names = sorted(name for name in list(sys.modules) if top_level(name) == package)
            self._imported.update(names)
            self.add([sys.modules[name] for name in names])
