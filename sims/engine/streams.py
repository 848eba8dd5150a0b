"""Randomness is addressed, not consumed: a stream depends on what it is for, never on when it is drawn."""

import hashlib

import numpy as np

from sims.designs.base import Design
from sims.designs.handling import describe
from sims.designs.values import as_address


def stream(seed: int, *address: object) -> np.random.Generator:
    words = np.frombuffer(hashlib.sha256(repr(address).encode()).digest(), dtype="<u4")
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=words.tolist())))


def fixed_stream(seed: int, design: Design) -> np.random.Generator:
    """For covariates held fixed. Designs share it, as the paper's two Poisson experiments share their x."""
    return stream(seed, "fixed", design.design_seed)


def identity(design: Design) -> str:
    """A design's part of a stream's address: its class and changed fields, in the same words in every process.

    Two lambdas have the same words, so their cells share their random numbers, though never their results.
    """
    changed = describe(design).identity
    fields = ", ".join(f"({name!r}, {as_address(changed[name])})" for name in sorted(changed))
    return f"{type(design).__qualname__}[{fields}]"
