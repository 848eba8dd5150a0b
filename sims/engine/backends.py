"""Where blocks are computed: in this process, in joblib's workers, or on a Dask cluster."""

import gc
import multiprocessing
import os
import secrets
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from itertools import chain, islice
from typing import Any
from weakref import WeakSet

from calpha.errors import CalphaError, check_choice, in_words, one_line
from sims.config.schema import BackendConfig
from sims.designs.base import require
from sims.engine.blocks import Finished, Task, run_task
from sims.engine.remote import Parcel, parcels, run_parcel

MOST_JOBS = 1024
AHEAD = 512  # tasks that a cluster is given beyond the one awaited, so that it works while figures are drawn
WITHOUT_WORKERS = 20  # seconds that a run waits once a cluster has lost its last worker
# joblib has one set of workers for the whole process, so a second run at the same time computes in its own thread.
_JOBLIB_IN_USE = threading.Lock()
_OUR_PARALLELS: WeakSet[Any] = WeakSet()


def check_backend(backend: BackendConfig, n_jobs: int) -> None:
    check_choice("backend", backend.name, ("local", "dask"))
    require(
        n_jobs != 0 and n_jobs <= MOST_JOBS,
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
def computing(tasks: Sequence[Task], backend: BackendConfig, n_jobs: int) -> Iterator[Iterator[Finished]]:
    """The tasks' results, in order. Workers start on entry, and none of ours outlives the exit."""
    processes = min(_processes(n_jobs), len(tasks))
    with ExitStack() as stack:
        if backend.name == "dask" and tasks:
            yield stack.enter_context(_on_dask(tasks, str(backend.address)))
            return
        finished: Iterator[Finished] = map(run_task, tasks)
        if processes > 1 and not _caller_is_using_joblib() and _JOBLIB_IN_USE.acquire(blocking=False):
            stack.callback(_JOBLIB_IN_USE.release)
            try:
                finished = stack.enter_context(_on_joblib(tasks, processes))
            except OSError as error:  # no temporary folder, say, or too many processes
                print(f"cannot start workers ({in_words(error)}), so one process does the work", file=sys.stderr)
        yield finished


def _processes(n_jobs: int) -> int:
    if multiprocessing.current_process().daemon:  # as in a multiprocessing.Pool, whose workers may start no others
        return 1
    if n_jobs > 0:
        return n_jobs
    from joblib import cpu_count  # slow to import, and a run in one process does without it

    return max(int(cpu_count()) + 1 + n_jobs, 1)


def _caller_is_using_joblib() -> bool:
    """Whether a Parallel of the caller's has tasks under way. joblib would hang if it were asked for new workers."""
    from joblib import Parallel

    if not multiprocessing.active_children():
        return False
    # joblib keeps no list of them. Unlike isinstance, this test of the type runs no code of a lazy proxy.
    parallels = [thing for thing in gc.get_objects() if issubclass(type(thing), Parallel)]
    for parallel in parallels:
        is_unfinished = getattr(parallel, "n_completed_tasks", 0) < getattr(parallel, "n_dispatched_tasks", 0)
        if is_unfinished and parallel not in _OUR_PARALLELS:
            return True
    return False


def _died(task: Task, how: str) -> CalphaError:
    return CalphaError(f"{how} near the cell ({task[0].cell}), perhaps out of memory; the same command resumes")


class _Dismissed(Exception):
    """Thrown into joblib's generator, which then kills the workers. After a call that has finished it keeps them."""


@contextmanager
def _on_joblib(tasks: Sequence[Task], processes: int) -> Iterator[Iterator[Finished]]:
    from joblib import Parallel, delayed

    with _process_backend():
        parallel = Parallel(
            processes,
            return_as="generator",
            batch_size=1,
            max_nbytes=None,
            verbose=0,
            initializer=_start_worker,
            # New arguments get new workers. Earlier ones would hold the modules of an earlier run.
            initargs=(os.getpid(), secrets.token_hex()),
        )
    _OUR_PARALLELS.add(parallel)

    def in_order(outcomes: Iterator[Finished | CalphaError]) -> Iterator[Finished]:
        for task in tasks:
            try:
                outcome = next(outcomes)
            except BrokenExecutor:
                raise _died(task, "a worker died") from None
            if isinstance(outcome, CalphaError):
                raise outcome
            yield outcome

    # The last task never ends, so the call is still running when it is dismissed.
    calls = chain((delayed(_outcome)(parcel) for parcel in parcels(tasks)), [delayed(_wait_for_ever)()])
    with parallel:
        outcomes = None
        try:
            with _interrupts_held():  # workers inherit that, so Ctrl-C reaches this process alone
                outcomes = parallel(calls)
            yield in_order(outcomes)
        finally:
            if outcomes is not None:
                with suppress(_Dismissed):
                    outcomes.throw(_Dismissed())


def _process_backend() -> Any:
    from joblib import parallel_config

    try:
        with warnings.catch_warnings(action="ignore"):  # it would announce threads, which we do not take
            return parallel_config(backend="loky", inner_max_num_threads=1)
    except (AssertionError, ValueError):  # threads refuse that setting
        raise OSError("joblib has no processes here, as under JOBLIB_MULTIPROCESSING=0") from None


def _outcome(parcel: Parcel) -> Finished | CalphaError:
    """An error is returned, since at a raised one joblib would drop the finished blocks before it."""
    try:
        return run_parcel(*parcel)
    except CalphaError as error:
        return error


def _wait_for_ever() -> None:
    threading.Event().wait()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # The first lock starts Python's resource tracker. Started with the workers, it would lift the mask.
    multiprocessing.get_context("spawn").Lock()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int, run: str) -> None:
    """Make this worker deaf to Ctrl-C, and end when its parent does. After a kill -9 it would wait on its pipe."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _on_dask(tasks: Sequence[Task], address: str) -> Iterator[Iterator[Finished]]:
    from distributed import Client  # an optional extra

    def remote(ticket: str, content: bytes, number: int) -> Any:
        """Being local it travels by value, so a worker without calpha fails the task and does not stall."""
        from sims.engine.remote import run_parcel

        return run_parcel(ticket, content, number)

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CalphaError(f"cannot reach a Dask scheduler at {address}: {one_line(error)}") from None
    with client:
        if not client.nthreads():
            print("waiting for a Dask worker", file=sys.stderr)
            client.wait_for_workers(1)
        futures = (client.submit(remote, *parcel, pure=False) for parcel in parcels(tasks))
        running = deque(islice(futures, AHEAD))

        def in_order() -> Iterator[Finished]:
            for task in tasks:
                running.extend(islice(futures, 1))
                yield _from_dask(client, running.popleft(), task)

        yield in_order()


def _from_dask(client: Any, future: Any, task: Task) -> Finished:
    from distributed import KilledWorker

    seconds_alone = 0
    while seconds_alone < WITHOUT_WORKERS:
        try:
            with suppress(TimeoutError):
                finished: Finished = future.result(timeout=1)
                return finished
            seconds_alone = 0 if client.nthreads() else seconds_alone + 1
        except CalphaError:
            raise
        except KilledWorker:
            break
        except Exception as error:  # the worker lacks calpha, or the scheduler is gone
            raise CalphaError(f"the Dask cluster failed: {type(error).__name__}: {one_line(error)}") from None
    raise _died(task, "the Dask workers died")
