"""Randomness is addressed, not consumed: a stream depends on what it is for, never on when it is drawn."""

import hashlib
from collections.abc import Collection

import numpy as np

from sims.designs.base import Design
from sims.designs.handling import describe, identity_apart_from
from sims.designs.values import as_address


def stream(seed: int, *address: object) -> np.random.Generator:
    words = np.frombuffer(hashlib.sha256(repr(address).encode()).digest(), dtype="<u4")
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=words.tolist())))


def fixed_stream(seed: int, design: Design) -> np.random.Generator:
    """For covariates held fixed. Designs share it, as the paper's two Poisson experiments share their x."""
    return stream(seed, "fixed", design.design_seed)


def identity(design: Design, apart_from: Collection[str] = ()) -> str:
    """A design's part of a stream's address: its class and changed fields, in the same words in every process.

    Two lambdas have the same words, so their cells share their random numbers, though never their results.
    """
    changed = identity_apart_from(design, apart_from)
    fields = ", ".join(f"({name!r}, {as_address(changed[name])})" for name in sorted(changed))
    words = f"{describe(design).name}[{fields}]"
    return f"paired {words}" if apart_from else words


class Streams:
    """A block's generators, one for each use. With ``by_batch`` they start afresh for each batch.

    Paired cells need that: one that has taken more numbers would else be out of step for the rest of the block.
    """

    def __init__(self, seed: int, address: tuple[object, ...], by_batch: bool) -> None:
        self._seed, self._address, self._by_batch = seed, address, by_batch
        self._batch: tuple[int, ...] = ()
        self._started: dict[tuple[str, ...], np.random.Generator] = {}

    def start_batch(self, first_replication: int) -> None:
        if self._by_batch:
            self._batch, self._started = (first_replication,), {}

    def of(self, *use: str) -> np.random.Generator:
        """With no ``use``, that of the data."""
        if use not in self._started:
            self._started[use] = stream(self._seed, *self._address, *use, *self._batch)
        return self._started[use]
