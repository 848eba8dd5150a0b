"""The data behind a sample, as they were before any fit or transformation."""

from collections.abc import Iterator, Mapping

import numpy as np

from calpha.errors import listing
from calpha.numerics.linalg import Array


class Given(Mapping[str, Array]):
    """Read-only arrays with the batch first, as ``given["y"]`` or ``given.y``."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self._arrays = {name: np.asarray(array).view() for name, array in arrays.items()}
        for array in self._arrays.values():
            array.flags.writeable = False

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):  # as when a copy is being made, and has no arrays yet
            raise AttributeError(name)
        if name not in self._arrays:
            raise AttributeError(f"this sample was given {listing(self)}, and no {name}")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return f"Given({', '.join(f'{name} {array.shape}' for name, array in self.items())})"


def for_each(array: Array, size: int, ndim: int) -> Array:
    """An array that has ``ndim`` axes in one data set, with a first axis for a batch of ``size``."""
    return np.broadcast_to(array, (size, *array.shape[array.ndim - ndim :]))
