"""Writing files so that a crash, a full disk or a second run never leaves one half written."""

import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

from calpha.errors import CalphaError


def writable_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError as error:
        raise CalphaError(f"cannot write to {folder}: {error.strerror}") from None
    return folder


def write_files(contents: Mapping[Path, bytes | str]) -> None:
    """Write all to temporary names, and only then move them into place."""
    temporary = {path: path.with_name(f"{path.name}.{secrets.token_hex(6)}.partial") for path in contents}
    try:
        for path, content in contents.items():
            temporary[path].write_bytes(content.encode() if isinstance(content, str) else content)
        for path in contents:
            temporary[path].replace(path)
            del temporary[path]
    except OSError as error:
        raise CalphaError(f"cannot write {path}: {error.strerror}; what was stored before is unchanged") from None
    finally:
        for left in temporary.values():
            with suppress(OSError):
                left.unlink()


def new_folder(parent: Path) -> Path:
    """A folder under ``parent`` that no other run has. Making it is what claims it."""
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    attempt = 1
    writable_folder(parent)
    while True:
        folder = parent / (stamp if attempt == 1 else f"{stamp}_{attempt}")
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        attempt += 1
