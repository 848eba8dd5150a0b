"""A sample as a user's code sees it. All the tests share one sample, so none may write into its arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from calpha.core.sample import Sample
from calpha.errors import CalphaError

T = TypeVar("T")
ADVICE = "All the tests share one sample, so work on a copy, as in y = sample.y.copy()"


def read_only(value: T) -> T:
    """A view of an array, or of a sample or one of its parts. The value itself stays writable for its owner.

    A sample makes many of its arrays only when they are asked for, so its view guards each one as it is read.
    """
    view: Any = value
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
    elif type(value) is tuple:
        view = tuple(map(read_only, view))
    elif isinstance(value, tuple) and hasattr(value, "_make"):  # a named tuple, as a fit is
        view = value._make(map(read_only, value))
    elif _is_a_sample_or_part(value):
        kind: Any = value.__class__
        view = object.__new__(_guarded(kind))
        object.__setattr__(view, "__dict__", vars(value))  # shared, so that a fit is still made only once
    guarded: T = view
    return guarded


def _is_a_sample_or_part(value: object) -> bool:
    if isinstance(value, type) or not (isinstance(value, Sample) or is_dataclass(value)):
        return False
    return not any(vars(kind).get("__slots__") for kind in type(value).__mro__)  # a view could not share those


@lru_cache
def _guarded(kind: Any) -> Any:
    class Guarded(kind):  # type: ignore[misc]
        def __getattribute__(self, name: str) -> Any:
            return kind if name == "__class__" else read_only(super().__getattribute__(name))

        if hasattr(kind, "__getattr__"):  # by which a sample hands out its kernel's arrays

            def __getattr__(self, name: str) -> Any:
                return read_only(super().__getattr__(name))

        def __setattr__(self, name: str, value: object) -> None:
            if isinstance(vars(self).get(name), np.ndarray):
                raise ValueError(f"{name} is read-only")
            super().__setattr__(name, value)

        def __reduce_ex__(self, protocol: Any) -> Any:
            """A deep copy is the user's own, and so a plain one."""
            plain = object.__new__(kind)
            object.__setattr__(plain, "__dict__", vars(self))
            return plain.__reduce_ex__(protocol)

    Guarded.__name__, Guarded.__qualname__ = kind.__name__, kind.__qualname__
    return Guarded


@contextmanager
def writing_explained(writer: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if "read-only" not in str(error) or isinstance(error, CalphaError):
            raise
        raise CalphaError(f"{writer} writes into the sample, whose arrays are read-only. {ADVICE}") from error
