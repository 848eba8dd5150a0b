"""Where a module's code lies: in the user's own files, or in a package that each worker has a copy of."""

import ast
import hashlib
import site
import sys
from collections.abc import Iterable
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

# `own_code` covers these.
_PINNED = ("calpha", "sims", "numpy", "scipy")
# From this many source files on, a package is a library: its sources hold its version, and it imports no user's code.
_LIBRARY_FILES = 100
_COMPILED = tuple(EXTENSION_SUFFIXES)
_STANDARD_LIBRARY = Path(ast.__file__).parent

# For each package, its spec and its digest when this process first found it loaded. A reload makes a new spec.
_first_seen: dict[str, tuple[object, str]] = {}


def origin(module: str) -> Literal["pinned", "installed", "own"]:
    """Whether a module is pinned (Python's, or one that every cache key names), installed, or the user's own.

    Only the user's own are sent to workers. Compiled code cannot be, so it counts as installed wherever it lies.
    """
    package = top_level(module)
    if package in _PINNED:
        return "pinned"
    if package == "__main__":
        return "own"
    places = _places(package)
    if any(_in_site_packages(place) for place in places):
        return "installed"
    if package in sys.stdlib_module_names and all(place.is_relative_to(_STANDARD_LIBRARY) for place in places):
        return "pinned"
    if not places and package not in sys.modules:
        return "installed"  # not yet, but its digest will change once it is
    if str(getattr(sys.modules.get(module), "__file__", "")).endswith(_COMPILED):
        return "installed"
    return "own"


def is_the_users(module: str) -> bool:
    """Of the module in which some running code was written. One that was sent to a worker is not loaded there."""
    return module not in sys.modules or origin(module) == "own"


def is_ours(thing: object) -> bool:
    """Whether a class or function is calpha's own."""
    return top_level(getattr(thing, "__module__", None) or "") in ("calpha", "sims")


def ships_with_a_library(path: Path) -> bool:
    return path.is_relative_to(_STANDARD_LIBRARY) or _in_site_packages(path)


def top_level(module: str) -> str:
    return module.partition(".")[0]


def file_digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()


def digest_on_disk(package: str) -> str:
    stamps = [(path, path.stat()) for path in _files(package)]
    return _stamped_digest(tuple((path, stamp.st_mtime_ns, stamp.st_ctime_ns) for path, stamp in stamps))


def digest_as_loaded(package: str) -> str | None:
    """The digest of the code that this process runs, which its files may since have left; None if it is not loaded."""
    if package not in sys.modules:
        return None
    spec = getattr(sys.modules[package], "__spec__", None)
    if package not in _first_seen or _first_seen[package][0] is not spec:
        _first_seen[package] = (spec, digest_on_disk(package))
    return _first_seen[package][1]


def with_their_imports(packages: Iterable[str]) -> list[str]:
    """These packages and, but for large libraries, all that their source files import."""
    reached: set[str] = set()
    waiting = list(packages)
    while waiting:
        package = waiting.pop()
        if package in reached or package == "__main__" or origin(package) == "pinned":
            continue
        reached.add(package)
        sources = [path for path in _files(package) if path.suffix == ".py"]
        if len(sources) < _LIBRARY_FILES:
            for path in sources:
                waiting += _imported_by(path.read_bytes())
    return sorted(reached)


def _places(package: str) -> list[Path]:
    """A package's folders, or a single module's file. Nothing is imported to find them."""
    if package in sys.modules:
        attributes = getattr(sys.modules[package], "__dict__", {})
        folders, file = attributes.get("__path__"), attributes.get("__file__")
    elif package.isidentifier() and (spec := find_spec(package)):
        folders = spec.submodule_search_locations
        file = spec.origin if spec.has_location else None
    else:
        return []
    if folders:
        return [Path(folder) for folder in folders]
    return [Path(file)] if file else []


def _files(package: str) -> list[Path]:
    files: list[Path] = []
    for place in _places(package):
        files += sorted(place.rglob("*")) if place.is_dir() else [place]
    sources = [path for path in files if path.suffix == ".py" and path.is_file()]
    if len(sources) >= _LIBRARY_FILES:
        return sources
    return sources + [path for path in files if path.name.endswith(_COMPILED) and path.is_file()]


@cache
def _stamped_digest(stamped: tuple[tuple[Path, int, int], ...]) -> str:
    return file_digest(path for path, _, _ in stamped)


@cache  # since every curve asks, and so does every step of a search
def _imported_by(source: bytes) -> tuple[str, ...]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # then Python cannot import it either
        return ()
    modules = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and node.level == 0:
            modules.append(node.module)
    return tuple(map(top_level, modules))


@cache
def _in_site_packages(place: Path) -> bool:
    if {"site-packages", "dist-packages"} & set(place.parts):
        return True
    return place.is_relative_to(site.getusersitepackages())
