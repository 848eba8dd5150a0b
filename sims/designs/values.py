"""The values of a design's fields, in words that are the same in every process.

Words name a value; they need not tell it from every other. That is the job of the cache's fingerprint.
"""

import hashlib
import re
from collections.abc import Iterable, Mapping
from functools import partial
from types import MethodType
from typing import Any

import numpy as np

_MEMORY_ADDRESS = re.compile(r" at 0x[0-9A-Fa-f]+")


def as_words(value: Any) -> str:
    """A setting as a reader sees it."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(as_words, value))) + "}"
    if _is_frozen_law(value):
        return _call(value.dist.name, value.args, value.kwds)
    if isinstance(value, partial):
        return _call(as_words(value.func), value.args, value.keywords)
    if isinstance(value, MethodType) and _is_frozen_law(value.__self__):
        return f"{as_words(value.__self__)}.{value.__name__}"
    if callable(value):
        return str(getattr(value, "__qualname__", type(value).__qualname__))
    text = _MEMORY_ADDRESS.sub("", str(value))
    if "\n" in text:
        return type(value).__qualname__
    return text


def as_label(value: Any) -> str:
    """An axis's value as a config would spell it. None and NaN are blank."""
    if isinstance(value, np.bool_):
        return as_words(bool(value))
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    return as_words(list(value) if isinstance(value, tuple) else value)


def as_address(value: Any) -> str:
    """A value as it enters the address of a random stream. For plain values that is their repr, and must stay so."""
    if isinstance(value, np.ndarray):
        # The bytes of an array of objects are their places in memory.
        content = as_address(value.tolist()).encode() if value.dtype.hasobject else value.tobytes()
        return repr(hashlib.sha256(content).hexdigest())
    if callable(value):
        return repr(as_words(value))
    return _steady_repr(value)


def _steady_repr(value: Any) -> str:
    """The repr, less what varies between processes: memory addresses, the order of a set, the width of a frame."""
    if isinstance(value, str):
        return repr(value)
    if type(value) is list:
        return "[" + ", ".join(map(_steady_repr, value)) + "]"
    if type(value) is tuple:
        closing = ",)" if len(value) == 1 else ")"
        return "(" + ", ".join(map(_steady_repr, value)) + closing
    if type(value) is dict:
        return "{" + ", ".join(f"{_steady_repr(key)}: {_steady_repr(item)}" for key, item in value.items()) + "}"
    if isinstance(value, set | frozenset) and not all(isinstance(item, int | float) for item in value):
        return as_words(value)  # Python hashes text afresh in each process, and numbers always alike
    if _is_frozen_law(value):
        return as_words(value)
    if hasattr(value, "to_numpy") and hasattr(value, "shape"):  # a frame or a series
        return type(value).__qualname__
    return _MEMORY_ADDRESS.sub("", repr(value))


def _is_frozen_law(value: object) -> bool:
    """As ``scipy.stats.gamma(2)`` is. Asking SciPy would cost every worker the import of scipy.stats."""
    return type(value).__module__.startswith("scipy.stats") and hasattr(value, "dist")


def _call(name: str, arguments: Iterable[object], keywords: Mapping[str, object]) -> str:
    listed = [*map(as_words, arguments), *(f"{key}={as_words(value)}" for key, value in keywords.items())]
    return f"{name}({', '.join(listed)})"
