"""How many resamples a call asks for, and drawing them in batches."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, TypeVar, get_args

import numpy as np

from calpha import limits
from calpha.concurrency import ONE_BLAS_THREAD, cores, threads
from calpha.core.sample import Sample, batch_sizes, keep_freed_memory
from calpha.errors import CalphaError, check_choice
from calpha.inference.progress import progress
from calpha.numerics.linalg import Array

Seed = int | np.random.Generator | np.random.SeedSequence | None
USUAL_RESAMPLES = 999
ROBUST = "robust=True (--robust)"
Batch = TypeVar("Batch")


@dataclass(frozen=True)
class Resampling:
    """``n`` may be 0, and the limit law may then be ``corrected``.

    ``bootstrap`` is the kind that the user named, if any. ``seed`` would start ``rng`` again.
    """

    n: int
    rng: np.random.Generator
    robust: bool = False
    bootstrap: str | None = None
    seed: Seed = None
    workers: int = 1
    corrected: bool = False

    @staticmethod
    def checked(
        n_resamples: int | None,
        rng: Seed,
        workers: int,
        *,
        robust: bool = False,
        corrected: bool = False,
        bootstrap: str | None = None,
        kinds: Any = None,
    ) -> "Resampling":
        """``bootstrap`` is one of the Literal ``kinds``."""
        check_choice("value of robust", robust, (True, False))
        check_choice("value of corrected", corrected, (True, False))
        if corrected and (robust or bootstrap or n_resamples):
            other = "robust=True" if robust else "resampling"
            raise CalphaError(f"corrected=True and {other} are two ways to a p-value; give one of them")
        if bootstrap is not None:
            check_choice("bootstrap", bootstrap, get_args(kinds))
            if robust:
                raise CalphaError("robust=True chooses its own resampling, so leave `bootstrap` out")
        if n_resamples is None:
            n_resamples = USUAL_RESAMPLES if robust or bootstrap else 0
        fewest = 1 if robust else 0
        if not isinstance(n_resamples, int | np.integer) or n_resamples < fewest:
            raise CalphaError(f"n_resamples must be a whole number, such as {USUAL_RESAMPLES}, not {n_resamples!r}")
        limits.within_limit("n_resamples", int(n_resamples), limits.RESAMPLES)
        if rng is None:
            rng = secrets.randbits(32)
        try:
            seed = int(rng) if isinstance(rng, int | np.integer) else deepcopy(rng)
            generator = np.random.default_rng(rng)
        except (TypeError, ValueError):
            raise CalphaError(f"the seed must be a non-negative integer or a Generator, not {rng!r}") from None
        return Resampling(
            n=int(n_resamples),
            rng=generator,
            robust=bool(robust),
            bootstrap=bootstrap,
            seed=seed,
            workers=_count_of(workers),
            corrected=bool(corrected),
        )

    def draw(self, sample: Sample, tests: Sequence[str], numbers: int) -> dict[str, Array]:
        """Each test's evidence in ``n`` resamples of ``numbers`` numbers each."""

        def resample(size: int) -> Sample:
            with np.errstate(all="ignore"):  # a resample that overflows fails, and is counted
                return sample.resample(self.rng, size)

        return self.collect(resample, lambda batch: [batch.statistic(test).evidence for test in tests], tests, numbers)

    def collect(
        self, draw: Callable[[int], Batch], evidence: Callable[[Batch], list[Array]], names: Iterable[str], numbers: int
    ) -> dict[str, Array]:
        """Only one number of each test outlives its batch.

        This thread draws the batches, in order, and the workers find their ``evidence``. So the numbers are the same
        for any count of workers.
        """
        if not self.n:
            return {}
        keep_freed_memory()
        draws = {name: np.empty(self.n) for name in names}
        batches = map(draw, batch_sizes(self.n, numbers))
        done = 0
        with ONE_BLAS_THREAD, progress(self.n, self.workers) as advance, threads(self.workers) as in_order:
            for of_each_test in in_order(evidence, batches):
                size = len(of_each_test[0])
                for null, values in zip(draws.values(), of_each_test, strict=True):
                    null[done : done + size] = values
                done += size
                advance(size)
        return draws

    def to_robust(self) -> dict[str, Any]:
        """The changes that make this call a robust one."""
        changes = {"bootstrap": None, "robust": True}
        if not self.n:
            changes["n_resamples"] = None  # the call may have said 0
        if self.corrected:
            changes["corrected"] = None
        return changes

    @property
    def is_asymptotic(self) -> bool:
        """Whether the p-value comes from the limit law as it is."""
        return not (self.n or self.corrected)

    def qualify(self, asymptotic: str) -> str:
        """What a p-value assumes beyond the model itself."""
        if self.corrected:
            return "that three cumulants describe the score's law"
        return "the fitted null model as the source of the resamples" if self.n else asymptotic

    def describe(self, method: str) -> tuple[str, ...]:
        """The note that says what robust=True chose."""
        if not self.robust:
            return ()
        return (f"robust=True chose {method}, with {self.n:,} resamples",)


def _count_of(workers: int) -> int:
    is_whole = isinstance(workers, int | np.integer) and not isinstance(workers, bool)
    if not is_whole or (workers < 1 and workers != -1):
        raise CalphaError(f"workers must be a number of threads, or -1 for all cores, not {workers!r}")
    limits.within_limit("workers", int(workers), limits.WORKERS)
    return cores() if workers == -1 else int(workers)
