"""A batch in pieces, each a sample of some of its data sets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calpha.concurrency import cached_property
from calpha.core.distributions import Normal, Statistic
from calpha.core.given import Given
from calpha.core.sample import Sample
from calpha.errors import CalphaError, check_choice
from calpha.numerics.linalg import Array


class DataSetError(CalphaError):
    """Something is wrong with one data set, the ``member`` at this place in its batch."""

    def __init__(self, message: str, member: int = 0) -> None:
        super().__init__(message)
        self.member = member


class Piece(NamedTuple):
    """The data sets at the places ``members``. A data set that is in no piece has failed.

    ``rows`` and ``regressors`` are the places of those that the sample holds, in its order, among those given.
    """

    members: Array
    sample: Sample
    rows: Array | slice = slice(None)
    regressors: Array | slice = slice(None)


@dataclass(frozen=True)
class OwnLaws:
    """The reference of a statistic whose pieces each have their own."""

    parts: Sequence[tuple[Array, Statistic]]

    def sf(self, x: ArrayLike) -> Array:
        """For one value of each data set."""
        values = np.asarray(x)
        tails = np.full(values.shape, np.nan)
        for members, statistic in self.parts:
            tails[members] = statistic.distribution.sf(values[members])
        return tails

    def isf(self, p: ArrayLike) -> Array:
        """The mean of the pieces' critical values."""
        return np.asarray(np.mean([statistic.typical_law.isf(p) for _, statistic in self.parts], axis=0))


def joined(parts: Sequence[tuple[Array, Statistic]], size: int) -> Statistic:
    """One statistic for a batch of ``size``, from those of some of its members."""
    values = np.full(size, np.nan)
    for members, statistic in parts:
        values[members] = statistic.value
    references = [statistic.reference for _, statistic in parts] or [Normal()]
    if None in references:
        return Statistic(values, None)
    is_whole = len(parts) == 1 and len(parts[0][0]) == size
    is_common = not callable(references[0]) and references.count(references[0]) == len(references)
    return Statistic(values, references[0] if is_whole or is_common else OwnLaws(parts))


class Pieced(Sample):
    """It has the tests of its first piece. If that piece is the whole batch, it has all its attributes too."""

    count: int

    @cached_property
    def pieces(self) -> list[Piece]:
        raise NotImplementedError

    @property
    def first(self) -> Sample:
        if not self.pieces:
            raise CalphaError("every data set of this sample has failed")
        return self.pieces[0].sample

    @property
    def tests(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.first.tests

    @property
    def costly_tests(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.first.costly_tests

    def statistic(self, name: str) -> Statistic:
        if self.pieces:
            check_choice("test of this sample", name, [*self.tests, *self.costly_tests])
        return self.by_piece(lambda sample: sample.statistic(name))

    def corrected_statistic(self, name: str) -> Statistic | None:
        parts = [(piece.members, piece.sample.corrected_statistic(name)) for piece in self.pieces]
        known = [(members, statistic) for members, statistic in parts if statistic is not None]
        return joined(known, self.count) if known else None

    def by_piece(self, test: Callable[[Sample], Statistic]) -> Statistic:
        return joined([(piece.members, test(piece.sample)) for piece in self.pieces], self.count)

    def resampled_pieces(self, rng: np.random.Generator, size: int) -> list[Piece]:
        if self.count not in (1, size):
            raise CalphaError(f"a batch of {self.count} data sets gives {self.count} resamples at a time, not {size}")
        resampled = []
        for piece in self.pieces:
            members = np.arange(size) if self.count == 1 else piece.members
            resampled.append(piece._replace(members=members, sample=piece.sample.resample(rng, len(members))))
        return resampled

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or hasattr(type(self), name):  # the second is a property that has itself failed
            raise AttributeError(name)
        if name in (*self.tests, *self.costly_tests):
            return lambda: self.statistic(name)
        if len(self.pieces[0].members) < self.count:
            raise AttributeError(f"these data sets were not fitted as one batch, so they have no {name}; use `given`")
        return getattr(self.first, name)


class Assorted(Pieced):
    """Data sets of several shapes or kinds. A user's function is called on each piece by itself."""

    def __init__(self, pieces: list[Piece], count: int) -> None:
        self.pieces, self.count = pieces, count

    @cached_property
    def given(self) -> Given:
        raise CalphaError("these data sets differ in shape, so no one array holds them")

    def resample(self, rng: np.random.Generator, size: int) -> "Assorted":
        return Assorted(self.resampled_pieces(rng, size), size)


def parts_of(sample: Sample, size: int) -> list[Piece]:
    """The pieces of a batch within which the data sets have one shape."""
    return sample.pieces if isinstance(sample, Assorted) else [Piece(np.arange(size), sample)]


def kernel_of(sample: Sample) -> Sample:
    """The model's own sample behind the first data set."""
    while isinstance(sample, Pieced):
        sample = sample.first
    return sample


def scored(kernel: Sample) -> Sample:
    """The sample that holds a kernel's score. One of rows may leave that to its sufficient statistics."""
    moments = getattr(kernel, "moments", None)
    return moments if isinstance(moments, Sample) else kernel
