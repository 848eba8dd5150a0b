"""A task's way to a worker: packed here, and unpacked, checked and run there."""

import pickle
import secrets
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby
from types import ModuleType
from typing import NamedTuple

from calpha.errors import CalphaError, one_line
from sims.engine.blocks import Block, Finished, Task, run_task
from sims.engine.drawing import kept_sampler
from sims.engine.log import captured
from sims.engine.packages import digest_as_loaded
from sims.engine.packing import packed

# The parcel that this thread last unpacked. A cell's blocks come one after another, and share its set-up.
_last = threading.local()
_IMPORT_LOCK = threading.Lock()


class Parcel(NamedTuple):
    """The tasks of one cell share a ``content`` and a ``ticket``. No other run has that ticket."""

    ticket: str
    content: bytes
    number: int


def parcels(tasks: Iterable[Task]) -> Iterator[Parcel]:
    for _, group in groupby(tasks, lambda task: [(id(block.cell), id(block.recipe), block.purpose) for block in task]):
        of_one_cell = list(group)
        ticket, content = secrets.token_hex(), _content(of_one_cell[0])
        for task in of_one_cell:
            yield Parcel(ticket, content, task[0].number)


def _content(task: Task) -> bytes:
    fingerprint = task[0].recipe.fingerprint
    with suppress(Exception):
        return packed((task, {name: sys.modules[name] for name in fingerprint.imported}))
    try:  # a module holds something that cannot be sent, as the fingerprint's doubt has told the user
        return packed((task, {}), whole_modules=False)
    except Exception as error:
        raise _cannot_send(task[0], one_line(error)) from None


def _cannot_send(block: Block, reason: str) -> CalphaError:
    return CalphaError(f"cannot send {block.cell.dgp} to a worker ({reason}); use n_jobs=1")


def run_parcel(ticket: str, content: bytes, number: int) -> Finished:
    """What a worker calls. Unpickling is part of the task, so that its failure comes back as the task's."""
    is_new = getattr(_last, "ticket", None) != ticket
    if is_new:
        _last.ticket = None
        try:
            _last.task, _last.modules = pickle.loads(content)
        except Exception as error:
            raise CalphaError(
                f"a worker cannot load the design or its tests: {one_line(error)}; install it there"
            ) from None
    task = [replace(block, number=number) for block in _last.task]
    block = task[0]
    _check_packages(block)
    try:
        with _importable(_last.modules):
            if is_new:
                _check_probe(block)
                _last.ticket = ticket
            return run_task(task)
    finally:
        _check_packages(block)  # the block may have imported more


def _check_probe(block: Block) -> None:
    """A worker does not see what was changed in the caller's memory, and on a cluster it has other files."""
    if block.probe is None:
        return
    try:
        with captured():
            here = block.probed(kept_sampler(block.cell, block.recipe.seed))
    except (Exception, SystemExit):  # the block is about to meet the same error, and reports it
        return
    if block.probe.differs_from(here):
        raise _cannot_send(
            block,
            "a pickled copy of it gives other numbers there, so it depends on something that only this process has, "
            "such as a library changed in memory",
        )


def _check_packages(block: Block) -> None:
    for name, digest in block.recipe.fingerprint.packages:
        if digest_as_loaded(name) not in (None, digest):
            raise CalphaError(
                f"a worker runs another version of {name}; restart the workers on the same code and libraries"
            )


@contextmanager
def _importable(modules: Mapping[str, ModuleType]) -> Iterator[None]:
    """Let import statements find the modules that were sent. A worker's threads take turns, as they share the names."""
    if not modules:
        yield
        return
    with _IMPORT_LOCK:
        before = {name: sys.modules[name] for name in modules if name in sys.modules}
        sys.modules.update(modules)
        try:
            yield
        finally:
            for name in modules.keys() - before.keys():
                del sys.modules[name]
            sys.modules.update(before)
