"""What ``mixture=True`` adds to a test on counts: the mixture likelihood ratio, and the law that it estimates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from calpha import limits
from calpha.core.combination import WITH_MIXTURE
from calpha.errors import CalphaError, check_choice
from calpha.inference.detail import DataDetail
from calpha.inference.problem import Problem
from calpha.inference.resampling import USUAL_RESAMPLES
from calpha.models.counts.kernel.effects import EffectsSample
from calpha.models.counts.kernel.mixture import Units, estimate_law, units_of
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.linalg import Array
from calpha.numerics.mixing import MixingLaw
from calpha.result.pictures import DATA, NULL
from calpha.result.verdict import Objection

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RARE = 0.2  # a rare group is made of the law's lowest or highest points, as far as they hold at most this share
# Points this close, in standard errors of the sharpest unit's own estimate, are one point that the grid has split.
SAME_POINT = 0.25
MOST_LISTED = 6  # points, in a note
SMALLEST_SHOWN, LARGEST_SHOWN = 1e-3, 1e3  # factors; the data seldom tell one beyond them from 0 or ∞
LEAST_REACH, MARGIN = 2, 0.1  # the picture's axis goes to this factor at least, and has this share to spare
FINDING = "a rare or uneven group may differ from the rest; `units` and the plot show it"


def checked_switch(mixture: bool, n_resamples: int | None) -> bool:
    check_choice("value of mixture", mixture, (True, False))
    if mixture and n_resamples == 0:
        raise CalphaError(f"the mixture test has no asymptotic p-value; give n_resamples={USUAL_RESAMPLES}, or omit it")
    return bool(mixture)


def with_mixture(problem: Problem) -> Problem:
    """The same problem, with ``mixture_lr`` and ``combined`` after its own tests."""
    units = _units(problem)
    law = estimate_law(units)
    if law is None:
        raise CalphaError(
            "the mixing law cannot be estimated: the counts are so large, and so far from their fitted means, that it "
            "would need too many points; leave out `mixture`, since the other tests suffice for such data"
        )
    has_groups = isinstance(problem.sample, EffectsSample) and problem.sample.groups is not None
    estimate = EstimatedLaw(
        units=units,
        law=law,
        noun="groups" if has_groups else "rows",
        of="odds" if "trials" in problem.data.extra else "mean",
    )
    assert isinstance(problem.detail, DataDetail)
    return replace(
        problem,
        data=problem.data.noting(estimate.in_words()),
        tests=[*problem.tests, "mixture_lr"],
        combine=WITH_MIXTURE._replace(tests=(problem.tests[0], "mixture_lr")),
        wording=replace(problem.wording, if_combined=FINDING),
        detail=replace(problem.detail, addition=estimate),
        findings=replace(
            problem.findings,
            objections=[_runnable(objection, has_groups) for objection in problem.findings.objections],
            excuses=[_runnable(excuse, has_groups) for excuse in problem.findings.excuses],
        ),
    )


def _runnable(objection: Objection, has_groups: bool) -> Objection:
    """The call that it advises leaves `mixture` out, if that would be refused: with fixed effects, or robust groups."""
    if objection.changes is not None and (has_groups or "formula" in objection.changes):
        return objection._replace(changes={**objection.changes, "mixture": None})
    return objection


def _units(problem: Problem) -> Units:
    """Those of the user's own data, if the mixture test suits the call."""
    sample, data = problem.sample, problem.data
    if data.absorbed:
        raise CalphaError(
            "fixed effects would take up a part of each row's factor, so the mixing law cannot be estimated beside "
            "them; leave out `mixture`, or for a few large groups write C(group) in place of the bar"
        )
    if isinstance(sample, PoissonSample):
        mean, groups = sample.mean, None
    elif problem.heterogeneity.names != ("Intercept",):
        raise CalphaError("the mixture test is of the intercept alone; leave out `random` or `mixture`")
    elif isinstance(sample, EffectsSample):
        mean, groups = sample.rows.mean, sample.groups
    else:
        raise CalphaError(
            "with groups, robust=True allows for overdispersed rows, and the mixture test cannot; "
            f"leave out `mixture`, or give n_resamples={USUAL_RESAMPLES} in place of `robust`"
        )
    trials = data.extra.get("trials")
    if groups is None and trials is not None and (trials == 1).all():
        raise CalphaError("single trials say nothing of a mixing law; group them with `entity`, or leave out `mixture`")
    limits.within_limit("the number of rows for the mixture test", len(data.y), limits.MIXTURE_ROWS)
    return units_of(data.y, mean[0], trials, groups)


@dataclass(frozen=True, kw_only=True)
class EstimatedLaw:
    """The ``law`` of the log factor on the fitted mean or odds (``of``), for ``units`` that are called ``noun``."""

    units: Units
    law: MixingLaw
    noun: str
    of: str

    @cached_property
    def _clusters(self) -> Array:
        """Which point of the law, as it is reported, each of the solver's points belongs to."""
        points = np.clip(self.law.points, np.log(SMALLEST_SHOWN), np.log(LARGEST_SHOWN))
        widths = self.units.sharpest_error(points[1:])
        return np.asarray(np.cumsum(np.append(False, np.diff(points) > SAME_POINT * widths)))

    @cached_property
    def _factors(self) -> Array:
        return np.asarray(np.exp(self.law.points))

    @cached_property
    def shares(self) -> Array:
        return np.bincount(self._clusters, self.law.weights)

    @cached_property
    def factors(self) -> Array:
        return np.asarray(np.bincount(self._clusters, self.law.weights * self._factors) / self.shares)

    def in_words(self) -> str:
        largest = np.sort(np.argsort(-self.shares, kind="stable")[:MOST_LISTED])
        parts = [f"{_as_factor(self.factors[j])} for {_as_share(self.shares[j])}" for j in largest]
        text = f"the estimated factor on the fitted {self.of} is {', '.join(parts)} of the {self.noun}"
        if len(largest) < len(self.shares):
            text += f", and takes {len(self.shares) - len(largest):,} other values in the rest"
        return f"{text}; even without heterogeneity it often takes two or three values, so read it with the p-value"

    def columns(self) -> dict[str, Array]:
        """Each unit's median factor, given its outcome, and its chance of being in a rare group."""
        logs = self.units.log_ratios(self.law.points)
        posterior = self.law.weights[:, None] * np.exp(logs - logs.max(axis=0))
        posterior /= posterior.sum(axis=0)
        median = (np.cumsum(posterior, axis=0) < 0.5).sum(axis=0)
        from_below, from_above = np.cumsum(self.shares), np.cumsum(self.shares[::-1])[::-1]
        is_rare = np.minimum(from_below, from_above) <= RARE
        return {
            "factor": self.factors[self._clusters[median]],
            "rare_chance": np.minimum(is_rare[self._clusters] @ posterior, 1),
        }

    def draw(self, axes: "Axes") -> None:
        """A factor on the odds is on a log scale, since ½ and 2 are then the same distance from the fit."""
        factors = self.factors
        if self.of == "odds":
            factors = np.clip(factors, SMALLEST_SHOWN, LARGEST_SHOWN)
            farthest = max(factors.max(), 1 / factors.min(), LEAST_REACH)
            tick = float(f"{farthest:.1g}")
            axes.set_xscale("log")
            axes.set_xticks([1 / tick, 1, tick], [f"1/{tick:g}", "1", f"{tick:g}"])
            axes.minorticks_off()
            axes.set_xlim(farthest ** -(1 + MARGIN), farthest ** (1 + MARGIN))
        else:
            farthest = max(factors.max(), LEAST_REACH)
            axes.set_xlim(-MARGIN * farthest, (1 + MARGIN) * farthest)
        axes.axvline(1, color=NULL, lw=1.2, ls="--", zorder=0)
        axes.vlines(factors, 0, self.shares, color=DATA, lw=1.5)
        axes.plot(factors, self.shares, "o", color=DATA, ms=4)
        axes.set_yscale("function", functions=(lambda share: np.sqrt(np.maximum(share, 0)), np.square))
        axes.set_yticks([0, 0.01, 0.05, 0.2, 0.5, 1], ["0", "1%", "5%", "20%", "50%", "100%"])
        axes.set(ylim=(0, 1.1), xlabel=f"factor on the fitted {self.of}", ylabel=f"share of {self.noun} (root scale)")
        axes.set_title("Estimated mixing law; dashed: the null", loc="left")


def _as_factor(factor: float) -> str:
    if factor < SMALLEST_SHOWN:
        return "about 0"
    return f"over {LARGEST_SHOWN:.0f}" if factor > LARGEST_SHOWN else f"{factor:.3g}"


def _as_share(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"
