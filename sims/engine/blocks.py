"""A block: some hundreds of replications of one cell, the unit of work and of caching."""

import hashlib
import threading
import traceback
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calpha.concurrency import ONE_BLAS_THREAD
from calpha.core.combination import WITH_MIXTURE
from calpha.core.sample import Sample, at_least, batch_sizes, keep_freed_memory
from calpha.errors import CalphaError, one_line
from calpha.numerics.linalg import Array
from sims.designs.base import Design, Draw
from sims.designs.handling import varied
from sims.engine.envelope import log_ratio, untied
from sims.engine.fingerprint import own_code
from sims.engine.log import captured
from sims.engine.packages import is_ours
from sims.engine.recipe import Recipe
from sims.engine.streams import fixed_stream, stream
from sims.engine.watch import Seen, watched
from sims.study import COMBINED, Cell

SMALL_DESIGN, LARGE_DESIGN = 2000, 200_000  # numbers in one data set
FIXED_WORK = 500  # what a data set costs whatever its size, counted in numbers
TRIAL_DRAWS = 20  # data sets in a pilot or a probe
# Two probes agree within this share of a test's largest value, which is far above another processor's rounding.
AGREEMENT, LEAST_DIFFERENCE = 1e-4, 1e-6


class Finished(NamedTuple):
    """A block's records, the lines that it logged, and any reason, seen only now, not to cache it."""

    records: Array
    lines: list[str]
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class Probe:
    """What a block's code gives on a few data sets: each test's ``values``, and a digest of data and records alike."""

    values: Array
    digest: str

    def differs_from(self, other: "Probe") -> bool:
        mine, others = np.nan_to_num(np.array([self.values, other.values]), posinf=0, neginf=0)
        allowed = AGREEMENT * np.abs(mine).max(axis=1, keepdims=True) + LEAST_DIFFERENCE
        return bool((np.abs(mine - others) > allowed).any())


class BlockError(CalphaError):
    """A block failed. The arguments are the message, what to give `replay=`, and lines for the log."""


def trial_size(design: Design) -> int:
    return next(batch_sizes(TRIAL_DRAWS, design.numbers))


def block_size(design: Design) -> int:
    """Always whole blocks are computed, so more replications only ever add to what is there."""
    if design.numbers <= SMALL_DESIGN:
        return 1000
    return 100 if design.numbers <= LARGE_DESIGN else 10


@dataclass(frozen=True)
class Block:
    """``purpose`` is "cell", or "null" for the separate draws that give size-corrected critical values.

    ``identity`` is that of the cell's design, worked out before it travels: a worker's copy may have another name.
    Null draws that are to judge the envelopes of another cell are ``aimed_at`` its h. ``probe`` is what the same
    code gave as the run was planned.
    """

    cell: Cell
    identity: str
    recipe: Recipe
    purpose: str
    number: int
    aimed_at: float | None = None
    probe: Probe | None = None

    @property
    def runs_users_code(self) -> bool:
        return bool(self.recipe.extra_tests) or not is_ours(type(self.cell.design))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.recipe.records), len(self.recipe.tests), block_size(self.cell.design)

    @property
    def address(self) -> tuple[str, str, int]:
        return self.identity, self.purpose, self.number

    @property
    def name(self) -> str:
        """A short name that does not change with the code, for `replay=`."""
        words = self.identity if self.aimed_at is None else f"{self.identity} {self.aimed_at}"
        return f"{self.purpose}-{hashlib.sha256(words.encode()).hexdigest()[:8]}-{self.number}"

    @cached_property
    def key(self) -> str:
        """Everything that the numbers depend on."""
        recipe = self.recipe
        recorded = (recipe.tests, recipe.records, recipe.resamples, self.aimed_at)
        observed = (recipe.fingerprint.settings, self.probe and self.probe.digest)
        inputs = (recipe.seed, self.address, recorded, recipe.own_code, recipe.fingerprint.digest, observed)
        return hashlib.sha256(repr(inputs).encode()).hexdigest()[:40]

    def compute(self) -> Array:
        """The records, (records, tests, replications). NaN marks a failure."""
        keep_freed_memory()
        return self._records(kept_sampler(self.cell.design, self.recipe.seed), block_size(self.cell.design))

    def probed(self, draw: Draw) -> Probe:
        """A few data sets of a stream of their own, put through all that the block does. One resample is enough."""
        digest = hashlib.sha256()

        def add(numbers: Array) -> None:
            with np.errstate(all="ignore"):  # seven digits, so that another processor can use the same cache
                digest.update((numbers.astype(np.float32) + 0).tobytes())

        def noted_draw(rng: np.random.Generator, size: int) -> Sample:
            sample = draw(rng, size)
            for value in vars(sample).values():
                if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
                    add(value)
            return sample

        trial = replace(self, purpose=f"probe of {self.purpose}", number=0, recipe=replace(self.recipe, resamples=1))
        records = trial._records(noted_draw, trial_size(self.cell.design))
        add(records)
        return Probe(records[0], digest.hexdigest())

    def _records(self, draw: Draw, count: int) -> Array:
        recipe, design = self.recipe, self.cell.design
        # The bootstrap has its own stream, so that asking for it leaves the other rows as they were.
        rng = stream(recipe.seed, *self.address)
        bootstrap_rng = stream(recipe.seed, *self.address, "bootstrap") if "bootstrap" in recipe.records else None
        alternative = design if self.aimed_at is None else varied(design, h=self.aimed_at)
        records = np.full((len(recipe.records), len(recipe.tests), count), np.nan)
        done = 0
        with ONE_BLAS_THREAD, np.errstate(all="ignore"):
            for size in batch_sizes(count, design.numbers):
                sample = draw(rng, size)
                batch = dict(zip(recipe.records, records[..., done : done + size], strict=True))
                observed = np.full((len(recipe.tests), size), np.nan)
                for test in recipe.plain:
                    row, statistic = recipe.tests.index(test), recipe.statistic(sample, test)
                    batch["value"][row], observed[row] = statistic.value, statistic.evidence
                    if "pvalue" in batch and statistic.reference is not None:
                        batch["pvalue"][row] = statistic.pvalue
                for test in recipe.envelopes:
                    batch["value"][recipe.tests.index(test)] = log_ratio(alternative, sample, test, size)
                if bootstrap_rng is not None:
                    batch["bootstrap"][:], valid = self._bootstrap(sample, observed, bootstrap_rng)
                    if "failed_resamples" in batch:
                        batch["failed_resamples"][:] = recipe.resamples - valid
                done += size
        for test in recipe.envelopes:
            row = recipe.tests.index(test)
            records[0, row] = untied(records[0, row], stream(recipe.seed, *self.address, test))
        return records

    def _bootstrap(self, sample: Sample, observed: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The record of that name and the count of valid resamples, from the ``observed`` evidence, (tests, size)."""
        recipe = self.recipe
        beyond, valid = np.zeros((2, *observed.shape))
        kept = [observed]  # the combined test needs every resample at once
        for _ in range(recipe.resamples):
            resample = sample.resample(rng, observed.shape[1])
            evidence = np.full(observed.shape, np.nan)
            for test in recipe.plain:
                evidence[recipe.tests.index(test)] = recipe.statistic(resample, test).evidence
            beyond += at_least(evidence, observed)
            valid += np.isfinite(evidence)
            if recipe.combines:
                kept.append(evidence)
        if recipe.resamples == 1:  # the warp-speed method pools these over the replications
            return evidence, valid
        if recipe.combines:
            by_replication = np.array(kept).T[:, recipe.rows(WITH_MIXTURE.tests)]
            joined = np.array([WITH_MIXTURE.among(pair) for pair in by_replication])
            row = recipe.tests.index(COMBINED)
            beyond[row] = at_least(joined[:, 1:], joined[:, :1]).sum(axis=1)
            valid[row] = np.isfinite(joined[:, 1:]).sum(axis=1)
        return np.where(valid > 0, (beyond + 1) / (valid + 1), np.nan), valid

    @property
    def work(self) -> int:
        """A rough measure of its cost, for the progress bar."""
        design, recipe = self.cell.design, self.recipe
        data_sets = block_size(design)
        if "bootstrap" in recipe.records:
            data_sets *= 1 + recipe.resamples
        return data_sets * (design.numbers + FIXED_WORK)


def run_block(block: Block) -> Finished:
    """``compute`` and what it logged, if this process has the code that the cache key names."""
    if own_code() != block.recipe.own_code:
        raise CalphaError(
            f"a worker runs {own_code()}, not {block.recipe.own_code}; "
            "restart the workers on the same code and libraries"
        )
    with captured() as lines:
        try:
            if not block.runs_users_code:
                return Finished(block.compute(), lines)
            seen = Seen()  # a branch that is seldom taken may read what the probe did not
            return Finished(watched(block.compute, seen), lines, block.recipe.fingerprint.not_covered(seen))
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


def kept_sampler(design: Design, seed: int) -> Draw:
    """A cell's blocks come one after another, and share a sampler. Each run has design objects of its own."""
    if getattr(_last, "design", None) is not design or _last.seed != seed:
        _last.design, _last.seed, _last.draw = design, seed, sampler(design, seed)
    draw: Draw = _last.draw
    return draw
