"""Computing blocks through joblib, on local processes or a Dask cluster."""

import os
import sys
import threading
import time
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec

from joblib import Parallel, delayed, parallel_config
from tqdm import tqdm

from calpha.errors import CalphaError, check_choice, one_line
from calpha.numerics.linalg import Array
from sims.config.schema import BackendConfig
from sims.designs.base import require
from sims.engine.blocks import Block, run_block
from sims.engine.cache import Cache


def check_backend(backend: BackendConfig, n_jobs: int) -> None:
    check_choice("backend", backend.name, ("local", "dask"))
    require(n_jobs != 0, "n_jobs must be a number of processes, or -1 for all cores")
    require(
        (backend.name == "dask") == (backend.address is not None),
        "backend=dask and backend.address=URL go together, as in backend=dask backend.address=tcp://HOST:8786",
    )
    require(
        backend.name == "local" or bool(find_spec("distributed")), "backend=dask needs: pip install 'dask[distributed]'"
    )


@contextmanager
def results(blocks: Sequence[Block], cache: Cache, backend: BackendConfig, n_jobs: int) -> Iterator[Iterator[Array]]:
    """The numbers of each block, in order. Workers start at once, and go on while the caller does other work."""
    missing = [cache.load(block) is None for block in blocks]
    todo = [block for block, absent in zip(blocks, missing, strict=True) if absent]
    print(f"{len(todo):,} blocks to compute, {len(blocks) - len(todo):,} in the cache", file=sys.stderr)

    def cost(block: Block) -> int:
        return block.shape[2] * block.cell.design.numbers

    with ExitStack() as stack:
        computed: Iterator[Array] = iter(())
        if todo:
            _enter_backend(stack, backend)
            parallel = Parallel(n_jobs, return_as="generator", pre_dispatch="4 * n_jobs")
            computed = running = parallel(delayed(run_block)(block) for block in todo)
            stack.callback(_cancel, running)
        bar = stack.enter_context(
            tqdm(
                total=sum(map(cost, todo)),
                disable=not todo,
                smoothing=0,
                mininterval=0.2 if sys.stderr.isatty() else 5,
                bar_format="{percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
            )
        )

        def in_order() -> Iterator[Array]:
            for block, absent in zip(blocks, missing, strict=True):
                numbers = None if absent else cache.load(block)
                if numbers is None:
                    try:
                        # A block that was there at the start has been deleted since.
                        numbers = next(computed) if absent else run_block(block)
                    except BrokenExecutor:
                        raise CalphaError(
                            f"a worker died near the cell ({block.cell}), perhaps out of memory; "
                            "the same command resumes"
                        ) from None
                    cache.save(block, numbers)
                    bar.update(cost(block) * absent)
                yield numbers

        yield in_order()


def _cancel(computed: Generator[Array, None, None]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # joblib's remark on unfinished tasks would bury the reason for stopping
        computed.close()


def _end_with(parent: int) -> None:
    """Make this worker end when its parent does. After a kill -9 it would wait on its pipe for ever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


def _enter_backend(stack: ExitStack, backend: BackendConfig) -> None:
    if backend.name == "local":
        stack.enter_context(
            parallel_config("loky", inner_max_num_threads=1, initializer=_end_with, initargs=(os.getpid(),))
        )
        return
    from distributed import Client  # an optional extra

    try:
        client = stack.enter_context(Client(backend.address, timeout=10))
    except (OSError, ValueError) as error:
        raise CalphaError(f"cannot reach a Dask scheduler at {backend.address}: {one_line(error)}") from None
    if not client.nthreads():
        print("waiting for a Dask worker", file=sys.stderr)
        client.wait_for_workers(1)
    if sum(client.nthreads().values()) == 1:
        print("the cluster has a single thread, so joblib computes in this process", file=sys.stderr)
    stack.enter_context(parallel_config("dask"))
