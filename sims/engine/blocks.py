"""A block: some hundreds of replications of one cell, the unit of work and of caching."""

import hashlib
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calpha.concurrency import ONE_BLAS_THREAD
from calpha.core.sample import Sample, batch_sizes, keep_freed_memory
from calpha.errors import CalphaError, one_line
from calpha.numerics.linalg import Array
from sims.designs.base import Design, SharedDraw
from sims.designs.from_function import FromFunction
from sims.designs.handling import varied
from sims.engine.drawing import block_size, is_drawn_singly, kept_sampler, trial_size
from sims.engine.fingerprint import own_code
from sims.engine.log import captured
from sims.engine.packages import is_ours
from sims.engine.recipe import Columns, Recipe
from sims.engine.recording import Recording
from sims.engine.streams import Streams
from sims.engine.watch import Seen, watched
from sims.samples.built import arrays_of
from sims.samples.pieces import DataSetError
from sims.study import Cell

FIXED_WORK = 500  # what a data set costs whatever its size, counted in numbers
# Two probes agree within this share of a test's largest value, which is far above another processor's rounding.
AGREEMENT, LEAST_DIFFERENCE = 1e-4, 1e-6


class Finished(NamedTuple):
    """The columns of each block of a task, the lines that it logged, and any reason, seen only now, not to cache it."""

    columns: list[Columns]
    lines: list[str]
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class Probe:
    """What a block's code gives on a few data sets: a digest of those ``data``, and each column's values and digest."""

    data: str
    values: Mapping[str, Array]
    digests: Mapping[str, str]

    def is_repeated_by(self, other: "Probe") -> bool:
        return (self.data, self.digests) == (other.data, other.digests)

    def differs_from(self, other: "Probe") -> bool:
        """In a column that both have."""
        for column in self.values.keys() & other.values.keys():
            mine, others = np.nan_to_num(np.array([self.values[column], other.values[column]]), posinf=0, neginf=0)
            if (np.abs(mine - others) > AGREEMENT * np.abs(mine).max() + LEAST_DIFFERENCE).any():
                return True
        return False


class BlockError(CalphaError):
    """A block failed. The arguments are the message, what to give `replay=`, and lines for the log."""


class DrawError(CalphaError):
    """The data set of one replication could not be drawn. The message names it."""


@dataclass(frozen=True)
class Block:
    """``purpose`` is "cell", or "null" for the separate draws that give size-corrected critical values.

    ``identity`` is that of the cell's design, worked out before it travels: a worker's copy may have another name.
    ``paired_identity`` leaves out any paired axes, and then names the streams. Null draws that are to judge the ratios
    of another cell are ``aimed_at`` its h. ``probe`` is what the same code gave as the run was planned.
    """

    cell: Cell
    identity: str
    recipe: Recipe
    purpose: str
    number: int
    aimed_at: float | None = None
    probe: Probe | None = None
    paired_identity: str | None = None

    @property
    def runs_users_code(self) -> bool:
        design = self.cell.design
        return bool(self.recipe.users_functions) or isinstance(design, FromFunction) or not is_ours(type(design))

    @property
    def size(self) -> int:
        return block_size(self.cell)

    @property
    def address(self) -> tuple[str, str, int]:
        return self.paired_identity or self.identity, self.purpose, self.number

    @property
    def name(self) -> str:
        """A short name that does not change with the code, for `replay=`."""
        words = self.identity if self.aimed_at is None else f"{self.identity} {self.aimed_at}"
        return f"{self.purpose}-{_digest(words)[:8]}-{self.number}"

    @cached_property
    def key(self) -> str:
        """Everything that its data sets depend on."""
        recipe, fingerprint = self.recipe, self.recipe.fingerprint
        drawn = (recipe.seed, self.identity, self.address, self.cell.singly, self.cell.design.numbers, self.aimed_at)
        observed = (fingerprint.settings, self.probe and self.probe.data)
        return _digest(repr((drawn, recipe.own_code, fingerprint.digest, observed)))

    def key_of(self, column: str) -> str:
        """Everything else that one column's numbers depend on."""
        recipe = self.recipe
        recorded = (recipe.records, recipe.resamples) if column in recipe.tests else ()
        parts = [self.key_of(part) for part in recipe.derived(column).parts]
        observed = self.probe and self.probe.digests[column]
        return _digest(repr((column, recorded, parts, recipe.fingerprint.functions.get(column), observed)))

    def batches(self, draw: SharedDraw, count: int) -> Iterator[tuple[int, int, Callable[[Design], Sample]]]:
        """Each one's first place in the block, its size, and what was drawn."""
        streams, first = self._streams(), 0
        for size in batch_sizes(count, self.cell.design.numbers):
            streams.start_batch(first)
            try:
                drawn = draw(streams.of(), size)
            except DataSetError as error:
                replication = self.number * self.size + first + error.member
                of_the_null = " of the null draws for its critical values" if self.purpose == "null" else ""
                raise DrawError(f"in replication {replication}{of_the_null}: {error}") from error
            yield first, size, drawn
            first += size

    def recording(self, count: int) -> Recording:
        design = self.cell.design
        alternative = design if self.aimed_at is None else varied(design, h=self.aimed_at)
        return Recording(self.recipe, alternative, self._streams(), count)

    def _streams(self) -> Streams:
        return Streams(
            self.recipe.seed, self.address, by_batch=bool(self.cell.paired) and not is_drawn_singly(self.cell)
        )

    def probed(self, draw: SharedDraw) -> Probe:
        """A few data sets of a stream of their own, put through all that the block does. One resample is enough."""
        trial = replace(self, purpose=f"probe of {self.purpose}", number=0, recipe=replace(self.recipe, resamples=1))
        count = trial_size(self.cell.design)
        recording, data = trial.recording(count), []
        with ONE_BLAS_THREAD, np.errstate(all="ignore"):
            for first, size, drawn in trial.batches(draw, count):
                sample = drawn(self.cell.design)
                data.append(_rounded_digest(arrays_of(sample)))
                recording.add(sample, first, size)
            columns = recording.finished()
            digests = {column: _rounded_digest([records]) for column, records in columns.items()}
        return Probe(" ".join(data), {column: records[0] for column, records in columns.items()}, digests)

    @property
    def work(self) -> int:
        """A rough measure of its cost, for the progress bar."""
        data_sets = self.size
        if "bootstrap" in self.recipe.records:
            data_sets *= 1 + self.recipe.resamples
        return data_sets * (self.cell.design.numbers + FIXED_WORK)


Task = Sequence[Block]  # one block, or those that share their draws across h


def _digest(words: str) -> str:
    return hashlib.sha256(words.encode()).hexdigest()[:40]


def _rounded_digest(arrays: Sequence[Array]) -> str:
    """To seven digits, so that another processor can use the same cache."""
    digest = hashlib.sha256()
    for numbers in arrays:
        if numbers.dtype.kind in "biuf":
            digest.update((numbers.astype(np.float32) + 0).tobytes())
    return digest.hexdigest()


def compute(task: Task) -> list[Columns]:
    keep_freed_memory()
    leader = task[0]
    draw = kept_sampler(leader.cell, leader.recipe.seed)
    recordings = [block.recording(leader.size) for block in task]
    with ONE_BLAS_THREAD, np.errstate(all="ignore"):
        for first, size, drawn in leader.batches(draw, leader.size):
            for block, recording in zip(task, recordings, strict=True):
                recording.add(drawn(block.cell.design), first, size)
        return [recording.finished() for recording in recordings]


def run_task(task: Task) -> Finished:
    """`compute` and what it logged, if this process has the code that the cache key names."""
    leader = task[0]
    if own_code() != leader.recipe.own_code:
        raise CalphaError(
            f"a worker runs {own_code()}, not {leader.recipe.own_code}; "
            "restart the workers on the same code and libraries"
        )
    with captured() as lines:
        try:
            if not any(block.runs_users_code for block in task):
                return Finished(compute(task), lines)
            seen = Seen()  # a branch that is seldom taken may read what the probe did not
            return Finished(watched(lambda: compute(task), seen), lines, leader.recipe.fingerprint.not_covered(seen))
        except (Exception, SystemExit) as error:  # a user's design may raise anything
            if len(task) == 1:
                cause = f" {error}" if isinstance(error, DrawError) else f": {type(error).__name__}: {one_line(error)}"
                message = f"block {leader.number} of the cell ({leader.cell}) failed{cause}"
                raise BlockError(message, leader.name, [*lines, traceback.format_exc()]) from None
    alone = [run_task([block]) for block in task]  # which shows whose error it is
    return Finished(
        [each.columns[0] for each in alone], lines, next((each.doubt for each in alone if each.doubt), None)
    )
