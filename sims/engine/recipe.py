"""What a block records of each replication, and how each test is called."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.errors import CalphaError
from sims.engine.fingerprint import Fingerprint
from sims.engine.packages import is_ours
from sims.engine.printed import calpha_as_printed
from sims.engine.read_only import read_only, writing_explained
from sims.study import COMBINED, ENVELOPES, UserTest


@dataclass(frozen=True)
class Recipe:
    """What to record of each replication, and the code that must compute it.

    ``records`` holds "value", and may hold "pvalue" and "bootstrap". The last is the evidence in one
    resample, or with more ``resamples`` the bootstrap p-value; "failed_resamples" then counts those that failed.

    ``tests`` are the rows of a record. Those in ``envelopes`` need the cell's alternative, and with ``combines`` one
    is made from two others, by their null draws. The rest are the ``plain`` tests, which are functions of a sample.
    """

    seed: int
    tests: tuple[str, ...]
    extra_tests: Mapping[str, UserTest]
    records: tuple[str, ...]
    resamples: int
    own_code: str
    fingerprint: Fingerprint

    @property
    def envelopes(self) -> tuple[str, ...]:
        return tuple(test for test in self.tests if test in ENVELOPES and test not in self.extra_tests)

    @property
    def combines(self) -> bool:
        return COMBINED in self.tests and COMBINED not in self.extra_tests

    @property
    def plain(self) -> tuple[str, ...]:
        return tuple(test for test in self.tests if test in self.extra_tests or test not in (*ENVELOPES, COMBINED))

    def rows(self, tests: Iterable[str]) -> list[int]:
        return [self.tests.index(test) for test in tests]

    def statistic(self, sample: Sample, test: str) -> Statistic:
        if test not in self.extra_tests and is_ours(type(sample)):
            return calpha_as_printed(sample) if test == "calpha_as_printed" else sample.statistic(test)
        with writing_explained(f"the test {test}"):
            if test in self.extra_tests:
                statistic = self.extra_tests[test](read_only(sample))
            elif test == "calpha_as_printed":
                statistic = calpha_as_printed(read_only(sample))
            else:
                statistic = read_only(sample).statistic(test)
        if not isinstance(statistic, Statistic):
            raise CalphaError(f"the test {test} must return a Statistic, not {type(statistic).__name__}")
        return statistic
