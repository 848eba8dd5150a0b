"""Durations that were rounded into coarse bins: whether that moves the test, and what is left in doubt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import ROBUST, Resampling
from calpha.models.hazard.kernel.binned import BinnedSample, Bins, has_many_ties
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.linalg import ceil_divide
from calpha.result.parts import LEVEL, ONE_SIDED_Z
from calpha.result.verdict import Objection

SOME_RISE, SOME_FALL = 0.3, 0.5  # of a z, which turn a size of 0.05 into 0.09 and 0.016
FEWEST_CLOSED = 2  # bins with an upper edge; with one, a spell says only yes or no
TRIAL_SPELLS = 40_000  # in all, in the draws that measure the shift
FULL_BIN = 3  # events; around a time with fewer, the gaps to the next times are chance and not rounding
STEADY_LOSS = 0.25  # if more of the censored spells than this leave early, the rest may leave within the last bin too
NO_INFORMATION = 1e-8  # on the frailty, for each spell
MOST_BINS_ENTERED = 2e7  # by all the spells; each resample's time is in proportion


class Rounding(NamedTuple):
    """How far rounding into bins raises the z that takes the times as exact. ``binned`` is the test that does not.

    There is none if the bins are too few to identify a frailty, or so many that it would take hours. ``times`` counts
    the different times of events.
    """

    shift: float
    times: int
    binned: BinnedSample | None

    @property
    def reason(self) -> str:
        values = "one value" if self.times == 1 else f"{self.times:,} values"
        return f"the durations take only {values}, and their rounding moves this test"


@np.errstate(all="ignore")
def rounding_of(exact: HazardSample) -> Rounding | None:
    """None where it does no harm. The shift is measured on draws from the fit, before and after their rounding."""
    if not has_many_ties(exact.time, exact.event)[0]:
        return None
    bins, n = Bins.of(exact.time[0], exact.event[0]), exact.time.shape[1]
    times, counts = np.unique(exact.time[exact.event == 1], return_counts=True)
    beta_and_alpha = replace(exact, weibull=False).fit.theta
    start = beta_and_alpha if exact.weibull else beta_and_alpha[:, :-1]
    binned = BinnedSample(exact.time, exact.event, exact.X, exact.weibull, bins, start)
    if bins.closed < FEWEST_CLOSED or not binned.fit.converged[0]:
        return Rounding(np.nan, len(times), binned=None)

    spell, censoring = binned.exact_times(0.0, np.random.default_rng(0), ceil_divide(TRIAL_SPELLS, n))
    upper_ends = times + (bins.edges[1] - bins.labels[0])
    place = np.minimum(np.searchsorted(upper_ends, spell), len(times) - 1)
    is_rounded = (counts[place] >= FULL_BIN) & (bins.is_open | (spell <= bins.edges[-1]))
    before, after = (
        exact.with_times(np.minimum(time, censoring), (time <= censoring).astype(float)).statistic("calpha").value
        for time in (spell, np.where(is_rounded, times[place], spell))
    )
    shift = float(np.nanmean(after - before))
    if -SOME_FALL <= shift <= SOME_RISE:
        return None
    is_usable = binned.outlasted.sum() <= MOST_BINS_ENTERED and binned.score().covariance[0, 0, 0] > NO_INFORMATION * n
    return Rounding(shift, len(times), binned if is_usable else None)


def rounding_checks(rounding: Rounding, resampling: Resampling) -> Findings:
    """For the test that takes the times as exact. Its answer stands if the test for bins gives the same."""
    if rounding.binned is None:
        advice = "It would take finer times; or groups, whose shared frailty robust=True can test in any bins"
        objection = Objection(rounding.reason, None, advice)
        return Findings(warnings=[rounding.reason], objections=[objection], excuses=[objection])
    warnings = [f"{rounding.reason} by about {rounding.shift:+.1f} standard deviations; use {ROBUST}"]
    objection = Objection(rounding.reason, resampling.to_robust())
    if rounding.binned.statistic("calpha").pvalue[0] <= LEVEL and not censoring_checks(rounding.binned).objections:
        return Findings(warnings=warnings, excuses=[objection])
    return Findings(warnings=warnings, objections=[objection])


def reading_of(bins: Bins) -> str:
    """The note that says how the times were read."""
    place = "upper end" if bins.edges[1] == bins.labels[0] else "middle"
    last = ", and the last has no end" if bins.is_open else ""
    return (
        f"each time of an event is taken as the {place} of a bin; the first of the {len(bins.labels):,} bins starts "
        f"at 0{last}. Times that were rounded in another way must be recoded so, or they will pass for frailty"
    )


@np.errstate(all="ignore")
def censoring_checks(sample: BinnedSample) -> Findings:
    """A spell that was censored in a bin may not have outlasted it, so the test is made again as if half had not."""
    time, event, labels = sample.time[0], sample.event[0], sample.bins.labels
    is_in_doubt = (event == 0) & np.isin(time, labels)
    if np.sum(is_in_doubt & (time < time.max())) <= STEADY_LOSS * is_in_doubt.sum():
        is_in_doubt &= time < time.max()  # those at the last time were censored by the study's end
    in_doubt = np.flatnonzero(is_in_doubt)
    if not in_doubt.size:
        return NOTHING
    # Every second one, in the order of the bins and then of the fitted hazard, so that the rows' order has no part.
    in_doubt = in_doubt[np.argsort(sample.ends(sample.fit.theta)[0][0, in_doubt], kind="stable")]
    in_doubt = in_doubt[np.argsort(time[in_doubt], kind="stable")]
    earlier = time.copy()
    earlier[in_doubt[::2]] = np.nextafter(time[in_doubt[::2]], 0)
    other = replace(sample, time=earlier[None])
    z, other_z = (float(each.statistic("calpha").value[0]) for each in (sample, other))
    doubt = z - other_z
    if doubt <= SOME_RISE / 2 or other_z - doubt / 2 > ONE_SIDED_Z:  # with a margin, since "half" is only a guess
        return NOTHING
    reason = "the result turns on whether the censored spells outlasted the bins of their times"
    advice = "It would take finer times, for the censored spells at least"
    return Findings(objections=[Objection(reason, None, advice)])
