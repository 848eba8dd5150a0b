"""An output folder, which may also hold its owner's own files.

Its record has the hash of each file that we wrote. Any other file that stands in the way is first copied to earlier/.
Files go by their names from the folder's top, such as "results/poisson.csv".
"""

import hashlib
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from calpha.errors import CalphaError, listing, system_errors
from calpha.files import is_same_file
from sims.storage.files import keep, staged, writable_folder

RECORD, LOCK = ".calpha-files", ".calpha-lock"
MOST_NAMED = 12  # files in a remark
_RECORD_HEADING = "# What calpha-sim wrote here: SHA-256, study and name. It replaces no other file without a copy.\n"
_RECORD_LINE = re.compile(r"^([0-9a-f]{64})\t(.*)\t((?:results|figures)/[^/\\\n]+)$", re.MULTILINE)


class File(NamedTuple):
    """``study`` is empty for a file that serves them all."""

    content: bytes
    study: str = ""


class _Entry(NamedTuple):
    digest: str
    study: str

    @staticmethod
    def of(file: File) -> "_Entry":
        return _Entry(hashlib.sha256(file.content).hexdigest(), file.study)


class Folder:
    """Made by ``locked``, so that no other run changes it meanwhile."""

    def __init__(self, root: Path) -> None:
        self.root = root
        text = (self.read(RECORD) or b"").decode(errors="replace").replace("\r\n", "\n")
        self._record = {name: _Entry(digest, study) for digest, study, name in _RECORD_LINE.findall(text)}

    def exists(self, name: str) -> bool:
        return os.path.lexists(self.root / name)

    def read(self, name: str) -> bytes | None:
        """None if there is no such file, or it cannot be read."""
        path = self.root / name
        try:
            return path.read_bytes() if path.is_file() else None
        except OSError:
            return None

    def unedited(self, name: str, study: str) -> bytes | None:
        """The file's content, if that is what we wrote there for this study."""
        content = self.read(name)
        if content is not None and self._record.get(name) == _Entry.of(File(content, study)):
            return content
        return None

    def files_of(self, study: str) -> list[str]:
        return [name for name, entry in self._record.items() if entry.study == study]

    def commit(
        self, files: Mapping[str, File], outdated: Mapping[str, Collection[str]], inputs: Collection[Path]
    ) -> list[str]:
        """Write the files, and return remarks on what was kept.

        ``outdated`` has, by study, files of earlier results. Each is kept too, and then replaced or removed. None of
        the ``inputs`` is ever changed.
        """
        refuse_inputs([self.root / name for name in files], inputs)
        for name in files:
            if (self.root / name).is_dir():
                raise CalphaError(f"cannot write {self.root / name}, since a folder has that name; move it away")
        outdated = {study: [name for name in names if self._can_go(name, inputs)] for study, names in outdated.items()}
        all_outdated = [name for names in outdated.values() for name in names]
        not_ours = [name for name, file in files.items() if name not in all_outdated and self._would_lose(name, file)]

        record = {name: entry for name, entry in self._record.items() if name not in all_outdated}
        record |= {name: _Entry.of(file) for name, file in files.items()}
        # A manifest goes first and comes last, so that a kill never leaves one beside another run's table.
        contents = {self.root / name: files[name].content for name in sorted(files, key=_is_manifest)}
        removed = [name for name in all_outdated if name not in files or _is_manifest(name)]
        for parent in {path.parent for path in contents}:
            writable_folder(parent)
        # Under the lock one tag will do, and the next run then clears what a killed one left.
        with staged({**contents, self.root / RECORD: _as_text(record)}, tag="calpha") as move_into_place:
            kept = keep(self.root, [*all_outdated, *not_ours]) if all_outdated or not_ours else None
            for name in sorted(removed, key=_is_manifest, reverse=True):
                with system_errors(f"cannot remove {self.root / name}"):
                    (self.root / name).unlink(missing_ok=True)
            move_into_place()
        self._record = record
        return [f"{remark}; they are kept in {kept}" for remark in self._remarks(files, outdated, not_ours)]

    def _can_go(self, name: str, inputs: Collection[Path]) -> bool:
        path = self.root / name
        return path.is_file() and not any(is_same_file(path, source) for source in inputs)

    def _would_lose(self, name: str, file: File) -> bool:
        return self.exists(name) and self.read(name) != file.content and self.unedited(name, file.study) is None

    def _remarks(
        self, files: Collection[str], outdated: Mapping[str, Collection[str]], not_ours: Collection[str]
    ) -> Iterator[str]:
        for study, names in outdated.items():
            moved = [name for name in names if name not in files]
            if len(moved) < len(names):
                yield f"{self.root / 'results'} held other results of {study}"
            if moved:
                yield f"removed files that {study} no longer makes: {self._listed(moved)}"
        if not_ours:
            yield f"replaced files that were edited, or that the run has no record of: {self._listed(not_ours)}"

    def _listed(self, names: Iterable[str]) -> str:
        return listing((self.root / name for name in names), most=MOST_NAMED)


@contextmanager
def locked(root: Path) -> Iterator[Folder]:
    """Waits for any other run that is writing there. The system frees the lock of one that is killed."""
    from filelock import FileLock, Timeout  # slow to import, and workers do without it

    lock = FileLock(writable_folder(root) / LOCK)
    with ExitStack() as held:
        with system_errors(f"cannot lock {root}"):
            try:
                held.enter_context(lock.acquire(blocking=False))
            except Timeout:
                print(f"waiting for another run to finish writing to {root}", file=sys.stderr)
                held.enter_context(lock.acquire())
        yield Folder(root)


def refuse_inputs(outputs: Iterable[Path], inputs: Collection[Path]) -> None:
    for output in outputs:
        if any(is_same_file(output, source) for source in inputs):
            raise CalphaError(
                f"the study reads {output}, and would also write a file of that name; "
                "move that file, or choose another folder with out=DIR"
            )


def _is_manifest(name: str) -> bool:
    return name.endswith(".json")


def _as_text(record: Mapping[str, _Entry]) -> bytes:
    lines = [f"{entry.digest}\t{entry.study}\t{name}\n" for name, entry in sorted(record.items())]
    return "".join([_RECORD_HEADING, *lines]).encode()
