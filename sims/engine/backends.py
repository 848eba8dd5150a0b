"""Where blocks are computed: in this process, in local workers, or on a Dask cluster."""

import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

from calpha.errors import CalphaError, check_choice, one_line
from calpha.numerics.linalg import Array
from sims.config.schema import BackendConfig
from sims.designs.base import require
from sims.engine.blocks import Block, run_block
from sims.engine.packing import Packer, unpack_and_run

Finished = tuple[Array, list[str]]
Submit = Callable[[Block], Callable[[], Finished]]  # starts a block, and returns what waits for it
MOST_JOBS = 1024
WITHOUT_WORKERS = 20  # seconds that a run waits once a cluster has lost its last worker


def check_backend(backend: BackendConfig, n_jobs: int) -> None:
    check_choice("backend", backend.name, ("local", "dask"))
    require(
        0 != n_jobs <= MOST_JOBS,
        f"n_jobs must be a number of processes up to the limit of {MOST_JOBS:,}, or -1 for all cores",
    )
    require(
        (backend.name == "dask") == (backend.address is not None),
        "backend=dask and backend.address=URL go together, as in backend=dask backend.address=tcp://HOST:8786",
    )
    require(
        backend.name == "local" or bool(find_spec("distributed")), "backend=dask needs: pip install 'dask[distributed]'"
    )


@contextmanager
def started(backend: BackendConfig, n_jobs: int, blocks: int) -> Iterator[Submit]:
    """No worker of ours outlives this, however it ends."""
    from joblib import cpu_count

    count = min(n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1), blocks)
    with ExitStack() as stack:
        if backend.name == "dask" and blocks:
            yield _on_dask(stack, str(backend.address))
        elif count > 1:
            yield _on_processes(stack, count)
        else:
            yield lambda block: partial(run_block, block)


def _died(block: Block, how: str = "a worker died") -> CalphaError:
    return CalphaError(f"{how} near the cell ({block.cell}), perhaps out of memory; the same command resumes")


def _on_processes(stack: ExitStack, count: int) -> Submit:
    from joblib.externals.loky import ProcessPoolExecutor

    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    pool, pack = ProcessPoolExecutor(count, initializer=_end_with, initargs=(os.getpid(),), env=threads), Packer()
    stack.callback(_stop, pool)
    with _interrupts_held():  # workers inherit that, so Ctrl-C reaches this process alone
        pool.submit(int)

    def result(future: Any, block: Block) -> Finished:
        try:
            finished: Finished = (future or pool.submit(int)).result()
        except BrokenExecutor:
            raise _died(block) from None
        return finished

    def submit(block: Block) -> Callable[[], Finished]:
        try:
            return partial(result, pool.submit(unpack_and_run, *pack(block)), block)
        except BrokenExecutor:  # reported when its turn comes, so that the blocks before it are kept
            return partial(result, None, block)

    return submit


def _stop(pool: Any) -> None:
    # Told to kill its workers, loky forgets the waiting tasks but not their numbers, and then fails on those.
    with suppress(queue.Empty, AttributeError):
        while True:
            pool._work_ids.get_nowait()
    pool.shutdown(kill_workers=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    for tracker in (resource_tracker, loky_tracker):  # starting one would lift the mask
        tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with(parent: int) -> None:
    """Make this worker end when its parent does. After a kill -9 it would wait on its pipe for ever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


def _on_dask(stack: ExitStack, address: str) -> Submit:
    from distributed import Client, KilledWorker  # an optional extra

    try:
        client, pack = stack.enter_context(Client(address, timeout=10, set_as_default=False)), Packer()
    except (OSError, ValueError) as error:
        raise CalphaError(f"cannot reach a Dask scheduler at {address}: {one_line(error)}") from None
    if not client.nthreads():
        print("waiting for a Dask worker", file=sys.stderr)
        client.wait_for_workers(1)

    def task(packed: bytes, number: int) -> Any:
        """Being local it travels by value, so a worker without calpha fails the task and does not stall."""
        from sims.engine.packing import unpack_and_run as run

        return run(packed, number)

    def result(future: Any, block: Block) -> Finished:
        alone = 0
        while alone < WITHOUT_WORKERS:
            try:
                with suppress(TimeoutError):
                    finished: Finished = future.result(timeout=1)
                    return finished
                alone = 0 if client.nthreads() else alone + 1
            except CalphaError:
                raise
            except KilledWorker:
                break
            except Exception as error:  # the worker lacks calpha, or the scheduler is gone
                raise CalphaError(f"the Dask cluster failed: {type(error).__name__}: {one_line(error)}") from None
        raise _died(block, "the Dask workers died")

    return lambda block: partial(result, client.submit(task, *pack(block), pure=False), block)
