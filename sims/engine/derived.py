"""The tests that are no method of a sample, each a row of one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from calpha.core.combination import WITH_MIXTURE, Combination
from calpha.core.distributions import Statistic
from calpha.core.limit import NO_MOST_STRINGENT
from calpha.core.sample import Sample
from sims.designs.base import Design, NoDensityError
from sims.engine.envelope import log_ratio
from sims.engine.printed import calpha_as_printed, has_two_slopes
from sims.engine.stringent import is_all_constrained, most_stringent
from sims.study import BOUND, POINT_OPTIMAL


@dataclass(frozen=True, kw_only=True)
class Derived:
    """A row has one of these three.

    Attributes
    ----------
    of_sample
        A function of the sample, where that ``suits`` it.
    ratio
        The design's method that gives the statistic. It knows the cell's alternative, so each cell judges it on the
        null draws afresh, and nothing else can judge it.
    combination
        Other tests, joined by their ranks among the null draws.
    """

    of_sample: Callable[[Sample], Statistic] | None = None
    suits: Callable[[Sample], bool] | None = None
    ratio: str | None = None
    combination: Combination | None = None
    needs: str = ""

    @property
    def parts(self) -> tuple[str, ...]:
        return self.combination.tests if self.combination else ()

    def lack(self, alternative: Design, sample: Sample, size: int, offered: Sequence[str]) -> str | None:
        """Why a design with this sample and these tests cannot have it, if it cannot."""
        if self.ratio is None:
            is_suited = self.suits is None or self.suits(sample)
            return None if is_suited and set(self.parts) <= set(offered) else f"it needs {self.needs}"
        try:
            with np.errstate(all="ignore"):
                log_ratio(alternative, sample, self.ratio, size)
        except NoDensityError as error:
            return str(error)
        return None


WITH_A_MIXTURE = "counts or proportions, with neither fixed effects nor robust groups"
DERIVED = {
    "calpha_as_printed": Derived(
        of_sample=calpha_as_printed, suits=has_two_slopes, needs="a design with two random slopes"
    ),
    "most_stringent": Derived(
        of_sample=most_stringent,
        suits=is_all_constrained,
        needs=f"variances alone, as with correlated=false, since {NO_MOST_STRINGENT}",
    ),
    "combined": Derived(combination=WITH_MIXTURE, needs=WITH_A_MIXTURE),
    BOUND: Derived(ratio="log_likelihood_ratio"),
    POINT_OPTIMAL: Derived(ratio="fitted_log_likelihood_ratio"),
}
