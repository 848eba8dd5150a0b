"""Randomness is addressed, not consumed: a stream depends on what it is for, never on when it is drawn."""

import hashlib

import numpy as np

from sims.designs.base import Design, as_words


def stream(seed: int, *address: object) -> np.random.Generator:
    words = np.frombuffer(hashlib.sha256(repr(address).encode()).digest(), dtype="<u4")
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=words.tolist())))


def fixed_stream(seed: int, design: Design) -> np.random.Generator:
    """For covariates held fixed. Designs share it, as the paper's two Poisson experiments share their x."""
    return stream(seed, "fixed", design.design_seed)


def identity(design: Design) -> str:
    """What defines a cell, in words that are the same in every process."""
    return f"{type(design).__qualname__}{sorted((name, _stable(value)) for name, value in design._changed().items())}"


def _stable(value: object) -> object:
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    return as_words(value) if callable(value) else value
