"""Writing files so that a crash, a full disk or a second run never leaves one half written."""

import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile

from calpha.errors import CalphaError, in_words, system_errors

EARLIER = "earlier"  # the folder for whatever a run would otherwise destroy


def writable_folder(folder: Path) -> Path:
    with system_errors(f"cannot write to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    return folder


@contextmanager
def staged(contents: Mapping[Path, bytes], tag: str) -> Iterator[Callable[[], None]]:
    """Write all to temporary names, which hold the ``tag``. Gives a function that moves them into place, in order."""
    temporary = {path: path.with_name(f"{path.name}.{tag}.partial") for path in contents}

    def move_into_place() -> None:
        for path in contents:
            with system_errors(f"cannot replace {path}"):
                temporary[path].replace(path)
            del temporary[path]

    try:
        for path, content in contents.items():
            try:
                temporary[path].write_bytes(content)
            except OSError as error:
                message = f"cannot write {path}: {in_words(error)}; what was stored before is unchanged"
                raise CalphaError(message) from None
        yield move_into_place
    finally:
        for left in temporary.values():
            with suppress(OSError):
                left.unlink()


def write_file(path: Path, content: bytes) -> None:
    """Whole or not at all, though another run writes it at the same time."""
    with staged({path: content}, secrets.token_hex(6)) as move_into_place:
        move_into_place()


def new_folder(parent: Path) -> Path:
    """A folder under ``parent`` that no other run has. Making it is what claims it."""
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    attempt = 1
    writable_folder(parent)
    while True:
        folder = parent / (stamp if attempt == 1 else f"{stamp}_{attempt}")
        with system_errors(f"cannot write to {parent}"), suppress(FileExistsError):
            folder.mkdir()
            return folder
        attempt += 1


def keep(root: Path, names: Iterable[str]) -> Path:
    """Copy these files of ``root`` to a new folder under earlier/, which is returned."""
    folder = new_folder(root / EARLIER)
    for name in names:
        source = root / name
        try:
            (folder / name).parent.mkdir(exist_ok=True)
            shutil.copy2(source, folder / name, follow_symlinks=source.exists())  # a broken link is kept as a link
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise CalphaError(f"cannot keep a copy of {source}: {in_words(error)}; nothing was replaced") from None
    return folder


@contextmanager
def kept_if_replaced(path: Path) -> Iterator[None]:
    """For a file that another library is about to write."""
    if not path.is_file():
        yield
        return
    kept = keep(path.parent, [path.name])
    try:
        yield
    finally:
        if path.is_file() and path.read_bytes() == (kept / path.name).read_bytes():
            shutil.rmtree(kept)
            with suppress(OSError):
                kept.parent.rmdir()  # if it holds nothing else
        else:
            print(f"{path} was replaced; the one before is kept in {kept}", file=sys.stderr)
