"""A design and its tests as bytes: cloudpickle, with the user's own modules included so that no worker needs them."""

import io
import re
import sys
import threading
from contextlib import ExitStack
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from sims.engine.packages import origin, top_level

_MEMOISED: Any = type(lru_cache(int))
# What the import system writes into a module, as opposed to what its code defines.
_IMPORT_RECORDS = ("__builtins__", "__cached__", "__loader__", "__spec__", "__warningregistry__")
# cloudpickle has one list of the modules that go by value, for the whole process.
_REGISTRY_LOCK = threading.RLock()


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """``by_name`` collects the packages that are only named, and that a worker therefore imports for itself.

    Without ``whole_modules`` the user's own modules are among them.
    """

    def __init__(self, file: Any, whole_modules: bool = True) -> None:
        super().__init__(file)
        self.by_name: set[str] = set()
        self._whole_modules = whole_modules
        self._sent_whole: dict[str, bool] = {}
        self._registered = ExitStack()

    def add(self, value: object) -> None:
        """Pickle a value, and leave cloudpickle's registry as it was."""
        with _REGISTRY_LOCK, self._registered:
            self._sent_whole.clear()
            self.dump(value)

    def reducer_override(self, value: Any) -> Any:
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        sent_whole = isinstance(home, str) and self._is_sent_whole(home)

        if isinstance(value, ModuleType) and sent_whole:
            # The contents follow the empty module, so that modules may import each other.
            contents = {name: item for name, item in vars(value).items() if name not in _IMPORT_RECORDS}
            return _new_module, (value.__name__,), contents, None, None, _fill_module
        if value is _global_generator():
            return _global_generator, ()  # every frozen SciPy law holds it, and its state is no part of the design
        if type(value) is getattr(sys.modules.get("scipy.stats"), "Normal", None):
            return object.__new__, (type(value),), vars(value)  # SciPy unpickles any Normal as the standard one

        # Three kinds of wrapper remember earlier calls, which cloudpickle cannot send.
        if isinstance(value, cached_property):
            return cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _MEMOISED) and sent_whole:
            value.cache_clear()  # a worker's starts empty, and this one's may date from before an edit
            return _memoised, (value.__wrapped__, value.cache_parameters()), _attributes_of_memoised(value)
        if type(value) is np.vectorize:
            return np.vectorize, (value.pyfunc, value.otypes, None, value.excluded, value.cache, value.signature)

        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            return _untracked(reduced)
        return reduced

    def _is_sent_whole(self, module: str) -> bool:
        if module not in self._sent_whole:
            kind = origin(module)
            whole = kind == "own" and (self._whole_modules or module == "__main__")
            self._sent_whole[module] = whole
            if whole and module in sys.modules and module not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[module])
                self._registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
            if not whole and kind != "pinned":
                self.by_name.add(top_level(module))
        return self._sent_whole[module]


def packed(value: object, whole_modules: bool = True) -> bytes:
    buffer = io.BytesIO()
    Pickler(buffer, whole_modules).add(value)
    return buffer.getvalue()


def _untracked(reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    """A class's pickle without the random id that cloudpickle gives it.

    A process that already knows that id would update the class that it has, and keep what has since been deleted.
    On a Dask worker inside a notebook, that class is the user's own. The id would also change every cache key.
    """
    rebuild, arguments, *rest = reduced
    untracked = [None if isinstance(item, str) and re.fullmatch("[0-9a-f]{32}", item) else item for item in arguments]
    return (rebuild, tuple(untracked), *rest)


def _new_module(name: str) -> ModuleType:
    return ModuleType(name)


def _fill_module(module: ModuleType, contents: dict[str, Any]) -> None:
    vars(module).update(contents)


def _global_generator() -> Any:
    """The RandomState behind ``np.random.normal`` and its kin."""
    return np.random.normal.__self__  # type: ignore[attr-defined]


def _memoised(function: Any, options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _attributes_of_memoised(function: Any) -> dict[str, Any]:
    """Those that the user may have set on it."""
    return {name: item for name, item in vars(function).items() if name != "cache_parameters"}
