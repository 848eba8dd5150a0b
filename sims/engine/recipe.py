"""What a block records of each replication, and how each test and estimator is called."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from calpha.core.combination import Combination
from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from sims.designs.base import Design, require
from sims.designs.from_function import FromFunction
from sims.engine.derived import DERIVED, Derived
from sims.engine.estimates import RECORDS, recorded
from sims.engine.fingerprint import Fingerprint
from sims.engine.packages import is_ours
from sims.engine.read_only import read_only, writing_explained
from sims.engine.streams import Streams
from sims.samples.pieces import joined, parts_of
from sims.study import Estimator, UserTest

Columns = dict[str, Array]  # for each test and estimator, its (records, replications)


def column_of(estimator: str) -> str:
    """A test's column has its name, and an estimator may have the same one."""
    return f"the estimator {estimator}"


@dataclass(frozen=True)
class Recipe:
    """What to record of each replication, and the code that must compute it.

    ``records`` holds "value", and may hold "pvalue", "corrected" and "bootstrap". The last is the evidence in one
    resample, or with more ``resamples`` the bootstrap p-value; "failed_resamples" then counts those that failed.

    Of the ``tests``, the ``plain`` ones are functions of a sample, and `derived` explains the rest.
    """

    seed: int
    tests: tuple[str, ...]
    extra_tests: Mapping[str, UserTest]
    records: tuple[str, ...]
    resamples: int
    own_code: str
    fingerprint: Fingerprint
    estimators: Mapping[str, Estimator] = field(default_factory=dict)

    def derived(self, test: str) -> Derived:
        """An empty row, for a test that is the sample's or the user's."""
        return Derived() if test in self.extra_tests else DERIVED.get(test, Derived())

    @cached_property
    def ratios(self) -> dict[str, str]:
        return {test: ratio for test in self.tests if (ratio := self.derived(test).ratio)}

    @cached_property
    def combinations(self) -> dict[str, Combination]:
        return {test: combination for test in self.tests if (combination := self.derived(test).combination)}

    @cached_property
    def plain(self) -> tuple[str, ...]:
        return tuple(test for test in self.tests if test not in self.ratios and test not in self.combinations)

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.tests, *map(column_of, self.estimators))

    @property
    def users_functions(self) -> dict[str, Callable[..., Any]]:
        """By column."""
        estimators = {column_of(name): function for name, function in self.estimators.items() if not is_ours(function)}
        return {**self.extra_tests, **estimators}

    def only(self, columns: Collection[str]) -> "Recipe":
        """For these columns, and the tests that they are made from."""
        parts = [part for test in columns for part in self.derived(test).parts]
        tests = tuple(test for test in self.tests if test in columns or test in parts)
        return replace(
            self,
            tests=tests,
            extra_tests={test: function for test, function in self.extra_tests.items() if test in tests},
            estimators={name: function for name, function in self.estimators.items() if column_of(name) in columns},
        )

    def rows(self, tests: Iterable[str]) -> list[int]:
        return [self.tests.index(test) for test in tests]

    def statistic(self, sample: Sample, size: int, test: str, streams: Streams, *use: str) -> Statistic:
        """Of a batch of ``size``. A test that takes a generator gets that of its name and this ``use``."""
        function: Callable[..., Any] = self.derived(test).of_sample or (lambda part: part.statistic(test))
        if test in self.extra_tests:
            function = self.extra_tests[test]
            if "rng" in self._asked[test]:
                function = partial(function, rng=streams.of("test", test, *use))
        parts = []
        for members, part, *_ in parts_of(sample, size):
            with writing_explained(f"the test {test}"):
                statistic = function(part if test not in self.extra_tests and is_ours(type(part)) else read_only(part))
            if not isinstance(statistic, Statistic):
                raise CalphaError(f"the test {test} must return a Statistic, not {type(statistic).__name__}")
            require(
                np.shape(statistic.value) == members.shape, f"the test {test} must give one value for each data set"
            )
            parts.append((members, statistic))
        return parts[0][1] if len(parts) == 1 else joined(parts, size)

    def corrected_pvalues(self, sample: Sample, size: int, test: str) -> Array | None:
        """None if the test has no finite-sample correction, as a user's own has not."""
        if test in self.extra_tests or test in DERIVED:
            return None
        statistic = sample.corrected_statistic(test)
        return None if statistic is None else np.broadcast_to(statistic.pvalue, size)

    def estimates(self, sample: Sample, size: int, name: str, streams: Streams, design: Design) -> Array:
        """An estimator's records. A plain function's ``design`` is its keywords."""
        column, function = column_of(name), self.estimators[name]
        if "rng" in self._asked[column]:
            function = partial(function, rng=streams.of("estimator", name))
        if "design" in self._asked[column]:
            told: object = design
            if isinstance(design, FromFunction):
                told = SimpleNamespace(**{"N": design.N, "h": design.h, **design.keywords})
            function = partial(function, design=told)
        records = np.empty((len(RECORDS), size))
        for members, part, *_ in parts_of(sample, size):
            with writing_explained(column):
                estimate = function(read_only(part) if column in self.users_functions else part)
            records[:, members] = recorded(estimate, len(members), column)
        return records

    @cached_property
    def _asked(self) -> dict[str, set[str]]:
        estimators = {column_of(name): function for name, function in self.estimators.items()}
        return {column: _open_parameters(function) for column, function in {**self.extra_tests, **estimators}.items()}


def _open_parameters(function: Callable[..., Any]) -> set[str]:
    """Those after the sample, unless the user has given them a value."""
    try:
        names = list(inspect.signature(function).parameters)[1:]
    except (TypeError, ValueError):  # compiled code may have no signature
        return set()
    while isinstance(function, partial):
        names, function = [name for name in names if name not in function.keywords], function.func
    return set(names)
