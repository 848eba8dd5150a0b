"""What a block's numbers depend on besides its seed: this project's code, and the pickle that a worker would get."""

import hashlib
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar

import numpy as np
import scipy

import calpha
import sims
from calpha.errors import one_line
from sims.engine.packages import digest_as_loaded, digest_on_disk, file_digest, origin, top_level, with_their_imports
from sims.engine.packing import Pickler
from sims.engine.watch import Seen

# Python's notes on a class, which vary between processes or with the lines above it. A dataclass's own docstring
# holds the memory addresses of its defaults.
_CLASS_NOTES = ("__doc__", "__firstlineno__", "__slotnames__")


@cache
def own_code() -> str:
    """This project's numerical code, as this process first saw it, and the versions of NumPy and SciPy."""
    library, harness = Path(calpha.__file__).parent, Path(sims.__file__).parent
    roots = [library, *(harness / name for name in ("samples", "designs", "engine"))]
    files = [path for root in roots for path in sorted(root.rglob("*.py"))]
    return f"calpha {file_digest(files)[:16]}, numpy {np.__version__}, scipy {scipy.__version__}"


@dataclass(frozen=True)
class Fingerprint:
    """What identifies a design and its tests.

    Attributes
    ----------
    digest, functions
        Of the design, and of each of the user's tests and estimators, by column. Equal digests mean equal numbers,
        unless there is a ``doubt``.
    packages
        The name and digest of each package that a worker imports for itself, and must have the same copy of.
    imported
        The user's own modules that the code imports as it runs, which are sent along.
    settings, files
        What the code was seen to read: the name and hash of each setting, and the paths.
    doubt
        Why sameness cannot be shown. Blocks with a doubt are never cached.
    """

    digest: str = ""
    functions: Mapping[str, str] = field(default_factory=dict)
    packages: tuple[tuple[str, str], ...] = ()
    imported: tuple[str, ...] = ()
    settings: tuple[tuple[str, str], ...] = ()
    files: tuple[Path, ...] = ()
    doubt: str | None = None

    def with_doubt(self, doubt: str | None) -> "Fingerprint":
        """The first doubt stands."""
        return replace(self, doubt=self.doubt or doubt)

    def with_function(self, column: str, its_own: "Fingerprint") -> "Fingerprint":
        functions = {**self.functions, column: its_own.digest}
        packages = tuple(dict.fromkeys([*self.packages, *its_own.packages]))
        return replace(self, functions=functions, packages=packages).with_doubt(its_own.doubt)

    def with_seen(self, seen: Seen) -> "Fingerprint":
        known = replace(self, settings=tuple(sorted(seen.settings.items())), files=tuple(sorted(seen.files)))
        return known.with_doubt(known.not_covered(seen))

    def not_covered(self, seen: Seen) -> str | None:
        """The doubt that something which was seen raises, if the fingerprint does not cover it."""
        covered = {*dict(self.packages), *map(top_level, self.imported)}
        reached = [
            *seen.outside,
            *(f"reads {setting[0]}" for setting in seen.settings.items() if setting not in self.settings),
            *(f"imports {package}" for package in sorted(seen.imports - covered)),
        ]
        if not reached:
            return None
        return (
            f"it {reached[0]}, and what it finds there may change. "
            "Do that outside the design and its tests, and keep the values in a variable or a field"
        )


def fingerprint(subject: object, imports: Collection[str] = ()) -> Fingerprint:
    """``imports`` are the packages that its code imports as it runs."""
    try:
        of_subject = _Hasher().fingerprint(subject, imports)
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

    def fingerprint(self, subject: object, imports: Collection[str]) -> Fingerprint:
        self.add(subject)
        own = {package for package in imports if origin(package) == "own"}
        self.by_name |= set(imports) - own
        imported = sorted(name for name in list(sys.modules) if top_level(name) in own)
        self.add([sys.modules[name] for name in imported])
        packages = tuple((name, digest_on_disk(name)) for name in with_their_imports(self.by_name))
        self.add(packages)
        changed = [name for name, digest in packages if digest_as_loaded(name) not in (None, digest)]
        return Fingerprint(
            digest=self._digest.hash.hexdigest(),
            packages=packages,
            imported=tuple(imported),
            doubt=f"the files of {changed[0]} have changed since it was imported. Restart Python" if changed else None,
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
        if isinstance(value, type) and len(reduced) > 2:
            rebuild, arguments, (attributes, slots), *rest = reduced
            attributes = {name: item for name, item in attributes.items() if name not in _CLASS_NOTES}
            return (rebuild, arguments, (attributes, slots), *rest)
        return reduced
