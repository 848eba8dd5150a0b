"""The numbers of a run's blocks, in order: from the cache, or from a backend that keeps ahead of the reader."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice

from tqdm import tqdm

from calpha.numerics.linalg import Array
from sims.config.schema import BackendConfig
from sims.engine.backends import Finished, started
from sims.engine.blocks import Block, run_block
from sims.engine.cache import Cache
from sims.engine.log import Log, captured

AHEAD = 512  # blocks, so that workers go on while the caller draws figures


@contextmanager
def results(
    blocks: Sequence[Block], cache: Cache, backend: BackendConfig, n_jobs: int, log: Log, quiet: bool = False
) -> Iterator[Iterator[Array]]:
    missing = [cache.load(block) is None for block in blocks]
    todo = [block for block, absent in zip(blocks, missing, strict=True) if absent]
    if todo or not quiet:
        log.say(f"{len(todo):,} blocks to compute, {len(blocks) - len(todo):,} in the cache")
    with started(backend, n_jobs, len(todo)) as submit:
        waiting = map(submit, todo)
        running: deque[Callable[[], Finished]] = deque(islice(waiting, AHEAD))
        costs = deque(_costs(todo))

        def in_order(advance: Callable[[float], object]) -> Iterator[Array]:
            for block, absent in zip(blocks, missing, strict=True):
                numbers = None if absent else cache.load(block)
                if numbers is None:
                    # A block that was there at the start may have been deleted since.
                    numbers, lines = running.popleft()() if absent else run_block(block)
                    running.extend(islice(waiting, int(absent)))
                    cache.save(block, numbers)
                    log.write(lines, f"{block.cell}, block {block.number}")
                    advance(costs.popleft() if absent else 0)
                yield numbers

        with _progress(sum(costs)) as advance:
            yield in_order(advance)


def _costs(blocks: Sequence[Block]) -> Iterator[float]:
    """Each block's weight in the progress bar. One is timed for each curve, whose blocks share their tests."""
    timed: dict[int, float] = {}
    for block in blocks:
        if id(block.recipe) not in timed:
            timed[id(block.recipe)] = 1.0
            with suppress(Exception), captured():  # a failure is the worker's to report
                timed[id(block.recipe)] = block.seconds()
        yield timed[id(block.recipe)]


@contextmanager
def _progress(total: float) -> Iterator[Callable[[float], object]]:
    """The time left is shown only once enough is done to know it."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    form = "{percentage:3.0f}%|{bar}| {elapsed} gone"
    with tqdm(
        total=total * (1 + 1e-9), disable=not total, smoothing=0, mininterval=0.2 if watched else 5, bar_format=form
    ) as bar:

        def advance(cost: float) -> None:
            if bar.n > 0.02 * total or bar.format_dict["elapsed"] > 60:
                bar.bar_format = form + ", {remaining} left"
            bar.update(cost)

        yield advance
