"""The numbers of a run's blocks, in order: from the cache, or from a backend that keeps ahead of the reader."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

from calpha.numerics.linalg import Array
from sims.config.schema import BackendConfig
from sims.engine.backends import computing
from sims.engine.blocks import Block, run_block
from sims.engine.cache import Cache
from sims.engine.log import Log

# The time left is shown once this share is done, or after so many seconds.
ENOUGH_DONE, ENOUGH_SECONDS = 0.02, 60


@contextmanager
def results(
    blocks: Sequence[Block], cache: Cache, backend: BackendConfig, n_jobs: int, log: Log, quiet: bool = False
) -> Iterator[Iterator[Array]]:
    missing = [cache.load(block) is None for block in blocks]
    todo = [block for block, absent in zip(blocks, missing, strict=True) if absent]
    if todo or not quiet:
        log.say(f"{len(todo):,} blocks to compute, {len(blocks) - len(todo):,} in the cache")
        for line in doubts(todo):
            log.say(line)
    with computing(todo, backend, n_jobs) as finished, _progress(sum(block.work for block in todo)) as advance:

        def in_order() -> Iterator[Array]:
            has_read_more = False  # than its probe did. Later blocks may use that without reading it again
            for block, absent in zip(blocks, missing, strict=True):
                numbers = None if absent else cache.load(block)
                if numbers is None:
                    # A block that was there at the start may have been deleted since.
                    numbers, lines, doubt = next(finished) if absent else run_block(block)
                    if doubt and not (has_read_more or block.recipe.fingerprint.doubt):
                        has_read_more = True
                        log.say(_not_cached(block.cell.dgp, doubt))
                    if not (has_read_more and block.runs_users_code):
                        cache.save(block, numbers)
                    log.write(lines, f"{block.cell}, block {block.number}")
                    advance(block.work if absent else 0)
                yield numbers

        yield in_order()


def doubts(blocks: Iterable[Block]) -> list[str]:
    """Why some of these blocks are always computed again: a line for each design and reason."""
    reasons = dict.fromkeys((block.cell.dgp, block.recipe.fingerprint.doubt) for block in blocks)
    return [_not_cached(dgp, doubt) for dgp, doubt in reasons if doubt]


def _not_cached(dgp: str, doubt: str) -> str:
    return f"{dgp} is not cached, and is computed again each time: {doubt}."


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], object]]:
    """The time left is shown only once enough is done to know it."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    form = "{percentage:3.0f}%|{bar}| {elapsed} gone"
    with tqdm(total=total, disable=not total, smoothing=0, mininterval=0.2 if watched else 5, bar_format=form) as bar:

        def advance(work: int) -> None:
            if bar.n > ENOUGH_DONE * total or bar.format_dict["elapsed"] > ENOUGH_SECONDS:
                bar.bar_format = form + ", {remaining} left"
            bar.update(work)

        yield advance
