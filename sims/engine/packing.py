"""Sending a block to a worker, with whatever of the user's code the worker may lack."""

import io
import pickle
import sys
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from calpha.errors import CalphaError, one_line
from calpha.numerics.linalg import Array
from sims.engine.blocks import Block, run_block
from sims.engine.live_code import is_foreign, is_installed

_MEMOISED: Any = type(lru_cache(int))


def _memoised(function: Any, options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle cannot send the standard library's two caches by value, and a notebook's code may well use them."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, cached_property):
            return cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _MEMOISED) and is_foreign(value.__module__) and not is_installed(value.__module__):
            return _memoised, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _dumps(block: Block) -> bytes:
    _Pickler(buffer := io.BytesIO()).dump(block)
    return buffer.getvalue()


class Packer:
    """Pickles a cell once for all its blocks. The user's own modules travel with it, so workers need not have them."""

    def __init__(self) -> None:
        self._last: tuple[Block, bytes] | None = None

    def __call__(self, block: Block) -> tuple[bytes, int]:
        last = self._last and self._last[0]
        if not (last and last.cell is block.cell and last.recipe is block.recipe and last.purpose == block.purpose):
            self._last = block, self._packed(block)
        assert self._last is not None
        return self._last[1], block.number

    @staticmethod
    def _packed(block: Block) -> bytes:
        with suppress(Exception), ExitStack() as stack:
            for name in set(block.recipe.user_code.loose) - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(sys.modules[name])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
            return _dumps(block)
        try:  # a module holds something that cannot be sent, so workers must import it
            return _dumps(block)
        except Exception as error:
            raise CalphaError(f"cannot send {block.cell.dgp} to a worker ({one_line(error)}); use n_jobs=1") from None


def unpack_and_run(packed: bytes, number: int) -> tuple[Array, list[str]]:
    """Unpickling is part of the task, so that its failure comes back as the task's."""
    try:
        block = pickle.loads(packed)
    except Exception as error:
        raise CalphaError(
            f"a worker cannot load the design or its tests: {one_line(error)}; install it there"
        ) from None
    return run_block(replace(block, number=number))
