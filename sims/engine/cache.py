"""Finished blocks on disk, each in a file named by everything that its data depend on.

A file holds a checksum, a line that lists its columns by their keys, and their raw float64. A new test adds a column.
"""

import hashlib
import json
import os
import pickle
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from sims.engine.blocks import Block
from sims.engine.recipe import Columns
from sims.storage.files import writable_folder, write_file

CHECKSUM_BYTES = 32  # of SHA-256
MOST_UNUSED = 20  # columns of other tests, or of earlier versions, that a file keeps
SHELVED_IN_MEMORY = 2**24  # bytes


class Cache:
    """With no folder nothing is kept, and nor is a block whose fingerprint has a doubt."""

    def __init__(self, folder: str | Path | None, read_only: bool = False) -> None:
        self.folder = None if folder is None else Path(folder)
        self.read_only = read_only
        if self.folder is not None and not read_only:
            writable_folder(self.folder)

    def load(self, block: Block) -> Columns:
        """Those of the block's columns that are there, and undamaged."""
        by_key = self._read(block)
        keys = {column: block.key_of(column) for column in block.recipe.columns} if by_key else {}
        return {column: by_key[key] for column, key in keys.items() if key in by_key}

    def save(self, block: Block, columns: Columns) -> None:
        """Of two runs that add to one file at once, one may lose its columns, and then computes them again."""
        if self.folder is None or self.read_only or block.recipe.fingerprint.doubt:
            return
        earlier = self._read(block)
        used = {block.key_of(column) for column in block.recipe.columns}
        too_old = [key for key in earlier if key not in used][:-MOST_UNUSED]
        by_key = {key: records for key, records in earlier.items() if key not in too_old}
        by_key |= {block.key_of(column): records for column, records in columns.items()}
        listed = json.dumps({key: len(records) for key, records in by_key.items()})
        content = listed.encode() + b"\n" + np.concatenate(list(by_key.values())).astype("<f8").tobytes()
        write_file(self.folder / f"{block.key}.block", _checksum(block, content) + content)

    def _read(self, block: Block) -> Columns:
        if self.folder is None or block.recipe.fingerprint.doubt:
            return {}
        try:
            content = (self.folder / f"{block.key}.block").read_bytes()
        except OSError:
            return {}
        if content[:CHECKSUM_BYTES] != _checksum(block, content[CHECKSUM_BYTES:]):
            return {}
        listed, _, numbers = content[CHECKSUM_BYTES:].partition(b"\n")
        counts = json.loads(listed)
        records = np.frombuffer(numbers, dtype="<f8").reshape(-1, block.size)
        return dict(zip(counts, np.split(records, np.cumsum(list(counts.values()))[:-1]), strict=True))


def _checksum(block: Block, content: bytes) -> bytes:
    return hashlib.sha256(block.key.encode() + content).digest()


class Shelf:
    """Columns that are needed later in the same run. They may be too many for memory, so they wait in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: dict[Hashable, int] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._offsets

    def add(self, key: Hashable, columns: Columns) -> None:
        if not self._offsets:
            self._file.truncate(0)
        self._offsets[key] = self._file.seek(0, os.SEEK_END)
        pickle.dump(columns, self._file)

    def get(self, key: Hashable) -> Columns:
        """Empty if there are none."""
        if key not in self._offsets:
            return {}
        self._file.seek(self._offsets[key])
        columns: Columns = pickle.load(self._file)
        return columns

    def pop(self, key: Hashable) -> Columns:
        columns = self.get(key)
        del self._offsets[key]
        return columns


@contextmanager
def shelf() -> Iterator[Shelf]:
    with SpooledTemporaryFile(SHELVED_IN_MEMORY) as file:
        yield Shelf(file)


class CacheForRounds(Cache):
    """For a run that reads its blocks more than once. Those that the folder cannot take are shelved until it ends."""

    def __init__(self, folder: str | Path | None, shelved: Shelf) -> None:
        super().__init__(folder)
        self._shelved = shelved

    def save(self, block: Block, columns: Columns) -> None:
        if self._is_kept(block):
            super().save(block, columns)
        else:
            by_key = {block.key_of(column): records for column, records in columns.items()}
            self._shelved.add(self._name(block), self._read(block) | by_key)

    def _read(self, block: Block) -> Columns:
        return super()._read(block) if self._is_kept(block) else self._shelved.get(self._name(block))

    def _is_kept(self, block: Block) -> bool:
        return self.folder is not None and not block.recipe.fingerprint.doubt

    @staticmethod
    def _name(block: Block) -> Hashable:
        """A key that is in doubt holds only within its curve, whose fingerprint lives as long as the run."""
        fingerprint = block.recipe.fingerprint
        return block.key, id(fingerprint) if fingerprint.doubt else None
