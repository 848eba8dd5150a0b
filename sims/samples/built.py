"""What a builder returns: arrays and a test's options. Kernels are made only when a test asks, so it can be stacked."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calpha import seam
from calpha.concurrency import cached_property
from calpha.core.distributions import Statistic
from calpha.core.given import Given
from calpha.core.sample import Sample
from calpha.errors import CalphaError
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array
from sims.samples.columns import numbered
from sims.samples.model import Model, Options, as_the_public_test
from sims.samples.pieces import Assorted, Piece, Pieced, joined
from sims.samples.redrawn import Redrawn

NOT_IN_A_RESULT = "calpha_psd"  # the public tests give it only as `calpha`, with cone="psd"


@dataclass(frozen=True, eq=False)
class Built(Pieced):
    """Data sets that need no special care share a kernel. Each of the others is prepared by the public test itself.

    A stock design's are all plain, and are not looked over. It may tell what is ``known`` of them, by name: a
    "start" for the fit, or values that its power bound needs. Each has the batch first.
    """

    kind: Model
    arrays: Mapping[str, Array]
    options: Options
    known: Mapping[str, Array] | None = None
    refusals: list[CalphaError] = field(default_factory=list, init=False)
    alone: list[int] = field(default_factory=list, init=False)  # the data sets that the public test has prepared

    def as_plain(self, **known: Array) -> "Built":
        return replace(self, known=known)

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.arrays["x"])

    @cached_property
    def given(self) -> Given:
        return Given(self.arrays)

    @cached_property
    def pieces(self) -> list[Piece]:
        with np.errstate(all="ignore"):
            pieces = [piece for members in self._layouts() if (piece := self._plain_piece(members))]
        is_placed = np.zeros(self.count, dtype=bool)
        for piece in pieces:
            is_placed[piece.members] = True
        self.alone.extend(np.flatnonzero(~is_placed).tolist())
        names = numbered("x", self.arrays["x"].shape[-1])
        for member, tested in self._tested(self.alone):
            regressors = np.array([names.index(name) for name in tested.regressors if name in names], dtype=int)
            pieces.append(Piece(np.array([member]), tested.sample, tested.rows, regressors))
        return pieces

    def _layouts(self) -> list[Array]:
        """The members, in groups that can share a kernel."""
        members = np.arange(self.count)
        layout = self.kind.layout(self.given, self.options) if self.known is None else ()
        if all((array == array[0]).all() for array in layout):
            return [members]
        groups: dict[tuple[object, ...], list[int]] = {}
        for member in range(self.count):
            groups.setdefault(tuple(tuple(array[member].ravel().tolist()) for array in layout), []).append(member)
        return [np.array(group) for group in groups.values()]

    def _plain_piece(self, members: Array) -> Piece | None:
        """The kernel of those of these members that are plain."""
        given = self.given
        if len(members) < self.count:
            given = Given({name: array[members] for name, array in given.items()})
        piece = self.kind.piece(given, self.options, (self.known or {}).get("start"))
        if piece is None:
            return None
        if self.known is None:
            is_plain = np.broadcast_to(self.kind.is_plain(piece.sample, given), len(members))
            if not is_plain.all():
                return self._plain_piece(members[is_plain]) if is_plain.any() else None
        return piece._replace(members=members)

    def _tested(self, members: Sequence[int]) -> Iterator[tuple[int, seam.Tested]]:
        """A data set that the public test refuses is a failed replication."""
        for member in members:
            try:
                yield member, as_the_public_test(self.kind.word, self.given, member, self.options)
            except CalphaError as error:
                self.refusals.append(error)

    @property
    def first(self) -> Sample:
        if not self.pieces:
            raise CalphaError(f"the {self.kind.word} test refuses these data: {self.refusals[0]}")
        return self.pieces[0].sample

    @property
    def tests(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(test for test in self.first.tests if test != NOT_IN_A_RESULT)

    @property
    def costly_tests(self) -> tuple[str, ...]:  # type: ignore[override]
        first = self.first
        every_test = dict.fromkeys([*first.tests, *first.costly_tests, *self.kind.one_by_one])
        return tuple(test for test in every_test if test not in self.tests)

    def statistic(self, name: str) -> Statistic:
        if name not in self.kind.one_by_one or all(name in piece.sample.tests for piece in self.pieces):
            return super().statistic(name)
        each = self._tested(range(self.count))
        return joined([(np.array([i]), one.others[name]) for i, one in each if name in one.others], self.count)

    def resample(self, rng: np.random.Generator, size: int) -> Redrawn:
        return Redrawn(lambda: (self.given, self.pieces), self.resampled_pieces(rng, size), size, is_resample=True)

    def __repr__(self) -> str:
        return f"<{self.kind.word} sample: {self.given!r}>"


def arrays_of(sample: Sample) -> list[Array]:
    """Those that it holds before any test has run."""
    if isinstance(sample, Built):
        return list(sample.arrays.values())
    if isinstance(sample, Pieced):
        return [array for piece in sample.pieces for array in arrays_of(piece.sample)]
    return [value for value in vars(sample).values() if isinstance(value, np.ndarray)]


def detached(sample: Sample) -> Sample:
    """With arrays of its own, since the function that made it may fill the same ones again."""
    if isinstance(sample, Built):
        arrays = {name: array.copy() for name, array in sample.arrays.items()}
        return Built(sample.kind, arrays, sample.options, sample.known)
    own = copy(sample)
    for name, value in vars(sample).items():
        if isinstance(value, np.ndarray | Regressors):
            vars(own)[name] = deepcopy(value)
    return own


def stacked(samples: Sequence[Sample]) -> Sample:
    """One batch from samples of one data set each."""
    alike: dict[object, list[int]] = {}
    for member, sample in enumerate(samples):
        key: object = member
        if isinstance(sample, Built):
            shapes = tuple((name, array.shape) for name, array in sample.arrays.items())
            key = (sample.kind.word, shapes, tuple(sample.options.values()), sample.known is None)
        alike.setdefault(key, []).append(member)
    pieces = [Piece(np.array(members), _joined([samples[i] for i in members])) for members in alike.values()]
    return pieces[0].sample if len(pieces) == 1 else Assorted(pieces, len(samples))


def _joined(samples: Sequence[Any]) -> Any:
    """Several samples are all Built, and alike."""
    first = samples[0]
    if len(samples) == 1:
        return first
    arrays = {name: np.concatenate([sample.arrays[name] for sample in samples]) for name in first.arrays}
    known = first.known and {name: np.concatenate([sample.known[name] for sample in samples]) for name in first.known}
    return replace(first, arrays=arrays, known=known)
