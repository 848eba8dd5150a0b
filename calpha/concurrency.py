"""Threads, and what lets them share the work: properties that take no lock, and settings of the whole process."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

__all__ = ["ONE_BLAS_THREAD", "SharedSetting", "cached_property", "cores", "threads"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        """Python 3.11's own holds one lock for all the instances of a class, so threads would fit in turn."""

        def __init__(self, method: Callable[[Any], Any]) -> None:
            self.method = method
            self.__doc__ = method.__doc__

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.method.__name__, self.method(instance))


def cores() -> int:
    """Those that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """Gives a `map` that runs on so many threads, and takes an item only when one of them will soon be free."""
    if count == 1:
        yield map
        return

    def in_order(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        started: deque[Future[Any]] = deque()
        for item in items:
            started.append(pool.submit(function, item))
            if len(started) > count:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()

    pool = ThreadPoolExecutor(count, thread_name_prefix="calpha")
    try:
        yield in_order
    finally:
        pool.shutdown(cancel_futures=True)


class SharedSetting:
    """A context manager: the first thread to enter makes the setting, and the last to leave undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[object]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._undo.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


# More threads would crowd the other workers, and could change the rounding.
ONE_BLAS_THREAD = SharedSetting(lambda: _thread_pools().limit(limits=1))
