"""The numbers of a run's blocks, in order: from the cache, or from a backend that keeps ahead of the reader."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from tqdm import tqdm

from calpha.errors import listing
from sims.config.schema import BackendConfig
from sims.engine.backends import computing
from sims.engine.blocks import Block, Finished, run_task
from sims.engine.cache import Cache, shelf
from sims.engine.drawing import shares_draws_across_h
from sims.engine.log import Log
from sims.engine.recipe import Columns, Recipe

# The time left is shown once this share is done, or after so many seconds.
ENOUGH_DONE, ENOUGH_SECONDS = 0.02, 60
MOST_IN_A_TASK = 64  # blocks


@contextmanager
def results(
    blocks: Sequence[Block], cache: Cache, backend: BackendConfig, n_jobs: int, log: Log, quiet: bool = False
) -> Iterator[Iterator[Columns]]:
    todo = lacking(blocks, cache)
    if todo or not quiet:
        log.say(f"{len(todo):,} blocks to compute, {len(blocks) - len(todo):,} in the cache{_only(blocks, todo)}")
        for line in doubts(todo.values()):
            log.say(line)
    places = _tasks(todo)
    tasks = [[todo[place] for place in of_task] for of_task in places]
    with (
        computing(tasks, backend, n_jobs) as finished,
        _progress(sum(block.work for block in todo.values())) as advance,
        shelf() as waiting,  # for blocks that are finished before their turn, as a whole curve may be
    ):
        keeper = _Keeper(cache, log)
        arriving = zip(places, finished, strict=False)

        def new_columns(place: int) -> Columns:
            if place in waiting:
                return waiting.pop(place)
            of_task, outcome = next(arriving)
            keeper.keep([blocks[each] for each in of_task], outcome)
            advance(sum(todo[each].work for each in of_task))
            for later, columns in zip(of_task[1:], outcome.columns[1:], strict=True):
                waiting.add(later, columns)
            return outcome.columns[0]

        def in_order() -> Iterator[Columns]:
            for place, block in enumerate(blocks):
                columns = new_columns(place) if place in todo else {}
                if len(columns) < len(block.recipe.columns):
                    columns = cache.load(block) | columns
                if len(columns) < len(block.recipe.columns):  # what was there at the start has been deleted since
                    outcome = run_task([block])
                    keeper.keep([block], outcome)
                    columns = outcome.columns[0]
                yield columns

        yield in_order()


def lacking(blocks: Sequence[Block], cache: Cache) -> dict[int, Block]:
    """By their places, the blocks that the cache does not hold whole, each with a recipe for what it lacks."""
    recipes: dict[tuple[int, tuple[str, ...]], Recipe] = {}  # so that the blocks of a cell still share one
    todo = {}
    for place, block in enumerate(blocks):
        recipe, held = block.recipe, cache.load(block)
        absent = tuple(column for column in recipe.columns if column not in held)
        if absent and held:
            if (id(recipe), absent) not in recipes:
                recipes[id(recipe), absent] = recipe.only(absent)
            todo[place] = replace(block, recipe=recipes[id(recipe), absent])
        elif absent:
            todo[place] = block
    return todo


def _only(blocks: Sequence[Block], todo: dict[int, Block]) -> str:
    """A clause for a run that only adds tests or estimators to blocks that are there."""
    if not todo or any(block is blocks[place] for place, block in todo.items()):
        return ""
    return f"; only {listing(dict.fromkeys(column for block in todo.values() for column in block.recipe.columns))}"


def _tasks(todo: dict[int, Block]) -> list[list[int]]:
    """The places of the blocks that are computed together, in the order in which their first is needed."""
    tasks: list[list[int]] = []
    open_tasks: dict[object, list[int]] = {}
    for place, block in todo.items():
        is_shared = shares_draws_across_h(block.cell) and not block.cell.singly
        draws = (id(block.recipe.fingerprint), block.address) if is_shared else place  # a curve has one fingerprint
        if draws not in open_tasks or len(open_tasks[draws]) == MOST_IN_A_TASK:
            open_tasks[draws] = []
            tasks.append(open_tasks[draws])
        open_tasks[draws].append(place)
    return tasks


class _Keeper:
    """Puts what is finished into the cache and the log."""

    def __init__(self, cache: Cache, log: Log) -> None:
        self._cache, self._log = cache, log
        self._has_read_more = False  # than a probe did. Later blocks may use that without reading it again

    def keep(self, task: Sequence[Block], outcome: Finished) -> None:
        leader = task[0]
        if outcome.doubt and not (self._has_read_more or leader.recipe.fingerprint.doubt):
            self._has_read_more = True
            self._log.say(_not_cached(leader.cell.dgp, outcome.doubt))
        for block, columns in zip(task, outcome.columns, strict=True):
            if not (self._has_read_more and block.runs_users_code):
                self._cache.save(block, columns)
        self._log.write(outcome.lines, f"{leader.cell}, block {leader.number}")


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
