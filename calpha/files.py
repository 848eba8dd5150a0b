"""Paths as users type them, and writing a file without harm to the one before it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def with_home(path: str | os.PathLike[str]) -> Path:
    """The path with a leading ~ written out. A shell leaves that undone in quotes, and often after an equals sign."""
    try:
        return Path(path).expanduser()
    except RuntimeError:  # as for ~backup.csv, where no user has that name
        return Path(path)


def is_same_file(one: Path, other: Path) -> bool:
    """Whether both exist and are one file, under whatever names and links."""
    try:
        return one.samefile(other)
    except OSError:
        return False


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file of the same name, to be written inside. It takes the path's place only if that succeeds."""
    target = Path(os.path.realpath(path))  # a link stays a link
    with TemporaryDirectory(dir=target.parent) as folder:
        written = Path(folder, path.name)
        yield written
        if target.is_file():
            shutil.copymode(target, written)
        written.replace(target)
