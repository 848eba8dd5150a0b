"""Finished blocks on disk: raw float64 behind a checksum, named by everything they depend on."""

import hashlib
from pathlib import Path

import numpy as np

from calpha.numerics.linalg import Array
from sims.engine.blocks import Block
from sims.storage.files import writable_folder, write_file

CHECKSUM_BYTES = 32  # of SHA-256


class Cache:
    """With no folder nothing is kept, and nor is a block whose fingerprint has a doubt."""

    def __init__(self, folder: str | Path | None, read_only: bool = False) -> None:
        self.folder = None if folder is None else Path(folder)
        self.read_only = read_only
        if self.folder is not None and not read_only:
            writable_folder(self.folder)

    def load(self, block: Block) -> Array | None:
        """The block's numbers, or None if they are missing or damaged."""
        if self.folder is None or block.recipe.fingerprint.doubt:
            return None
        try:
            content = (self.folder / f"{block.key}.block").read_bytes()
        except OSError:
            return None
        checksum, numbers = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
        if checksum != _checksum(block, numbers):
            return None
        return np.frombuffer(numbers, dtype="<f8").reshape(block.shape)

    def save(self, block: Block, numbers: Array) -> None:
        if self.folder is None or self.read_only or block.recipe.fingerprint.doubt:
            return
        content = numbers.astype("<f8").tobytes()
        write_file(self.folder / f"{block.key}.block", _checksum(block, content) + content)


def _checksum(block: Block, content: bytes) -> bytes:
    return hashlib.sha256(block.key.encode() + content).digest()
