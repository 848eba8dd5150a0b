"""A user's classes and functions as they stand in memory, reduced to plain items that can be hashed."""

import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType


def is_foreign(module: str) -> bool:
    """Whether a module is neither Python's, nor covered by ``own_code``."""
    return module.partition(".")[0] not in {*sys.stdlib_module_names, "calpha", "sims", "numpy", "scipy"}


def is_installed(module: str) -> bool:
    places = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return file.startswith(places) or "site-packages" in Path(file).parts


def walk(value: object, modules: set[str], seen: dict[int, object]) -> Iterator[object]:
    """What a value does, as plain items. It stops at installed code, whose module it adds to ``modules``."""
    if isinstance(value, str | bytes | int | float | complex | None):
        yield value
    elif id(value) not in seen:
        seen[id(value)] = value  # kept alive, so that no other takes its id
        for part in _parts(value, modules):
            yield from walk(part, modules, seen)


def _parts(value: object, modules: set[str]) -> Iterable[object]:
    if isinstance(value, list | tuple | dict | set | frozenset):
        return (
            value.items()
            if isinstance(value, dict)
            else value
            if isinstance(value, list | tuple)
            else sorted(value, key=repr)
        )
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    home = (
        value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", type(value).__module__))
    )
    modules.add(home)
    for attribute in ("__wrapped__", "__func__", "fget", "func"):
        if not isinstance(value, type | ModuleType) and callable(inner := getattr(value, attribute, None)):
            return [inner]
    own = is_foreign(home) and not is_installed(home)
    if isinstance(value, FunctionType) and own:
        return _function_parts(value, modules)
    if isinstance(value, type) and own:
        skipped = (
            "__dataclass",
            "__doc__",
            "__dict__",
            "__weakref__",
            "__firstlineno__",
            "__slotnames__",
            "_abc_",
            "__annot",
        )
        return [value.__bases__, *(item for item in vars(value).items() if not item[0].startswith(skipped))]
    if isinstance(value, type | FunctionType | ModuleType):
        return [home, getattr(value, "__qualname__", "")]
    if own and hasattr(value, "__dict__"):
        return type(value), vars(value)
    import joblib

    with suppress(Exception):  # some objects cannot be pickled, and their type must then do
        return [joblib.hash(value)]
    return [type(value)]


def _function_parts(function: FunctionType, modules: set[str]) -> Iterator[object]:
    """Its code, and whatever that can reach: defaults, closure, globals, and attributes of the user's modules."""
    codes = [function.__code__]
    names: dict[str, None] = {}
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        names |= dict.fromkeys(code.co_names)
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            yield cell.cell_contents
    for name in names:
        found = function.__globals__.get(name, sys.modules.get(name))
        yield found
        if isinstance(found, ModuleType) and is_foreign(found.__name__) and not is_installed(found.__name__):
            yield [vars(found).get(attribute) for attribute in names]
