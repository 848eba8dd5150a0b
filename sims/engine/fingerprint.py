"""What a block's numbers depend on besides its design and seed: the code, and the versions it runs on."""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

import calpha
import sims
from sims.engine.live_code import is_foreign, is_installed, walk


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()


@cache
def own_code() -> str:
    """This project's numerical code, as this process first saw it, and the versions of NumPy and SciPy."""
    library, harness = Path(calpha.__file__).parent, Path(sims.__file__).parent
    files = [path for root in (library, harness / "designs", harness / "engine") for path in sorted(root.rglob("*.py"))]
    return f"calpha {_digest(files)[:16]}, numpy {np.__version__}, scipy {scipy.__version__}"


class UserCode(NamedTuple):
    """``installed`` packages come with their digests, for workers to check. ``loose`` modules are sent to them."""

    digest: str = ""
    installed: tuple[tuple[str, str], ...] = ()
    loose: tuple[str, ...] = ()


def _files(package: str) -> list[Path]:
    module = sys.modules[package]
    folders, file = getattr(module, "__path__", ()), getattr(module, "__file__", None)
    found = [path for folder in folders for path in sorted(Path(folder).rglob("*.py"))]
    return found or ([Path(file)] if file and Path(file).is_file() else [])


def package_code(package: str) -> str:
    files = _files(package)
    return _package_code(tuple((path, path.stat().st_mtime_ns, path.stat().st_size) for path in files))


@cache
def _package_code(stamped: tuple[tuple[Path, int, int], ...]) -> str:
    return _digest(path for path, _, _ in stamped)


def user_code(roots: Iterable[object]) -> UserCode:
    """The users' classes and functions as they stand in memory, and the files that those come from or import.

    Memory is all there is of a notebook's cell. The files catch what a walk of the objects cannot reach.
    """
    modules: set[str] = set()
    live = repr(list(walk(list(roots), modules, {})))
    todo, loose, installed = sorted(modules), {}, {}
    while todo:
        name = todo.pop()
        package, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None)
        if name.startswith("__") or not is_foreign(name) or name in loose or package in installed or not file:
            continue
        files = _files(package) if is_installed(name) else [Path(file)] * Path(file).is_file()
        if is_installed(name):
            installed[package] = package_code(package)
        else:
            loose[name] = _digest(files)
        for path in files if len(files) < 100 else ():  # a large library's own imports are not the user's helpers
            todo += _imports(path, sys.modules[name].__package__ or "")
    digest = hashlib.sha256(repr((live, sorted(loose.items()))).encode()).hexdigest()
    return UserCode(digest, tuple(sorted(installed.items())), tuple(sorted(loose)))


def _imports(path: Path, package: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                above = package.rsplit(".", node.level - 1)[0] if node.level else ""
                yield (source := ".".join(filter(None, [above, node.module])))
                yield from (f"{source}.{alias.name}" for alias in node.names)
