"""A block: some hundreds of replications of one cell, the unit of work and of caching."""

import hashlib
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from calpha.core.distributions import Statistic
from calpha.core.sample import Sample, at_least, batch_sizes, keep_freed_memory
from calpha.errors import CalphaError, one_line
from calpha.numerics.linalg import Array
from sims.designs.base import Design, Draw
from sims.designs.handling import varied
from sims.engine.fingerprint import Fingerprint, own_code
from sims.engine.log import captured
from sims.engine.printed import calpha_as_printed
from sims.engine.shared import SharedSetting
from sims.engine.streams import fixed_stream, stream
from sims.study import Cell, UserTest

Finished = tuple[Array, list[str]]  # a block's records, and the lines that it logged
SMALL_DESIGN, LARGE_DESIGN = 2000, 200_000  # numbers in one data set
SHORTEST_TIME = 1e-5  # seconds; a coarse clock may show none at all


class BlockError(CalphaError):
    """A block failed. The arguments are the message, what to give `replay=`, and lines for the log."""


@dataclass(frozen=True)
class Recipe:
    """What to record of each replication, and the code that must compute it.

    ``records`` holds "value", and may hold "pvalue" and "bootstrap". The last is the evidence in one
    resample, or with more ``resamples`` the bootstrap p-value.
    """

    seed: int
    tests: tuple[str, ...]
    extra_tests: Mapping[str, UserTest]
    records: tuple[str, ...]
    resamples: int
    own_code: str
    fingerprint: Fingerprint

    def statistic(self, sample: Sample, test: str) -> Statistic:
        if test in self.extra_tests:
            statistic = self.extra_tests[test](sample)
            if not isinstance(statistic, Statistic):
                raise CalphaError(f"the test {test} must return a Statistic, not {type(statistic).__name__}")
            return statistic
        return calpha_as_printed(sample) if test == "calpha_as_printed" else sample.statistic(test)


def block_size(design: Design) -> int:
    """Always whole blocks are computed, so more replications only ever add to what is there."""
    if design.numbers <= SMALL_DESIGN:
        return 1000
    return 100 if design.numbers <= LARGE_DESIGN else 10


@dataclass(frozen=True)
class Block:
    """``purpose`` is "cell", or "null" for the separate draws that give size-corrected critical values.

    ``identity`` is that of the cell's design, worked out before it travels: a worker's copy may have another name.
    """

    cell: Cell
    identity: str
    recipe: Recipe
    purpose: str
    number: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.recipe.records), len(self.recipe.tests), block_size(self.cell.design)

    @property
    def address(self) -> tuple[str, str, int]:
        return self.identity, self.purpose, self.number

    @property
    def name(self) -> str:
        """A short name that does not change with the code, for `replay=`."""
        return f"{self.purpose}-{hashlib.sha256(self.identity.encode()).hexdigest()[:8]}-{self.number}"

    @cached_property
    def key(self) -> str:
        """Everything that the numbers depend on."""
        recipe = self.recipe
        recorded = (recipe.tests, recipe.records, recipe.resamples)
        inputs = (recipe.seed, self.address, recorded, recipe.own_code, recipe.fingerprint.digest)
        return hashlib.sha256(repr(inputs).encode()).hexdigest()[:40]

    def compute(self) -> Array:
        """The records, (records, tests, replications). NaN marks a failure."""
        recipe, design = self.recipe, self.cell.design
        draw = _kept_sampler(design, recipe.seed)
        # The bootstrap has its own stream, so that asking for it leaves the other rows as they were.
        rng = stream(recipe.seed, *self.address)
        bootstrap_rng = stream(recipe.seed, *self.address, "bootstrap")
        records = np.empty(self.shape)
        done = 0
        with ONE_BLAS_THREAD, np.errstate(all="ignore"):
            for size in batch_sizes(block_size(design), design.numbers):
                sample = draw(rng, size)
                statistics = [recipe.statistic(sample, test) for test in recipe.tests]
                batch = dict(zip(recipe.records, records[..., done : done + size], strict=True))
                batch["value"][:] = [statistic.value for statistic in statistics]
                if "pvalue" in batch:
                    batch["pvalue"][:] = [statistic.pvalue for statistic in statistics]
                if "bootstrap" in batch:
                    observed = np.array([statistic.evidence for statistic in statistics])
                    batch["bootstrap"][:] = self._bootstrap(sample, observed, bootstrap_rng)
                done += size
        return records

    def _bootstrap(self, sample: Sample, observed: Array, rng: np.random.Generator) -> Array:
        recipe = self.recipe
        beyond, valid = np.zeros((2, *observed.shape))
        for _ in range(recipe.resamples):
            resample = sample.resample(rng, observed.shape[1])
            evidence = np.array([recipe.statistic(resample, test).evidence for test in recipe.tests])
            beyond += at_least(evidence, observed)
            valid += np.isfinite(evidence)
        if recipe.resamples == 1:  # the warp-speed method pools these over the replications
            return evidence
        return np.where(valid > 0, (beyond + 1) / (valid + 1), np.nan)

    def seconds(self) -> float:
        """About how long ``compute`` takes, from one batch at the null."""
        design, recipe = varied(self.cell.design, h=0.0), self.recipe
        draw, rng = sampler(design, recipe.seed), np.random.default_rng(0)
        replications = block_size(self.cell.design)
        size = next(batch_sizes(replications, design.numbers))

        def timed(make: Callable[[], Sample]) -> tuple[Sample, float]:
            start = time.thread_time()
            sample = make()
            for test in recipe.tests:
                recipe.statistic(sample, test)
            return sample, max(time.thread_time() - start, SHORTEST_TIME)

        with ONE_BLAS_THREAD, np.errstate(all="ignore"):
            timed(lambda: draw(rng, size))  # the first batch also pays for imports and set-up
            sample, seconds = timed(lambda: draw(rng, size))
            if "bootstrap" in recipe.records:
                _, for_a_resample = timed(lambda: sample.resample(rng, size))
                seconds += recipe.resamples * for_a_resample
        return seconds * replications / size


def run_block(block: Block) -> Finished:
    """``compute`` and what it logged, if this process has the code that the cache key names."""
    if own_code() != block.recipe.own_code:
        raise CalphaError(
            f"a worker runs {own_code()}, not {block.recipe.own_code}; "
            "restart the workers on the same code and libraries"
        )
    with captured() as lines:
        try:
            return block.compute(), lines
        except (Exception, SystemExit) as error:  # a user's design may raise anything
            raise BlockError(
                f"block {block.number} of the cell ({block.cell}) failed: {type(error).__name__}: {one_line(error)}",
                block.name,
                [*lines, traceback.format_exc()],
            ) from None


def sampler(design: Design, seed: int) -> Draw:
    with ONE_BLAS_THREAD:
        return design.sampler(fixed_stream(seed, design))


_last = threading.local()


def _kept_sampler(design: Design, seed: int) -> Draw:
    """A cell's blocks come one after another, and share a sampler. Each run has design objects of its own."""
    if getattr(_last, "design", None) is not design or _last.seed != seed:
        _last.design, _last.seed, _last.draw = design, seed, sampler(design, seed)
    draw: Draw = _last.draw
    return draw


@cache
def _thread_pools() -> Any:
    keep_freed_memory()
    return ThreadpoolController()


# More threads would crowd the other workers, and could change the rounding.
ONE_BLAS_THREAD = SharedSetting(lambda: _thread_pools().limit(limits=1))
